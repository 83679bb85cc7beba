"""Tests of independence based on ξₙ."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xicalc import _dependent_rows, checks
from xicalc._batches import seeding
from xicalc._batches.method import MAX_RESAMPLES, Method, Values, for_users
from xicalc._batches.samples import Estimator, Samples
from xicalc._inputs import broadcast
from xicalc._kernels.estimates.estimate import permutation_counts
from xicalc._kernels.independence.placements import averaged_permutation_counts, sampled_pvalues
from xicalc._kernels.independence.shifts import shift_pvalue
from xicalc._methods import null_law, rivals
from xicalc._methods.neighbor_test import check_neighbors, lin_han_test


class IndependenceTest(NamedTuple):
    """The result of `independence_test`.

    Each field is a number for one sample, and an array if the call tested many. Both are NaN where
    ξ is undefined. The result unpacks as ``statistic, pvalue``.

    Attributes
    ----------
    statistic : float or ndarray
        Chatterjee's raw ξₙ, as from ``xi(x, y, estimator="raw")``. With more than one neighbor it
        is Lin and Han's ξ(M).
    pvalue : float or ndarray
        The chance of a statistic at least as large, if x and y are independent.

    See Also
    --------
    independence_test : The function that returns this.

    Examples
    --------
    >>> statistic, pvalue = independence_test(np.arange(20), np.arange(20) ** 2)
    >>> print(round(statistic, 3), pvalue < 1e-6)
    0.857 True
    """

    statistic: Any
    pvalue: Any


def independence_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    method: str = "auto",
    ties: str = "random",
    neighbors: int = 1,
    n_resamples: int = 9999,
    axis: broadcast.Axis = 0,
    nan_policy: str = "propagate",
    rng: seeding.Rng = None,
) -> IndependenceTest:
    """Test whether x and y are independent, with Chatterjee's rank correlation.

    The test rejects for large ξₙ. Given enough data it detects every kind of dependence, and it is
    at its best when y follows an oscillating or otherwise non-monotone function of x. For a weak,
    smooth trend it has little power: use more `neighbors`, or Spearman's ρ.

    Parameters
    ----------
    x, y : array_like
        Paired observations, as in `xi`. The test asks whether x tells anything about y, so
        swapping them gives another test. Arrays with more dimensions broadcast, and give one test
        for each slice along `axis`.
    method : {"auto", "asymptotic", "permutation", "shift"}, default "auto"
        How the p-value is found.

        - "auto" equals "asymptotic" wherever that holds its level. Elsewhere, as for sparse counts,
          rare flags, and values at a floor or ceiling, it uses a law that does. See the Notes.
        - "asymptotic" uses the normal limit, with the variance that allows for ties in y [1]_. It
          equals `scipy.stats.chatterjeexi` where x has no ties.
        - "permutation" permutes y `n_resamples` times. It holds its level at any n, but gives no
          p-value below 1 / (n_resamples + 1).
        - "shift" is for time series, with the rows in the order of time. It shifts y around a
          circle, so it gives no p-value below 1 / n. The series must be stationary: it is not valid
          for trends and random walks, so take their differences first.
    ties : {"random", "average"}, default "random"
        What to do with equal values of x. "random" puts them in a random order, so the result
        changes with `rng`. "average" tests the mean of the statistic over all their orders. That
        has much more power when x has few values, and its p-value does not depend on `rng` unless
        `method` is "permutation", `neighbors` is above 1, or x holds unordered categories, which
        are put in a random order. Without ties in x the two are the same.
    neighbors : int, default 1
        Compare each point with this many right neighbors, at most n − 1. Above 1, the statistic is
        Lin and Han's ξ(M) and the p-value is that of their permutation test [2]_, so `method`
        cannot be "asymptotic". More neighbors give more power against smooth dependence, and less
        against fast oscillations.
    n_resamples : int, default 9999
        The number of permutations, if `method` is "permutation" or `neighbors` is above 1. "shift"
        takes all n − 1 shifts, or this many at random if there are more.
    axis : int, str or None, default 0
        The axis along which a sample lies, or a DataArray's dimension. None flattens both arrays.
    nan_policy : {"propagate", "omit", "raise"}, default "propagate"
        For a sample with missing values: give NaN, drop the incomplete pairs, or raise ValueError.
    rng : int, numpy.random.Generator or None
        The source of the permutations and of the order of tied x. The same seed gives the same
        result.

    Returns
    -------
    IndependenceTest
        A named tuple of `statistic` and `pvalue`.

    Warns
    -----
    RuntimeWarning
        If `method` is "asymptotic" and the ties make its small p-values too small, or if y is
        constant, which gives NaN.
    DependentRowsWarning
        If rows look copied, or if both x and y look like time series and `method` is not "shift".

    See Also
    --------
    xi : The coefficient itself.
    confidence_interval : How strong the dependence is.
    scipy.stats.false_discovery_control : Adjusts the p-values of many tests.

    Notes
    -----
    Sort the pairs by x. Let r[i] count the values of y that are at most y[i], and l[i] those that
    are at least y[i]. The statistic is ::

        ξₙ = 1 − n Σ |r[i+1] − r[i]| / (2 Σ l[i] (n − l[i]))

    Under independence √n ξₙ tends to a normal law, whose variance is 2/5 if y has no ties. When
    most of y is one value, that limit is reached very slowly. So "auto" looks at the pattern of
    ties, and takes the first of these that applies:

    1. The normal limit, if it rejects at most about 1.5 α of the time for α down to 1e-4.
    2. The exact law of the number of runs, if y has two values.
    3. A saddlepoint approximation that allows for skewness, if that is accurate enough.
    4. Permutations of the uncommon values of y, with importance sampling for small p-values [3]_.
       Their random numbers come from the data and not from `rng`. Such a p-value has a Monte Carlo
       error of 10 percent or more, and a small one is raised by its standard error.

    Where ties in x are averaged, the null law is not normal unless x has many values. Then "auto"
    takes 3 or 4, and "asymptotic" takes 3.

    With M neighbors, let R be the ranks of y, and j = i + m, or i itself past the end. Then ::

        ξ(M) = −2 + 6 Σᵢ Σₘ min(R[i], R[j]) / ((n + 1) (n M + M (M + 1) / 4))

    for m from 1 to M. The test permutes the larger of ξ(M) for y and for −y. Lin and Han assume
    no ties. For tied y, we take the mean of ξ(M) over all ways of ranking them.

    References
    ----------
    .. [1] S. Chatterjee (2021). A new coefficient of correlation. Journal of the American
       Statistical Association 116, 2009-2022.
    .. [2] Z. Lin and F. Han (2023). On boosting the power of Chatterjee's rank correlation.
       Biometrika 110, 283-299.
    .. [3] M. T. Harrison (2012). Conservative hypothesis tests and confidence intervals using
       importance sampling. Biometrika 99, 57-69.

    Examples
    --------
    A wave has no trend, and is found all the same.

    >>> x = np.arange(30)
    >>> result = independence_test(x, np.cos(x / 2))
    >>> print(f"{result.statistic:.3f} {result.pvalue:.1g}")
    0.576 3e-07

    Two events in 1,000 rows lie side by side once in 500 times. The normal limit would say 2e-56.

    >>> events = np.isin(np.arange(1000), [500, 501])
    >>> print(f"{independence_test(np.arange(1000), events).pvalue:.3f}")
    0.002

    When x has few values, average over its ties. The result then needs no seed.

    >>> dose = np.repeat([0, 1, 2], 10)
    >>> print(independence_test(dose, x % 10 + 3 * dose, ties="average").pvalue < 0.01)
    True

    Each column of a table gets its own test.

    >>> table = np.column_stack([np.cos(x / 2), x * 7 % 30])
    >>> independence_test(x, table, neighbors=3, rng=1).pvalue < 0.01
    array([ True, False])
    """
    chosen = for_users("method", method, TESTS, rivals.TESTS)
    options = _options(method, ties, neighbors, n_resamples)
    unreliable: list[int] = []

    def test(samples: Samples, _: np.ndarray) -> list[np.ndarray]:
        chosen.check(samples.n, **options)
        values = chosen.function(samples, **options)
        if method == "asymptotic":
            unreliable.append(_count_unreliable(samples, ties))
        return [values["statistic"], values["pvalue"], *_dependent_rows.signs(samples)]

    # A slice that omitting leaves too short for its neighbors gives NaN, and stops no other slice.
    least = int(neighbors) + 1 if nan_policy == "omit" else 2
    found = broadcast.apply(
        test, x, y, results=5, least=least, axis=axis, nan_policy=nan_policy, rng=rng
    )
    statistic, pvalue = found[:2]
    _dependent_rows.warn_of_arrays(found[2:], x, y, allows_series=method == "shift")
    if sum(unreliable):
        where = f" in {sum(unreliable):,} of {pvalue.size:,} slices" if pvalue.ndim else ""
        warnings.warn(
            f"The asymptotic p-value can be too small{where}, because the data have too many ties "
            "for their size. Use method='auto', which holds its level.",
            RuntimeWarning,
            stacklevel=2,
        )
    return IndependenceTest(statistic, pvalue)


def _options(method: str, ties: str, neighbors: int, n_resamples: int) -> dict[str, Any]:
    """The options that this test takes. It may lack those that were left at their defaults."""
    test, count = TESTS[method], checks.count("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    given: dict[str, Any] = {"n_resamples": count} if "n_resamples" in test.defaults else {}
    for name, value, default in (("ties", ties, "random"), ("neighbors", neighbors, 1)):
        if name in test.defaults:
            given[name] = value
        elif value != default:
            raise ValueError(f"the {method!r} test takes only {name} = {default!r}, not {value!r}")
    return test.options(given)


def _auto(
    samples: Samples, *, ties: str = "random", neighbors: int = 1, n_resamples: int = 9999
) -> Values:
    if neighbors > 1:
        return lin_han_test(samples, ties, int(neighbors), int(n_resamples))
    n, x, y = samples.n, samples.x_ordered(ties), samples.y_sorted
    if not (x.tied | y.tied).any():
        return _asymptotic(samples)
    statistic = samples.estimates(Estimator("raw", ties))
    shape = null_law.null_shape(samples, ties)
    pvalue, left = np.full(samples.rows, np.nan), ~np.isnan(statistic)
    if (rows := left & null_law.normal_holds(shape, n)).any():
        pvalue[rows] = null_law.normal_pvalues(statistic[rows], y.take(rows))
        left &= ~rows
    if (rows := left & ~x.tied & (shape.y_levels == 2)).any():
        pvalue[rows] = null_law.runs_pvalues(statistic[rows], y.take(rows))
        left &= ~rows
    if left.any():
        pvalue[left] = null_law.skewed_pvalues(statistic, shape, n)[left]
        left &= pvalue < null_law.smallest_trusted(shape, n)
    if left.any():
        pvalue[left] = sampled_pvalues(x.take(left), y.take(left))
    return {"statistic": statistic, "pvalue": pvalue}


def _asymptotic(samples: Samples, *, ties: str = "random", neighbors: int = 1) -> Values:
    _check_asymptotic(samples.n, neighbors=neighbors)
    statistic = samples.estimates(Estimator("raw", ties))
    pvalue = null_law.normal_pvalues(statistic, samples.y_sorted)
    if (averaged := samples.x_ordered(ties).tied).any():
        shape = null_law.null_shape(samples, ties)
        pvalue[averaged] = null_law.skewed_pvalues(statistic, shape, samples.n)[averaged]
    return {"statistic": statistic, "pvalue": pvalue}


def _permutation(
    samples: Samples, *, ties: str = "random", neighbors: int = 1, n_resamples: int = 9999
) -> Values:
    count = int(n_resamples)
    if neighbors > 1:
        return lin_han_test(samples, ties, int(neighbors), count)
    statistic = samples.estimates(Estimator("raw", ties))
    x, y, reached = samples.x_ordered(ties), samples.y_sorted, np.full(samples.rows, np.nan)
    for kernel, suits in ((permutation_counts, ~x.tied), (averaged_permutation_counts, x.tied)):
        if (rows := suits & ~np.isnan(statistic)).any():
            reached[rows] = kernel(x.take(rows), y.take(rows), samples.seeds[rows], count)
    return {"statistic": statistic, "pvalue": (1 + reached) / (1 + count)}


def _shift(samples: Samples, *, ties: str = "random", n_resamples: int = 9999) -> Values:
    statistic = samples.estimates(Estimator("raw", ties))
    x, y, pvalue = samples.x_ordered(ties), samples.y_sorted, np.full(samples.rows, np.nan)
    for row in np.flatnonzero(~np.isnan(statistic)):
        pvalue[row] = shift_pvalue(x, y, row, samples.seeds[row], int(n_resamples))
    return {"statistic": statistic, "pvalue": pvalue}


def _count_unreliable(samples: Samples, ties: str) -> int:
    """In how many rows the asymptotic test does not hold its level."""
    shape = null_law.null_shape(samples, ties)
    holds = np.where(
        samples.x_ordered(ties).tied,
        null_law.smallest_trusted(shape, samples.n) == 0,
        null_law.normal_holds(shape, samples.n),
    )
    return int((~(holds | samples.constant_y)).sum())


def _check_asymptotic(n: int, *, neighbors: int = 1, **_: Any) -> None:
    if neighbors > 1:
        raise ValueError(
            f"the asymptotic test takes only neighbors = 1, not {neighbors}. "
            "Lin and Han's test permutes, so choose 'auto' or 'permutation'"
        )


def _auto_seconds(n: int, *, neighbors: int = 1, **_: Any) -> float:
    """Without ties, samples share the permutations of Lin and Han's test."""
    return 5e-7 + 2e-8 * n if neighbors == 1 else 2e-6 + n * (4e-9 + 2e-10 * neighbors)


def _permutation_seconds(n: int, *, neighbors: int, n_resamples: int, **_: Any) -> float:
    if neighbors > 1:
        return _auto_seconds(n, neighbors=neighbors)
    return 2e-6 + n_resamples * n * 1e-9


def _shift_seconds(n: int, *, n_resamples: int, **_: Any) -> float:
    return 3e-6 + min(n, n_resamples) * n * 4e-10


TESTS = {
    "auto": Method(_auto, check_neighbors, _auto_seconds),
    "asymptotic": Method(_asymptotic, _check_asymptotic, _auto_seconds),
    "permutation": Method(_permutation, check_neighbors, _permutation_seconds),
    "shift": Method(_shift, seconds=_shift_seconds),
    **rivals.TESTS,
}
