"""Sums over all pairs in a set of ranks, from one pass over the ranks in order."""

import numpy as np

from xicalc._kernels.compiling.jit import borrowing, inline

#: The ranks of two unequal values differ by the number of other values between them, plus one.
#: The one is too much. But if the two are neighbours in x, a third neighbour is missing from the
#: others, and it would lie between them a third of the time. So 2/3 of a rank is taken off.
OWN_RANK = 2 / 3


@inline
def distance(a: int, b: int) -> float:
    """How far apart two values of y are, given their ranks."""
    return max(abs(float(a) - float(b)) - OWN_RANK, 0.0)


@borrowing
def distance_sums(ranks: np.ndarray, each: np.ndarray) -> tuple[float, float]:
    """The sums of distance and of its square over all ordered pairs of ascending `ranks`.

    Fills `each` with the sum of each point's distances from the others.
    """
    size = ranks.size
    origin = float(ranks[size // 2])  # small offsets lose no digits in the sum of squares
    total = squares = 0.0
    for i in range(size):
        offset = ranks[i] - origin
        total += offset
        squares += offset * offset
    start, below, distances, unequal = 0, 0.0, 0.0, 0.0
    while start < size:
        stop = start + 1
        while stop < size and ranks[stop] == ranks[start]:
            stop += 1
        offset, equal = ranks[start] - origin, stop - start
        own = offset * (2 * start - size) + total - 2 * below - OWN_RANK * (size - equal)
        for i in range(start, stop):
            each[i] = own
        below += equal * offset
        distances += equal * own
        unequal += equal * float(size - equal)
        start = stop
    gaps_squared = 2 * (size * squares - total * total)
    return distances, gaps_squared - OWN_RANK * (2 * distances + OWN_RANK * unequal)


@inline
def mean_products(
    size: int, total: float, squares: float, row_squares: float
) -> tuple[float, float, float]:
    """The mean of h(i, j)·h(k, l) where the two pairs share two points, one point and none.

    It takes the sums of h and of h² over ordered pairs, and the sum over i of (Σⱼ h(i, j))².
    The last mean needs four points.
    """
    pairs = size * (size - 1.0)
    triples = pairs * (size - 2)
    disjoint = (total * total - 4 * row_squares + 2 * squares) / (triples * (size - 3))
    return squares / pairs, (row_squares - squares) / triples, disjoint
