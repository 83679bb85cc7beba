"""Panels with a line for each method, which is how every curve is drawn."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pipeline.plots import canvas
from pipeline.plots.rows import along
from pipeline.schema import CELL, KINDS

REFERENCE: dict[str, Any] = {"color": "black", "linewidth": 1}
_LINES = ("-", "--", ":", "-.")
_MARKERS = "os^DvP*X<>"
_X_LABELS = {"sigma": "σ", "true_xi": "true ξ"}


class Chart:
    """A measure against `x`, with a panel for each model and each σ and n that `x` leaves fixed."""

    def __init__(
        self,
        rows: pd.DataFrame,
        kind: str,
        x: str,
        y_label: str,
        reference: str | None = None,
        share_y: bool = False,
    ) -> None:
        rows = along(rows, x, kind)
        self.x, self._methods = x, list(KINDS[kind].axes)
        self._categories = _categories(rows[x])
        places = rows[x].map(self._categories) if self._categories else rows[x]
        rows = rows.assign(place=places.astype(float))
        fixed = [key for key in CELL if key != {"true_xi": "sigma"}.get(x, x)]
        grouped = rows.groupby(fixed, sort=False, dropna=False)
        canvas.check_panel_count(grouped.ngroups)
        cells, self._rows = zip(*grouped, strict=True)
        self.styles = _styles(rows[self._methods].drop_duplicates())
        keys: dict[str, Artist] = {
            ", ".join(filter(None, map(canvas.short, method))): Line2D([], [], **style)
            for method, style in self.styles.items()
        }
        keys |= {reference: Line2D([], [], **REFERENCE)} if reference else {}
        self.figure, self.axes = canvas.panels(
            [canvas.cell_name(**dict(zip(fixed, cell, strict=True))) for cell in cells],
            _X_LABELS.get(x, x),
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

    def draw_reference(self, ax: Axes, panel: pd.DataFrame, column: str) -> None:
        """A level line at each value of the column, or one curve if the values follow x."""
        if column not in panel:
            return
        points = panel[["place", column]].dropna().drop_duplicates()
        if points[column].nunique() > 1 and points["place"].is_unique:
            ax.plot(points["place"], points[column], **REFERENCE)
        else:
            for value in points[column].unique():
                ax.axhline(value, **REFERENCE)

    def _scale_x(self, ax: Axes, places: pd.Series) -> None:
        if self._categories:
            labels = [canvas.short(value, 14) for value in self._categories]
            ax.set_xticks(range(len(labels)), labels, parse_math=False)
            ax.set_xlim(-0.4, len(labels) - 0.6)
        elif self.x == "true_xi":
            ax.set_xlim(-0.03, 1.03)
        elif self.x == "n" or (self.x != "sigma" and 0 < 20 * places.min() <= places.max()):
            canvas.log_x_axis(ax, places)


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
