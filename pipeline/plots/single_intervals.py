"""The zip plot: single intervals, stacked by how nearly they miss."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pipeline.errors import InputError
from pipeline.plots import canvas
from pipeline.plots.chart import REFERENCE
from pipeline.plots.rows import method_name
from pipeline.results.summary import summarize
from pipeline.results.summary_rows import levels_of
from pipeline.schema import CELL, KINDS
from xicalc import checks

_METHOD = list(KINDS["interval"].axes)
_MISSES = "0.65"
_NEEDED = ("low", "high", "paired", "true_xi", "true_xi_mcse", "true_value", "true_value_mcse")


def zip_plot(cube: xr.Dataset, replications: int = 1000) -> Figure:
    """Draw single intervals, stacked by how nearly they miss the true value.

    Use it to see why an interval does not hold its level. The true value is ξ unless a title names
    another target. The intervals are sorted by the distance from their middle to it, divided by
    their width, so those that miss come last and are grey. If a method holds its level, the grey
    begins at the dashed line. If all misses lie on one side, the interval is off centre. All panels
    share one x-axis, so that widths can be compared.

    Parameters
    ----------
    cube
        A selection of a cube with intervals, usually one model, σ and n. A summary will not do,
        since it no longer has the single intervals.
    replications
        How many of the first replications to draw in each panel.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each cell, estimator and interval. Its title gives the coverage of the intervals
        that it shows, with the Monte Carlo standard error.

    See Also
    --------
    coverage_against_n, coverage_heatmap : Coverage in many cells.

    References
    ----------
    .. [1] Morris, White and Crowther (2019). Using simulation studies to evaluate statistical
           methods. Statistics in Medicine 38, 2074–2102.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> low = xr.DataArray(np.linspace(0.195, 0.395, 20), dims="replication")
    >>> cube = xr.Dataset({"low": low, "high": low + 0.2, "true_xi": 0.4})
    >>> zip_plot(cube).axes[0].get_title()[-11:]
    'of 20 cover'
    """
    if not isinstance(cube, xr.Dataset) or "low" not in cube or "replication" not in cube.dims:
        raise InputError("a zip plot needs a selection of a cube with intervals and replications")
    if not (checks.is_number(replications) and replications >= 1):
        raise InputError(f"replications must be at least 1, not {replications!r}")
    if replications < cube.sizes["replication"]:
        cube = cube.isel(replication=slice(int(replications)))
    cube = cube[[name for name in _NEEDED if name in cube]]
    keys = (*CELL, *_METHOD)
    own = [str(dim) for dim in cube.dims if dim not in (*keys, "replication")]
    added = [name for dim in own for name in levels_of(cube, dim) if name not in keys]
    dims = [*own, *(key for key in keys if key in cube.dims)]
    is_asked = cube.get("paired", xr.DataArray(1)).notnull()
    if "replication" in is_asked.dims:  # as after a join along them
        is_asked = is_asked.any("replication")
    sizes = {dim: cube.sizes[dim] for dim in dims}
    indices = np.argwhere(is_asked.variable.set_dims(sizes).to_numpy())
    canvas.check_panel_count(len(indices))
    cube = cube.compute()
    measured = summarize(cube)[["coverage", "coverage_mcse", "true_value"]].compute()
    cube = cube.assign({name: values.variable for name, values in measured.items()})
    series = [cube.isel(dict(zip(dims, index, strict=True))) for index in indices]
    places = [{k: v.item() for k, v in one.coords.items() if not v.ndim} for one in series]
    colours = canvas.colours(at.get("estimator", "") for at in places)
    figure, axes = canvas.panels(
        [_zip_title(one, at, added) for one, at in zip(series, places, strict=True)],
        "interval",
        "share of intervals",
        _zip_keys(colours, {at.get("judged_against", "xi") for at in places}),
        groups=[tuple(str(at.get(key)) for key in (*added, *CELL)) for at in places],
        share_y=True,
    )
    ends = np.concatenate([cube[name].to_numpy().ravel() for name in ("low", "high", "true_value")])
    ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.array([0, 1])
    for ax, one, at in zip(axes, series, places, strict=True):
        ax.sharex(axes[0])
        _zip(ax, one, colours[at.get("estimator", "")], (ends.min(), ends.max()))
        ax.axhline(at.get("confidence_level", math.nan), linestyle="--", **REFERENCE)
    ax.set_ylim(0, 1)
    return figure


def _zip_keys(colours: dict[str, str], targets: set[str]) -> dict[str, Artist]:
    covering = {f"{canvas.short(label)}: covers".lstrip(": "): c for label, c in colours.items()}
    return {
        **{key: Line2D([], [], color=c, lw=4) for key, c in covering.items()},
        "misses": Line2D([], [], color=_MISSES, lw=4),
        "true ξ" if targets == {"xi"} else "true value": Line2D([], [], **REFERENCE),
        "nominal level": Line2D([], [], linestyle="--", **REFERENCE),
    }


def _zip_title(one: xr.Dataset, at: dict[Any, Any], added: list[str]) -> str:
    count = int(_is_defined(one).sum())
    coverage = f"{float(one.coverage):.3f} ± {float(one.coverage_mcse):.3f} of {count:,} cover"
    lines = [
        canvas.short(", ".join(f"{name} = {at[name]}" for name in added if name in at)),
        canvas.cell_name(at if at.get("uses_sigma", True) else at | {"sigma": None}),
        method_name(at, _METHOD, 32),
        coverage.replace(" ± nan", "") if count else "nothing to show yet",
    ]
    return "\n".join(filter(None, lines))


def _is_defined(one: xr.Dataset) -> np.ndarray:
    return (one.low.notnull() & one.high.notnull() & one.true_value.notnull()).to_numpy()


def _zip(ax: Axes, one: xr.Dataset, colour: str, limits: tuple[float, float]) -> None:
    """An infinite interval is cut off at the `limits`."""
    truth, defined = float(one.true_value), _is_defined(one)
    if not defined.any():
        return
    low, high = (np.clip(end.to_numpy()[defined], *limits) for end in (one.low, one.high))
    order = np.argsort(np.abs(low + high - 2 * truth) / np.maximum(high - low, 1e-300))
    low, high = low[order], high[order]
    heights = (np.arange(low.size) + 0.5) / low.size
    covers = (low <= truth) & (truth <= high)
    thickness = np.clip(120 / low.size, 0.25, 3)
    for part, shade in ((covers, colour), (~covers, _MISSES)):
        ax.hlines(heights[part], low[part], high[part], shade, lw=thickness, rasterized=True)
    ax.axvline(truth, **REFERENCE)
