"""A cube's summary, computed in bounded memory, as a Dataset or as rows."""

import math

import dask
import numpy as np
import pandas as pd
import xarray as xr

from pipeline.results.summary import stacked_measures, unstack

KEYS = ("model", "sigma", "n", "estimator", "interval")
_MEASURES = (
    *("replications", "valid", "true_xi", "true_xi_mcse", "mean", "variance"),
    *("bias", "bias_mcse", "mse", "mse_mcse"),
    *("interval_valid", "coverage", "coverage_mcse", "width", "width_mcse"),
)
#: Dask needs a few kB for each task of a graph that it runs.
_TASKS_AT_ONCE = 4000


def computed_summary(cube: xr.Dataset) -> xr.Dataset:
    """``summarize(cube).compute()``, a slab at a time and reading a model without σ once."""
    tasks = sum(getattr(array.data, "npartitions", 1) for array in cube.values())
    has_sigma = np.atleast_1d(cube.coords.get("uses_sigma", True))
    if cube.sizes.get("sigma", 1) > 1 and not has_sigma.any():
        once = computed_summary(cube.isel(sigma=[0]))
        return once.isel(sigma=[0] * cube.sizes["sigma"]).assign_coords(sigma=cube.sigma)
    for dim in KEYS[:3]:
        size = cube.sizes.get(dim, 1)
        is_mixed = dim == "model" and has_sigma.any() and not has_sigma.all()
        if size > 1 and (tasks > _TASKS_AT_ONCE or is_mixed):
            step = 1 if is_mixed else math.ceil(size * _TASKS_AT_ONCE / tasks)
            slabs = (
                cube.isel({dim: slice(i, i + min(step, size - 1))})
                for i in range(0, size, min(step, size - 1))
            )
            parts = [computed_summary(slab) for slab in slabs]
            return xr.concat(parts, dim, data_vars="minimal", coords="minimal", compat="override")
    return unstack(cube, dask.compute(*stacked_measures(cube))).compute()


def summary_table(cube: xr.Dataset) -> pd.DataFrame:
    """Compute the summary of a cube as rows, which is what ``xicalc summary`` prints.

    Parameters
    ----------
    cube
        From `open_results` or `run`, or any selection of it.

    Returns
    -------
    pandas.DataFrame
        A row for each model, σ, n, estimator and interval. A model without σ is listed once, with
        NaN for σ.
    """
    return as_rows(computed_summary(cube))


def as_rows(summary: xr.Dataset) -> pd.DataFrame:
    summary = summary.expand_dims(
        [k for k in KEYS if k in summary.coords and k not in summary.dims]
    )
    keys = [key for key in KEYS if key in summary.dims]
    rows = summary.to_dataframe(keys).reset_index()
    if "uses_sigma" in rows and "sigma" in rows:
        rows["sigma"] = rows["sigma"].where(rows["uses_sigma"])
        rows = rows.drop_duplicates(keys, ignore_index=True)
    return rows[[key for key in (*keys, "confidence_level", *_MEASURES) if key in rows]]
