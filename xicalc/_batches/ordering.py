"""Sort rows of values and find their ties, by the fastest kernel for their length and spread."""

import numpy as np

from xicalc._kernels.compiling import first_calls
from xicalc._kernels.simd.vectors import LANES
from xicalc._kernels.sort import clumps, counting, lanes, long_rows, sorting
from xicalc._kernels.sort.sorting import Sorted

#: Values that one batch holds, so that its arrays stay in the processor's cache.
BATCH = 1 << 15
#: Longer rows need 64-bit keys: beside the index, 32 bits leave too few for the value.
_NARROW = 1 << 14
#: Up to this length, the sorting network is faster even than counting a few distinct values.
_SHORT = 256
#: Between these lengths, `long_rows` is the fastest way to sort keys.
_LONG, _LONGEST = 1 << 12, 1 << 22
#: With fewer values, looking for clumps costs more than it can save.
_WORTH_A_SURVEY = 4096

# Until it has once freed a large block, glibc returns each batch's memory to the system, and the
# next batch pays for the page faults. This block is never touched, so it costs nothing.
np.empty(32 * BATCH)


def sort_rows(values: np.ndarray) -> Sorted:
    """Order each row of a two-dimensional array."""
    return _sort_rows(np.ascontiguousarray(values, np.float64))


@first_calls.answered_by(sorting.sort_in_numpy, kernel="counting.count_sort")
def _sort_rows(values: np.ndarray) -> Sorted:
    rows, n = values.shape
    flat = values.reshape(-1)
    flat.flags.writeable = False  # on our view only: one compiled version then serves all input
    order, ends = np.empty((rows, n), np.uint32), np.empty((rows, n), np.uint32)
    kinds = np.zeros(rows, np.uint8)
    counts_first = not (_fits_lanes(rows, n) and n <= _SHORT)
    if counts_first and counting.count_sort(flat, order, ends, kinds):
        return Sorted(order, ends, kinds)
    packed = _sorted_keys(flat, n, kinds)
    sorting.unpack(flat, n, packed, order.reshape(-1), ends.reshape(-1), kinds)
    return Sorted(order, ends, kinds)


def _fits_lanes(rows: int, n: int) -> bool:
    return min(rows, n) >= LANES


def _sorted_keys(flat: np.ndarray, n: int, kinds: np.ndarray) -> np.ndarray:
    """Each row's keys in order, from the cheapest packing in which few values collide."""
    widths = [np.uint32, np.uint64] if n <= _NARROW else [np.uint64]
    if flat.size >= _WORTH_A_SURVEY and clumps.looks_clumped(flat):
        packed = np.empty(flat.size, widths[0])
        if clumps.pack(flat, n, packed):
            packed = _sort_coarsely(packed, n)
            if not sorting.is_too_coarse(flat, n, packed):
                return packed
    for width in widths:
        packed = np.empty(flat.size, width)
        sorting.pack(flat, n, packed, kinds)
        packed = _sort_coarsely(packed, n)
        if not sorting.is_too_coarse(flat, n, packed):
            return packed
    if _LONG <= n <= _LONGEST:  # bits were dropped, and they matter
        sorting.pack(flat, n, packed, kinds)
        packed.reshape(-1, n).sort()
    return packed


def _sort_coarsely(packed: np.ndarray, n: int) -> np.ndarray:
    """Sort each row of keys in the fastest way, which may drop their finest bits."""
    if packed.dtype == np.uint32 and n <= _LONG and _fits_lanes(packed.size // n, n):
        lanes.sort_rows(packed, n)
    elif _LONG <= n <= _LONGEST:
        return long_rows.sort_rows(packed, n)
    else:
        packed.reshape(-1, n).sort()
    return packed
