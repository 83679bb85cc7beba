"""What all figures share: panels, colours, and labels that stay text.

Panels are placed by arithmetic, since Matplotlib's automatic layout draws a figure twice.
"""

import io
import math
import textwrap
import warnings
import zlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator
from rich.cells import cell_len

from pipeline.errors import InputError

MAX_PANELS = 60
#: The width of an average character at 9 points.
INCHES_PER_CHARACTER = 0.072

#: Mostly Okabe and Ito's palette, which people with any common colour blindness can tell apart.
_BUILT_IN = {
    "raw": "#D55E00",
    "normalized": "#0072B2",
    "calibrated": "#009E73",
    "normal": "#CC79A7",
    "m_out_of_n": "#E69F00",
}
_OTHERS = ("#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255")
_SPARE = ("#332288", "#999933", "#888888")


class Canvas(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return render(self, "png")


class Layout(NamedTuple):
    """The sizes of a grid of panels, in inches."""

    width: float = 2.4
    height: float = 1.7
    #: The room for the labels of the first column, and for anything to the right of the last.
    left: float = 0.85
    right: float = 0.2
    columns: int = 4


def render(
    figure: Figure, form: str, dpi: int = 110, metadata: dict[str, str] | None = None
) -> bytes:
    """SVG keeps its text as text, so that a browser finds a font for any script."""
    out = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "xicalc"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            out, format=form, dpi=dpi, metadata={"Date": None} if form == "svg" else metadata
        )
    return out.getvalue()


def colours(labels: Iterable[str]) -> dict[str, str]:
    """A colour follows from the label. It moves only if two labels of one figure would share it."""
    distinct = dict.fromkeys(labels)
    chosen = {label: _BUILT_IN[label] for label in distinct if label in _BUILT_IN}
    for label in sorted(distinct.keys() - chosen.keys()):
        first = zlib.crc32(label.encode()) % len(_OTHERS)
        choices = _OTHERS[first:] + _OTHERS[:first] + _SPARE
        chosen[label] = next((c for c in choices if c not in chosen.values()), choices[0])
    return {label: chosen[label] for label in distinct}


def short(label: Any, width: int = 48) -> str:
    text = " ".join(str(label).split())
    end = width // 2
    return text if len(text) <= width else f"{text[: width - end - 1]}…{text[-end:]}"


def cell_name(cell: Mapping[Any, Any] | pd.Series) -> str:
    """Its model, σ and n, as far as it has them."""
    parts = [short(cell.get("model", ""))]
    if pd.notna(cell.get("sigma")):
        parts.append(f"σ = {cell['sigma']:g}")
    if pd.notna(cell.get("n")):
        parts.append(f"n = {int(cell['n'])}")
    return ", ".join(filter(None, parts))


def check_panel_count(count: int) -> None:
    if count == 0:
        raise InputError("there is nothing to draw in this selection")
    if count > MAX_PANELS:
        raise InputError(
            f"this figure would have {count:,} panels, and the limit is {MAX_PANELS}. "
            "Select fewer cells first, as with cube.sel(model=..., n=...)."
        )


def places(groups: Sequence[Hashable], columns: int = 4) -> list[tuple[int, int]]:
    """The row and column of each panel, such that the panels of a group stay together.

    A group starts a new row unless it fits into the current one. Panels that are alone come last.

    >>> places(["a", "a", "a", "alone", "b", "b", "b"])
    [(0, 0), (0, 1), (0, 2), (2, 0), (1, 0), (1, 1), (1, 2)]
    """
    members: dict[Hashable, list[int]] = {}
    for index, group in enumerate(groups):
        members.setdefault(group, []).append(index)
    largest = max(map(len, members.values()))
    if largest == 1:
        columns = math.ceil(len(groups) / math.ceil(len(groups) / columns))
    elif largest <= columns:
        columns -= columns % largest
    else:
        columns = math.ceil(largest / math.ceil(largest / (columns + 1)))
    found, position = {}, 0
    for indices in sorted(members.values(), key=lambda indices: len(indices) == 1):
        if position % columns + len(indices) > columns:
            position += -position % columns
        for index in indices:
            found[index] = divmod(position, columns)
            position += 1
        if len(indices) > columns:
            position += -position % columns
    return [found[index] for index in range(len(groups))]


def panels(
    titles: Sequence[str],
    x_label: str,
    y_label: str,
    keys: Mapping[str, Artist] | None = None,
    *,
    groups: Sequence[Hashable] | None = None,
    share_y: bool = False,
    layout: Layout | None = None,
) -> tuple[Figure, list[Axes]]:
    """A figure with a panel for each title, and above them a legend of `keys`."""
    check_panel_count(len(titles))
    few = {1: Layout(4.6, 2.9), 2: Layout(3.4, 2.4)}
    layout = layout or few.get(len(titles), Layout())
    at = places(range(len(titles)) if groups is None else groups, layout.columns)
    rows, columns = (max(positions) + 1 for positions in zip(*at, strict=True))
    gap = 0.25 if share_y else 0.6
    titles = [_wrapped(title, layout.width + 0.2) for title in titles]
    above = 0.12 + 0.16 * max(title.count("\n") + 1 for title in titles)
    width = layout.left + columns * (layout.width + gap) - gap + layout.right
    key_columns = _legend_columns(keys, width) if keys else 1
    top = above + 0.1 + 0.21 * math.ceil(len(keys or ()) / key_columns)
    height = top + rows * (layout.height + above + 0.3) - above + 0.3

    figure = Canvas(figsize=(width, height))
    figure.set_layout_engine("none")
    grid = figure.add_gridspec(
        rows,
        columns,
        left=layout.left / width,
        right=1 - layout.right / width,
        bottom=0.6 / height,
        top=1 - top / height,
        wspace=gap / layout.width,
        hspace=(above + 0.3) / layout.height,
    )
    axes: list[Axes] = []
    for title, (row, column) in zip(titles, at, strict=True):
        ax = figure.add_subplot(grid[row, column], sharey=axes[0] if share_y and axes else None)
        ax.set_title(title, fontsize=9, y=1, parse_math=False)
        ax.tick_params(labelsize=8, labelleft=column == 0 or not share_y)
        _plain_style(ax)
        axes.append(ax)
    middle = (grid.left + grid.right) / 2, (grid.bottom + grid.top) / 2  # type: ignore[operator]
    figure.supxlabel(x_label, x=middle[0], y=0.08 / height, fontsize=10, parse_math=False)
    figure.supylabel(y_label, x=0.08 / width, y=middle[1], fontsize=10, parse_math=False)
    if keys:
        _legend(figure, keys, key_columns)
    return figure, axes


def _wrapped(title: str, inches: float) -> str:
    """Lines break between words, but not inside "n = 50"."""
    lines = title.replace(" = ", "\0=\0").split("\n")
    length = int(inches / INCHES_PER_CHARACTER)
    return "\n".join(textwrap.fill(line, length) for line in lines).replace("\0", " ")


def _plain_style(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92", linewidth=0.6)
    ax.set_axisbelow(True)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_label_coords(0.5, -0.2)  # a fixed place saves measuring every tick
    ax.yaxis.set_label_coords(-0.2, 0.5)


def _legend_columns(keys: Mapping[str, Artist], inches: float) -> int:
    widths = [0.75 + INCHES_PER_CHARACTER * cell_len(label) for label in keys]
    if sum(widths) <= inches:
        return len(keys)
    rows = math.ceil(len(keys) / max(1, int(inches / max(widths))))
    return math.ceil(len(keys) / rows)


def _legend(figure: Figure, keys: Mapping[str, Artist], columns: int) -> None:
    box = figure.legend(
        list(keys.values()),
        [""] * len(keys),  # Matplotlib would hide a label that starts with an underscore
        loc="upper center",
        ncols=columns,
        frameon=False,
        fontsize=9,
        handlelength=3,
        borderaxespad=0.2,
    )
    for text, label in zip(box.get_texts(), keys, strict=True):
        text.set(text=label, parse_math=False)


def limit_y(ax: Axes, low: float, high: float) -> None:
    """Let the y-axis run from `low` to `high`, and further on a side where the drawing does.

    So that noise is not blown up to look like an effect, the limits are never closer than these.
    """
    drawn = [one.dataLim for one in ax.get_shared_y_axes().get_siblings(ax)]
    bottom, top = ax.get_ylim()
    if min(box.y0 for box in drawn) >= low:
        bottom = low
    if max(box.y1 for box in drawn) <= high and bottom < high:
        top = high
    ax.set_ylim(bottom, top)


def log_x_axis(ax: Axes, values: Iterable[float]) -> None:
    """A log scale, with ticks at those of the values that are far enough apart to read."""
    sizes = sorted({size for size in values if not math.isnan(size)}) or [1]
    ticks = sizes[:1]
    for size in sizes[1:]:
        share_of_axis = max(0.035 * len(f"{size:g}"), 0.12)
        if math.log(size / ticks[-1]) >= share_of_axis * math.log(sizes[-1] / sizes[0]):
            ticks.append(size)
    ax.set_xscale("log")
    ax.set_xlim(sizes[0] / 1.15, sizes[-1] * 1.15)
    ax.set_xticks(ticks)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_locator(NullLocator())
