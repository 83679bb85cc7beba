"""A measure against n or true ξ, with a line for each estimator."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pipeline.plots import canvas
from pipeline.plots.canvas import Summary
from pipeline.results.scaling import fit_variance, relative_error

_REFERENCE: dict[str, Any] = {"color": "black", "linewidth": 1}
_LINES = ("-", "--", ":", "-.")
_MARKERS = "os^DvP*X<>"


class _Curves:
    """Panels of rows. Colour tells estimators apart, and line and marker tell intervals apart."""

    def __init__(self, rows: pd.DataFrame, by: list[str], labels: tuple[str, str]) -> None:
        groups = list(rows.groupby(by, sort=False, dropna=False))
        titles = [canvas.cell_name(**dict(zip(by, key, strict=True))) for key, _ in groups]
        self.figure, axes = canvas.panels(titles, *labels)
        self.panels = [(ax, group) for ax, (_, group) in zip(axes, groups, strict=True)]
        self.colours = canvas.colours(rows["estimator"])
        self._keys = ["estimator", "interval"] if labels[1] == "coverage" else ["estimator"]
        kinds = rows[self._keys[-1]].unique()
        self._markers = dict(zip(kinds, itertools.cycle(_MARKERS)))
        self._lines = dict(zip(kinds, itertools.cycle(_LINES if self._keys[1:] else "-")))
        self._legend: dict[str, Artist] = {}

    def draw(self, ax: Axes, rows: pd.DataFrame, x: str, y: str, error: str, **more: Any) -> None:
        for key, line in rows.sort_values(x, kind="stable").groupby(self._keys, sort=False):
            style: dict[str, Any] = {
                "color": self.colours[key[0]],
                "marker": self._markers[key[-1]],
                "linestyle": self._lines[key[-1]],
                "markersize": 3.5,
                "linewidth": 1.2,
            }
            finite = line[[x, y, error]].replace([np.inf, -np.inf], np.nan)
            bars = ax.errorbar(finite[x], finite[y], 2 * finite[error], **style | more)
            bars.lines[2][0].set_linewidth(0.9)
            self._legend[", ".join(map(canvas.short, key))] = Line2D([], [], **style)

    def finish(self, reference: str | None = None) -> Figure:
        extra = {reference: Line2D([], [], **_REFERENCE)} if reference else {}
        canvas.legend(self.figure, self._legend | extra)
        return self.figure


def mean_against_n(summary: Summary) -> Figure:
    """The mean estimate against n beside true ξ, with a panel for each model and σ."""
    rows = canvas.rows_of(summary, "mean")
    rows = rows.assign(error=np.sqrt(rows["variance"] / rows["valid"]))
    curves = _Curves(rows, ["model", "sigma"], ("n", "mean estimate"))
    for ax, panel in curves.panels:
        curves.draw(ax, panel, "n", "mean", "error")
        xi = panel["true_xi"].iloc[0]
        if np.isfinite(xi):
            ax.axhline(xi, **_REFERENCE)
            low, high = ax.get_ylim()  # do not blow noise up to look like bias
            ax.set_ylim(min(low, xi - 0.005), max(high, xi + 0.005))
        canvas.n_axis(ax, panel["n"])
    return curves.finish("true ξ")


def mse_against_xi(summary: Summary) -> Figure:
    """MSE against true ξ as σ varies, with a panel for each model and n."""
    curves = _Curves(canvas.rows_of(summary, "mse"), ["model", "n"], ("true ξ", "MSE"))
    for ax, panel in curves.panels:
        curves.draw(ax, panel, "true_xi", "mse", "mse_mcse")
        ax.set(xlim=(-0.03, 1.03), ylim=(0, None))
    return curves.finish()


def variance_against_n(summary: Summary) -> Figure:
    """Variance against n on log scales, with the fitted line V·n^γ and its exponent."""
    rows = canvas.rows_of(summary, "variance")
    rows = rows.assign(variance=rows["variance"].where(rows["variance"] > 1e-24))
    rows = rows.assign(error=rows["variance"] * relative_error(rows["valid"]))
    curves = _Curves(rows, ["model", "sigma"], ("n", "variance"))
    for ax, panel in curves.panels:
        curves.draw(ax, panel, "n", "variance", "error", linestyle="none")
        for place, (estimator, line) in enumerate(panel.groupby("estimator", sort=False)):
            law, colour = fit_variance(line), curves.colours[estimator]
            if np.isfinite(law.exponent):
                ax.plot(
                    line["n"], law.factor * line["n"] ** law.exponent, color=colour, linewidth=1
                )
                note = f"γ = {law.exponent:.3f} ± {law.exponent_error:.3f}".replace("-", "−")
                position = 1, 0.92 - 0.1 * place
                ax.text(*position, note, color=colour, ha="right", size=8, transform=ax.transAxes)
        if panel["variance"].notna().any():
            ax.set_yscale("log")
        canvas.n_axis(ax, panel["n"])
    return curves.finish()


def coverage_against_n(summary: Summary) -> Figure:
    """Coverage against n beside the nominal level, with a panel for each model and σ."""
    curves = _Curves(canvas.rows_of(summary, "coverage"), ["model", "sigma"], ("n", "coverage"))
    for ax, panel in curves.panels:
        curves.draw(ax, panel, "n", "coverage", "coverage_mcse")
        for level in set(panel.get("confidence_level", ())):
            ax.axhline(level, **_REFERENCE)
        ax.set_ylim(max(min(ax.get_ylim()[0], 0.7), -0.03), 1.02)
        canvas.n_axis(ax, panel["n"])
    return curves.finish("nominal level")
