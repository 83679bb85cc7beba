"""Past the paper: our calibrated interval beside the paper's two."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pipeline.formats.table import Table, columns_of
from pipeline.plots import canvas
from pipeline.plots.chart import REFERENCE
from pipeline.schema import CELL

TITLES = {
    "calibrated": "calibrated (xicalc)",
    "normal": "normal (Dette and Kroll)",
    "m_out_of_n": "m_out_of_n (Dalitz et al.)",
}


def overview(rows: pd.DataFrame) -> pd.DataFrame:
    """For each n and interval, the coverage and width over all models and σ."""
    normal = rows.loc[rows["interval"] == "normal", [*CELL, "width"]]
    rows = rows.merge(normal, on=list(CELL), suffixes=("", "_of_normal"))
    rows = rows.assign(
        miss=(rows["coverage"] - rows["confidence_level"]).abs(),
        relative_width=rows["width"] / rows["width_of_normal"].where(rows["width_of_normal"] > 0),
    )
    measures = rows.groupby(["n", "interval"], sort=False).agg(
        lowest=("coverage", "min"),
        median=("coverage", "median"),
        highest=("coverage", "max"),
        miss=("miss", "mean"),
        error=("coverage_mcse", "median"),
        relative_width=("relative_width", "median"),
    )
    return measures.reset_index()


def table(rows: pd.DataFrame) -> Table:
    headings = {
        "lowest": "lowest coverage",
        "median": "median",
        "highest": "highest",
        "miss": "mean distance from 0.9",
        "error": "typical Monte Carlo error",
        "relative_width": "median width over normal's",
    }
    formats = {"n": ","} | dict.fromkeys(headings.values(), ".3f")
    columns = columns_of(overview(rows).rename(columns=headings), formats)
    return Table(columns, "Coverage and width over all settings")


def count_settings(rows: pd.DataFrame) -> int:
    return len(rows.drop_duplicates(["model", "sigma"]))


def figure(rows: pd.DataFrame) -> Figure:
    """The coverage in every setting, with a panel for each interval, and their widths."""
    level, measures = rows["confidence_level"].iloc[0], overview(rows)
    keys = {
        f"one of {count_settings(rows)} models and noise levels": Line2D([], [], c="0.6", lw=0.8),
        "rare events": Line2D([], [], color="0.3", lw=1.4, linestyle=":"),
        "median": Line2D([], [], color="0.3", lw=2.4),
        "nominal level": Line2D([], [], linestyle="--", **REFERENCE),
    }
    drawing, axes = canvas.panels(
        [*TITLES.values(), "median width over normal's"],
        "sample size n",
        f"coverage of {level:.0%} intervals",
        keys,
        layout=canvas.Layout(width=1.75, height=2.1, left=0.7),
    )
    colours = canvas.colours(TITLES)
    for ax, (interval, colour) in zip(axes, colours.items(), strict=False):
        own = rows[rows["interval"] == interval].groupby(["model", "sigma"], dropna=False)
        for (model, _), line in own:
            style: dict[str, Any] = {"lw": 0.8, "alpha": 0.55}
            style = {"lw": 1.4, "linestyle": ":"} if str(model).endswith("events") else style
            ax.plot(line["n"], line["coverage"], color=colour, **style)
        typical = measures[measures["interval"] == interval]
        ax.plot(typical["n"], typical["median"], color=colour, linewidth=2.4)
        ax.axhline(level, linestyle="--", **REFERENCE)
        ax.set_ylim(0, 1.02)
        dashes = "--" if interval == "m_out_of_n" else "-"  # it would hide the calibrated line
        axes[-1].plot(typical["n"], typical["relative_width"], dashes, color=colour, lw=2.4)
        ax.title.set_color(colour)
        ax.title.set_fontweight("bold")
    axes[-1].set_ylim(0, 1.02 * max(measures["relative_width"].max(), 1))
    axes[-1].legend(axes[-1].lines, TITLES, frameon=False, fontsize=8, loc="lower right")
    for ax in axes:
        canvas.log_x_axis(ax, rows["n"])
    return drawing
