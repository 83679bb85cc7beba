"""Apply a statistic to users' arrays: axis, broadcasting, missing values and warnings."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from xicalc import _seeds, checks
from xicalc._inputs import as_ordered
from xicalc._samples import Samples
from xicalc._sorted import BATCH, Sorted, sort_rows

NAN_POLICIES = ("propagate", "omit", "raise")
MAX_ROWS = 2**31 - 1

#: Gives several results for each row of a batch, the first of them NaN where undefined.
Statistic = Callable[[Samples], Sequence[np.ndarray] | np.ndarray]


def apply(
    statistic: Statistic,
    x: Any,
    y: Any,
    *,
    results: int,
    least: int,
    axis: int | None,
    nan_policy: str,
    rng: _seeds.Rng,
    work: int = 0,
) -> np.ndarray:
    """The statistic of each pair of slices, in an array of shape (results, *broadcast shape).

    A slice needs at least `least` rows, and the statistic keeps `work` values for each slice.
    """
    checks.one_of("nan_policy", nan_policy, NAN_POLICIES)
    same = x is y
    y = as_ordered(y, "y", axis)
    x, y = _sample_axis_last(y if same else as_ordered(x, "x", axis), y, axis)
    shape, n = _common_shape(x, y), x.shape[-1]
    _check_rows(n, least)
    x_rows, y_rows = _Rows(x, shape), _Rows(y, shape)
    seeds = _seeds.from_rng(rng, math.prod(shape))
    out = np.empty((results, seeds.size))
    undefined: dict[str, int] = {}

    def evaluate(samples: Samples) -> np.ndarray:
        values = np.asarray(statistic(samples))
        if np.isnan(values[0]).any():
            _count_causes(samples, values[0], undefined)
        return values

    def without_missing(samples: Samples, row: int) -> np.ndarray | float:
        keep = ~(np.isnan(samples.x[row]) | np.isnan(samples.y[row]))
        if keep.sum() >= least:
            kept = samples.x[row][keep][None], samples.y[row][keep][None]
            return evaluate(Samples(*kept, samples.seeds[row : row + 1]))[:, 0]
        if not shape:
            _check_rows(int(keep.sum()), least, " without missing values")
        cause = "too few rows are left without the missing values"
        undefined[cause] = undefined.get(cause, 0) + 1
        return np.nan

    step = max(1, BATCH // max(n, work))
    for start in range(0, seeds.size, step):
        batch = slice(start, start + step)
        (x, x_sorted), (y, y_sorted) = x_rows.take(batch), y_rows.take(batch)
        samples = Samples(x, y, seeds[batch], x_sorted, y_sorted)
        missing = np.flatnonzero(samples.missing).tolist()
        if missing and nan_policy == "raise":
            name = "y" if y_sorted.missing.any() else "x"
            raise ValueError(f"{name} has missing values (NaN), and nan_policy is 'raise'")
        out[:, batch] = evaluate(samples) if len(missing) < samples.rows else np.nan
        for row in missing:
            out[:, start + row] = without_missing(samples, row) if nan_policy == "omit" else np.nan
    if undefined:
        causes = [
            f"{cause} in {count:,} of {seeds.size:,} slices" if shape else cause
            for cause, count in undefined.items()
        ]
        message = f"ξ is undefined and the result is NaN, because {', and '.join(causes)}."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return out.reshape(results, *shape)


def _count_causes(samples: Samples, values: np.ndarray, undefined: dict[str, int]) -> None:
    failed = np.isnan(values) & ~samples.missing
    other = (
        "two rows are too few to normalize"
        if samples.n == 2
        else "too few resamples give a defined estimate"
    )
    for cause, rows in (("y is constant", samples.constant_y), (other, ~samples.constant_y)):
        if count := int((failed & rows).sum()):
            undefined[cause] = undefined.get(cause, 0) + count


def _check_rows(n: int, least: int, condition: str = "") -> None:
    if n < least:
        raise ValueError(f"too few rows: this needs at least {least}{condition}, and there are {n}")
    if n > MAX_ROWS:
        raise ValueError(f"too many rows: {n:,}, where the limit is {MAX_ROWS:,}")


def _sample_axis_last(x: np.ndarray, y: np.ndarray, axis: int | None) -> list[np.ndarray]:
    """As in SciPy, except that a one-dimensional array always lies along `axis`."""
    if axis is None:
        return [x.ravel(), y.ravel()]
    ndim = max(x.ndim, y.ndim)
    axis = normalize_axis_index(axis, ndim)
    moved = [
        array if array.ndim == 1 else np.moveaxis(array[(None,) * (ndim - array.ndim)], axis, -1)
        for array in (x, y)
    ]
    if moved[0].shape[-1] != moved[1].shape[-1]:
        where = "" if ndim == 1 else f" along axis {axis} (shapes {x.shape} and {y.shape})"
        lengths = f"x has {moved[0].shape[-1]} values and y has {moved[1].shape[-1]}"
        raise ValueError(f"x and y must have the same length{where}, but {lengths}")
    return moved


def _common_shape(x: np.ndarray, y: np.ndarray) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(x.shape[:-1], y.shape[:-1])
    except ValueError:
        shapes = f"{x.shape[:-1]} and {y.shape[:-1]}"
        raise ValueError(f"beside the axis, shapes {shapes} of x and y do not broadcast") from None


class _Rows:
    """The slices of one argument. Those that broadcasting repeats are sorted once."""

    def __init__(self, array: np.ndarray, shape: tuple[int, ...]) -> None:
        self.values = array.reshape(-1, array.shape[-1])
        self.repeated: tuple[np.ndarray, Sorted] | None = None
        if len(self.values) < math.prod(shape):
            index = np.arange(len(self.values)).reshape(array.shape[:-1])
            self.values = np.ascontiguousarray(self.values, np.float64)
            self.repeated = np.broadcast_to(index, shape).ravel(), sort_rows(self.values)

    def take(self, batch: slice) -> tuple[np.ndarray, Sorted]:
        if self.repeated is None:
            values = np.ascontiguousarray(self.values[batch], np.float64)
            return values, sort_rows(values)
        index, ordered = self.repeated
        return self.values[index[batch]], ordered.take(index[batch])
