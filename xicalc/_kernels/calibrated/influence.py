"""The statistics behind the calibrated interval, in a few passes over each row.

Each point is paired with partners: the other points that share its x, or, if it is alone, the
points of the next x. Its partners have a total weight of one. With the ranks of y in order within
each group of x, every sum over such pairs is a running sum, so a row costs O(n) once it is sorted.
"""

import numpy as np
from numpy import int64

from xicalc._kernels.calibrated.pairs import distance, distance_sums, mean_products
from xicalc._kernels.compiling import first_calls
from xicalc._kernels.compiling.jit import borrowing, inline, kernel
from xicalc._kernels.sort.sorting import MISSING, TIED, Sorted

LAGS = 4
FAR_LAG = 8

# The columns of the result. A ratio is a mean over partners, divided by that over all pairs.
RATIO = 0  # of distances: this estimates 1 − ξ
RATIO_IN_ORDER = 1  # the same, with only the next tied point as a partner, around a ring
TIED_RATIO = 2  # the part of RATIO that comes from tied x
SQUARED_RATIO = 3  # of squared distances
VARIANCE = 4  # of RATIO
ORDER_VARIANCE = 5  # what the random order adds to it in RATIO_IN_ORDER
NULL_VARIANCE = 6  # the same two under independence
NULL_ORDER_VARIANCE = 7
EVENTS = 8  # the effective number of events: n p (1 − p) for binary y, n / 3 for continuous y
CONCENTRATION = 9  # Σψ⁴ / (Σψ²)² over points, which is near 1 if one point makes the variance
ALONE = 10  # the share of points whose x has no tie
REPEATED = 11  # the share of the distinct values of x that occur more than once
FAR_GAP = 12  # for lone points, the ratio of gaps in rank at FAR_LAG
FIRST_LAG = 13  # and three more: the same at lags 1 to 4


@borrowing
def _unrelated_pairs(
    ascending: np.ndarray, each: np.ndarray, pull: np.ndarray
) -> tuple[float, float, float, float]:
    """Over all pairs: the mean distance, its mean square, the mean gap in ranks, and the
    variance that one pair adds under independence.

    Fills `pull` with the influence of a point of each rank on the mean distance.
    """
    n = ascending.size
    total, squares = distance_sums(ascending, each)
    row_squares = gaps = 0.0
    under = 0
    for i in range(n):
        row_squares += each[i] * each[i]
        gaps += (2.0 * i - n + 1) * ascending[i]
        if ascending[i] == i + 1:
            pull[i + 1] = (under * float(n - under) + each[i]) * (2 / (n - 1))
            under = i + 1
    same, adjacent, disjoint = mean_products(n, total, squares, row_squares)
    pairs = n * (n - 1.0)
    return total / pairs, same, 2 * gaps / pairs, max(same - 2 * adjacent + disjoint, 0.0)


@borrowing
def _partners(
    ranks: np.ndarray, starts: np.ndarray, each: np.ndarray, squares: np.ndarray, change: np.ndarray
) -> tuple[float, float, float]:
    """The distances to partners, summed over lone points and over tied ones, and their squares.

    Fills `each` by point and `squares` by group with `distance_sums`. The running sum of `change`
    below a rank is the weight of the pairs that lie on both sides of it.
    """
    groups = starts.size - 1
    lone = tied = all_squares = 0.0
    for rank in range(change.size):
        change[rank] = 0.0
    for g in range(groups):
        start, stop = starts[g], starts[g + 1]
        if stop - start > 1:
            weight = 1 / (stop - start - 1)
            total, squares[g] = distance_sums(ranks[start:stop], each[start:stop])
            tied += weight * total
            all_squares += weight * squares[g]
            for i in range(start, stop):
                change[ranks[i]] += 2 * weight * (start + stop - 1 - 2 * i)
        elif g + 1 < groups:
            weight = 1 / (starts[g + 2] - stop)
            for j in range(stop, starts[g + 2]):
                d = distance(ranks[start], ranks[j])
                lone += weight * d
                all_squares += weight * d * d
                change[min(ranks[start], ranks[j])] += weight
                change[max(ranks[start], ranks[j])] -= weight
    return lone, tied, all_squares


@borrowing
def _group_influences(
    ranks: np.ndarray, starts: np.ndarray, each: np.ndarray, pull: np.ndarray, psi: np.ndarray
) -> float:
    """Fill `psi` with each group's mean influence, less the mean of all, which is returned.

    The influence of a pair is its distance plus the `pull` of both its ranks.
    """
    groups, total, paired = starts.size - 1, 0.0, 0
    psi[groups - 1] = psi[groups] = psi[groups + 1] = 0.0
    for g in range(groups):
        start, stop, own = starts[g], starts[g + 1], 0.0
        if stop - start > 1:
            for i in range(start, stop):
                own += each[i] / (stop - start - 1) + 2 * pull[ranks[i]]
            psi[g] = own / (stop - start)
        elif g + 1 < groups:
            for j in range(stop, starts[g + 2]):
                own += distance(ranks[start], ranks[j]) + pull[ranks[j]]
            psi[g] = own = own / (starts[g + 2] - stop) + pull[ranks[start]]
        else:
            break
        total, paired = total + own, g + 1
    mean = total / starts[paired]
    for g in range(paired):
        psi[g] -= mean
    return mean


@borrowing
def _variances(
    ranks: np.ndarray,
    starts: np.ndarray,
    each: np.ndarray,
    squares: np.ndarray,
    pull: np.ndarray,
    psi: np.ndarray,
    mean: float,
) -> tuple[float, float, float]:
    """The variance of the summed influences, what a random order adds, and their concentration."""
    variance = of_order = second = fourth = 0.0
    for g in range(starts.size - 1):
        start, stop = starts[g], starts[g + 1]
        size = stop - start
        if size == 1:
            variance += psi[g] * (psi[g] + 2 * psi[g + 1] - 2 * psi[g + 2])
            both = psi[g] + (psi[g - 1] if g else 0.0)
            second += both * both
            fourth += both * both * both * both
            continue
        pulls = pull_squares = crossed = row_squares = 0.0
        for i in range(start, stop):
            own = pull[ranks[i]] - mean / 2
            pulls += own
            pull_squares += own * own
            crossed += own * each[i]
        for i in range(start, stop):
            row = each[i] + (size - 2) * (pull[ranks[i]] - mean / 2) + pulls
            row_squares += row * row
            both = row * (2 / (size - 1))
            second += both * both
            fourth += both * both * both * both
        pairs = size * (size - 1.0)
        if size > 3:
            total_squares = (
                squares[g] + 4 * crossed + 2 * ((size - 2) * pull_squares + pulls * pulls)
            )
            same, adjacent, disjoint = mean_products(
                size, pairs * psi[g], total_squares, row_squares
            )
            of_order += size * (size - 3.0) / (size - 1) * (same - 2 * adjacent + disjoint)
        else:  # no two pairs are disjoint, so the next group stands in
            disjoint = psi[g] * psi[g + 1]
        variance += size * psi[g] * size * psi[g] - pairs * disjoint
    return variance, of_order, fourth / (second * second) if second > 0 else 0.0


@borrowing
def _in_order(shuffled: np.ndarray, starts: np.ndarray) -> tuple[float, float, float, int]:
    """The distances around each group of ties in its given order, the sum of squared weights
    with all partners, what one order adds to that sum, and the number of lone points."""
    groups = starts.size - 1
    around = weights = of_order = 0.0
    alone = 0
    for g in range(groups):
        start, stop = starts[g], starts[g + 1]
        size = stop - start
        if size > 1:
            for i in range(start, stop):
                around += distance(shuffled[i - 1 if i > start else stop - 1], shuffled[i])
            weights += 2 * size / (size - 1)
            of_order += size * max(size - 3.0, 0.0) / (size - 1)
        elif g + 1 < groups:
            alone += 1
            weights += 1 / (starts[g + 2] - stop)
    return around, weights, of_order, alone


@inline
def _mean_gap(ranks: np.ndarray, starts: np.ndarray, lag: int) -> float:
    """The mean gap in ranks from a lone point to the points `lag` values of x later."""
    if starts.size > ranks.size:  # no ties
        whole = 0
        for i in range(ranks.size - lag):
            whole += abs(int64(ranks[i + lag]) - int64(ranks[i]))
        return whole / (ranks.size - lag) if ranks.size > lag else np.nan
    total, count = 0.0, 0
    for g in range(starts.size - 1 - lag):
        if starts[g + 1] == starts[g] + 1:
            whole = 0
            for j in range(starts[g + lag], starts[g + lag + 1]):
                whole += abs(int64(ranks[j]) - int64(ranks[starts[g]]))
            total += whole / (starts[g + lag + 1] - starts[g + lag])
            count += 1
    return total / count if count else np.nan


@borrowing
def _row(
    ascending: np.ndarray,
    shuffled: np.ndarray,
    ranks: np.ndarray,
    starts: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    n = ranks.size
    each, squares, change, pull, psi = work[0], work[1], work[2], work[3], work[4]
    unrelated, unrelated_squared, unrelated_gap, null = _unrelated_pairs(ascending, each, pull)
    lone, tied, squared = _partners(ranks, starts, each, squares, change)
    paired = n - 1 if starts[starts.size - 2] == n - 1 else n
    scale = paired * unrelated
    ratio = (lone + tied) / scale

    # A point also moves the ratio through the ranks of all others. It is in two pairs on average.
    straddling = 0.0
    for rank in range(1, n + 1):
        pull[rank] = (straddling * (n / paired) - ratio * pull[rank]) / 2
        straddling += change[rank]
    mean = _group_influences(ranks, starts, each, pull, psi)
    variance, of_order, concentration = _variances(ranks, starts, each, squares, pull, psi, mean)
    around, weights, order_weights, alone = _in_order(shuffled, starts)

    out[RATIO], out[RATIO_IN_ORDER] = ratio, (lone + around) / scale
    out[VARIANCE], out[ORDER_VARIANCE] = variance / scale / scale, of_order / scale / scale
    out[NULL_VARIANCE] = null * weights / (scale * n * unrelated)
    out[NULL_ORDER_VARIANCE] = null * order_weights / (scale * n * unrelated)
    out[EVENTS] = n * unrelated * unrelated / (2 * unrelated_squared)
    out[SQUARED_RATIO] = squared / (paired * unrelated_squared)
    out[CONCENTRATION], out[ALONE], out[TIED_RATIO] = concentration, alone / paired, tied / scale
    out[REPEATED] = 1 - (alone + n - paired) / (starts.size - 1)
    out[FAR_GAP] = _mean_gap(ranks, starts, FAR_LAG) / unrelated_gap
    for lag in range(LAGS):
        out[FIRST_LAG + lag] = _mean_gap(ranks, starts, lag + 1) / unrelated_gap


@first_calls.interpreted
@kernel
def _rows(x: Sorted, y: Sorted, whole: np.ndarray, work: np.ndarray, out: np.ndarray) -> np.ndarray:
    rows, n = x.order.shape
    ascending, by_point, shuffled = whole[0, :n], whole[1, :n], whole[2, :n]
    grouped, starts, free = whole[3, :n], whole[4], whole[5]
    for row in range(rows):
        if x.kinds[row] == MISSING or y.kinds[row] == MISSING:
            continue
        for i in range(n):
            ascending[i] = y.ends[row, i] if y.kinds[row] == TIED else i + 1
            by_point[y.order[row, i]] = ascending[i]
        for i in range(n):
            shuffled[i] = by_point[x.order[row, i]]
        if x.kinds[row] != TIED:
            for i in range(n + 1):
                starts[i] = i
            _row(ascending, shuffled, shuffled, starts, work, out[row])
            continue
        groups = starts[0] = free[0] = 0
        for i in range(n):
            by_point[x.order[row, i]] = groups
            if x.ends[row, i] == i + 1:
                groups += 1
                starts[groups] = free[groups] = i + 1
        for i in range(n):  # deal the ranks out to the groups, in ascending order
            group = by_point[y.order[row, i]]
            grouped[free[group]] = ascending[i]
            free[group] += 1
        _row(ascending, shuffled, grouped, starts[: groups + 1], work, out[row])
    return out


def statistics(x: Sorted, y: Sorted) -> np.ndarray:
    """A row of results for each sample. NaN where undefined."""
    rows, n = x.order.shape
    out = np.full((rows, FIRST_LAG + LAGS), np.nan)
    return _rows(x, y, np.empty((6, n + 1), np.int32), np.zeros((5, n + 2)), out)
