"""Choose the figures that suit a study's grid, and keep each small enough to read."""

import base64
import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from pipeline import plots
from pipeline.plots.canvas import cell_name
from pipeline.plots.rows import along, axis_label, fixed_in_a_panel, varied_axis
from pipeline.report.contents import Results
from pipeline.results.summary_rows import other_targets, parameters_of
from pipeline.schema import CELL, KINDS

#: A page is for reading. `pipeline.plots` draws the rest.
_MAX_PANELS = 24
_MAX_LINES = 8
_MAX_COLUMNS = 16
_MAX_PARAMETERS = 4
_METHOD_IN_CELL = (*CELL, *KINDS["interval"].axes)
HEATMAP_CAPTION = "Orange and brown cover less often than they should, and purple more often."


class Picture(NamedTuple):
    title: str
    caption: str
    draw: Callable[[], Figure]


class Image(NamedTuple):
    """A picture that has been drawn."""

    title: str
    caption: str
    media_type: str
    data: bytes

    @property
    def url(self) -> str:
        return f"data:{self.media_type};base64,{base64.b64encode(self.data).decode()}"


def pictures(results: Results) -> Iterator[Picture]:
    makers = {"estimator": _of_estimates, "interval": _of_intervals, "test": _of_tests}
    for kind, rows in results.rows_by_kind().items():
        rows = rows[rows[f"{KINDS[kind].prefix}valid"] > 0]
        if not rows.empty:
            yield from makers[kind](results, rows)


def _of_estimates(results: Results, rows: pd.DataFrame) -> Iterator[Picture]:
    curves = functools.partial(_curves, rows, "estimator")
    parameters = _parameters(results, rows, "estimator")
    for x in _axes(rows, parameters, also_sigma=False):
        yield curves("Mean estimate", plots.mean_against_n, x)
    if rows["sigma"].nunique() > 2:
        x = "sigma" if other_targets(rows) else "true_value"  # a target may not move with σ
        noisy = rows.dropna(subset="sigma")
        yield _curves(noisy, "estimator", "Mean squared error", plots.mse_against_xi, x)
    for x in parameters:
        yield curves("Mean squared error", plots.mse_against_xi, x)
    if rows["n"].nunique() > 2:
        caption = "The lines are V·n^γ, fitted to the points."
        yield curves("Variance", plots.variance_against_n, "n", caption)


def _of_intervals(results: Results, rows: pd.DataFrame) -> Iterator[Picture]:
    if rows["coverage"].isna().all():
        return
    for x in _axes(rows, _parameters(results, rows, "interval"), also_sigma=False):
        if rows[x].nunique() > 1:
            yield _curves(rows, "interval", "Coverage", plots.coverage_against_n, x)
            yield _curves(rows, "interval", "Width", plots.width_against_n, x)
    some, few_models = _first(rows, ["model", "sigma"], _MAX_PANELS, "rows")
    some, few_methods = _first(some, ["estimator", "interval"], _MAX_LINES * 2, "panels")
    some, few_sizes = _first(some, ["n"], _MAX_COLUMNS, "values of n")
    caption = HEATMAP_CAPTION + few_models + few_methods + few_sizes + _problems(some, "interval")
    yield Picture("Coverage at a glance", caption, lambda: plots.coverage_heatmap(some))
    # The worst cell can be found again only in a cube that has all its labels and dimensions.
    cube, dims = results.cube, {*_METHOD_IN_CELL, "test", "replication"}
    has_labels = set(_METHOD_IN_CELL) <= set(cube.coords)
    if has_labels and "replication" in cube.dims and set(cube.dims) <= dims:
        yield zip_picture(results, rows)


def _of_tests(results: Results, rows: pd.DataFrame) -> Iterator[Picture]:
    caption = "This is the power, or the test's size where X and Y are independent."
    for x in _axes(rows, _parameters(results, rows, "test"), also_sigma=True):
        yield _curves(rows, "test", "Rejection rate", plots.power_curve, x, caption)


def zip_picture(results: Results, rows: pd.DataFrame) -> Picture:
    worst = rows.loc[(rows["coverage"] - rows["confidence_level"]).idxmin()]
    cube = results.cube.drop_dims("test", errors="ignore")
    cube = cube.expand_dims([key for key in _METHOD_IN_CELL if key not in cube.dims])
    sigma = cube.sigma.values[0] if math.isnan(worst["sigma"]) else worst["sigma"]
    shown = {
        axis: list(dict.fromkeys([worst[axis], *cube[axis].values]))[:most]
        for axis, most in (("estimator", 4), ("interval", 6))
    }
    cell = cube.sel(model=worst["model"], sigma=sigma, n=worst["n"])
    cell = cell.isel({axis: cell[axis].isin(labels).values for axis, labels in shown.items()})
    caption = (
        f"This is the cell with the worst coverage: {cell_name(worst)}. "
        "Up to 1,000 intervals are stacked by how nearly they miss. If a method holds its "
        "level, the misses begin at the dashed line."
    )
    return Picture("Single intervals", caption, lambda: plots.zip_plot(cell))


def _parameters(results: Results, rows: pd.DataFrame, kind: str) -> list[str]:
    """The varied parameters that have results at several values."""
    axes = ("model", *KINDS[kind].axes)
    drawable = (x for x in parameters_of(results.cube) if varied_axis(rows, x) in axes)
    return [x for x in drawable if along(rows, x, kind)[x].nunique() > 1][:_MAX_PARAMETERS]


def _axes(rows: pd.DataFrame, parameters: list[str], also_sigma: bool) -> list[str]:
    """What to draw against, so that every model is in at least one figure."""
    axes = ["n"] if rows["n"].nunique() > 1 else []
    if rows["sigma"].nunique() > 1 and (also_sigma or not axes):
        axes.append("sigma")
    is_shown = pd.Series("n" in axes, rows.index)
    for x in (*axes, *parameters):
        is_shown |= rows[x].notna()
    return [*axes, *parameters] if is_shown.all() else [*axes, *parameters, "n"]


def _curves(
    rows: pd.DataFrame,
    kind: str,
    title: str,
    plot: Callable[..., Figure],
    x: str,
    caption: str = "",
) -> Picture:
    fixed = fixed_in_a_panel(x)
    some, few_panels = _first(along(rows, x, kind), fixed, _MAX_PANELS, "panels")
    if few_panels:  # the figure is only a sample then, and a smaller one is quicker to draw
        some, few_panels = _first(along(rows, x, kind), fixed, _MAX_PANELS // 2, "panels")
    some, few_lines = _first(some, list(KINDS[kind].axes), _MAX_LINES, "methods")
    shown = rows.loc[some.index]
    caption += few_panels + few_lines + _hidden_lines(shown, kind) + _problems(shown, kind)
    return Picture(
        f"{title} against {axis_label(shown, x)}", caption.strip(), lambda: plot(shown, x=x)
    )


def _first(rows: pd.DataFrame, by: list[str], most: int, what: str) -> tuple[pd.DataFrame, str]:
    group = rows.groupby(by, sort=False, dropna=False).ngroup()
    if group.max() < most:
        return rows, ""
    return rows[group < most], f" It shows the first {most} of {group.max() + 1:,} {what}."


def _hidden_lines(rows: pd.DataFrame, kind: str) -> str:
    """Point out intervals that do not depend on the estimator, as `calibrated` does not."""
    if kind != "interval" or rows["estimator"].nunique() < 2:
        return ""
    widths = rows.groupby(["interval", *CELL], sort=False, dropna=False)["width"]
    is_same = ((widths.nunique() == 1) & (widths.count() > 1)).groupby("interval").all()
    if not is_same.any():
        return ""
    names = ", ".join(is_same.index[is_same])
    return f" The estimators' lines lie on top of each other for {names}."


def _problems(rows: pd.DataFrame, kind: str) -> str:
    sentences = {
        "errors": " Replications that failed are left out, which may bias {:,} of these values.",
        "warnings": " Your code gave warnings for {:,} of these values.",
    }
    counts = rows.reindex(columns=[KINDS[kind].prefix + name for name in sentences]).gt(0).sum()
    pairs = zip(sentences.values(), counts, strict=True)
    return "".join(sentence.format(count) for sentence, count in pairs if count)
