"""The estimators of ξ, and their upper bound."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xicalc import checks
from xicalc._batches import seeding
from xicalc._batches.method import Method, Values, for_users
from xicalc._batches.samples import KERNEL_ESTIMATORS, BatchEstimator, Estimator, Samples
from xicalc._inputs import broadcast
from xicalc._inputs.variables import Variable
from xicalc._kernels.estimates import estimate
from xicalc._methods import rivals

_SHORT = 6000  # up to here one compiled call beats the batched route
_NO_SEED = np.empty(0, np.uint64)
_FLOAT = np.dtype(np.float64)


def _raw(samples: Samples, *, ties: str = "random") -> Values:
    return {"estimate": samples.estimates(Estimator("raw", ties))}


def _normalized(samples: Samples, *, ties: str = "random") -> Values:
    return {"estimate": samples.estimates(Estimator("normalized", ties))}


def _seconds(n: int, *, ties: str = "random") -> float:
    return n * (1.5e-8 if ties == "average" else 2e-9)


ESTIMATORS = {
    "raw": Method(_raw, seconds=_seconds),
    "normalized": Method(_normalized, seconds=_seconds),
    **rivals.ESTIMATORS,
}


def built_in_estimator(name: str, **options: Any) -> Estimator | BatchEstimator:
    """An entry of ESTIMATORS in the form that `Samples` and the intervals take."""
    method = ESTIMATORS[checks.one_of("estimator", name, ESTIMATORS)]
    if name in KERNEL_ESTIMATORS:
        return Estimator(name, **options)
    options = method.options(options)
    return BatchEstimator(lambda samples: method.function(samples, **options)["estimate"])


def estimator_of_xi(name: str, ties: str) -> Estimator | BatchEstimator:
    """The estimator that a function of the library was asked for. It need not take `ties`."""
    for_users("estimator", name, ESTIMATORS, rivals.ESTIMATORS)
    return built_in_estimator(name) if ties == "random" else built_in_estimator(name, ties=ties)


def xi(
    x: ArrayLike,
    y: ArrayLike,
    *,
    estimator: str = "normalized",
    ties: str = "random",
    axis: broadcast.Axis = 0,
    nan_policy: str = "propagate",
    rng: seeding.Rng = None,
) -> Any:
    """Chatterjee's rank correlation ξ, which measures how nearly y is a function of x.

    The population value is 0 if and only if X and Y are independent, and 1 if and only if Y is a
    function of X, whether or not that function is monotone [1]_. Use it to look for dependence of
    any shape. ξ has a direction: ``xi(x, y)`` and ``xi(y, x)`` answer different questions.

    Parameters
    ----------
    x, y
        The predictor and the response: numbers, booleans, dates, durations or categories, in a
        list, an array, a sparse matrix, or a container of pandas, polars, Arrow, xarray or Dask.
        Values are paired by position, never by an index or by coordinates. Unordered categories
        can be x, and can be y if there are two. Text is refused, since it may stand for numbers.
    estimator
        "raw" is Chatterjee's ξₙ. "normalized" divides it by its upper bound `xi_max`, which removes
        much of its downward bias in small samples [2]_.
    ties
        How to order equal values of x, and unordered categories. "random" draws one order.
        "average" gives the exact mean of ξₙ over all orders, and normalizes that, so the result
        does not depend on `rng`.
    axis
        The axis along which a sample lies, or the name of a DataArray's dimension. The other axes
        broadcast, and a one-dimensional array always lies along `axis`. Two DataArrays are matched
        by the names of their dimensions. None flattens both arrays.
    nan_policy
        What to do with missing values: NaN, None, nulls, NaT and masked values. "propagate" gives
        NaN for their sample, "omit" drops their rows from it, and "raise" raises ValueError.
    rng
        A seed or a generator for the random order of ties.

    Returns
    -------
    float or ndarray
        The estimate, or an array of the broadcast shape without `axis`. It can be negative, which
        only means that there is no sign of dependence.

    Warns
    -----
    RuntimeWarning
        Where the result is NaN because y is constant, or because there are too few rows. The raw
        estimator needs two rows, and the normalized one three.

    See Also
    --------
    confidence_interval : An interval for ξ.
    independence_test : A p-value for the hypothesis that ξ is 0.
    pairwise : All three, for the pairs of a table's columns.
    scipy.stats.chatterjeexi : The raw estimator in SciPy.

    Notes
    -----
    Sort the n pairs by x. Let r[i] be the number of values of y that are at most y[i], and l[i] the
    number that are at least y[i]. The two estimators are::

        ξₙ  = 1 − n Σ |r[i+1] − r[i]| / (2 Σ l[i] (n − l[i]))
        ξ′ₙ = max(−1, ξₙ(x, y) / ξₙ(y, y))

    Both take O(n log n) time and converge to the population value. Only ranks enter, so no
    increasing transformation of x or y changes them. Normalizing lowers the mean squared error
    where ξ is high, and raises it where ξ is low.

    The order of the rows never breaks a tie, since sorted data would then look dependent.

    Do not pass this function to ``DataFrame.corr``. That computes half of the matrix and mirrors
    it, which is wrong for ξ. Use `pairwise`.

    References
    ----------
    .. [1] S. Chatterjee (2021). A new coefficient of correlation. Journal of the American
       Statistical Association 116, 2009–2022.
    .. [2] C. Dalitz, J. Arning and S. Goebbels (2024). A simple bias reduction for Chatterjee's
       correlation. Journal of Statistical Theory and Practice 18, 51.

    Examples
    --------
    For a monotone function the normalized estimator is 1, which the raw one does not reach:

    >>> x = np.arange(20.0)
    >>> print(xi(x, x), round(xi(x, x, estimator="raw"), 4))
    1.0 0.8571

    x determines a parabola, but the parabola does not determine x:

    >>> parabola = (x - 9.7) ** 2
    >>> print(round(xi(x, parabola), 3), round(xi(parabola, x), 3))
    0.842 -0.5

    Each column of a table is a sample:

    >>> xi(x, np.column_stack([x**2, parabola])).round(3)
    array([1.   , 0.842])

    x can be categories without an order:

    >>> import pandas as pd
    >>> soil = pd.Categorical(["clay"] * 7 + ["sand"] * 7 + ["loam"] * 6)
    >>> print(round(xi(soil, x, ties="average"), 3))
    0.626
    """
    if not (_is_compiled_layout(x) and _is_compiled_layout(y) and type(axis) is int):
        x, y, axis = _prepared(x, y, axis)
    if (
        type(x) is type(y) is np.ndarray
        and x.ndim == y.ndim == 1
        and 2 < x.size == y.size <= _SHORT
        and estimator in KERNEL_ESTIMATORS
        and ties == "random"
        and axis in (0, -1)
        and nan_policy in broadcast.NAN_POLICIES
    ):
        which = KERNEL_ESTIMATORS.index(estimator)
        value = estimate.one_estimate(x, y, which, _NO_SEED)
        if value == math.inf:  # x has ties, and only then is a generator worth making
            value = estimate.one_estimate(x, y, which, seeding.from_rng(rng, 1))
        if not math.isnan(value):
            return np.float64(value)
    chosen = estimator_of_xi(estimator, ties)

    def estimates(samples: Samples, unordered_x: np.ndarray) -> np.ndarray:
        return broadcast.point_estimates(samples, unordered_x, chosen)[None]

    return broadcast.apply(
        estimates, x, y, results=1, least=2, axis=axis, nan_policy=nan_policy, rng=rng
    )[0]


def _is_compiled_layout(data: Any) -> bool:
    """Whether `one_estimate` is compiled for such an array."""
    return (
        type(data) is np.ndarray and data.dtype is _FLOAT and data.ndim == 1 and data.flags.carray
    )


def _prepared(x: Any, y: Any, axis: broadcast.Axis) -> tuple[Any, Any, int | None]:
    """Both arguments as numbers. Short, ordered samples come in the compiled layout."""

    def simplified(variable: Variable) -> np.ndarray | Variable:
        values, unordered = variable
        is_short = values.ndim == 1 and values.size <= _SHORT
        return values.astype(np.float64) if is_short and unordered is False else variable

    x, y, position = broadcast.read_pair(x, y, axis)
    return simplified(x), simplified(y), position


def xi_max(y: ArrayLike, *, axis: broadcast.Axis = 0, nan_policy: str = "propagate") -> Any:
    """The largest value that Chatterjee's raw ξₙ can take for this y, whatever x is.

    In a finite sample ξₙ stays below 1 even if y is a function of x. This bound shows by how much,
    and the normalized estimator of `xi` divides by it.

    Parameters
    ----------
    y
        The response, in any form that `xi` takes.
    axis
        The axis along which a sample lies, or the name of a DataArray's dimension. None flattens y.
    nan_policy
        "propagate" gives NaN for a sample with missing values, "omit" drops them, and "raise"
        raises ValueError.

    Returns
    -------
    float or ndarray
        The bound, or an array of the shape of y without `axis`.

    Warns
    -----
    RuntimeWarning
        Where the result is NaN because y is constant.

    See Also
    --------
    xi : The raw and the normalized estimator.

    Notes
    -----
    The bound is ξₙ(y, y), by Theorem 2 of [1]_. Let l[i] be the number of values that are at least
    y[i], and k the number of times that the smallest value occurs. Then::

        ξₙ(y, y) = 1 − n (n − k) / (2 Σ l[i] (n − l[i]))

    Without ties this is (n − 2) / (n + 1).

    References
    ----------
    .. [1] C. Dalitz, J. Arning and S. Goebbels (2024). A simple bias reduction for Chatterjee's
       correlation. Journal of Statistical Theory and Practice 18, 51.

    Examples
    --------
    Without ties the bound depends only on n, and approaches 1 slowly:

    >>> print([float(xi_max(np.arange(n)).round(3)) for n in (5, 20, 100)])
    [0.5, 0.857, 0.97]

    With ties it also depends on their pattern:

    >>> print(round(xi_max([0, 0, 1, 1, 1]), 4))
    0.5833
    """

    def bound(samples: Samples, _: np.ndarray) -> np.ndarray:
        return estimate.estimates(samples.y_sorted, samples.y_sorted)[:1]

    return broadcast.apply(
        bound, y, y, results=1, least=2, axis=axis, nan_policy=nan_policy, rng=0
    )[0]
