"""Find the table in a text: its delimiter, its header, and the lines that are not part of it."""

import collections
import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pipeline.datafiles.cells import is_missing, is_value, is_word, quoted
from pipeline.datafiles.options import ReadOptions
from pipeline.errors import InputError
from pipeline.text import plural

#: In order of preference: a comma is the likeliest of the first four to be part of a cell.
DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}

#: The layout is judged from this many lines at the top, and this many cells of each.
_SAMPLE_LINES, _SAMPLE_CELLS = 200, 50
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)
_MEAN = re.compile(r"(mean|average|median):?", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]
    #: Whether a quoted cell runs over several lines and has as many delimiters as a row.
    holds_rows: bool = False

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


class Layout(NamedTuple):
    """The cells of the table by column, the line of each row, and remarks for the user."""

    columns: dict[str, Sequence[str]]
    lines: list[int]
    delimiter: str
    row_labels: str | None
    notes: list[str]


def find_table(text: str, options: ReadOptions) -> Layout:
    lines = text.split("\n")
    above = (options.header_line or 1) - 1
    declared = _DECLARATION.fullmatch(lines[0].strip(" "))
    for number in {*options.skip_lines, *range(1, min(above, len(lines)) + 1)}:
        lines[number - 1 : number] = [""]
    if declared:
        lines[0] = ""
    delimiter = options.delimiter or (declared[1] if declared else _detect_delimiter(lines))
    rows = list(_rows(lines, delimiter, strict=True))
    if not rows:
        raise InputError("there is no table: the input is empty")

    start = 0 if options.header_line or options.no_header else _header_index(rows)
    skipped = {"above the header": [row.line for row in rows[:start]]}
    header = Row(0, [""] * _usual_width(rows)) if options.no_header else rows[start]
    body = rows if options.no_header else rows[start + 1 :]
    body = _without_extras(header, body, skipped)
    if not body:
        raise InputError(f"there are no rows of data below the header in line {header.line}")
    if delimiter == " " and header.cells[0] == "#" and len(header.cells) > _usual_width(body):
        header = Row(header.line, header.cells[1:])  # as numpy.savetxt writes it
    if _usual_width(body) == len(header.cells) + 1 and any(row.cells[-1] for row in body):
        header = _with_row_labels(header, body)

    notes = [] if options.no_header or options.header_line else _check_header(header, body)
    notes += [f"Skipped {_lines(found)}: {why}." for why, found in skipped.items() if found]
    notes += _doubtful_rows(body)
    cells = zip(*(_fitted(row, header, options.fill) for row in body), strict=True)
    columns = _named(header, list(cells), notes)
    has_labels = not options.no_header and not header.cells[0] and "column 1" in columns
    row_labels = "column 1" if has_labels else None
    return Layout(columns, [row.line for row in body], delimiter, row_labels, notes)


def _rows(lines: Sequence[str], delimiter: str, strict: bool) -> Iterator[Row]:
    """The rows that are not empty, each with the number of its first line."""
    padding = re.compile(rf'(?<=") +(?={re.escape(delimiter)}|$)' if delimiter != " " else " +$")
    tidy = (padding.sub("", line) if '" ' in line or delimiter == " " else line for line in lines)
    ended = (line + "\n" for line in tidy)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            holds_rows = reader.line_num > line and any(
                "\n" in cell and cell.count(delimiter) >= len(cells) - 1 for cell in cells
            )
            if any(cells := list(map(str.strip, cells))):
                yield Row(line, cells, holds_rows)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(
                f"line {line} has a quotation mark out of place, or a cell that is too long "
                f"({error}). Mend it, or leave it out with --skip-line {line}."
            ) from None


def _detect_delimiter(lines: Sequence[str]) -> str:
    """The delimiter that gives rows of one length, with the most text in well-formed values."""
    filled = (line[: 40 * _SAMPLE_CELLS] for line in lines if line.strip())
    sample = list(itertools.islice(filled, _SAMPLE_LINES))
    is_cut = any(len(line) == 40 * _SAMPLE_CELLS for line in sample)

    def score(delimiter: str) -> tuple[bool, bool, int, int]:
        rows = list(_rows(sample, delimiter, strict=False))
        split = [row for row in rows if len(row.cells) > 1]
        width = _usual_width(split) if split else 0
        regular = [row for row in split if is_cut or len(row.cells) == width]
        in_values = sum(len(cell) for row in regular[-30:] for cell in row.cells if is_value(cell))
        latest = {row.line for row in rows[-10:]}  # these are past any title
        is_plausible = in_values > 0 and 2 * sum(r.line in latest for r in regular) >= len(latest)
        return is_plausible, delimiter != " ", in_values, len(regular)

    return max(DELIMITERS, key=score)


def _usual_width(rows: Sequence[Row]) -> int:
    """The number of cells in a row of data, as opposed to a line of prose."""
    sample = rows[:_SAMPLE_LINES]
    with_values = [row for row in sample if any(map(is_value, row.cells[:_SAMPLE_CELLS]))]
    counts = collections.Counter(len(row.cells) for row in with_values or sample)
    return max(counts, key=lambda width: (counts[width] * width, width))


def _header_index(rows: list[Row]) -> int:
    """The fullest row above the first row of data. Titles and comments fill fewer cells."""
    width = _usual_width(rows)
    sample = [Row(row.line, row.cells[:_SAMPLE_CELLS]) for row in rows[:_SAMPLE_LINES]]
    regular = [row for row, full in zip(sample, rows, strict=False) if len(full.cells) == width]
    by_column = list(zip(*(row.cells for row in regular), strict=True))
    used = sum(map(any, by_column))
    numeric = [i for i, cells in enumerate(by_column) if _mostly_values(cells)]

    def holds_data(row: Row) -> bool:
        return 2 * sum(is_value(row.cells[i]) for i in numeric if i < len(row.cells)) >= len(
            numeric
        )

    def likeness_to_header(index: int) -> tuple[int, ...]:
        row = sample[index]
        return (
            not any(rows[index].cells[width:]),
            2 * sum(is_missing(row.cells[i]) for i in numeric if i < len(row.cells))
            <= len(numeric),
            not row.cells[0].startswith("#"),
            not holds_data(row),
            min(sum(not is_missing(cell) for cell in row.cells), used),
            index + 1 < len(rows) and rows[index + 1].line == row.line + 1,
        )

    wide = [
        index
        for index, row in enumerate(sample)
        if len(rows[index].cells) >= width - 1 and len(row.filled) > max(used // 2, 1)
    ]
    for count, (index, following) in enumerate(itertools.pairwise([*wide, *wide[-1:]])):
        is_comment = sample[index].cells[0].startswith("#")
        if holds_data(sample[index]) and holds_data(sample[following]) and not is_comment:
            first = max(wide[:count], key=likeness_to_header, default=index)
            break
    else:
        first = max(wide, key=likeness_to_header, default=0)
    return first + (_count_settings(sample[first:], used) if 0 in numeric else 0)


def _count_settings(rows: list[Row], columns: int) -> int:
    """How many rows such as "Rate,100" stand above the header, where the first column is numeric.

    They are as wide as a narrow table. Rows of words alone are not enough to tell, since they may
    be a header and its units.
    """
    after_a_setting = False
    for index, row in enumerate(itertools.takewhile(lambda row: is_word(row.cells[0]), rows)):
        if any(map(is_value, row.cells)):
            after_a_setting = True
        elif after_a_setting:
            return index if sum(map(is_word, row.cells)) >= columns else 0
    return 0


def _mostly_values(cells: Sequence[str]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_value, present)) >= max(len(present), 1)


def _check_header(header: Row, body: list[Row]) -> list[str]:
    """Stop if the header looks like a row of data. Returns a remark if a part of it does."""
    names = header.cells[:_SAMPLE_CELLS]
    values = [name for name in names if is_value(name)]
    if not values:
        return []
    by_column = itertools.zip_longest(*(row.cells for row in body[:_SAMPLE_LINES]), fillvalue="")
    words = [(name, cells) for name, cells in zip(names, by_column, strict=False) if is_word(name)]
    names_numbers = any(_mostly_values(cells) for _, cells in words)
    steps = [int(value) for value in values if re.fullmatch("[0-9]{1,9}", value)]
    counts_up = len(steps) == len(values) > 1 and steps == sorted(set(steps))  # as years do
    if not (names_numbers or (counts_up and any(name not in cells for name, cells in words))):
        raise InputError(
            f"line {header.line} looks like data, with {quoted(values[0])}. If it names the "
            f"columns, pass --header-line {header.line}. If no line does, pass --no-header."
        )
    return [
        f"Line {header.line} is read as the header, though it holds {quoted(values[0])}. "
        "If it is data, pass --no-header."
    ]


def _with_row_labels(header: Row, body: list[Row]) -> Row:
    """R writes no name above its row labels. Anything else with a cell too many is an error."""
    labels = [row.cells[0] for row in body]
    counts_rows = labels == [str(number) for number in range(1, len(body) + 1)]
    are_names = len(set(labels)) == len(labels) and not any(map(is_value, labels))
    return Row(header.line, ["", *header.cells]) if counts_rows or are_names else header


def _without_extras(header: Row, body: list[Row], skipped: dict[str, list[int]]) -> list[Row]:
    """The rows of data. The lines of all other rows are entered in `skipped`."""
    body = body.copy()
    while len(body) > 1 and (why := _why_not_data(body[-1], body)):
        skipped.setdefault(why, []).insert(0, body.pop().line)
    kept, names = [], header.cells
    may_repeat = not any(map(is_value, names[:_SAMPLE_CELLS]))
    for row in body:
        first = row.cells[0]
        if may_repeat and row.cells[1:] == names[1:] and first.lstrip("\ufeff") == names[0]:
            skipped.setdefault("the header again", []).append(row.line)
        elif first.startswith("#") and (len(row.cells) < len(names) or len(row.filled) == 1):
            skipped.setdefault("a comment", []).append(row.line)
        else:
            kept.append(row)
    return kept


def _why_not_data(last: Row, body: list[Row]) -> str | None:
    label = last.filled[0]
    is_total = _TOTAL.fullmatch(label) and sum(label in row.cells for row in body) == 1
    # Among labels that repeat, "average" may well be one more category.
    is_mean = _MEAN.fullmatch(label) and len({row.cells[0] for row in body}) == len(body)
    if is_total or is_mean:
        return f"a summary, marked {quoted(label)}"
    is_short = len(last.cells) < _usual_width(body)
    is_prose = not any(map(is_value, last.filled)) and not all(map(is_missing, last.filled))
    if is_prose and (is_short or (len(last.filled) == 1 and label == last.cells[0])):
        return "a note below the table"
    return None


def _doubtful_rows(body: list[Row]) -> list[str]:
    """Remarks on rows that are read as data, but may be summaries or several rows in one."""
    notes = []
    for label, count in collections.Counter(row.cells[0] for row in body).items():
        if count == 1 and (_TOTAL.fullmatch(label) or _MEAN.fullmatch(label)):
            line = next(row.line for row in body if row.cells[0] == label)
            notes.append(
                f"Line {line} is read as data, though it is marked {quoted(label)}. Leave out each "
                f"line that is a summary, as with --skip-line {line}."
            )
    if joined := [row.line for row in body if row.holds_rows]:
        notes.append(
            f"Quotation marks join {_lines(joined)} with what follows into one row. If those are "
            "rows of their own, remove the marks."
        )
    return notes


def _fitted(row: Row, header: Row, fill: bool) -> list[str]:
    """The row with one cell for each cell of the header."""
    cells, width = row.cells, len(header.cells)
    if len(cells) == width:
        return cells
    is_short = len(cells) < width
    if any(cells[width:]) or (is_short and not fill and any(header.cells[len(cells) :])):
        cure = (
            "Pass --fill if its last cells are missing"
            if is_short
            else ("Put quotation marks around cells that hold the delimiter, pass --delimiter")
        )
        raise InputError(
            f"line {row.line} has {plural(len(cells), 'cell')}, but "
            f"{f'the header in line {header.line} has' if header.line else 'most have'} {width}. "
            f"{cure}, or leave it out with --skip-line {row.line}."
        )
    return cells[:width] + [""] * (width - len(cells))


def _named(header: Row, cells: list[Sequence[str]], notes: list[str]) -> dict[str, Sequence[str]]:
    """The columns under distinct names, without those that have neither name nor content."""
    columns: dict[str, Sequence[str]] = {}
    taken = set(header.cells)
    for number, (name, column) in enumerate(zip(header.cells, cells, strict=True), 1):
        if not name and not any(column):
            continue
        unique = name
        while not unique or unique in columns or (unique != name and unique in taken):
            unique = f"{unique} (column {number})" if unique else f"column {number}"
        if name and unique != name:
            notes.append(
                f"{quoted(name)} names several columns, so one is called {quoted(unique)}."
            )
        columns[unique] = column
    return columns


def _lines(numbers: list[int]) -> str:
    more = f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else ""
    return f"line{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:5]))}{more}"
