"""Signs that the rows of a sample are not independent: a time series, or copied rows.

Both checks are our own. They take O(n) time once the columns are sorted, and most samples leave
them early. benchmarks/dependent_rows.py measures how often they are right.
"""

import math

import numpy as np
from numpy import int64, uint32

from xicalc._kernels.compiling import first_calls
from xicalc._kernels.compiling.jit import borrowing, helper, kernel
from xicalc._kernels.sort.sorting import MISSING, TIED, Sorted

# What the order of the rows shows in one column.
NOTHING = 0
#: It is sorted, in even steps like dates or in any other way.
CLOCK, SORTED = 1, 2
#: It is noise around a slow curve. Time does that, and so does sorting by a related column.
TREND = 3
#: Rows differ more the further apart they are, or they alternate.
SERIES = 4


@first_calls.interpreted
@kernel
def row_signs(x: Sorted, y: Sorted, x_values: np.ndarray, y_values: np.ndarray) -> np.ndarray:
    """For each sample: the pattern of x, that of y, and whether rows look copied."""
    out = np.zeros((3, x.kinds.size))
    for row in range(x.kinds.size):
        if x.kinds[row] == MISSING or y.kinds[row] == MISSING:
            continue
        first = x_values[row], x.order[row], x.ends[row]
        second = y_values[row], y.order[row], y.ends[row]
        out[0, row] = _pattern(*first, x.kinds[row] == TIED)
        out[1, row] = _pattern(*second, y.kinds[row] == TIED)
        if x.kinds[row] == TIED and y.kinds[row] == TIED:
            out[2, row] = _looks_copied(first, second)
    return out


@borrowing
def _pattern(values: np.ndarray, order: np.ndarray, ends: np.ndarray, tied: bool) -> int:
    n = values.size
    correlation = _serial_correlation(values, values[order[n // 2]])
    if abs(correlation) < max(0.35, 5 / math.sqrt(n)):
        return NOTHING
    rises = falls = even_steps = 0
    near = far = step = 0.0
    for i in range(1, n):
        before, step = step, values[i] - values[i - 1]
        rises += step > 0
        falls += step < 0
        even_steps += abs(step - before) < 0.1 * abs(step)
        if i >= 4:
            near += abs(step)
            far += abs(values[i] - values[i - 4])
    # Sorted categories come in blocks, but their codes can be in any order.
    in_blocks = tied and rises + falls + 1 == _levels(ends) <= n / 2
    if rises == 0 or falls == 0 or in_blocks:
        return CLOCK if even_steps > n / 2 else SORTED
    return TREND if correlation > 0 and far < 1.25 * near else SERIES


@borrowing
def _serial_correlation(values: np.ndarray, median: float) -> float:
    """How much more seldom than by chance the values cross their median, as in the runs test."""
    n, above, below, crossings = values.size, 0, 0, 0
    for i in range(n):
        above += values[i] > median
        below += values[i] < median
    side, count = (1.0, above) if above >= below else (-1.0, below)  # ties join the smaller side
    if count < 15:  # a few rare events can be neighbours by chance
        return 0.0
    for i in range(n - 1):
        crossings += (side * values[i] > side * median) != (side * values[i + 1] > side * median)
    return 1 - crossings * n / (2.0 * count * (n - count))


@borrowing
def _levels(ends: np.ndarray) -> int:
    count = 1
    for i in range(ends.size - 1):
        count += ends[i] != ends[i + 1]
    return count


#: The values of a column, their order, and the ends of their ties.
Column = tuple[np.ndarray, np.ndarray, np.ndarray]


@helper
def _looks_copied(x: Column, y: Column) -> bool:
    """Whether enough rows repeat to move ξₙ, and clearly more than rounding or chance explains."""
    n, x_levels, y_levels = x[0].size, _levels(x[2]), _levels(y[2])
    many_levels = max(n / 4, 30)
    if max(x_levels, y_levels) < many_levels:  # in discrete data, rows repeat anyway
        return False
    if not _is_too_many(n - max(x_levels, y_levels), 0.0, n):  # even if every tie were a copy
        return False
    if x_levels < y_levels:
        x, y = y, x
    if min(x_levels, y_levels) < many_levels:
        return _tied_rows_agree(x, y)
    copies, chance = _copies_and_chance(x, y)
    return _is_too_many(copies, chance, n) and _is_too_many(*_copies_and_chance(y, x), n)


@helper
def _tied_rows_agree(x: Column, y: Column) -> bool:
    """For a discrete y: whether rows with equal x share their y far more surely than neighbours."""
    ends, y_ranks = x[2], _y_ranks_along_x(x, y)
    start = ties = mixed_ties = alike_neighbors = 0
    while start < ends.size:
        end = int64(ends[start])
        ties += end - start > 1
        mixed_ties += y_ranks[start] != y_ranks[end - 1]
        alike_neighbors += start > 0 and y_ranks[start] == y_ranks[start - 1]
        start = end
    alike = (alike_neighbors + 1) / _levels(ends)
    if mixed_ties > ties * (1 - alike) / 10 or alike ** float(ties) > 1e-3:
        return False
    is_rounded = _near_misses(x, y_ranks, y[2], math.inf) > ties / 2
    return _is_too_many(ties, 0.5, ends.size) and not is_rounded


@borrowing
def _is_too_many(copies: int, chance: float, n: int) -> bool:
    return copies >= max(0.2 * math.sqrt(n), 5 + 1.5 * chance + 2.5 * math.sqrt(chance))


@helper
def _copies_and_chance(x: Column, y: Column) -> tuple[int, float]:
    """How many rows repeat another, and how many would by chance.

    Chance is the larger of two guesses. One takes the ties in x and in y to be unrelated. The other
    allows for dependence: where x is rounded, rows are one step apart twice as often as equal.
    """
    ends, y_ranks = x[2], _y_ranks_along_x(x, y)
    x_heap, y_heap = _heap(ends), _heap(y[2])
    # How many of the rows so far have each x, each y, and the x and y of this row.
    with_x, with_y, with_both = np.zeros(ends.size + 1, int64), np.zeros(ends.size + 1, int64), 0
    copies = equal_pairs = x_pairs = y_pairs = x_tied = y_tied = 0
    for i in range(ends.size):
        if ends[i] == x_heap or y_ranks[i] == y_heap:
            continue
        same_x, same_y = with_x[ends[i]], with_y[y_ranks[i]]
        with_both = with_both + 1 if same_x and y_ranks[i] == y_ranks[i - 1] else 0
        copies, equal_pairs = copies + (with_both > 0), equal_pairs + with_both
        x_pairs, x_tied = x_pairs + same_x, x_tied + (same_x > 0) + (same_x == 1)
        y_pairs, y_tied = y_pairs + same_y, y_tied + (same_y > 0) + (same_y == 1)
        with_x[ends[i]], with_y[y_ranks[i]] = same_x + 1, same_y + 1
    tied_rows = max(x_tied, y_tied, 2)
    chance = x_pairs / (tied_rows * (tied_rows - 1) / 2) * y_pairs
    if not _is_too_many(copies, chance, ends.size):
        return copies, chance
    share = equal_pairs / x_pairs
    if share > 0.8 and _near_misses(x, y_ranks, y[2], math.inf) > x_pairs / 2:
        return copies, float(copies)  # y is a function of an x whose ties come from rounding
    # The more surely equal x bring equal y, the steeper the curve that the rows may lie on.
    levels_apart = max(1.0, share**2 * _levels(y[2]) / 10)
    return copies, max(chance, _near_misses(x, y_ranks, y[2], levels_apart) / 2)


@helper
def _y_ranks_along_x(x: Column, y: Column) -> np.ndarray:
    """The ranks of y in the order of x, ascending within each tie of x."""
    n = x[0].size
    x_rank, placed, out = np.empty(n, uint32), np.zeros(n + 1, uint32), np.empty(n, uint32)
    for i in range(n):
        x_rank[x[1][i]] = x[2][i]
    for i in range(n - 1, -1, -1):
        end = x_rank[y[1][i]]
        placed[end] += 1
        out[end - placed[end]] = y[2][i]
    return out


@borrowing
def _heap(ends: np.ndarray) -> int:
    """The rank of the commonest value if it fills a twentieth of the rows, as a zero may, or 0."""
    rank, most = 0, ends.size // 20 + 5
    for i in range(ends.size):
        if ends[i] - i > most:
            rank, most = int64(ends[i]), ends[i] - i
    return rank


@helper
def _near_misses(x: Column, y_ranks: np.ndarray, y_ends: np.ndarray, levels_apart: float) -> int:
    """The pairs of rows that differ by the smallest step of x, and by few levels of y."""
    (values, order, ends), n = x, y_ranks.size
    level, levels, step = np.empty(n + 1, int64), 0, math.inf
    for i in range(n):
        level[y_ends[i]] = levels
        levels += y_ends[i] == i + 1
        if ends[i] == i + 1 < n:
            step = min(step, values[order[i + 1]] - values[order[i]])
    count = low = high = 0
    for i in range(n):
        start = int64(ends[i])  # of the next value of x
        if start < n and values[order[start]] - values[order[i]] < 1.01 * step:
            low, high, own = max(low, start), max(high, start), level[y_ranks[i]]
            while low < ends[start] and level[y_ranks[low]] < own - levels_apart:
                low += 1
            while high < ends[start] and level[y_ranks[high]] <= own + levels_apart:
                high += 1
            count += high - low
    return count
