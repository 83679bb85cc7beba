"""Chatterjee's ξ from the orders of x and y.

Equation 1 of Dalitz, Arning and Goebbels needs two sums, and its upper bound one more number:

    jumps   Σ |r[i+1] − r[i]|, along the order of x
    spread  Σ l[i] (n − l[i]), which outgrows int64 at a few million rows and so is a float
    lowest  how often the smallest y occurs

So both estimators come from one pass.
"""

import numpy as np
from numpy import int64, uint32, uint64

from xicalc._kernels.compiling import first_calls
from xicalc._kernels.compiling.jit import borrowing, helper, inline, kernel
from xicalc._kernels.random import streams
from xicalc._kernels.sort import sorting
from xicalc._kernels.sort.sorting import DISTINCT, MISSING, TIED, Sorted


@inline
def both_estimators(n: int, jumps: float, spread: float, lowest: int) -> tuple[float, float]:
    """Raw (Eq. 1) and normalized (Eq. 8, Theorem 2). Where undefined, 0/0 gives NaN."""
    excess = 2.0 * spread - n * float(jumps)
    ratio = excess / (2.0 * spread - n * float(n - lowest))
    return excess / (2.0 * spread), -1.0 if ratio < -1.0 else ratio


@inline
def spread_without_ties(n: int) -> float:
    return (n - 1.0) * n * (n + 1.0) / 6.0


@inline
def rank_row(order: np.ndarray, ends: np.ndarray, kind: int, rank: np.ndarray) -> tuple[float, int]:
    """Fill `rank` with r, by position in the data. Returns spread and lowest."""
    n = order.size
    if kind == DISTINCT:
        for i in range(n):
            rank[order[i]] = i + 1
        return spread_without_ties(n), 1
    for i in range(n):
        rank[order[i]] = ends[i]
    spread = 0.0
    below = 0
    while below < n:
        end = int64(ends[uint64(below)])
        spread += float(end - below) * float(below * (n - below))
        below = end
    return spread, int64(ends[0])


@inline
def sum_jumps(rank: np.ndarray, order: np.ndarray) -> int:
    jumps = 0
    before = int64(rank[order[0]])
    for i in range(order.size):
        here = int64(rank[order[i]])
        jumps += abs(here - before)
        before = here
    return jumps


@inline
def _shuffle_ties(order: np.ndarray, ends: np.ndarray, seed: uint64) -> None:
    """Put each group of ties in `order` in a uniformly random order."""
    state = streams.begin(seed, streams.TIES)
    start = 0
    while start < order.size:
        end = int64(ends[uint64(start)])
        state = streams.shuffle(state, order, start, end)
        start = end


@borrowing
def _shuffle_rows(x: Sorted, seeds: np.ndarray, order: np.ndarray) -> None:
    for row in range(x.kinds.size):
        if x.kinds[row] == TIED:
            _shuffle_ties(order[row], x.ends[row], seeds[row])


@kernel
def break_ties(x: Sorted, seeds: np.ndarray) -> np.ndarray:
    """The order of each row, with its ties in random order."""
    order = x.order.copy()
    _shuffle_rows(x, seeds, order)
    return order


@borrowing
def _estimate_rows(x: Sorted, y: Sorted, rank: np.ndarray, out: np.ndarray) -> None:
    rows, n = x.order.shape
    for row in range(rows):
        if y.kinds[row] == MISSING:
            out[0, row] = out[1, row] = np.nan
            continue
        spread, lowest = rank_row(y.order[row], y.ends[row], y.kinds[row], rank)
        out[0, row], out[1, row] = both_estimators(n, sum_jumps(rank, x.order[row]), spread, lowest)


@first_calls.interpreted
@kernel
def estimates(x: Sorted, y: Sorted) -> np.ndarray:
    """Raw and normalized, shape (2, rows), with x taken in the order given."""
    rows, n = x.order.shape
    out = np.empty((2, rows))
    _estimate_rows(x, y, np.empty(n, uint32), out)
    return out


@helper
def _sort_one(values: np.ndarray, order: np.ndarray, ends: np.ndarray) -> int:
    for i in range(values.size):
        order[i] = i
    if not sorting.radix_sort(values, order):
        return DISTINCT
    sorting.find_ends(values, order, ends)
    return TIED


def _one_estimate_in_python(
    x: np.ndarray, y: np.ndarray, which: int, seeds: np.ndarray
) -> float | None:
    """`one_estimate` for a sample without ties in x, which needs no random numbers."""
    x_sorted, y_sorted = sorting.sort_in_numpy(x[None]), sorting.sort_in_numpy(y[None])
    if x_sorted is None or y_sorted is None or x_sorted.kinds[0] != DISTINCT:
        return None
    return float(estimates(x_sorted, y_sorted)[which, 0])


@first_calls.answered_by(_one_estimate_in_python)
@kernel
def one_estimate(x: np.ndarray, y: np.ndarray, which: int, seeds: np.ndarray) -> float:
    """One short sample in a single call, where Python's overhead would outweigh the work.

    Returns NaN for missing or undefined, and infinity if x has ties and `seeds` is empty.
    """
    if sorting.has_nan(x) or sorting.has_nan(y):
        return np.nan
    work = np.empty((4, x.size), uint32)
    x_order, y_order, ends, rank = work[0], work[1], work[2], work[3]
    if _sort_one(x, x_order, ends) == TIED:
        if seeds.size == 0:
            return np.inf
        _shuffle_ties(x_order, ends, seeds[0])
    spread, lowest = rank_row(y_order, ends, _sort_one(y, y_order, ends), rank)
    return both_estimators(x.size, sum_jumps(rank, x_order), spread, lowest)[which]


@kernel
def permutation_counts(x: Sorted, y: Sorted, seeds: np.ndarray, permutations: int) -> np.ndarray:
    """How many random permutations reach each row's ξ. Only jumps changes, and it is exact."""
    rows, n = x.order.shape
    counts = np.zeros(rows, int64)
    rank = np.empty(n, uint32)
    for row in range(rows):
        if y.kinds[row] == MISSING:
            continue
        rank_row(y.order[row], y.ends[row], y.kinds[row], rank)
        observed = sum_jumps(rank, x.order[row])
        state = streams.begin(seeds[row], streams.PERMUTATIONS)
        for _ in range(permutations):
            state = streams.shuffle(state, rank, 0, n)
            jumps = 0
            for i in range(n - 1):
                jumps += abs(int64(rank[i + 1]) - int64(rank[i]))
            counts[row] += jumps <= observed
    return counts
