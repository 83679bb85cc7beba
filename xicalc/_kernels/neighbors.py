"""Lin and Han's sum Σᵢ Σₘ min(R[i], R[i + m]), and its permutation test.

The sum for −y differs from that for y only through the first and last M ranks, so one pass gives
both. Tied y enter with the mean of the sum over all their orders. Six times that mean is a whole
number, so every comparison is exact.
"""

import numpy as np
from numpy import int64, uint32, uint64

from xicalc._kernels import streams
from xicalc._kernels.jit import borrowing, kernel
from xicalc._kernels.sorting import MISSING, TIED


@borrowing
def doubled_ranks(
    order: np.ndarray, ends: np.ndarray, kind: int, rank: np.ndarray, discount: np.ndarray
) -> None:
    """Fill `rank` with twice the midranks, by position in the data.

    The smaller of two among k tied ranks lies (k + 1) / 6 below their midrank on average.
    `discount` gets that k + 1 for each doubled midrank.
    """
    below = 0
    while below < order.size:
        end = int64(ends[below]) if kind == TIED else below + 1
        for i in range(below, end):
            rank[order[i]] = below + end + 1
        discount[below + end + 1] = end - below + 1
        below = end


@borrowing
def _sums(rank: np.ndarray, discount: np.ndarray, tied: bool, neighbors: int) -> tuple[int, int]:
    """Six times the sum for y, and the larger of that and the same for −y."""
    n = rank.size
    smaller = discounts = first = last = 0
    for lag in range(1, neighbors + 1):
        for i in range(uint64(n - lag)):
            smaller += int64(min(rank[i], rank[i + uint64(lag)]))
        if tied:
            for i in range(uint64(n - lag)):
                discounts += int64(discount[rank[i]]) * (rank[i] == rank[i + uint64(lag)])
        first += (neighbors + 1 - lag) * int64(rank[lag - 1])
        last += (neighbors + 1 - lag) * int64(rank[n - lag])  # past the end, i is its own neighbor
    for_y = 3 * (smaller + last) - discounts
    return for_y, 3 * (smaller + max(first, last)) - discounts


@kernel
def neighbor_sums(
    x_order: np.ndarray,
    y_order: np.ndarray,
    y_ends: np.ndarray,
    y_kinds: np.ndarray,
    seeds: np.ndarray,
    neighbors: int,
    permutations: int,
) -> np.ndarray:
    """Both sums of each row, and where y has ties, how many permutations reach the second."""
    rows, n = x_order.shape
    out = np.zeros((3, rows), int64)
    by_row, rank, discount = np.empty(n, uint32), np.empty(n, uint32), np.empty(2 * n + 1, uint32)
    for row in range(rows):
        if y_kinds[row] == MISSING:
            continue
        tied = y_kinds[row] == TIED
        doubled_ranks(y_order[row], y_ends[row], y_kinds[row], by_row, discount)
        for i in range(n):
            rank[i] = by_row[x_order[row, i]]
        out[0, row], out[1, row] = _sums(rank, discount, tied, neighbors)
        if tied and y_ends[row, 0] < n:
            state = streams.begin(seeds[row], streams.PERMUTATIONS)
            for _ in range(permutations):
                state = streams.shuffle(state, rank, 0, n)
                out[2, row] += _sums(rank, discount, True, neighbors)[1] >= out[1, row]
    return out


@kernel
def count_in_tables(
    observed: np.ndarray,
    seeds: np.ndarray,
    n: int,
    neighbors: int,
    tables: np.ndarray,
    is_filled: np.ndarray,
) -> np.ndarray:
    """How many null values reach each observed one, in the row of `tables` that its seed picks.

    A table is filled on first use from a stream of its own, so it is the same in every process.
    Two threads that fill it at once write the same values.
    """
    counts = np.zeros(observed.size, int64)
    rank = np.empty(n, uint32)
    for row in range(observed.size):
        word = streams.bits(streams.begin(seeds[row], streams.PERMUTATIONS))[1]
        table = word % uint64(is_filled.size)
        if not is_filled[table]:
            state = streams.begin(table << uint64(32) | uint64(n), streams.TEST)
            for i in range(n):
                rank[i] = 2 * (i + 1)
            for k in range(tables.shape[1]):
                state = streams.shuffle(state, rank, 0, n)
                tables[table, k] = _sums(rank, rank, False, neighbors)[1]
            is_filled[table] = True
        count, least = 0, observed[row]
        for k in range(tables.shape[1]):
            count += tables[table, uint64(k)] >= least
        counts[row] = count
    return counts
