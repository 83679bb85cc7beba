"""What all figures share: panels, colours, and labels that stay text."""

import io
import math
import textwrap
import warnings
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import matplotlib
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter, NullLocator

from pipeline.errors import InputError
from pipeline.results.tables import KEYS, as_rows

Summary: TypeAlias = xr.Dataset | pd.DataFrame

MOST_PANELS = 60
#: Okabe and Ito's palette, which people with any common colour blindness can tell apart.
_BUILT_IN = {"raw": "#D55E00", "normalized": "#0072B2"}
_OTHERS = ("#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666")


class Canvas(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return render(self, "png")


def render(figure: Figure, form: str, dpi: int = 110) -> bytes:
    """SVG keeps its text as text, so that a browser finds a font for any script."""
    out = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "xicalc"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            out, format=form, dpi=dpi, metadata={"Date": None} if form == "svg" else None
        )
    return out.getvalue()


def rows_of(summary: Summary, needs: str) -> pd.DataFrame:
    rows = as_rows(summary.compute()) if isinstance(summary, xr.Dataset) else summary
    if needs not in rows:
        raise InputError(f"this figure needs a summary with {needs!r}")
    blanks = {key: math.nan if key in ("sigma", "n") else "" for key in KEYS if key not in rows}
    rows = rows.assign(**blanks)
    return rows if needs == "coverage" else rows.drop_duplicates(list(KEYS[:4]))


def colours(estimators: Iterable[str]) -> dict[str, str]:
    """A colour follows from the label. It moves only if two labels of one figure would share it."""
    chosen: dict[str, str] = {}
    labels = dict.fromkeys(estimators)
    for label in sorted(labels):
        first = zlib.crc32(label.encode()) % len(_OTHERS)
        free = (c for c in _OTHERS[first:] + _OTHERS[:first] if c not in chosen.values())
        chosen[label] = _BUILT_IN.get(label) or next(free, _OTHERS[first])
    return {label: chosen[label] for label in labels}


def short(label: Any, width: int = 36) -> str:
    text = " ".join(str(label).split())
    return text if len(text) <= width else f"{text[: width - 9]}…{text[-8:]}"


def cell_name(model: str, sigma: float = math.nan, n: float = math.nan) -> str:
    parts = [short(model), "" if math.isnan(sigma) else f"σ = {sigma:g}"]
    return ", ".join(filter(None, [*parts, "" if math.isnan(n) else f"n = {int(n)}"]))


def panels(
    titles: Sequence[str], x_label: str, y_label: str, columns: int = 4
) -> tuple[Figure, list[Axes]]:
    if not 0 < len(titles) <= MOST_PANELS:
        raise InputError(f"a figure has 1 to {MOST_PANELS} panels, not {len(titles)}: select some")
    columns = 3 if len(titles) in (5, 6, 9) and columns == 4 else min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    figure = Canvas(figsize=(max(2.9 * columns, 5.5), 2.3 * rows + 1), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(titles))]
    for ax, title in zip(axes, titles, strict=True):
        wrapped = "\n".join(textwrap.fill(line, 36) for line in title.split("\n"))
        ax.set_title(wrapped, fontsize=9.5, parse_math=False)
        ax.tick_params(labelsize=8)
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="0.92", linewidth=0.6)
        ax.set_axisbelow(True)
    figure.supxlabel(x_label, fontsize=10)
    figure.supylabel(y_label, fontsize=10)
    return figure, axes


def legend(figure: Figure, entries: dict[str, Artist]) -> None:
    longest = max(map(len, entries))
    box = figure.legend(
        list(entries.values()),
        [""] * len(entries),  # Matplotlib would hide a label that starts with an underscore
        loc="outside upper center",
        ncols=max(1, min(len(entries), int(figure.get_figwidth() / (0.7 + 0.07 * longest)))),
        frameon=False,
        fontsize=9,
        handlelength=3,
    )
    for text, label in zip(box.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=False)


def n_axis(ax: Axes, n: Iterable[float]) -> None:
    """A log scale, with ticks at sample sizes that are far enough apart to read."""
    sizes = sorted({size for size in n if not math.isnan(size)}) or [1]
    ticks = sizes[:1]
    for size in sizes[1:]:
        if math.log(size / ticks[-1]) >= 0.035 * len(f"{size:g}") * math.log(sizes[-1] / sizes[0]):
            ticks.append(size)
    ax.set_xscale("log")
    ax.set_xlim(sizes[0] / 1.15, sizes[-1] * 1.15)
    ax.set_xticks(ticks)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_minor_formatter(NullFormatter())
