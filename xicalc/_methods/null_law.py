"""The law of ξₙ under independence: its approximations, and where each can be trusted.

The thresholds here were fitted to exact laws and to simulations of random patterns of ties.
benchmarks/levels.py measures the levels that result.
"""

from typing import NamedTuple

import numpy as np

from xicalc._batches.samples import Samples
from xicalc._kernels.independence import null_moments
from xicalc._kernels.sort.sorting import Sorted

#: Where the skewed approximation holds its level. Each line gives the most `pair_skewness` and
#: `coarseness`, the fewest groups of x, and the smallest p-value that it is trusted with.
_TRUSTED = (
    (0.05, 0.15, 2, 0.0),
    (0.05, 0.4, 10, 0.0),
    (0.1, 0.4, 2, 0.001),
    (0.2, 1.0, 2, 0.01),
    (0.35, 1.0, 2, 0.1),
    (1.2, 0.4, 2, 0.1),
)
#: Without ties in x no group can collect many rare values, so this `pair_skewness` is safe.
_TRUSTED_WITHOUT_TIES = 0.2
#: With fewer rows than this outside the largest group of x, single values of y decide ξₙ.
_FEWEST_UNCOMMON_X = 6


class NullShape(NamedTuple):
    """What the ties of each sample say about n·ξₙ under independence.

    Its mean is 0. The fields after `sd` are in units of `sd`, and NaN if it has no variance.
    """

    sd: np.ndarray
    #: The skewness that comes from single pairs of rows, and that from triangles of rows.
    pair_skewness: np.ndarray
    triangle_skewness: np.ndarray
    #: The triangle skewness of one group of x is eight times this.
    eigenvalue_cubes: np.ndarray
    #: The typical distance between two values that ξₙ can take.
    step: np.ndarray
    #: Like `pair_skewness`, but also large when y has few values that are equally common.
    coarseness: np.ndarray
    x_groups: np.ndarray
    uncommon_x: np.ndarray
    y_levels: np.ndarray


def null_shape(samples: Samples, ties: str) -> NullShape:
    """The shape for each row. Ties in x count only if they are averaged."""
    return NullShape(*null_moments.null_moments(samples.x_ordered(ties), samples.y_sorted))


def normal_holds(shape: NullShape, n: int) -> np.ndarray:
    """Whether the normal limit keeps P(p ≤ α) below about 1.5 α, for α down to 1e-4.

    The sum predicts the logarithm of that factor. Skewness and steps raise it, as in Edgeworth's
    series. It falls in small samples, which have short tails and less variance than the limit.
    """
    excess = 9.5 * shape.pair_skewness * n / (n + 250) + 0.75 * shape.step - 6.5 / max(n, 20)
    return (shape.x_groups == n) & ((excess < 0.37) | (shape.y_levels == n))


def smallest_trusted(shape: NullShape, n: int) -> np.ndarray:
    """The smallest p-value that `skewed_pvalues` can be trusted with, or infinity for none."""
    smallest = np.full(shape.sd.size, np.inf)
    for skewness, coarseness, groups, pvalue in reversed(_TRUSTED):
        fits = (shape.pair_skewness < skewness) & (shape.coarseness < coarseness)
        smallest[fits & (shape.x_groups >= groups)] = pvalue
    is_mild = (shape.pair_skewness < _TRUSTED_WITHOUT_TIES) & (shape.coarseness < 1)
    smallest[is_mild & (shape.x_groups == n)] = 0.0
    smallest[shape.uncommon_x < _FEWEST_UNCOMMON_X] = np.inf
    return smallest


def normal_pvalues(statistic: np.ndarray, y: Sorted) -> np.ndarray:
    """Chatterjee's (2021) Theorems 2.2 and 2.3."""
    from scipy.special import ndtr

    with np.errstate(invalid="ignore", divide="ignore"):
        return ndtr(-statistic * np.sqrt(y.order.shape[1] / _limit_variance(y)))


def skewed_pvalues(statistic: np.ndarray, shape: NullShape, n: int) -> np.ndarray:
    """The saddlepoint tail of a chi-square plus a normal, with the variance and skewness of ξₙ.

    With few groups of x, n·ξₙ tends to a weighted sum of chi-squares. The one chi-square here has
    the largest of those weights, so the far tail falls at the right rate.
    """
    from scipy.special import cbrt, log1p, ndtr  # NumPy's differ between processors

    with np.errstate(invalid="ignore", divide="ignore"):
        t = n * statistic / shape.sd - 0.3 * shape.step  # a correction for continuity
        t = np.where(np.abs(t) < 1e-3, -1e-3, t)  # the formula is 0/0 at the mean
        skewness = np.maximum(shape.pair_skewness + shape.triangle_skewness, 1e-4)
        # The chi-square is a gamma of this scale, with at least one degree of freedom.
        scale = cbrt(np.minimum(8 * shape.eigenvalue_cubes, skewness))
        scale = np.maximum(scale, skewness / 1.96)
        gamma = skewness / (2 * scale)  # its share of the variance
        normal, sum_term = 1 - gamma, 1 + scale * t
        theta = 2 * t / (sum_term + np.sqrt(sum_term**2 - 4 * normal * scale * t))
        cumulant = normal * theta**2 / 2 - gamma * (log1p(-scale * theta) / scale + theta) / scale
        w = np.sign(t) * np.sqrt(2 * (theta * t - cumulant))
        u = theta * np.sqrt(normal + gamma / (1 - scale * theta) ** 2)
        pvalue = ndtr(-w - log1p(u / w - 1) / w)  # Barndorff-Nielsen's r*
    return np.where(np.isnan(pvalue) & ~np.isnan(statistic), 1.0, pvalue)


def runs_pvalues(statistic: np.ndarray, y: Sorted) -> np.ndarray:
    """The exact law for two values of y, where ξₙ only counts the changes between them."""
    n, zeros = y.order.shape[1], y.ends[:, 0].astype(np.int64)
    changes = np.rint((1 - statistic) * 2 * zeros * (n - zeros) / n).astype(np.int64)
    return null_moments.runs_pvalues(n, zeros, changes)


def _limit_variance(y: Sorted) -> np.ndarray:
    """τ², the variance of √n ξₙ under independence, by Theorem 2.3.

    The theorem's a − 2b + c² is the mean square of the doubly centred matrix min(u[i], u[j]),
    which is blind to a shift of u. Shifting by the mean avoids cancellation when y is mostly one
    value.
    """
    r = y.ranks()
    n = r.shape[1]
    i = np.arange(1, n + 1)
    is_first = np.diff(r, axis=1, prepend=0) > 0
    below = np.maximum.accumulate(np.where(is_first, i - 1.0, 0), axis=1)  # n − l
    u = (r - r.mean(axis=1, keepdims=True)) / n
    weight = (2 * (n - i) + 1) / n
    a = (weight * u**2).mean(axis=1)
    b = (((u.cumsum(axis=1) + (n - i) * u) / n) ** 2).mean(axis=1)
    c = (weight * u).mean(axis=1)
    d = (below * (n - below)).mean(axis=1) / n**2
    return (a - 2 * b + c**2) / d**2
