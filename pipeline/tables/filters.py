"""The rows that ``--where`` picks, before anything is read, and the columns of ``--measure``."""

import collections
import difflib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.errors import InputError
from pipeline.results.summary_rows import KEYS, parameters_of
from pipeline.schema import KINDS
from pipeline.tables.summary import SECONDS, measures_of

_MOST_LISTED = 20


def select(cube: xr.Dataset, conditions: Sequence[str]) -> xr.Dataset:
    """The part of a cube that has, for each name, any of the values that are given for it."""
    known = (*KEYS, "confidence_level", *parameters_of(cube))
    names = [name for name in dict.fromkeys(known) if name in cube.coords]
    masks: dict[str, Any] = collections.defaultdict(bool)
    for condition in conditions:
        name, equals, text = condition.partition("=")
        if not equals:
            raise InputError(f"--where takes NAME=VALUE, such as n=50, not {condition!r}")
        if (name := name.strip()) not in names:
            raise InputError(f"--where cannot pick by {name!r}. Choose from {', '.join(names)}.")
        masks[name] |= _matches(cube, name, text)
    kept: dict[Any, Any] = collections.defaultdict(lambda: True)
    for name, mask in masks.items():
        kept[cube[name].dims[0]] &= mask
    if "interval" in kept and "paired" in cube:
        kept["estimator"] &= cube["paired"].notnull().values[:, kept["interval"]].any(axis=1)
    if not all(mask.any() for mask in kept.values()):
        raise InputError(f"no row has {' and '.join(conditions)}")
    cube = cube.isel({dim: np.flatnonzero(mask) for dim, mask in kept.items()})
    # Whoever picks an estimator does not want the rows of tests, and the other way round.
    picked = {KINDS[dim].axes[0] for dim in kept if dim in KINDS}
    others = [name for name, kind in KINDS.items() if picked and kind.axes[0] not in picked]
    return cube.drop_dims(others, errors="ignore")


def _matches(cube: xr.Dataset, name: str, text: str) -> np.ndarray:
    """Where a coordinate has the value, or else any of its parts between commas."""
    values = cube[name].values.tolist()
    families = cube[f"{name}_family"].values.tolist() if f"{name}_family" in cube.coords else values

    def having(wanted: str) -> np.ndarray:
        exact = np.array([_is_same(value, wanted) for value in values])
        return exact if exact.any() else np.array([_is_same(f, wanted) for f in families])

    if (whole := having(text)).any():
        return whole
    parts = {part.strip(): having(part.strip()) for part in text.split(",")}
    for part, mask in parts.items():
        if not mask.any():
            listed = list(dict.fromkeys(str(value) for value in values if value == value))
            close = difflib.get_close_matches(part, listed, 1) if cube[name].dtype == object else []
            more = ", ..." if len(listed) > _MOST_LISTED else "."
            raise InputError(
                f"the store has no {name} {part!r}. "
                + (f"Did you mean {close[0]!r}? " if close else "")
                + f"It has {', '.join(listed[:_MOST_LISTED]) or 'none'}{more}"
            )
    return np.any(list(parts.values()), axis=0)


def _is_same(value: Any, text: str) -> bool:
    if isinstance(value, str | bool):
        return value == text or (isinstance(value, bool) and str(value).lower() == text.lower())
    try:
        return bool(value == float(text))
    except ValueError:
        return False


def chosen_measures(names: Sequence[str], cube: xr.Dataset) -> list[str]:
    """The measures that a user named. Where there are only tests, "seconds" means theirs."""
    kinds = [kind for kind in KINDS if kind in cube.dims]
    if kinds == ["test"]:
        names = [SECONDS["test"] if name == "seconds" else name for name in names]
    known = [name for kind in kinds for name in measures_of(kind)]
    for name in names:
        if name not in known:
            raise InputError(
                f"these rows have no measure {name!r}. Choose from {', '.join(known)}."
            )
    return list(dict.fromkeys(names))


def without_other_measures(rows: pd.DataFrame, measures: Sequence[str]) -> pd.DataFrame:
    others = {name for kind in KINDS for name in measures_of(kind) if name not in measures}
    return rows[[name for name in rows if str(name).removesuffix("_mcse") not in others]]
