"""The shape of the law of n·ξₙ under independence, from the ties of x and y alone, in O(n).

Apart from a small term for the two ends, n·ξₙ = Σ W[i, j] h(y[i], y[j]) over all pairs of rows.
W[i, j] is the chance that the rows are neighbors when ties in x are broken at random: 2/k within a
group of k, and 1/(k k′) between successive groups. With F(t) the share of ranks up to t,

    h(a, b) = ∫ ([a ≤ t] − F(t)) ([b ≤ t] − F(t)) dt / ∫ F(t) (1 − F(t)) dt.

The third cumulant has two parts. Single pairs give Σ W³ · E h³, which is large when a few pairs of
rare values can decide the statistic. Triangles give tr W³ · tr h³, which is the skewness of a
chi-square law, and is large when x has few groups.
"""

import math

import numpy as np
from numpy import int64

from xicalc._kernels.compiling.jit import borrowing, inline, kernel
from xicalc._kernels.sort.sorting import TIED, Sorted


@borrowing
def group_edges(values: Sorted, row: int, edges: np.ndarray) -> int:
    """Fill `edges` with 0 and the end of each group of equal values. Returns how many groups."""
    ends, tied = values.ends[row], values.kinds[row] == TIED
    count = edges[0] = 0
    while edges[count] < ends.size:
        edges[count + 1] = int64(ends[edges[count]]) if tied else count + 1
        count += 1
    return count


@inline
def _centered(n: float, squares: float, row_squares: float, total: float) -> tuple[float, float]:
    """A symmetric matrix's sum of squares without its row effects, and that of its row sums."""
    interaction = squares - 2 * row_squares / (n - 2) + total * total / ((n - 1) * (n - 2))
    return max(interaction, 0.0), max(row_squares - total * total / n, 0.0)


@borrowing
def _x_terms(edges: np.ndarray) -> tuple[float, float, float, float, float]:
    """The two centered sums of squares of W, Σ W² and Σ W³ over pairs, and tr W³ about its mean."""
    n, groups = float(edges[-1]), edges.size - 1
    squares = row_squares = cubes = triangles = 0.0
    for g in range(groups):
        k = float(edges[g + 1] - edges[g])
        squares += 4 * (k - 1) / k
        row_squares += (2 * k - (g == 0) - (g == groups - 1)) ** 2 / k
        cubes += 4 * (k - 1) / (k * k)
        triangles += 8 * (k - 1) * (k - 2) / (k * k)
        if g > 0:
            before = float(edges[g] - edges[g - 1])
            weight = 1 / (k * before)
            squares += 2 * weight
            cubes += weight * weight
            triangles += 6 * weight * ((k - 1) / k + (before - 1) / before)
    interaction, rows = _centered(n, squares, row_squares, 2 * (n - 1))
    return interaction, rows, squares / 2, cubes, max(triangles - 8, 0.0)


@borrowing
def _y_terms(edges: np.ndarray) -> tuple[float, float, float, float, float, float]:
    """The two centered sums of squares of |r − r′|, tr h², E h³, tr h³ and the typical step of h.

    Between two levels of y, t runs over a gap as long as the upper level's count. For s < t < u,
    the third moments integrate F(s)² (1 − F(u))² times (1 − 2F(t))² or F(t) (1 − F(t)).
    """
    n, levels = float(edges[-1]), edges.size - 1
    trace = above = distance = 0.0
    for level in range(1, levels):
        gap, share = float(edges[level + 1] - edges[level]), edges[level] / n
        trace += gap * share * (1 - share)
        above += gap * (1 - share) ** 2
        distance += gap * (1 - share)  # from the lowest level to a random row
    row_squares = edges[1] * distance * distance
    below = passed = squares = second = pairs = triangles = step = 0.0
    for level in range(1, levels):
        gap, share = float(edges[level + 1] - edges[level]), edges[level] / n
        low, high = gap * share * share, gap * (1 - share) ** 2
        above -= high
        both = gap * (6 * below * above + 3 * (below * high + low * above) + low * high)
        pairs += both * (1 - 2 * share) ** 2
        triangles += both * share * (1 - share)
        second += high * (2 * below + low)
        squares += 2 * gap * (1 - share) * (2 * passed + gap * share)
        distance += gap * (2 * share - 1)
        row_squares += gap * distance * distance
        step += gap * gap * share * (1 - share)
        below, passed = below + low, passed + gap * share
    interaction, rows = _centered(n, n * n * squares, n * n * row_squares, 2 * n * n * trace)
    scale = 1 / trace
    square, cube = scale * scale, scale * scale * scale
    interaction, rows, second = interaction * square, rows * square, second * square
    return interaction, rows, second, pairs * cube, triangles * cube, step * square


@kernel
def null_moments(x: Sorted, y: Sorted) -> np.ndarray:
    """The fields of `NullShape`, with one column for each row of the batch."""
    rows, n = y.order.shape
    out, edges = np.empty((9, rows)), np.empty(n + 1, int64)
    for row in range(rows):
        groups = group_edges(x, row, edges)
        x_interaction, x_rows, x_second, x_pairs, x_triangles = _x_terms(edges[: groups + 1])
        largest = 0
        for g in range(groups):
            largest = max(largest, edges[g + 1] - edges[g])
        levels = group_edges(y, row, edges)
        y_interaction, y_rows, y_second, y_pairs, y_triangles, step = _y_terms(edges[: levels + 1])
        # Mantel's exact variance of a sum over pairs under permutation.
        variance = x_interaction * y_interaction / (8.0 * n * (n - 3))
        variance += x_rows * y_rows / (4.0 * (n - 1) * (n - 2) * (n - 2))
        sd = math.sqrt(variance) if n > 3 and variance > 1e-9 else np.nan
        cube = sd * sd * sd
        out[0, row] = sd
        out[1, row] = x_pairs * y_pairs / cube
        out[2, row] = x_triangles * y_triangles / cube
        out[3, row] = y_triangles / cube
        out[4, row] = x_pairs / x_second * step / sd
        out[5, row] = x_pairs * y_second * step / cube
        out[6, row], out[7, row], out[8, row] = groups, n - largest, levels
    return out


@inline
def _log_choose(n: int, k: int) -> float:
    if not 0 <= k <= n:
        return -np.inf
    return math.lgamma(n + 1.0) - math.lgamma(k + 1.0) - math.lgamma(n - k + 1.0)


@kernel
def runs_pvalues(n: int, zeros: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """The chance that n zeros and ones in random order change value at most so many times."""
    out = np.zeros(zeros.size)
    for row in range(zeros.size):
        a, b, orders = zeros[row] - 1, n - zeros[row] - 1, _log_choose(n, zeros[row])
        for count in range(changes[row], 0, -1):
            more, fewer = count // 2, (count - 1) // 2
            chance = math.exp(_log_choose(a, more) + _log_choose(b, fewer) - orders)
            chance += math.exp(_log_choose(a, fewer) + _log_choose(b, more) - orders)
            out[row] = min(out[row] + chance, 1.0)
            if chance < 1e-17 * out[row]:
                break
    return out
