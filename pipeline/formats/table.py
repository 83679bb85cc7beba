"""The table that every format writes."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from rich.cells import cell_len

from pipeline.formats.digits import MISSING, aligned
from pipeline.text import printable

if TYPE_CHECKING:
    import pandas as pd

#: The characters between two columns.
GAP = 2
#: A table is split before its labels have to fold to fewer characters than this.
_FOLDED_LABEL = 20


@dataclasses.dataclass(frozen=True)
class Column:
    #: What the terminal, CSV and JSON call it.
    name: str
    #: Texts or numbers, with None or NaN for a gap. A number may be rounded already, and stand
    #: with its error as a text such as "0.12 ±0.01".
    values: Sequence[Any]
    #: Numbers line up at their decimal points. Labels stand to the left, and may fold.
    is_numeric: bool = False
    #: How readers see a number, as for `format`. CSV and JSON have every digit.
    number_format: str = ""
    #: What Markdown, LaTeX and HTML call it, if not by its name.
    heading: str = ""
    #: Neighbours that have the same name are a group, and this tells them apart.
    subheading: str = ""

    @functools.cached_property
    def cells(self) -> list[str]:
        """The values as readers see them."""
        if self.is_numeric:
            return [
                MISSING if is_missing(v) else format(v, self.number_format) for v in self.values
            ]
        return ["" if is_missing(value) else one_line(str(value)) for value in self.values]

    @functools.cached_property
    def lined_up(self) -> list[str]:
        """The cells, with numbers padded for a font whose characters have one width."""
        return aligned(self.cells) if self.is_numeric else self.cells

    @functools.cached_property
    def width(self) -> int:
        """In characters of such a font."""
        return max(map(cell_len, {self.name, self.subheading, *self.lined_up}))


@dataclasses.dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    title: str = ""
    #: Sentences that stand below it.
    notes: Sequence[str] = ()
    #: How many of the first columns each part repeats, if the table is split.
    repeated: int = 0
    #: For each row, whether HTML highlights it.
    marked: Sequence[bool] = ()

    @property
    def notes_with_brackets(self) -> list[str]:
        """The notes for a format that puts errors in brackets."""
        cells = (cell for column in self.columns if column.is_numeric for cell in column.cells)
        if any("±" in cell for cell in cells):
            return ["Monte Carlo standard errors are in brackets.", *self.notes]
        return list(self.notes)

    def groups(self, start: int = 0) -> list[list[Column]]:
        """The columns under each heading, from the column number `start` on."""
        grouped = itertools.groupby(self.columns[start:], lambda column: column.name)
        return [list(group) for _, group in grouped]

    def split(self, width: int, within_groups: bool = False) -> list[Self]:
        """Columns beyond `width` characters go into further tables, and the notes with the last."""

        def fits(columns: Sequence[Column]) -> bool:
            return total_width(columns, _FOLDED_LABEL) <= width

        first = list(self.columns[: self.repeated])
        parts: list[list[Column]] = []
        for group in self.groups(self.repeated):
            if parts and fits(parts[-1] + group):
                parts[-1] += group
                continue
            parts.append([*first, group[0]])
            for column in group[1:]:
                if within_groups and not fits([*parts[-1], column]):
                    parts.append([*first])
                parts[-1].append(column)
        tables = [dataclasses.replace(self, columns=part, title="", notes=()) for part in parts]
        tables[0] = dataclasses.replace(tables[0], title=self.title)
        tables[-1] = dataclasses.replace(tables[-1], notes=self.notes)
        return tables


def columns_of(frame: "pd.DataFrame", number_formats: Mapping[str, str]) -> list[Column]:
    """The columns of a DataFrame. Those that have a format are numbers."""
    return [
        Column(name, frame[name].tolist(), name in number_formats, number_formats.get(name, ""))
        for name in frame.columns
    ]


def total_width(columns: Sequence[Column], longest_label: int) -> int:
    """The characters that columns need side by side, if longer labels are folded."""
    widths = (c.width if c.is_numeric else min(c.width, longest_label) for c in columns)
    return sum(widths) + GAP * (len(columns) - 1)


def is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def one_line(text: str) -> str:
    """A user's text as one line that cannot steer a terminal."""
    return text if text.isprintable() else " ".join(printable(text).splitlines())
