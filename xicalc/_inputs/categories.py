"""Categories without an order.

True ξ does not depend on the order of the values of x, but an estimate does, through the steps
from one category to the next. So the categories are put in a random order, as tied values are.
y needs an order, unless it has only two classes: ξ is the same for both of their orders.

Everything here starts from the order in which categories first occur, so that their names and
codes have no effect on any result.
"""

import numpy as np
from numpy.typing import ArrayLike

from xicalc._batches import seeding

#: The purpose for `seeding.generator`. Those in `_kernels.random.streams` are numbered from 1.
_STREAM = 0


def in_random_order(codes: np.ndarray, unordered: ArrayLike, seed: np.uint64) -> np.ndarray:
    """A copy of x, in which each unordered sample along the last axis has new, random codes."""
    rng = seeding.generator(seed, _STREAM)
    out = np.array(codes, np.float64)
    for index in map(tuple, np.argwhere(np.broadcast_to(unordered, out.shape[:-1]))):
        present, numbers, sizes = _by_first_occurrence(out[index])
        out[index][present] = rng.permutation(sizes.size)[numbers]
    return out


def as_response(codes: np.ndarray, unordered: ArrayLike, name: str) -> np.ndarray:
    """A copy of y, in which each unordered sample has 1 for its rarer class and 0 for the other."""
    out = np.array(codes, np.float64)
    for index in map(tuple, np.argwhere(np.broadcast_to(unordered, out.shape[:-1]))):
        present, numbers, sizes = _by_first_occurrence(out[index])
        if sizes.size > 2:
            where = f" at index {', '.join(map(str, index))}" if out[..., 0].size > 1 else ""
            raise ValueError(
                f"{name} is an unordered categorical with {sizes.size} classes{where}, and ξ needs "
                "an order for more than two. If they have one, say so, for example with "
                "pandas.Categorical(values, categories, ordered=True) or polars.Enum."
            )
        if sizes.size:
            out[index][present] = numbers != sizes.argmax()
    return out


def count(codes: np.ndarray) -> int:
    """How many categories occur in one sample."""
    return np.unique(codes[~np.isnan(codes)]).size


def _by_first_occurrence(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where values are present, their categories numbered as they occur, and those sizes."""
    present = ~np.isnan(codes)
    _, first, inverse = np.unique(codes[present], return_index=True, return_inverse=True)
    numbers = first.argsort().argsort()[inverse]
    return present, numbers, np.bincount(numbers)


def averaged_estimates(codes: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Raw and normalized ξ of one sample, averaged over all orders of categories and of ties.

    Write D(g, h) for the sum of |r[a] − r[b]| over all a in category g and b in category h, k[g]
    for the size of g, and K for the number of categories. In a random order, h follows g with
    probability 1/K, so the expected sum of the jumps in rank is

        Σ D(g, g) / k[g]  +  (1/K) Σ D(g, h) / (k[g] k[h]),  the second sum over g ≠ h.

    That second sum is the one over all pairs of points with weights 1/k, less its terms for g = h.
    """
    n, order = y.size, np.argsort(y, kind="stable")
    ascending = y[order]
    if np.isnan(ascending[-1]) or np.isnan(codes).any() or ascending[0] == ascending[-1]:
        return np.nan, np.nan
    r = np.searchsorted(ascending, ascending, "right").astype(np.float64)
    below = np.searchsorted(ascending, ascending, "left").astype(np.float64)
    _, numbers, sizes = _by_first_occurrence(codes[order])

    # In a sorted group of k, the point with j before it is added j times and subtracted k − 1 − j.
    grouped = np.argsort(numbers, kind="stable")
    k = np.repeat(sizes, sizes)
    before = np.arange(n) - np.repeat(sizes.cumsum() - sizes, sizes)
    within = 2 * r[grouped] * (2 * before - k + 1) / k
    weights = 1 / sizes[numbers]
    all_pairs = 2 * (weights * r * (2 * weights.cumsum() - weights - sizes.size)).sum()
    jumps = within.sum() + (all_pairs - (within / k).sum()) / sizes.size

    spread = (below * (n - below)).sum()
    excess, most = 2 * spread - n * jumps, 2 * spread - n * (n - r[0])
    return excess / (2 * spread), max(excess / most, -1.0) if n > 2 else np.nan
