"""Two looks at intervals: all coverages at a glance, and single intervals one by one."""

import math

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pipeline.errors import InputError
from pipeline.plots import canvas
from pipeline.plots.canvas import Summary
from pipeline.results.tables import KEYS


def coverage_heatmap(summary: Summary) -> Figure:
    """Coverage by model and n, coloured by its distance from the nominal level.

    There is a panel for each estimator and interval. Its title gives the largest Monte Carlo error.
    """
    rows = canvas.rows_of(summary, "coverage")
    names = list(map(canvas.cell_name, rows["model"], rows["sigma"]))
    line = rows.groupby(["model", "sigma"], sort=False, dropna=False).ngroup()
    rows = rows.assign(line=line, confidence_level=rows.get("confidence_level", math.nan))
    lines, sizes = dict(zip(line, names, strict=True)), sorted(rows["n"].unique())
    groups = list(rows.groupby(["estimator", "interval"], sort=False))
    titles = [
        f"{', '.join(map(canvas.short, key))}\nnominal {group['confidence_level'].iloc[0]:g}"
        + (f", MC error to {error:.2g}" if (error := group["coverage_mcse"].max()) >= 0 else "")
        for key, group in groups
    ]
    width = max(0.42 * len(sizes), 2.4)
    columns = min(len(groups), max(1, int(10 / width)))
    columns = math.ceil(len(groups) / math.ceil(len(groups) / columns))  # even rows
    figure, axes = canvas.panels(titles, "n", "", columns)
    _, columns, *_ = axes[0].get_subplotspec().get_geometry()  # type: ignore[union-attr]
    height = math.ceil(len(groups) / columns) * (0.21 * len(lines) + 0.8) + 0.5
    figure.set_size_inches(columns * width + 3.2, max(height, 2.6))
    shades = matplotlib.colormaps["PuOr"].with_extremes(bad="0.85")
    for place, (ax, (_, group)) in enumerate(zip(axes, groups, strict=True)):
        grid = group.pivot(index="line", columns="n", values="coverage").reindex(
            index=list(lines), columns=sizes
        )
        gap = grid.to_numpy() - group["confidence_level"].iloc[0]
        image = ax.imshow(gap, cmap=shades, vmin=-0.3, vmax=0.3, aspect="auto")
        for (i, j), value in np.ndenumerate(grid.to_numpy()):
            colour = "white" if abs(gap[i, j]) > 0.18 else "black"
            text = "–" if math.isnan(value) else f"{value:.2f}"
            ax.text(j, i, text, ha="center", va="center", size=7.5, color=colour)
        ax.set_xticks(range(len(sizes)), [f"{n:g}" for n in sizes])
        labels = list(lines.values()) if place % columns == 0 else [""] * len(lines)
        ax.set_yticks(range(len(lines)), labels, parse_math=False)
        ax.tick_params(length=0)
        ax.grid(False)
        ax.spines[:].set_visible(False)
    bar = figure.colorbar(image, ax=axes, extend="both", shrink=min(1, 3.5 / height), aspect=25)
    bar.set_label("coverage − nominal level")
    return figure


def zip_plot(cube: xr.Dataset, replications: int = 1000) -> Figure:
    """Single intervals, stacked by how nearly they miss true ξ (Morris, White and Crowther 2019).

    If a method holds its level, the misses begin at the dashed line.

    Parameters
    ----------
    cube
        A selection of a cube and not a summary, as a rule one model, σ and n.
    replications
        How many of the first replications to draw in each panel.
    """
    if "low" not in cube or "replication" not in cube.dims:
        raise InputError("a zip plot needs a selection of a cube with intervals and replications")
    cube = cube[["low", "high", "true_xi"]].isel(replication=slice(replications))
    dims = [key for key in KEYS if key in cube.dims]
    shape = [cube.sizes[dim] for dim in dims]
    figure, axes = canvas.panels([""] * math.prod(shape), "interval", "share of intervals")
    cube = cube.compute()
    colours = canvas.colours(map(str, np.atleast_1d(cube.coords.get("estimator", ""))))
    for ax, index in zip(axes, np.ndindex(*shape), strict=True):
        one = cube.isel(dict(zip(dims, index, strict=True)))
        at = {key: value.item() for key, value in one.coords.items() if not value.ndim}
        sigma = at.get("sigma", math.nan) if at.get("uses_sigma", True) else math.nan
        lines = [
            canvas.cell_name(at.get("model", ""), sigma, at.get("n", math.nan)),
            ", ".join(canvas.short(at[key], 24) for key in KEYS[3:] if key in at),
            _zip(ax, one, colours[at.get("estimator", "")]),
        ]
        ax.set_title("\n".join(lines), fontsize=8.5, parse_math=False)
        ax.axhline(at.get("confidence_level", math.nan), color="black", linestyle="--", linewidth=1)
    keys = {f"{canvas.short(k)}: covers": Line2D([], [], color=c, lw=4) for k, c in colours.items()}
    keys["misses"] = Line2D([], [], color="0.65", lw=4)
    keys["true ξ"] = Line2D([], [], color="black", lw=1)
    keys["nominal level"] = Line2D([], [], color="black", lw=1, linestyle="--")
    canvas.legend(figure, dict(keys))
    return figure


def _zip(ax: Axes, one: xr.Dataset, colour: str) -> str:
    """Draw one panel, and return its coverage in words."""
    xi, low, high = float(one.true_xi), one.low.to_numpy(), one.high.to_numpy()
    defined = ~np.isnan(low + 0 * xi) & ~np.isnan(high)
    ax.set_ylim(0, 1)
    if not defined.any():
        return "nothing to show yet"
    finite = np.r_[xi, low[np.isfinite(low)], high[np.isfinite(high)]]
    low, high = (np.clip(end[defined], finite.min(), finite.max()) for end in (low, high))
    order = np.argsort(np.abs(low + high - 2 * xi) / np.maximum(high - low, 1e-300))
    low, high = low[order], high[order]
    covers = (low <= xi) & (xi <= high)
    heights = (np.arange(low.size) + 0.5) / low.size
    shades = np.where(covers, colour, "0.65").tolist()
    ax.hlines(
        heights, low, high, shades, linewidth=np.clip(120 / low.size, 0.25, 3), rasterized=True
    )
    ax.axvline(xi, color="black", linewidth=1)
    error = math.sqrt(covers.var() / max(low.size - 1, 1))
    return f"{covers.mean():.3f} ± {error:.3f} of {low.size:,} cover"
