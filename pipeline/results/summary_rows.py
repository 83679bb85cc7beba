"""A summary as the rows of a table."""

import itertools
import os
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.errors import InputError
from pipeline.measures.definitions import (
    DEFINITIONS,
    count_names,
    output_names,
    seconds_name,
    warnings_name,
)
from pipeline.results.cube import as_dataset
from pipeline.results.summary_plan import SummaryPlan
from pipeline.results.true_values import TRUE_VALUE, TRUE_XI
from pipeline.schema import CELL, KINDS
from pipeline.store.files import Location
from pipeline.store.reading import open_store

#: The columns that name a row.
KEYS = (*CELL, *KINDS)
#: Programs may rely on the places of these columns, so all others come after them.
_FIRST_COLUMNS = (
    *("confidence_level", "replications", "valid", "true_xi", "true_xi_mcse", "mean", "variance"),
    *("bias", "bias_mcse", "mse", "mse_mcse"),
    *("interval_valid", "coverage", "coverage_mcse", "width", "width_mcse"),
)


def summary_table(
    cube: xr.Dataset | Location, alpha: float | None = None, *, quiet: bool = False
) -> pd.DataFrame:
    """Compute the measures of a store or cube, as a table with a row for each method in each cell.

    These are the rows that ``xicalc summary --format csv`` prints. The results are read a block at
    a time, so the store may be far larger than memory.

    Parameters
    ----------
    cube
        A store's path or ``s3://`` URL, a cube from `open_results` or `run`, or a selection or join
        of cubes. It may also be the result of `summarize` or `compare`.
    alpha
        The level at which tests reject, between 0 and 1. By default it is the study's.
    quiet
        Whether to keep silent. Otherwise a summary that takes more than a few seconds shows its
        progress on standard error.

    Returns
    -------
    pandas.DataFrame
        The columns `model`, `sigma`, `n`, `estimator`, `interval` and `test` name a row, as far as
        the cube has them. Each varied parameter has a column too. The others are the variables of
        `summarize` [1]_, the levels `confidence_level` and `alpha`, and `judged_against`.

    Raises
    ------
    InputError
        If there is no such store, or `alpha` is not between 0 and 1.
    DamagedStoreError
        If a chunk that is needed is damaged or missing.

    See Also
    --------
    summarize : The definitions of the measures, and the same numbers as a lazy Dataset.
    compare : The difference between two methods, with its paired error.

    Notes
    -----
    There is a row for each estimator and interval that go together, and the measures of the
    estimator are repeated in each. An estimator without intervals has one row. A test belongs to no
    estimator, so it has rows of its own, in which `estimator` and `interval` are missing.
    ``rows.dropna(subset="test")`` picks them.

    A model without σ is listed once, with NaN for σ.

    References
    ----------
    .. [1] T. P. Morris, I. R. White and M. J. Crowther (2019). Using simulation studies to evaluate
       statistical methods. Statistics in Medicine 38, 2074-2102.

    Examples
    --------
    >>> import xarray as xr, pipeline
    >>> cube = xr.Dataset(
    ...     {"estimate": (("n", "replication"), [[0.1, 0.3], [0.3, 0.4]]), "true_xi": 0.4},
    ...     {"n": [20, 50]},
    ... )
    >>> pipeline.summary_table(cube)[["n", "valid", "bias", "bias_mcse"]]
        n  valid  bias  bias_mcse
    0  20      2 -0.20       0.10
    1  50      2 -0.05       0.05
    """
    if isinstance(cube, str | os.PathLike):
        cube = as_dataset(open_store(cube), begun_only=True)
    if isinstance(cube, xr.Dataset) and _is_summary(cube):
        if alpha is not None and alpha != cube.attrs.get("alpha"):
            raise InputError("this is a summary already. Give alpha to summarize or compare.")
        return _as_rows(cube.compute())
    return _as_rows(SummaryPlan.of(cube, alpha).computed(quiet))


def _is_summary(dataset: xr.Dataset) -> bool:
    has_results = any(name in dataset for kind in KINDS.values() for name in kind.variables)
    return not has_results and any(_outputs(dataset, kind) for kind in KINDS)


def _outputs(summary: xr.Dataset, kind: str) -> list[str]:
    names = (*output_names(kind), warnings_name(kind))
    return [name for name in names if name in summary]


def parameters_of(dataset: xr.Dataset) -> list[str]:
    """The coordinates that hold varied parameters."""
    return [str(name) for name, values in dataset.coords.items() if "parameter" in values.attrs]


def joined_along(rows: pd.DataFrame) -> list[str]:
    """The columns of dimensions that the user added, as with `xarray.concat`. They come first."""
    return list(itertools.takewhile(lambda name: name not in (*KEYS, *_FIRST_COLUMNS), rows))


def rows_of_kind(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    """One row for each method of a kind in each cell. It is empty if the table has no such kind."""
    if kind not in rows:
        return rows[:0]
    keys = [key for key in (*joined_along(rows), *CELL, *KINDS[kind].axes) if key in rows]
    return rows.dropna(subset=kind).drop_duplicates(keys)


def other_targets(rows: pd.DataFrame) -> dict[str, str]:
    """The target of each estimator in a summary's rows that is not judged against ξ."""
    pairs = rows.reindex(columns=["estimator", "judged_against"]).dropna().drop_duplicates()
    return {estimator: target for estimator, target in pairs.to_numpy() if target != "xi"}


def _as_rows(summary: xr.Dataset) -> pd.DataFrame:
    """The rows of a computed summary. Kinds that begin with the same axis share their rows."""
    summary = _swapped_back(summary).expand_dims(
        [key for key in KEYS if key in summary.coords and not summary[key].dims]
    )
    families: dict[str, list[str]] = {}
    for name, kind in KINDS.items():
        if _outputs(summary, name):
            families.setdefault(kind.axes[0], []).append(name)
    if not families:
        raise InputError("this is not a summary: it has none of the measures that summarize gives")
    own = [str(dim) for dim in summary.dims if dim not in KEYS]
    frames = []
    for kinds in families.values():  # a comprehension would shift a warning's stacklevel
        frames.append(_family_rows(summary, kinds, own))
    rows = pd.concat(frames, ignore_index=True)
    measures = [name for kind in KINDS for name in _outputs(summary, kind)]
    levels = [definition.level for definition in DEFINITIONS.values()]
    added = [name for dim in own for name in levels_of(summary, dim) if name not in KEYS]
    last = ("judged_against", *TRUE_VALUE, *map(seconds_name, KINDS))
    columns = dict.fromkeys(
        (*added, *KEYS, *parameters_of(summary), *_FIRST_COLUMNS, *levels, *measures, *last)
    )
    return rows[[name for name in columns if name in rows]]


def _swapped_back(summary: xr.Dataset) -> xr.Dataset:
    """With the labels as dimensions again, where `swap_dims` put a parameter in their place."""
    for name in ("confidence_level", *parameters_of(summary)):
        if name in summary.dims:
            axis = summary[name].attrs.get("dimension", "interval")
            if axis in summary.coords and summary[axis].dims == (name,):
                summary = summary.swap_dims({name: axis})
    return summary


def levels_of(dataset: xr.Dataset, dim: str) -> list[str]:
    """The dimensions that were stacked into `dim`. If none were, `dim` itself."""
    index = dataset.indexes.get(dim)
    return list(map(str, index.names)) if isinstance(index, pd.MultiIndex) else [dim]


def _family_rows(summary: xr.Dataset, kinds: list[str], own: list[str]) -> pd.DataFrame:
    others = [axis for axis in KINDS if not any(axis in KINDS[kind].axes for kind in kinds)]
    names = [name for kind in kinds for name in _outputs(summary, kind)]
    truths = TRUE_XI + TRUE_VALUE if DEFINITIONS[kinds[0]].needs_true_value else TRUE_XI
    beside = (*truths, *map(seconds_name, kinds), *(["paired"] if "interval" in kinds else []))
    part = summary[[*names, *(name for name in beside if name in summary)]]
    dims = [dim for dim in (*own, *KEYS) if dim in part.dims]
    rows = part.to_dataframe(dims) if dims else part.expand_dims("row").to_dataframe()
    # The index becomes columns. Those of a stacked dimension are columns already.
    rows = rows.drop(columns=rows.index.names, errors="ignore").reset_index()
    counts = [name for kind in kinds if (name := count_names(kind)[0]) in rows]
    amount = rows[counts].sum(axis=1) if counts else rows[names].count(axis=1)
    # Rows with the same place are repeats: of a model without σ at every σ, and of these kinds
    # along the axis of another kind, if cubes were joined along that. The fullest one is kept.
    grid = np.indices([part.sizes[dim] for dim in dims]).reshape(len(dims), len(rows))
    places = {
        name: at if name == dim else pd.factorize(rows[name])[0]
        for dim, at in zip(dims, grid, strict=True)
        for name in levels_of(part, dim)
        if name not in others
    }
    is_kept = np.ones(len(rows), bool)
    if "uses_sigma" in rows and "sigma" in rows:
        sigma, lacks_sigma = rows["sigma"], rows["uses_sigma"] == 0
        # An outer join with a cube that has no σ at all gives every model a σ of NaN.
        is_kept = (sigma.notna() | lacks_sigma | (amount > 0) | sigma.isna().all()).to_numpy()
        places["sigma"] = np.where(lacks_sigma, -1, places.get("sigma", 0))
        rows["sigma"] = sigma.mask(lacks_sigma)
    by = [at[is_kept] for at in places.values()] or np.zeros(is_kept.sum())
    if along := [axis for axis in others if part.sizes.get(axis, 0) > 1]:
        _warn_if_unequal(rows.loc[is_kept, names], amount[is_kept] > 0, by, kinds[0], along[0])
    rows = rows.loc[amount[is_kept].groupby(by, sort=False).idxmax().to_numpy()]
    of_others = [name for name, c in part.coords.items() if c.attrs.get("dimension") in others]
    levels = [DEFINITIONS[kind].level for kind in others]
    rows = rows.drop(columns=[*others, *of_others, *levels], errors="ignore")
    if any(DEFINITIONS[kind].level == "alpha" for kind in kinds):
        rows["alpha"] = summary.attrs.get("alpha", np.nan)
    if counts and "replications" not in rows:
        rows["replications"] = rows[counts[0]]
    if "paired" in rows:
        keys = [name for name in places if name != "interval" and name in rows]
        rows = _without_unpaired(rows, part, keys, has_estimates="estimator" in kinds)
    return rows


def _without_unpaired(
    rows: pd.DataFrame, summary: xr.Dataset, keys: list[str], has_estimates: bool
) -> pd.DataFrame:
    """Without the pairs that were not asked for. An estimator with no interval keeps one row."""
    # After a join, a pair may have results from a cube that asked for all and so has no `paired`.
    is_paired = rows["paired"].notna() | (rows.get("interval_replications", 0) > 0)
    of_estimator = is_paired.groupby([rows[key] for key in keys] or is_paired.notna(), dropna=False)
    stands_in = has_estimates & ~of_estimator.transform("any") & (of_estimator.cumcount() == 0)
    if not (rows.empty or has_estimates or is_paired.any()):
        raise InputError(
            "no study has asked for these intervals with these estimators. To compare intervals "
            "around different estimators, give compare both estimator= and interval=."
        )
    labels = [name for name, values in summary.coords.items() if "interval" in values.dims]
    of_intervals = {"interval", *labels, *_outputs(summary, "interval"), seconds_name("interval")}
    emptied = {name: rows[name].where(is_paired) for name in rows if name in of_intervals}
    return rows.assign(**emptied)[is_paired | stands_in]


def _warn_if_unequal(
    measures: pd.DataFrame, is_filled: pd.Series, by: Any, kind: str, along: str
) -> None:
    """Masking a whole cube by one kind's values gives each other kind several sets of results."""
    if (measures.where(is_filled).groupby(by).nunique() > 1).any(axis=None):
        warnings.warn(
            f"The results of {kind}s differ from one {along} to another, as they do after "
            f"cube.where(...). The table has those with the most replications. Select one {along} "
            "first, or mask only the variables that you mean.",
            RuntimeWarning,
            stacklevel=5,
        )
