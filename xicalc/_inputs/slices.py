"""Pairs of one-dimensional slices of arrays, handed out as batches without missing values."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from xicalc._batches.ordering import BATCH, sort_rows
from xicalc._batches.samples import Samples
from xicalc._inputs.containers import is_sparse
from xicalc._kernels.sort.sorting import Sorted

MAX_ROWS = 2**31 - 1

#: A sparse matrix with more values than this is never dense all at once.
_MAX_DENSE = 32 * BATCH


#: The numbers of some pairs.
Pairs = np.ndarray | slice


class Slices(NamedTuple):
    """The x or the y of each pair.

    Attributes
    ----------
    rows
        An array or a sparse matrix with a row for each slice.
    order
        Their order, if they are sorted already.
    numbers
        For each pair, the number of its slice. None if each pair has its own.
    """

    rows: Any
    order: Sorted | None = None
    numbers: np.ndarray | None = None

    def values(self, pairs: Pairs) -> np.ndarray:
        """The slices of these pairs, as the rows of a float64 array."""
        part = self.rows[self._numbers_of(pairs)]
        return np.ascontiguousarray(part.toarray() if is_sparse(part) else part, np.float64)

    def known_order(self, pairs: Pairs) -> Sorted | None:
        return self.order and self.order.take(self._numbers_of(pairs))

    def _numbers_of(self, pairs: Pairs) -> np.ndarray | slice:
        return pairs if self.numbers is None else self.numbers[pairs]


def slices_of(array: Any, reused: bool) -> Slices:
    """The slices along the last axis.

    If they are `reused`, each is sorted only once, unless they come from a large sparse matrix.
    """
    slices = Slices(array.tocsr() if is_sparse(array) else array.reshape(-1, array.shape[-1]))
    if not reused or (is_sparse(array) and array.shape[0] * array.shape[1] > _MAX_DENSE):
        return slices
    values = slices.values(slice(None))
    return Slices(values, sort_rows(values))


def batches(
    x: Slices, y: Slices, seeds: np.ndarray, nan_policy: str, work: int = 0
) -> Iterator[tuple[Pairs, Samples]]:
    """Batches of pairs, of which there is one for each seed.

    Pairs with missing values are left out under "propagate". Under "omit" they come last, without
    those rows, and may then have none at all. The caller keeps `work` values for each pair.
    """
    n = x.rows.shape[1]
    step, lengths = max(1, BATCH // max(n, work)), np.full(seeds.size, n)
    for start in range(0, seeds.size, step):
        pairs = slice(start, start + step)
        orders = x.known_order(pairs), y.known_order(pairs)
        samples = Samples(x.values(pairs), y.values(pairs), seeds[pairs], *orders)
        if not (missing := samples.missing).any():
            yield pairs, samples
            continue
        if nan_policy == "raise":
            name = "y" if samples.y_sorted.missing.any() else "x"
            raise ValueError(f"{name} has missing values (NaN), and nan_policy is 'raise'")
        if nan_policy == "omit":
            lengths[pairs] -= (np.isnan(samples.x) | np.isnan(samples.y)).sum(axis=1)
        if not missing.all():
            yield start + np.flatnonzero(~missing), samples.take(~missing)
    if nan_policy != "omit":
        return

    incomplete = np.flatnonzero(lengths < n)
    incomplete = incomplete[np.argsort(lengths[incomplete], kind="stable")]
    for equally_long in np.split(incomplete, np.flatnonzero(np.diff(lengths[incomplete])) + 1):
        for start in range(0, equally_long.size, step):
            part = equally_long[start : start + step]
            xs, ys, shape = x.values(part), y.values(part), (part.size, lengths[part[0]])
            keep = ~(np.isnan(xs) | np.isnan(ys))
            yield part, Samples(xs[keep].reshape(shape), ys[keep].reshape(shape), seeds[part])


def check_rows(n: int, least: int, condition: str = "") -> None:
    if n < least:
        raise ValueError(f"too few rows: this needs at least {least}{condition}, and there are {n}")
    if n > MAX_ROWS:
        raise ValueError(f"too many rows: {n:,}, where the limit is {MAX_ROWS:,}")
