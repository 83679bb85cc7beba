"""Lin and Han's sum Σᵢ Σₘ min(R[i], R[i + m]), and its permutation test.

The sum for −y differs from that for y only through the first and last M ranks, so one pass gives
both. Tied y enter with the mean of the sum over all their orders. Six times that mean is a whole
number, so every comparison is exact.
"""

import numpy as np
from numpy import int64, uint32, uint64

from xicalc._kernels.compiling.jit import borrowing, helper, inline, kernel
from xicalc._kernels.independence.null_moments import group_edges
from xicalc._kernels.random import streams
from xicalc._kernels.sort.sorting import TIED, Sorted


@borrowing
def _doubled_ranks(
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
    x: Sorted, y: Sorted, seeds: np.ndarray, neighbors: int, permutations: int
) -> np.ndarray:
    """Both sums of each row, and where y has ties, how many permutations reach the second."""
    rows, n = x.order.shape
    out = np.zeros((3, rows), int64)
    by_row, rank, discount = np.empty(n, uint32), np.empty(n, uint32), np.empty(2 * n + 1, uint32)
    for row in range(rows):
        tied = y.kinds[row] == TIED
        _doubled_ranks(y.order[row], y.ends[row], y.kinds[row], by_row, discount)
        for i in range(n):
            rank[i] = by_row[x.order[row, i]]
        out[0, row], out[1, row] = _sums(rank, discount, tied, neighbors)
        if tied:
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


@inline
def _triangle(size: int) -> int:
    return size * (size + 1) // 2 if size > 0 else 0


@inline
def _chance_near(edges: np.ndarray, g: int, h: int, neighbors: int) -> float:
    """The chance that two rows, of the groups g ≤ h of tied x, are at most M places apart."""
    a, b, c, d = edges[g], edges[g + 1], edges[h], edges[h + 1]
    if g == h:
        return 1 - _triangle(b - a - 1 - neighbors) / max(_triangle(b - a - 1), 1)
    pairs = _triangle(neighbors - c + b) - _triangle(neighbors - c + a)
    pairs -= _triangle(neighbors - d + b) - _triangle(neighbors - d + a)
    return pairs / ((b - a) * (d - c))


@helper
def _averaged_sums(
    edges: np.ndarray, y_edges: np.ndarray, group_of: np.ndarray, neighbors: int
) -> tuple[float, float]:
    """`_sums`, averaged over all orders of tied x. `group_of` follows the order of y."""
    n, groups = group_of.size, edges.size - 1
    seen, seen_in_level = np.zeros(groups), np.zeros(groups)
    total = first = last = 0.0
    for level in range(y_edges.size - 2, -1, -1):  # downwards, so each row is the smaller one
        below, end = y_edges[level], y_edges[level + 1]
        rank, discount = 3.0 * (below + end + 1), end - below + 1.0
        for g in group_of[below:end]:
            h, start, stop = g, edges[g], edges[g + 1]
            while h > 0 and start - edges[h] < neighbors:
                h -= 1
            while h < groups and edges[h] - stop < neighbors:
                near = _chance_near(edges, min(g, h), max(g, h), neighbors)
                total += near * (rank * seen[h] - discount * seen_in_level[h])
                h += 1
            seen[g] += 1
            seen_in_level[g] += 1
            share = rank / (stop - start)
            first += share * (_triangle(neighbors - start) - _triangle(neighbors - stop))
            last += share * (_triangle(neighbors - n + stop) - _triangle(neighbors - n + start))
        for g in group_of[below:end]:
            seen_in_level[g] = 0
    return total + last, total + max(first, last)


@kernel
def averaged_neighbor_test(
    x: Sorted, y: Sorted, row: int, seed: uint64, neighbors: int, permutations: int
) -> tuple[float, int]:
    """For one row with tied x, the averaged sum for y and how many permutations reach it."""
    n = x.order.shape[1]
    edges, y_edges = np.empty(n + 1, int64), np.empty(n + 1, int64)
    edges = edges[: group_edges(x, row, edges) + 1]
    y_edges = y_edges[: group_edges(y, row, y_edges) + 1]
    group_at, by_point, group_of = np.empty(n, int64), np.empty(n, int64), np.empty(n, int64)
    for g in range(edges.size - 1):
        for place in range(edges[g], edges[g + 1]):
            group_at[place] = by_point[x.order[row, place]] = g
    for place in range(n):
        group_of[place] = by_point[y.order[row, place]]
    for_y, larger = _averaged_sums(edges, y_edges, group_of, neighbors)
    state, reached = streams.begin(seed, streams.PERMUTATIONS), 0
    for _ in range(permutations):
        state = streams.shuffle(state, group_at, 0, n)
        reached += _averaged_sums(edges, y_edges, group_at, neighbors)[1] >= larger * (1 - 1e-13)
    return for_y, reached
