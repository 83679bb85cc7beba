"""Panels with a line for each method, which is how every curve is drawn."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pipeline.plots import canvas
from pipeline.plots.rows import X_AXES, along, axis_label, fixed_in_a_panel, method_name
from pipeline.results.summary_rows import other_targets
from pipeline.schema import KINDS

REFERENCE: dict[str, Any] = {"color": "black", "linewidth": 1}
_OWN_TARGET: dict[str, Any] = {"linewidth": 1, "linestyle": "--"}
_LINES = ("-", "--", ":", "-.")
_MARKERS = "os^DvP*X<>"


class Chart:
    """A measure against `x`, with a panel for each model and each σ and n that `x` leaves fixed.

    `reference` names the black line in the legend. With `true_values` there is a line for each
    estimator's target: black for ξ, and else dashed in the estimator's colour.
    """

    def __init__(
        self,
        rows: pd.DataFrame,
        kind: str,
        x: str,
        y_label: str,
        reference: str | None = None,
        share_y: bool = False,
        true_values: bool = False,
    ) -> None:
        rows = along(rows, x, kind)
        self.x, self._methods, self._x_label = x, list(KINDS[kind].axes), axis_label(rows, x)
        self._categories = _categories(rows[x])
        places = rows[x].map(self._categories) if self._categories else rows[x]
        rows = rows.assign(place=places.astype(float))
        fixed = fixed_in_a_panel(x)
        grouped = rows.groupby(fixed, sort=False, dropna=False)
        canvas.check_panel_count(grouped.ngroups)
        cells, self._rows = zip(*grouped, strict=True)
        methods = rows.drop_duplicates(self._methods)
        self.styles = _styles(methods[self._methods])
        keys: dict[str, Artist] = {
            method_name(method, self._methods): Line2D([], [], **style)
            for (_, method), style in zip(methods.iterrows(), self.styles.values(), strict=True)
        }
        self._targets = other_targets(rows) if true_values else {}
        if true_values and len(self._targets) < len(methods):
            reference = "true ξ"
        if reference:
            keys[reference] = Line2D([], [], **REFERENCE)
        if self._targets:
            keys["target of the same colour"] = Line2D([], [], color="0.4", **_OWN_TARGET)
        self.figure, self.axes = canvas.panels(
            [canvas.cell_name(dict(zip(fixed, cell, strict=True))) for cell in cells],
            self._x_label,
            y_label,
            keys,
            groups=[cell[0] for cell in cells],
            share_y=share_y,
        )

    def panels(self) -> Iterator[tuple[Axes, pd.DataFrame]]:
        """Each panel with its rows, in the order of x. The x-axis is scaled after drawing."""
        for ax, rows in zip(self.axes, self._rows, strict=True):
            yield ax, rows.sort_values("place", kind="stable")
            self._scale_x(ax, rows["place"])

    def lines(self, panel: pd.DataFrame) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
        for method, line in panel.groupby(self._methods, sort=False):
            yield self.styles[method], line

    def draw(self, ax: Axes, panel: pd.DataFrame, measure: str, **changes: Any) -> None:
        """Error bars reach two Monte Carlo standard errors to each side."""
        for style, line in self.lines(panel):
            x, y, error = (
                np.where(np.isfinite(values := line[name].to_numpy(float)), values, np.nan)
                for name in ("place", measure, f"{measure}_mcse")
            )
            ax.errorbar(x, y, 2 * error, elinewidth=0.9, **style | changes)

    def draw_true_values(self, ax: Axes, panel: pd.DataFrame) -> None:
        _draw_reference(ax, panel[~panel["estimator"].isin(self._targets)], "true_value", REFERENCE)
        for style, line in self.lines(panel[panel["estimator"].isin(self._targets)]):
            _draw_reference(ax, line, "true_value", {"color": style["color"], **_OWN_TARGET})

    def draw_all(self, measure: str, span: tuple[float, float], level: str | None = None) -> Figure:
        """Draw a measure that is never negative, beside the column with its `level`.

        The y-axis takes in `span`, unless the rows are differences from `compare` below 0.
        """
        for ax, panel in self.panels():
            self.draw(ax, panel, measure)
            if level:
                _draw_reference(ax, panel, level, REFERENCE)
        if not any((panel[measure] < 0).any() for panel in self._rows):
            for ax in self.axes:
                canvas.limit_y(ax, *span)
        return self.figure

    def _scale_x(self, ax: Axes, places: pd.Series) -> None:
        if self._categories:
            labels = [canvas.short(value, 14) for value in self._categories]
            ax.set_xticks(range(len(labels)), labels, parse_math=False)
            ax.set_xlim(-0.4, len(labels) - 0.6)
        elif self._x_label == "true ξ":
            ax.set_xlim(-0.03, 1.03)
        elif self.x == "n" or (self.x not in X_AXES and 0 < 20 * places.min() <= places.max()):
            canvas.log_x_axis(ax, places)


def _draw_reference(ax: Axes, rows: pd.DataFrame, column: str, style: dict[str, Any]) -> None:
    """A level line at each value of the column, or one curve if the values follow x."""
    points = rows.reindex(columns=["place", column]).dropna().drop_duplicates()
    if points[column].nunique() > 1 and points["place"].is_unique:
        ax.plot(points["place"], points[column], **style)
    else:
        for value in points[column].unique():
            ax.axhline(value, **style)


def _categories(values: pd.Series) -> dict[Any, int]:
    """The place of each value on the axis, if the values are not all numbers."""
    distinct = values.unique()
    if all(isinstance(v, int | float | np.number) and not isinstance(v, bool) for v in distinct):
        return {}
    return {value: place for place, value in enumerate(distinct)}


def _styles(methods: pd.DataFrame) -> dict[Any, dict[str, Any]]:
    """Colour tells estimators apart, and line and marker their intervals.

    If there is only one estimator, its intervals get the colours too.
    """
    first, last = methods.iloc[:, 0], methods.iloc[:, -1]
    coloured = last if first.nunique() == 1 and last.nunique() > 1 else first
    colours = canvas.colours(map(str, coloured))
    markers = dict(zip(last.unique(), itertools.cycle(_MARKERS)))
    lines = dict(zip(last.unique(), itertools.cycle(_LINES if methods.shape[1] > 1 else "-")))
    return {
        method: {
            "color": colours[str(label)],
            "marker": markers[method[-1]],
            "linestyle": lines[method[-1]],
            "markersize": 3.5,
            "linewidth": 1.2,
        }
        for method, label in zip(methods.itertuples(index=False, name=None), coloured, strict=True)
    }
