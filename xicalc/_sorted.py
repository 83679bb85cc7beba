"""Rows of values together with their order."""

from typing import NamedTuple

import numpy as np

from xicalc._kernels import counting, first_calls, lanes, sorting

#: Values that one batch holds, so that its arrays stay in the processor's cache.
BATCH = 1 << 15
#: Longer rows need 64-bit keys: beside the index, 32 bits leave too few for the value.
_NARROW = 1 << 14

# Until it has once freed a large block, glibc returns each batch's memory to the system, and the
# next batch pays for the page faults. This block is never touched, so it costs nothing.
np.empty(32 * BATCH)


class Sorted(NamedTuple):
    """Each field has one row a sample.

    Attributes
    ----------
    order
        The indices that sort the row. Equal values keep their order.
    ends
        For each place in that order, how many values are less or equal. Only set for TIED rows.
    kinds
        DISTINCT, TIED or MISSING.
    """

    order: np.ndarray
    ends: np.ndarray
    kinds: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Sorted":
        return Sorted(self.order[rows], self.ends[rows], self.kinds[rows])

    @property
    def missing(self) -> np.ndarray:
        return self.kinds == sorting.MISSING

    @property
    def tied(self) -> np.ndarray:
        return self.kinds == sorting.TIED

    def ranks(self) -> np.ndarray:
        """The ranks r of each row in ascending order, as floats."""
        ranks = np.where(self.tied[:, None], self.ends, np.arange(1.0, self.order.shape[1] + 1))
        ranks[self.missing] = np.nan
        return ranks


def sort_rows(values: np.ndarray) -> Sorted:
    """Order each row of a two-dimensional array."""
    return Sorted(*_sort_rows(np.ascontiguousarray(values, np.float64)))


@first_calls.answered_by(sorting.sort_in_numpy, kernel="counting.count_sort")
def _sort_rows(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, n = values.shape
    flat = values.reshape(-1)
    flat.flags.writeable = False  # on our view only: one compiled version then serves all input
    order, ends = np.empty((rows, n), np.uint32), np.empty((rows, n), np.uint32)
    kinds = np.zeros(rows, np.uint8)
    if counting.count_sort(flat, order, ends, kinds):
        return order, ends, kinds
    for width in (np.uint32, np.uint64) if n <= _NARROW else (np.uint64,):
        packed = np.empty(rows * n, width)
        sorting.pack(flat, n, packed, kinds)
        if width is np.uint32 and min(rows, n) >= lanes.LANES:
            lanes.sort_rows(packed, n)
        else:
            packed.reshape(rows, n).sort()
        if width is np.uint64 or not sorting.is_too_coarse(flat, n, packed):
            break
    sorting.unpack(flat, n, packed, order.reshape(-1), ends.reshape(-1), kinds)
    return order, ends, kinds
