"""What the results in a cube are judged against."""

import functools
from collections.abc import Hashable

import dask.array
import numpy as np
import xarray as xr

from pipeline.errors import InputError
from pipeline.results.selection import is_from_reader
from pipeline.study.targets import XI

TRUE_XI = ("true_xi", "true_xi_mcse")
TRUE_VALUE = ("true_value", "true_value_mcse")
_MOST_ERRORS_APART = 10
_ROUNDING = 1e-6


def true_values(cube: xr.Dataset) -> dict[str, xr.Variable]:
    """`true_value` and its error.

    `true_xi` counts for the estimators whose target is ξ. So a cube needs no `true_value` for them,
    and a program that replaces `true_xi` is obeyed.
    """

    def with_error(names: tuple[str, str]) -> list[xr.Variable]:
        return [per_series(cube, name) if name in cube else xr.Variable((), 0.0) for name in names]

    is_xi = xr.Variable((), "true_value" not in cube)
    if "judged_against" in cube.coords:
        target = cube.variables["judged_against"]
        is_xi = (target == XI) | target.isnull()
        is_xi = is_xi.all("replication") if "replication" in is_xi.dims else is_xi
    if "true_value" not in cube:
        if not ("true_xi" in cube and is_xi.all()):
            needed = "true_xi" if is_xi.all() else "true_value"
            raise InputError(f"the cube needs {needed}, against which its results are measured")
        chosen = with_error(TRUE_XI)
    elif "true_xi" not in cube or is_from_reader(cube.variables["true_xi"]) or not is_xi.any():
        chosen = with_error(TRUE_VALUE)
    else:
        pairs = zip(with_error(TRUE_VALUE), with_error(TRUE_XI), strict=True)
        chosen = [own.where(~is_xi, xi) for own, xi in pairs]
    return dict(zip(TRUE_VALUE, chosen, strict=True))


def per_series(cube: xr.Dataset, name: Hashable) -> xr.Variable:
    """A variable without the `replication` that it gains when cubes are joined along that."""
    variable = cube.variables[name]
    if "replication" not in variable.dims:
        return variable
    data, axis = dask.array.asarray(variable.data).astype(float), variable.dims.index("replication")
    largest, smallest = (
        dask.array.reduction(data, step, step, axis=axis, dtype=float)
        for step in (functools.partial(f.reduce, initial=np.nan) for f in (np.fmax, np.fmin))
    )
    dims = [dim for dim in variable.dims if dim != "replication"]
    if name not in ("true_xi", "true_value"):
        return xr.Variable(dims, largest)
    error = per_series(cube, f"{name}_mcse") if f"{name}_mcse" in cube else xr.Variable((), 0.0)
    ends = xr.Variable(dims, smallest), xr.Variable(dims, largest)
    return xr.apply_ufunc(_middle, *ends, error, dask="parallelized", output_dtypes=[float])


def _middle(smallest: np.ndarray, largest: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The true values of joined cubes may differ by simulation and by rounding, and no more."""
    differ = largest - smallest > _MOST_ERRORS_APART * error + _ROUNDING * (1 + abs(largest))
    if differ.any():
        raise InputError(
            f"the cubes that were joined have the true values {smallest[differ].flat[0]:g} and "
            f"{largest[differ].flat[0]:g} for the same results. Give each study the same target "
            "and true_xi, and run them again."
        )
    return (largest + smallest) / 2
