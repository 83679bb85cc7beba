"""Bias, MSE and coverage with their Monte Carlo errors, as lazy reductions.

Each chunk is read once and shrinks to a count, a mean and a sum of squared deviations for each
term. Those combine exactly, without the cancellation of plain sums of squares.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import dask.array
import numpy as np
import xarray as xr

from pipeline.errors import InputError
from pipeline.store import layout

COUNTS = ("replications", "valid", "interval_valid")


def summarize(cube: xr.Dataset) -> xr.Dataset:
    """Reduce a cube, or any selection of one, over its replications. Nothing is computed yet.

    Parameters
    ----------
    cube
        From `open_results` or `run`.

    Returns
    -------
    xarray.Dataset
        `replications` (done), `valid` (done and defined), `mean`, `variance`, `bias`, `mse` and
        `true_xi`. With intervals also `coverage`, `width` and `interval_valid`. `bias`, `mse`,
        `coverage` and `width` each have a ``<name>_mcse``, which includes the error of a simulated
        true ξ.

    Examples
    --------
    >>> cube = xr.Dataset({"estimate": ("replication", [0.2, 0.4, np.nan]), "true_xi": 0.25})
    >>> table = summarize(cube).compute()
    >>> print(int(table.valid), round(float(table.bias), 3), round(float(table.bias_mcse), 3))
    2 0.05 0.1
    """
    return unstack(cube, stacked_measures(cube))


def stacked_measures(cube: xr.Dataset) -> list[xr.DataArray]:
    """The measures of estimates and of intervals along a dimension `measure`: few tasks a cell."""
    if not isinstance(cube, xr.Dataset) or "true_xi" not in cube:
        raise InputError("summarize takes a Dataset with true_xi, such as a selection of a cube")
    if "replication" not in cube.dims:
        expanded = {k: cube[k].expand_dims("replication") for k in cube if "true_xi" not in str(k)}
        cube = cube.drop_vars([*expanded, "replication"], errors="ignore").assign(expanded)
    cube = cube.drop_vars("replication", errors="ignore")
    truth = cube.true_xi, cube.get("true_xi_mcse", xr.zeros_like(cube.true_xi))
    stacked = []
    if "estimate" in cube:
        done = cube["done"] if "done" in cube else _is_done(cube.estimate)
        stacked.append(_reduce(_ESTIMATES, cube.estimate, done, *truth))
    if "low" in cube and "high" in cube:
        stacked.append(_reduce(_INTERVALS, cube.low, cube.high, *truth))
    return stacked


def unstack(cube: xr.Dataset, stacked: Sequence[xr.DataArray]) -> xr.Dataset:
    variables = {
        name: array.sel(measure=name, drop=True)
        for array in stacked
        for name in array.measure.values
    }
    variables |= {name: variables[name].astype(np.int64) for name in COUNTS if name in variables}
    truths = {name: cube[name] for name in ("true_xi", "true_xi_mcse") if name in cube}
    return xr.Dataset(variables | truths, attrs=cube.attrs)


def _is_done(estimate: xr.DataArray) -> xr.DataArray:
    """For a selection that has left `done` behind: the values themselves tell."""
    undefined = xr.apply_ufunc(
        layout.is_undefined, estimate.astype(float), dask="parallelized", output_dtypes=[bool]
    )
    return estimate.notnull() | undefined


class _Moments(NamedTuple):
    """Of one term, over the replications where it is defined."""

    size: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    def error(self, more: np.ndarray | float = 0.0) -> np.ndarray:
        return np.sqrt(self.variance / self.size + np.square(more))


class _Reduction(NamedTuple):
    #: From two arrays with replications, true ξ and its error, to terms that are NaN if undefined.
    terms: Callable[..., list[np.ndarray]]
    term_count: int
    #: From true ξ, its error and the moments of each term, to the measures.
    measures: Callable[..., list[np.ndarray]]
    names: tuple[str, ...]


def _estimate_terms(
    estimate: np.ndarray, done: np.ndarray, xi: np.ndarray, _: np.ndarray
) -> list[np.ndarray]:
    return [np.where(done == 1, 1.0, np.nan), estimate, np.square(estimate - xi)]


def _estimate_measures(
    xi: np.ndarray, xi_error: np.ndarray, done: _Moments, estimate: _Moments, square: _Moments
) -> list[np.ndarray]:
    bias = estimate.mean - xi
    counts = [done.size, estimate.size]
    errors = estimate.error(xi_error), square.error(2 * bias * xi_error)
    return [*counts, estimate.mean, estimate.variance, bias, errors[0], square.mean, errors[1]]


def _interval_terms(
    low: np.ndarray, high: np.ndarray, xi: np.ndarray, xi_error: np.ndarray
) -> list[np.ndarray]:
    undefined = np.isnan(low) | np.isnan(high) | np.isnan(xi)

    def covers(value: np.ndarray) -> np.ndarray:
        return np.where(undefined, np.nan, (low <= value) & (value <= high))

    # How coverage moves when true ξ moves by its standard error.
    return [high - low, covers(xi), (covers(xi + xi_error) - covers(xi - xi_error)) / 2]


def _interval_measures(
    _: np.ndarray, __: np.ndarray, width: _Moments, covers: _Moments, shift: _Moments
) -> list[np.ndarray]:
    return [width.size, covers.mean, covers.error(shift.mean), width.mean, width.error()]


_ESTIMATES = _Reduction(
    _estimate_terms,
    3,
    _estimate_measures,
    ("replications", "valid", "mean", "variance", "bias", "bias_mcse", "mse", "mse_mcse"),
)
_INTERVALS = _Reduction(
    _interval_terms,
    3,
    _interval_measures,
    ("interval_valid", "coverage", "coverage_mcse", "width", "width_mcse"),
)


def _reduce(reduction: _Reduction, *variables: xr.DataArray) -> xr.DataArray:
    def on_arrays(*arrays: np.ndarray) -> dask.array.Array:
        ndim = arrays[0].ndim - 1
        first, second, xi, error = map(dask.array.asarray, arrays)
        cells = tuple(f"axis {i}" for i in range(ndim))
        along = (*cells, "replication")
        truth = xi, cells[ndim - xi.ndim :], error, cells[ndim - error.ndim :]
        parts = dask.array.blockwise(
            _shrink,
            (*along, "term", "moment"),
            *(first, along, second, along[ndim + 1 - second.ndim :], *truth),
            reduction=reduction,
            new_axes={"term": reduction.term_count, "moment": 3},
            adjust_chunks={"replication": 1},
            meta=np.empty((0,) * (ndim + 3)),
        )
        return dask.array.blockwise(
            _combine,
            (*cells, "measure"),
            *(parts, (*along, "term", "moment"), *truth),
            reduction=reduction,
            new_axes={"measure": len(reduction.names)},
            concatenate=True,
            meta=np.empty((0,) * (ndim + 1)),
        )

    stacked = xr.apply_ufunc(
        on_arrays,
        *variables,
        input_core_dims=[["replication"], ["replication"], [], []],
        output_core_dims=[["measure"]],
        dask="allowed",
    )
    return stacked.assign_coords(measure=np.array(reduction.names, object))


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def _shrink(*blocks: np.ndarray, reduction: _Reduction) -> np.ndarray:
    length = blocks[0].shape[-1]
    if length > 1 and blocks[0].strides[-1] == blocks[1].strides[-1] == 0:
        # One value repeated, as where nothing is computed yet: most of a young, large store.
        one = _shrink(blocks[0][..., :1], blocks[1][..., :1], *blocks[2:], reduction=reduction)
        return one * [length, 1, 1]
    first, second, xi, error = (np.asarray(block, np.float64) for block in blocks)
    out = np.empty((*first.shape[:-1], 1, reduction.term_count, 3))
    for i, term in enumerate(reduction.terms(first, second, xi[..., None], error[..., None])):
        undefined = np.isnan(term)
        size = term.shape[-1] - np.count_nonzero(undefined, axis=-1)
        mean = np.where(undefined, 0, term).sum(axis=-1) / np.maximum(size, 1)
        squares = np.square(np.where(undefined, 0, term - mean[..., None])).sum(axis=-1)
        out[..., 0, i, :] = np.stack([size, mean, squares], axis=-1)
    return out


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def _combine(
    parts: np.ndarray, xi: np.ndarray, error: np.ndarray, reduction: _Reduction
) -> np.ndarray:
    moments = []
    for sizes, means, squares in np.moveaxis(parts, (-2, -1), (0, 1)):
        size = sizes.sum(axis=-1)
        mean = (sizes * means).sum(axis=-1) / size
        spread = (squares + sizes * np.square(means - mean[..., None])).sum(axis=-1)
        moments.append(_Moments(size, mean, np.where(size > 1, spread / (size - 1), np.nan)))
    return np.stack(np.broadcast_arrays(*reduction.measures(xi, error, *moments)), axis=-1)
