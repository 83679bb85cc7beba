"""The estimators of ξ, and their upper bound."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xicalc import _broadcast, _seeds, checks
from xicalc._inputs import as_ordered
from xicalc._kernels import estimate
from xicalc._method import Method, Values
from xicalc._samples import KERNEL_ESTIMATORS, BatchEstimator, Estimator, Samples

_SHORT = 6000  # up to here one compiled call beats the batched route
_NO_SEED = np.empty(0, np.uint64)
_FLOAT = np.dtype(np.float64)


def _raw(samples: Samples, *, ties: str = "random") -> Values:
    return {"estimate": samples.estimates(Estimator("raw", ties))}


def _normalized(samples: Samples, *, ties: str = "random") -> Values:
    return {"estimate": samples.estimates(Estimator("normalized", ties))}


ESTIMATORS = {"raw": Method(_raw), "normalized": Method(_normalized)}


def built_in_estimator(name: str, **options: Any) -> Estimator | BatchEstimator:
    """An entry of ESTIMATORS in the form that `Samples` and the intervals take."""
    method = ESTIMATORS[checks.one_of("estimator", name, ESTIMATORS)]
    if name in KERNEL_ESTIMATORS:
        return Estimator(name, **options)
    options = method.options(options)
    return BatchEstimator(lambda samples: method.function(samples, **options)["estimate"])


def xi(
    x: ArrayLike,
    y: ArrayLike,
    *,
    estimator: str = "normalized",
    ties: str = "random",
    axis: int | None = 0,
    nan_policy: str = "propagate",
    rng: _seeds.Rng = None,
) -> Any:
    """Chatterjee's rank correlation: how nearly y is a function of x.

    Parameters
    ----------
    x, y
        Anything with an order: numbers, booleans, dates or ordered categoricals. Rows are paired
        by position. Other axes broadcast, and a one-dimensional array lies along `axis`.
    estimator
        "raw" is Chatterjee's ξₙ. "normalized" divides it by `xi_max` and cuts it off at −1,
        which removes much of its bias in small samples.
    ties
        "random" puts tied x in a random order. "average" gives the exact mean of ξₙ over all such
        orders, and normalizes that.
    axis
        The axis along which a sample lies. None flattens both arrays.
    nan_policy
        "propagate" gives NaN for a sample with missing values, "omit" drops those rows, and
        "raise" raises.
    rng
        A seed or generator, for ties in x.

    Returns
    -------
    float or ndarray
        Near 0 under independence and near 1 for a function. NaN, with a warning, where y is
        constant or two rows are to be normalized.

    Examples
    --------
    >>> x = np.arange(20.0)
    >>> print(xi(x, x), round(xi(x, x, estimator="raw"), 4))
    1.0 0.8571
    >>> xi(x, np.column_stack([x**2, (x - 9.7) ** 2])).round(3)
    array([1.   , 0.842])
    """
    x, y = _prepared(x, "x", axis), _prepared(y, "y", axis)
    if (
        x.ndim == y.ndim == 1
        and 2 < x.size == y.size <= _SHORT
        and estimator in KERNEL_ESTIMATORS
        and ties == "random"
        and axis in (0, -1)
        and nan_policy in _broadcast.NAN_POLICIES
    ):
        which = KERNEL_ESTIMATORS.index(estimator)
        value = estimate.one_estimate(x, y, which, _NO_SEED)
        if value == math.inf:  # x has ties, and only then is a generator worth making
            value = estimate.one_estimate(x, y, which, _seeds.from_rng(rng, 1))
        if not math.isnan(value):
            return np.float64(value)
    chosen = built_in_estimator(estimator, ties=ties)
    return _broadcast.apply(
        lambda samples: samples.estimates(chosen)[None],
        x,
        y,
        results=1,
        least=2,
        axis=axis,
        nan_policy=nan_policy,
        rng=rng,
    )[0]


def _prepared(data: Any, name: str, axis: int | None) -> np.ndarray:
    """Ordered values. A short sample comes in the layout that `one_estimate` is compiled for."""
    if type(data) is np.ndarray and data.dtype is _FLOAT and data.ndim and data.flags.carray:
        return data
    array = as_ordered(data, name, axis)
    return array.astype(np.float64) if array.ndim == 1 and array.size <= _SHORT else array


def xi_max(y: ArrayLike, *, axis: int | None = 0, nan_policy: str = "propagate") -> Any:
    """The largest raw ξₙ that any x can reach with this y, which is ξₙ(y, y) (Theorem 2).

    Parameters
    ----------
    y, axis, nan_policy
        As in `xi`.

    Returns
    -------
    float or ndarray
        (n − 2) / (n + 1) if y has no ties. NaN, with a warning, where y is constant.

    Examples
    --------
    >>> print(xi_max([3, 1, 4, 5, 9]), round(xi_max([0, 0, 1, 1, 1]), 4))
    0.5 0.5833
    """

    def bound(samples: Samples) -> np.ndarray:
        return estimate.estimates(samples.y_sorted.order, *samples.y_sorted)[:1]

    return _broadcast.apply(
        bound, y, y, results=1, least=2, axis=axis, nan_policy=nan_policy, rng=0
    )[0]
