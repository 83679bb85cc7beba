"""The heat map of ξ for pairs of a table's columns."""

from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.errors import InputError
from pipeline.plots.canvas import Canvas, short
from pipeline.text import printable

#: With more columns than this on one side, their names cannot be read.
MAX_COLUMNS = 150
_MAX_COLUMNS_WITH_NUMBERS = 20


def pairwise_heatmap(pairs: pd.DataFrame, *, alpha: float = 0.05) -> Figure:
    """Draw ξ for pairs of columns, with a row for each x and a column for each y.

    A cell shows how well its row determines its column. ξ has a direction, so the map is not
    symmetric: a dark cell whose mirror image is pale means that y is nearly a function of x, but
    not the other way round.

    Parameters
    ----------
    pairs
        The result of `xicalc.pairwise`, or some of its rows, with at most 150 different x and 150
        different y.
    alpha
        The false discovery rate. A pair whose `qvalue` is at most this is marked.

    Returns
    -------
    Figure
        Colours run from ξ = 0 to 1 in every map, and negative estimates have the colour of 0. A
        cell is grey if its pair is absent or undefined. Maps of up to 20 columns also show the
        numbers.

    See Also
    --------
    xicalc.pairwise : Computes the pairs.

    Examples
    --------
    >>> pairs = pd.DataFrame({"x": ["a", "b"], "y": ["b", "a"], "xi": [0.9, 0.1], "qvalue": [0, 1]})
    >>> [text.get_text() for text in pairwise_heatmap(pairs).axes[0].texts]
    ['0.90*', '0.10']
    """
    x_names, y_names = _names(pairs)
    rows, columns = x_names.get_indexer(pairs["x"]), y_names.get_indexer(pairs["y"])
    xi = np.full((len(x_names), len(y_names)), np.nan)
    xi[rows, columns] = pairs["xi"]
    discovered = np.zeros(xi.shape, bool)
    discovered[rows, columns] = pairs["qvalue"] <= alpha

    with_numbers = max(xi.shape) <= _MAX_COLUMNS_WITH_NUMBERS
    cell_inches = 0.55 if with_numbers else 0.15
    size = max(cell_inches * len(y_names), 2) + 3.6, max(cell_inches * len(x_names), 1.5) + 2.4
    figure = Canvas(figsize=size, layout="compressed")
    ax = figure.add_subplot()
    colours = matplotlib.colormaps["Blues"].with_extremes(bad="0.8")
    image = ax.imshow(xi, cmap=colours, vmin=0, vmax=1, interpolation="nearest")
    figure.colorbar(image, label="ξ(x → y)", location="right" if len(x_names) > 2 else "bottom")
    _label_axes(ax, x_names, y_names, 9 if with_numbers else 7)
    _mark_cells(ax, xi, discovered, with_numbers)
    mark = "*" if with_numbers else "•"
    ax.set_title(f"How well x determines y\n{mark} q-value at most {alpha:g}", fontsize=10)
    return figure


def check_size(x_count: int, y_count: int) -> None:
    if max(x_count, y_count) > MAX_COLUMNS:
        raise InputError(
            f"a heat map shows at most {MAX_COLUMNS} columns on each side, and here are "
            f"{x_count:,} as x and {y_count:,} as y. Select some of them."
        )


def _names(pairs: pd.DataFrame) -> tuple[pd.Index, pd.Index]:
    """The labels of the two axes. Names that are on both come first, and in the same order."""
    if not {"x", "y", "xi", "qvalue"} <= set(getattr(pairs, "columns", ())):
        raise InputError("this figure needs the table that xicalc.pairwise returns")
    if pairs.empty:
        raise InputError("there are no pairs to draw")
    x, y = (pd.Index(pairs[side].unique(), tupleize_cols=False) for side in "xy")
    check_size(len(x), len(y))
    shared = x[x.isin(y)]
    return shared.append(x[~x.isin(y)]), shared.append(y[~y.isin(x)])


def _label_axes(ax: Axes, x_names: pd.Index, y_names: pd.Index, font_size: int) -> None:
    row_labels, column_labels = (
        [short(printable(str(name)), 24) for name in names] for names in (x_names, y_names)
    )
    style: dict[str, Any] = {"fontsize": font_size, "parse_math": False}
    ax.set_yticks(range(len(row_labels)), row_labels, **style)
    slant: dict[str, Any] = {"rotation": 45 if font_size > 7 else 90, "ha": "right", "va": "center"}
    ax.set_xticks(
        range(len(column_labels)), column_labels, rotation_mode="anchor", **slant, **style
    )
    ax.set_ylabel("from x (predictor)")
    ax.set_xlabel("to y (response)")
    ax.tick_params(length=0, pad=6)
    ax.spines[:].set_visible(False)


def _mark_cells(ax: Axes, xi: np.ndarray, discovered: np.ndarray, with_numbers: bool) -> None:
    ink = np.where(xi > 0.6, "white", "black")
    if not with_numbers:
        rows, columns = np.nonzero(discovered)
        ax.scatter(columns, rows, s=4, c=ink[discovered].tolist(), linewidths=0)
        return
    for row, column in np.argwhere(~np.isnan(xi)):
        text = f"{xi[row, column]:z.2f}{'*' if discovered[row, column] else ''}".replace("-", "−")
        ax.text(column, row, text, ha="center", va="center", fontsize=8.5, color=ink[row, column])
