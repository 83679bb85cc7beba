"""Split a text into rows of cells."""

import collections
import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from pipeline.datafiles.fields import is_value
from pipeline.errors import InputError

#: In order of preference: a comma is the likeliest of the first four to be part of a cell.
DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}

#: The layout is judged from this many lines, and this many cells of each.
SAMPLE_LINES, SAMPLE_CELLS = 200, 50


class Row(NamedTuple):
    line: int
    cells: list[str]
    #: How many empty rows stand directly above it.
    gap: int = 0
    #: Whether a quoted cell runs over several lines and has as many delimiters as a row.
    holds_rows: bool = False

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def split_rows(lines: dict[int, str], delimiter: str, strict: bool = True) -> Iterator[Row]:
    """The rows that are not empty, from lines by their numbers."""
    padding = re.compile(
        rf'(?<=") +(?={re.escape(delimiter)}|$)' if delimiter != " " else r"(?<!\s)\s+$"
    )
    tidy = (padding.sub("", t) if '" ' in t or delimiter == " " else t for t in lines.values())
    ended = (line.replace("\t", " ") + "\n" if delimiter == " " else line + "\n" for line in tidy)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)
    numbers, done, gap = list(lines), 0, 0
    try:
        for cells in reader:
            holds_rows = reader.line_num > done + 1 and any(
                "\n" in cell and cell.count(delimiter) >= len(cells) - 1 for cell in cells
            )
            if is_filled := any(cells := list(map(str.strip, cells))):
                yield Row(numbers[done], cells, gap, holds_rows)
            done, gap = reader.line_num, 0 if is_filled else gap + 1
    except csv.Error as error:
        if strict:
            raise InputError(
                f"line {numbers[done]} has a quotation mark out of place, or a cell that is too "
                f"long ({error}). Mend it, or leave it out with --skip-line {numbers[done]}."
            ) from None


def detect_delimiter(lines: Iterable[str]) -> str:
    """The delimiter that gives rows of one length, with the most text in well-formed values."""
    filled = (line[: 40 * SAMPLE_CELLS] for line in lines if line.strip())
    sample = list(itertools.islice(filled, SAMPLE_LINES))
    is_cut = any(len(line) == 40 * SAMPLE_CELLS for line in sample)

    def score(delimiter: str) -> tuple[bool, bool, int, int]:
        rows = list(split_rows(dict(enumerate(sample)), delimiter, strict=False))
        split = [row for row in rows if len(row.cells) > 1]
        width = usual_width(split) if split else 0
        regular = [row for row in split if is_cut or len(row.cells) == width]
        in_values = sum(len(cell) for row in regular[-30:] for cell in row.cells if is_value(cell))
        latest = {row.line for row in rows[-10:]}  # these are past any title
        is_plausible = in_values > 0 and 2 * sum(r.line in latest for r in regular) >= len(latest)
        return is_plausible, delimiter != " ", in_values, len(regular)

    return max(DELIMITERS, key=score)


def usual_width(rows: Sequence[Row]) -> int:
    """The number of cells in a row of data, as opposed to a line of prose."""
    sample = rows[:SAMPLE_LINES]
    with_values = [row for row in sample if any(map(is_value, row.cells[:SAMPLE_CELLS]))]
    counts = collections.Counter(len(row.cells) for row in with_values or sample)
    return max(counts, key=lambda width: (counts[width] * width, width))


def sample_columns(rows: Sequence[Row]) -> list[Sequence[str]]:
    """The first cells of the first rows, by column."""
    cut = (row.cells[:SAMPLE_CELLS] for row in rows[:SAMPLE_LINES])
    return list(itertools.zip_longest(*cut, fillvalue=""))
