"""From a cube, a summary or a table to the rows that a figure draws."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from pipeline.errors import InputError
from pipeline.measures.definitions import output_names
from pipeline.plots.canvas import short
from pipeline.results.summary_rows import joined_along, other_targets, rows_of_kind, summary_table
from pipeline.schema import CELL, ENTRY_AXES, KINDS
from xicalc.checks import suggestion

Summary: TypeAlias = xr.Dataset | pd.DataFrame

#: What a horizontal axis can show besides a varied parameter, and the dimension that it follows.
X_AXES = {"n": "n", "sigma": "sigma", "true_xi": "sigma", "true_value": "sigma"}


def rows_of(summary: Summary, kind: str, measure: str) -> pd.DataFrame:
    """A row for each cell and each method of one kind. A label that was dropped is empty."""
    axes = KINDS[kind].axes
    if isinstance(summary, xr.Dataset):
        others = [other for other in KINDS if other not in axes]
        unused = [name for k in others for name in (*KINDS[k].variables, *output_names(k))]
        own = summary.drop_vars(unused, errors="ignore")
        if KINDS[kind].variables[0] in own or measure in own:
            summary = summary_table(own)
    elif not isinstance(summary, pd.DataFrame):
        raise InputError(
            "a figure takes a cube, its summary or its summary_table, "
            f"not a {type(summary).__name__}"
        )
    if not isinstance(summary, pd.DataFrame) or measure not in summary:
        raise InputError(f"this figure shows {measure!r}, so it needs a study with {kind}s")
    missing = (key for key in (*CELL, *axes) if key not in summary)
    blanks = {key: math.nan if key in ("sigma", "n") else "" for key in missing}
    rows, keys = rows_of_kind(summary.assign(**blanks), kind), [*CELL, *axes]
    if "true_xi" in rows and (kind == "test" or "true_value" not in rows):  # or an older table
        rows = rows.assign(true_value=rows["true_xi"])
    distinct = rows.drop_duplicates([*keys, measure])
    if not distinct.duplicated(keys).any():
        return distinct
    # Joined cubes have several results for one cell. Each gets a panel, as another model would.
    added = [name for name in joined_along(rows) if name != measure]
    names = [
        ", ".join(filter(None, [*map("{} = {}".format, added, values), model]))
        for *values, model in rows[[*added, "model"]].itertuples(index=False)
    ]
    return rows.assign(model=names)


def fixed_in_a_panel(x: str) -> list[str]:
    return [key for key in CELL if key != X_AXES.get(x)]


def axis_label(rows: pd.DataFrame, x: str) -> str:
    if x == "true_value" and other_targets(rows):
        return "true value"
    return {"sigma": "σ", "true_xi": "true ξ", "true_value": "true ξ"}.get(x, x)


def method_name(method: Mapping[Any, Any] | pd.Series, axes: Sequence[str], width: int = 48) -> str:
    """The labels of a method, and its target if that is not ξ."""
    name = ", ".join(filter(None, (short(method.get(axis, ""), width) for axis in axes)))
    target = method.get("judged_against")
    if "estimator" in axes and isinstance(target, str) and target != "xi":
        return f"{name} (target: {short(target, 24)})".lstrip()
    return name


def varied_axis(rows: pd.DataFrame, column: str) -> str | None:
    """The list of the study in which `vary` made this column, if it did."""
    for axis in ENTRY_AXES:
        if axis in rows and column in rows:
            entries = rows[[axis, column]].dropna().drop_duplicates(axis).to_numpy()
            if any(_without(label, axis, column, value) != label for label, value in entries):
                return axis
    return None


def along(rows: pd.DataFrame, x: str, kind: str) -> pd.DataFrame:
    """The rows that have a value of `x`. Entries that differ only in `x` get the same label."""
    axes = ("model", *KINDS[kind].axes)
    if x in X_AXES:
        if x == "sigma" and rows[x].isna().all():
            raise InputError("none of these models has a σ to draw against")
        needs_no_xi = kind == "test" or other_targets(rows)
        if (
            axis_label(rows, x) == "true ξ"
            and needs_no_xi
            and (x not in rows or rows[x].isna().all())
        ):
            raise InputError(
                "true ξ is unknown for these models, since a study simulates it only for an "
                "estimator of ξ. State true_xi in their entries, or add such an estimator."
            )
        return rows.dropna(subset=x) if x == "sigma" else rows
    axis = varied_axis(rows, x)
    if axis not in axes:
        known = [*X_AXES, *(c for c in rows if varied_axis(rows, c) in axes)]
        raise InputError(
            f"x must be {', '.join(X_AXES)} or a parameter that the study varies, not {x!r}. "
            + suggestion(str(x), known)
        )
    rows = rows.dropna(subset=x)
    entries = rows[[axis, x]].drop_duplicates(axis).to_numpy()
    families = {label: _without(label, axis, x, value) for label, value in entries}
    rows = rows.assign(**{axis: rows[axis].map(families)})
    if axis == "model":  # other models can have the parameter too, with one fixed value
        rows = rows[rows[axis].isin([new for old, new in families.items() if new != old])]
    return rows


def _without(label: Any, axis: str, column: str, value: Any) -> Any:
    """An entry's label without one of its varied parameters.

    >>> _without("wave(freq=2, n=3)", "model", "model_n", 3)
    'wave(freq=2)'
    >>> _without("wave(freq=2)", "model", "freq", 2.0)
    'wave'
    """
    if column == axis or not isinstance(label, str):
        return label
    text = re.escape(value) if isinstance(value, str) else r"[^,()]+"
    for name in (column, column.removeprefix(f"{axis}_").rstrip("_")):
        setting = f"{re.escape(name)}={text}"
        found = re.sub(rf"\({setting}\)$|(?<=\(){setting}, |, {setting}(?=, |\)$)", "", label)
        if found != label:
            return found
    return label
