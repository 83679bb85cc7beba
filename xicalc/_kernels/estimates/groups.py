"""ξ averaged over all orders of tied x, and its leave-one-out values, without enumerating either.

Write D(g, h) for the sum of |r[a] − r[b]| over all a in tie group g and b in tie group h, and k
for a group's size. The expected sum of jumps is

    Σ D(g, g) / k[g]  +  Σ D(g, g+1) / (k[g] k[g+1])

and with each group's ranks in order, D is one merge. Without ties every group is a single point,
and the same code gives the jackknife of the plain estimator.
"""

import numpy as np
from numpy import int64, uint32

from xicalc._kernels.compiling.jit import helper, inline, kernel
from xicalc._kernels.estimates.estimate import both_estimators, rank_row
from xicalc._kernels.sort.sorting import MISSING, TIED, Sorted

#: Ranks in order within each group of x, their running sum, and the groups' edges.
Groups = tuple[np.ndarray, np.ndarray, np.ndarray]


@helper
def _group(
    x_order: np.ndarray, x_ends: np.ndarray, tied: bool, y_order: np.ndarray, rank: np.ndarray
) -> Groups:
    n = rank.size
    edges, group_of = np.empty(n + 1, int64), np.empty(n, uint32)
    count = edges[0] = 0
    for i in range(n):
        group_of[x_order[i]] = count
        if not tied or x_ends[i] == i + 1:
            count += 1
            edges[count] = i + 1
    free = edges[:count].copy()
    ranks, sums = np.empty(n, int64), np.empty(n + 1, int64)
    for point in y_order:
        ranks[free[group_of[point]]] = rank[point]
        free[group_of[point]] += 1
    sums[0] = 0
    for i in range(n):
        sums[i + 1] = sums[i] + ranks[i]
    return ranks, sums, edges[: count + 1]


@inline
def _size(groups: Groups, g: int) -> int:
    return groups[2][g + 1] - groups[2][g]


@inline
def _below(groups: Groups, g: int, t: int) -> int:
    """How many ranks of group g are less than t."""
    ranks, _, edges = groups
    low, high = edges[g], edges[g + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ranks[middle] < t else (low, middle)
    return low - edges[g]


@inline
def _distance(groups: Groups, g: int, t: int, below: int) -> int:
    """Σ |t − r| over group g, of which `below` ranks are less than t."""
    _, sums, edges = groups
    start, stop = edges[g], edges[g + 1]
    return t * (2 * below - stop + start) + sums[stop] + sums[start] - 2 * sums[start + below]


@helper
def _between(groups: Groups, g: int, h: int) -> float:
    """D(g, h)."""
    ranks, _, edges = groups
    total = 0.0
    at = edges[h]
    for i in range(edges[g], edges[g + 1]):
        while at < edges[h + 1] and ranks[at] < ranks[i]:
            at += 1
        total += _distance(groups, h, ranks[i], at - edges[h])
    return total


@inline
def _weight(groups: Groups, g: int, h: int) -> float:
    return 1.0 / (_size(groups, g) * (1 if g == h else _size(groups, h)))


@helper
def _expected_jumps(groups: Groups) -> float:
    count = groups[2].size - 1
    total = 0.0
    for g in range(count):
        total += _between(groups, g, g) / _size(groups, g)
        if g + 1 < count:
            total += _between(groups, g, g + 1) / (_size(groups, g) * _size(groups, g + 1))
    return total


@helper
def averaged_jumps(
    x_order: np.ndarray, x_ends: np.ndarray, tied: bool, y_order: np.ndarray, rank: np.ndarray
) -> float:
    """The mean sum of jumps over all orders of tied x."""
    return _expected_jumps(_group(x_order, x_ends, tied, y_order, rank))


@kernel
def averaged_estimates(x: Sorted, y: Sorted) -> np.ndarray:
    """Raw and normalized, shape (2, rows), averaged over all orders of tied x."""
    rows, n = x.order.shape
    out = np.empty((2, rows))
    rank = np.empty(n, uint32)
    for row in range(rows):
        if y.kinds[row] == MISSING:
            out[0, row] = out[1, row] = np.nan
            continue
        spread, lowest = rank_row(y.order[row], y.ends[row], y.kinds[row], rank)
        jumps = averaged_jumps(x.order[row], x.ends[row], x.kinds[row] == TIED, y.order[row], rank)
        out[0, row], out[1, row] = both_estimators(n, jumps, spread, lowest)
    return out


@helper
def _spanning(groups: Groups) -> np.ndarray:
    """For each rank t, the expected number of jumps that go from below t to t or above, or back.

    Dropping a point of rank t shortens each of those by one.
    """
    ranks, _, edges = groups
    count = edges.size - 1
    change = np.zeros(ranks.size + 2)
    for g in range(count):
        for h in range(max(g - 1, 0), min(g + 2, count)):
            weight = _weight(groups, g, h) * (2 if g == h else 1)
            for i in range(edges[g], edges[g + 1]):
                above = _size(groups, h) - _below(groups, h, ranks[i] + 1)
                change[ranks[i] + 1] += weight * (above - _below(groups, h, ranks[i]))
    for t in range(1, change.size):
        change[t] += change[t - 1]
    return change


@inline
def _straddling(groups: Groups, g: int, h: int, t: int) -> int:
    """The pairs of g and h that `_spanning` counts at t."""
    a, b = _below(groups, g, t), _below(groups, h, t)
    return a * (_size(groups, h) - b) + b * (_size(groups, g) - a)


@helper
def _jumps_without_each(groups: Groups) -> np.ndarray:
    """Expected jumps without each point in turn. Only the terms of its own group change weight."""
    ranks, _, edges = groups
    count = edges.size - 1
    total, spanning = _expected_jumps(groups), _spanning(groups)
    out = np.empty(ranks.size)
    for g in range(count):
        k = _size(groups, g)
        for i in range(edges[g], edges[g + 1]):
            out[i] = total - spanning[ranks[i]]
        for h in range(max(g - 1, 0), min(g + 2, count)):
            whole, weight = _between(groups, g, h), _weight(groups, g, h)
            for i in range(edges[g], edges[g + 1]):
                shortened = whole - _straddling(groups, g, h, ranks[i])
                out[i] -= weight * shortened
                if k > 1:
                    below = _below(groups, h, ranks[i])
                    own = (_distance(groups, h, ranks[i], below) - below) * (2 if g == h else 1)
                    out[i] += weight * k / (k - 1) * (shortened - own)
        if k == 1 and 0 < g < count - 1:  # the group is gone, and its neighbours meet
            straddling = _straddling(groups, g - 1, g + 1, ranks[edges[g]])
            bridge = _between(groups, g - 1, g + 1) - straddling
            out[edges[g]] += _weight(groups, g - 1, g + 1) * bridge
    return out


@helper
def _y_terms_without_each(y_order: np.ndarray, rank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spread and lowest without one point, by the rank of that point."""
    n = rank.size
    spread, lowest = np.empty(n + 1), np.empty(n + 1, int64)
    # Points under the dropped one lose one from l. Points over it lose one from n − l.
    under = 0.0
    below = 0
    while below < n:
        end = int64(rank[y_order[below]])
        spread[end] = under + float(end - below - 1) * float(below * (n - below - 1))
        under += float(end - below) * float(below * (n - below - 1))
        lowest[end] = rank[y_order[0]]
        below = end
    over = 0.0
    end = n
    while end:
        below = end - 1
        while below and rank[y_order[below - 1]] == end:
            below -= 1
        spread[end] += over
        over += float(end - below) * float((below - 1) * (n - below))
        end = below
    first = int64(rank[y_order[0]])
    lowest[first] = (first if first > 1 else int64(rank[y_order[1]])) - 1
    return spread, lowest


@kernel
def jackknife(x: Sorted, y: Sorted) -> np.ndarray:
    """The n leave-one-out estimates of each row, in no set order: shape (2, rows, n)."""
    rows, n = x.order.shape
    out = np.empty((2, rows, n))
    rank = np.empty(n, uint32)
    for row in range(rows):
        if y.kinds[row] == MISSING:
            out[:, row] = np.nan
            continue
        rank_row(y.order[row], y.ends[row], y.kinds[row], rank)
        groups = _group(x.order[row], x.ends[row], x.kinds[row] == TIED, y.order[row], rank)
        jumps = _jumps_without_each(groups)
        spread, lowest = _y_terms_without_each(y.order[row], rank)
        for i in range(n):
            t = groups[0][i]
            left = jumps[i] if spread[t] > 0 else 0.0  # constant y must give exactly 0/0
            out[0, row, i], out[1, row, i] = both_estimators(n - 1, left, spread[t], lowest[t])
    return out
