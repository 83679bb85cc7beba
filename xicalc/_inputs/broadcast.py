"""Apply a statistic to users' arrays: axis, broadcasting, missing values and warnings."""

import collections
import math
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from xicalc import checks
from xicalc._batches import seeding
from xicalc._batches.samples import AnyEstimator, Estimator, Samples
from xicalc._inputs import categories, dimensions
from xicalc._inputs.containers import is_sparse
from xicalc._inputs.slices import Slices, batches, check_rows, slices_of
from xicalc._inputs.variables import Variable, read

NAN_POLICIES = ("propagate", "omit", "raise")

#: Gives several results for each row of a batch, the first of them NaN where undefined. Its
#: second argument tells in which rows x holds categories that were put in a random order.
Statistic = Callable[[Samples, np.ndarray], Sequence[np.ndarray] | np.ndarray]

#: A position, the name of a dimension, or None to flatten.
Axis = int | Hashable | None


def point_estimates(
    samples: Samples, unordered_x: np.ndarray, estimator: AnyEstimator
) -> np.ndarray:
    """`samples.estimates`, except that averaged ties also average over the order of categories."""
    values = samples.estimates(estimator).copy()
    if isinstance(estimator, Estimator) and estimator.ties == "average":
        for row in np.flatnonzero(unordered_x):
            both = categories.averaged_estimates(samples.x[row], samples.y[row])
            values[row] = both[estimator.index]
    return values


def read_pair(x: Any, y: Any, axis: Axis) -> tuple[Variable, Variable, int | None]:
    """x and y as numbers, with their named dimensions matched, and the axis as a position."""
    x, y, position = dimensions.aligned(x, y, axis)
    response = read(y, "y", position)
    return response if x is y else read(x, "x", position), response, position


def apply(
    statistic: Statistic,
    x: Any,
    y: Any,
    *,
    results: int,
    least: int,
    axis: Axis,
    nan_policy: str,
    rng: seeding.Rng,
    work: int = 0,
) -> np.ndarray:
    """The statistic of each pair of slices, in an array of shape (results, *broadcast shape).

    A slice needs at least `least` rows, and the statistic keeps `work` values for each slice.
    """
    checks.one_of("nan_policy", nan_policy, NAN_POLICIES)
    (x, unordered_x), (y, unordered_y) = _sample_axis_last(*read_pair(x, y, axis))
    shape, n = _common_shape(x, y), x.shape[-1]
    check_rows(n, least)
    seeds = seeding.from_rng(rng, math.prod(shape))
    if unordered_y.any():
        y = categories.as_response(y, unordered_y, "y")
    if unordered_x.any() and seeds.size:
        x = categories.in_random_order(x, unordered_x, seeds[0])
    unordered_x = np.broadcast_to(unordered_x, shape).ravel()
    x_slices, y_slices = _broadcast_slices(x, shape), _broadcast_slices(y, shape)
    out = np.full((results, seeds.size), np.nan)
    undefined: collections.Counter[str] = collections.Counter()
    for pairs, samples in batches(x_slices, y_slices, seeds, nan_policy, work):
        if samples.n >= least:
            out[:, pairs] = statistic(samples, unordered_x[pairs])
            if (is_nan := np.isnan(out[0, pairs])).any():
                undefined += _causes(samples, is_nan)
        elif shape:
            undefined["too few rows are left without the missing values"] += samples.rows
        else:
            check_rows(samples.n, least, " without missing values")
    if undefined:
        causes = [
            f"{cause} in {count:,} of {seeds.size:,} slices" if shape else cause
            for cause, count in undefined.items()
        ]
        message = f"ξ is undefined and the result is NaN, because {', and '.join(causes)}."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return out.reshape(results, *shape)


def _causes(samples: Samples, is_nan: np.ndarray) -> collections.Counter[str]:
    """How many results are NaN for each reason."""
    other = (
        "two rows are too few to normalize"
        if samples.n == 2
        else "too few resamples give a defined estimate"
    )
    is_constant = samples.constant_y[is_nan]
    return collections.Counter({"y is constant": is_constant.sum(), other: (~is_constant).sum()})


def _sample_axis_last(x: Variable, y: Variable, axis: int | None) -> tuple[Variable, Variable]:
    """As in SciPy, except that a one-dimensional array always lies along `axis`.

    In the results, `unordered` is an array that broadcasts to one flag for each slice.
    """
    ndim = max(x.values.ndim, y.values.ndim)
    axis = None if axis is None else normalize_axis_index(axis, ndim)
    where = f" along axis {axis} (shapes {x.values.shape} and {y.values.shape})"
    x, y = _moved(x, axis, ndim), _moved(y, axis, ndim)
    if x.values.shape[-1] != y.values.shape[-1]:
        where = "" if ndim == 1 or axis is None else where
        lengths = f"x has {x.values.shape[-1]} values and y has {y.values.shape[-1]}"
        raise ValueError(f"x and y must have the same length{where}, but {lengths}")
    return x, y


def _moved(variable: Variable, axis: int | None, ndim: int) -> Variable:
    def move(array: Any) -> Any:
        if is_sparse(array):
            if axis in (ndim - 2, ndim - 1):
                return array.T if axis == ndim - 2 else array
            array = array.toarray()  # it is all one sample
        if axis is None or array.ndim == 1:
            return array.ravel()
        return np.moveaxis(array[(None,) * (ndim - array.ndim)], axis, -1)

    values, unordered = variable
    if unordered is False:
        return Variable(move(values), np.False_)
    return Variable(move(values), move(np.broadcast_to(unordered, values.shape)).any(axis=-1))


def _common_shape(x: np.ndarray, y: np.ndarray) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(x.shape[:-1], y.shape[:-1])
    except ValueError:
        shapes = f"{x.shape[:-1]} and {y.shape[:-1]}"
        raise ValueError(f"beside the axis, shapes {shapes} of x and y do not broadcast") from None


def _broadcast_slices(array: np.ndarray, shape: tuple[int, ...]) -> Slices:
    """The slices of one argument, repeated as broadcasting to `shape` asks."""
    count = math.prod(array.shape[:-1])
    if count >= math.prod(shape):
        return slices_of(array, reused=False)
    numbers = np.broadcast_to(np.arange(count).reshape(array.shape[:-1]), shape)
    return slices_of(array, reused=True)._replace(numbers=numbers.ravel())
