"""The heat map of all coverages."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import NullLocator
from rich.cells import cell_len

from pipeline.plots import canvas
from pipeline.plots.rows import Summary, method_name, rows_of
from pipeline.schema import KINDS

_METHOD = list(KINDS["interval"].axes)
_TOO_SELDOM = ("#1f0c02", "#8c3a05", "#e08214", "#fdd0a2")
_TOO_OFTEN = ("#c9c6e2", "#8073ac", "#542788", "#2d004b")
_SHADES = LinearSegmentedColormap.from_list(
    "coverage", [*_TOO_SELDOM, "#f7f7f7", *_TOO_OFTEN]
).with_extremes(bad="0.85")
_SHADE_TICKS = (-0.9, -0.6, -0.3, -0.1, -0.03, 0, 0.03, 0.1, 0.3)


def coverage_heatmap(summary: Summary) -> Figure:
    """Draw every coverage as a number, coloured by its distance from the nominal level.

    Use it where there are too many models or intervals for curves. Orange and brown cover less
    often than they should, and purple more often. The colours are the same in every heat map. They
    change fastest near the nominal level, and keep darkening down to a coverage of 0.

    Parameters
    ----------
    summary
        A cube with intervals or a selection of one, or what `pipeline.summarize` or
        `pipeline.summary_table` made of it.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each estimator and interval, with a row for each model and σ and a column for
        each n. A panel's title gives its largest Monte Carlo standard error.

    See Also
    --------
    coverage_against_n : The same numbers as curves, with their errors.

    References
    ----------
    .. [1] Morris, White and Crowther (2019). Using simulation studies to evaluate statistical
           methods. Statistics in Medicine 38, 2074–2102.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"model": "linear", "n": [50, 200], "coverage": [0.6, 0.89]})
    >>> table = table.assign(coverage_mcse=0.01, confidence_level=0.9)
    >>> [text.get_text() for text in coverage_heatmap(table).axes[0].texts]
    ['0.60', '0.89']
    """
    rows = rows_of(summary, "interval", "coverage")
    line = rows.groupby(["model", "sigma"], sort=False, dropna=False).ngroup()
    rows = rows.assign(line=line, confidence_level=rows.get("confidence_level", math.nan))
    settings = rows.drop_duplicates("line")[["model", "sigma"]].to_dict("records")
    names = list(map(canvas.cell_name, settings))
    sizes = sorted(rows["n"].unique())
    groups = [group for _, group in rows.groupby(_METHOD, sort=False)]
    canvas.check_panel_count(len(groups))
    width = max(0.42 * len(sizes), 1.9)
    left = 0.3 + canvas.INCHES_PER_CHARACTER * max(map(cell_len, names))
    layout = canvas.Layout(width, max(0.2 * len(names), 1.5), left, 1.25, max(1, int(8.5 / width)))
    titles = list(map(_heatmap_title, groups))
    figure, axes = canvas.panels(titles, "n", "", share_y=True, layout=layout)
    for ax, group in zip(axes, groups, strict=True):
        grid = group.pivot(index="line", columns="n", values="coverage")
        grid = grid.reindex(index=range(len(names)), columns=sizes)
        image = _heatmap(ax, grid.to_numpy(float), group["confidence_level"].iloc[0])
        ax.set_xticks(range(len(sizes)), ["" if math.isnan(n) else f"{n:g}" for n in sizes])
        ax.set_yticks(range(len(names)), names, parse_math=False)
    _colour_bar(figure, image, axes[0].get_position().y1)
    return figure


def _heatmap_title(rows: pd.DataFrame) -> str:
    level, error = rows["confidence_level"].iloc[0], rows["coverage_mcse"].max()
    notes = [f"nominal {level:g}" if level > 0 else "", f"error ≤ {error:.2g}" if error > 0 else ""]
    return f"{method_name(rows.iloc[0], _METHOD)}\n{', '.join(filter(None, notes))}"


def _heatmap(ax: Axes, coverage: np.ndarray, level: float) -> AxesImage:
    gap = coverage - level
    norm = AsinhNorm(0.1, vmin=-1, vmax=1)
    image = ax.imshow(gap, cmap=_SHADES, norm=norm, aspect="auto", interpolation="none")
    for (i, j), value in np.ndenumerate(coverage):
        colour = "white" if gap[i, j] < -0.3 or gap[i, j] > 0.18 else "black"
        text = "–" if math.isnan(value) else f"{value:.2f}"
        ax.text(j, i, text, ha="center", va="center", size=7.5, color=colour)
    ax.tick_params(length=0)
    ax.grid(False)
    ax.spines[:].set_visible(False)
    return image


def _colour_bar(figure: Figure, image: AxesImage, top: float) -> None:
    width, height = figure.get_size_inches()
    length = min(3, top * height - 0.3) / height
    ax = figure.add_axes((1 - 1.05 / width, top - length, 0.15 / width, length))
    bar = figure.colorbar(image, cax=ax)
    bar.set_ticks(_SHADE_TICKS, labels=[f"{tick:g}".replace("-", "−") for tick in _SHADE_TICKS])
    bar.set_label("coverage − nominal level", fontsize=9)
    ax.set_ylim(-1, 0.3)
    ax.yaxis.set_minor_locator(NullLocator())
    ax.tick_params(labelsize=8)
