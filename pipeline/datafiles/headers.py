"""Tell the rows that name columns from rows of data. A name is unlike the cells below it."""

import collections
import itertools
import re
import statistics
from collections.abc import Sequence

from pipeline.datafiles.fields import is_missing, is_value, is_word, mostly_values, quoted
from pipeline.datafiles.options import ReadOptions
from pipeline.datafiles.rows import SAMPLE_LINES, Row, sample_columns, usual_width
from pipeline.errors import InputError


def split_at_header(
    rows: list[Row], options: ReadOptions, notes: list[str]
) -> tuple[list[Row], Row, list[Row]]:
    """The rows above the table, its header and the rest. If there is no header, its line is 0."""
    if options.header_line:
        return [], rows[0], rows[1:]
    header, start = _header_and_start(rows)
    if not options.no_header:
        if _names_columns(rows[header], rows[header + 1 :], notes):
            return rows[:header], rows[header], rows[header + 1 :]
        notes.append(
            f"There is no header, since line {rows[header].line} looks like data. If it names the "
            f"columns, pass --header-line {rows[header].line}."
        )
        start = min(start, header)
    return rows[:start], Row(0, [""] * usual_width(rows)), rows[start:]


def _header_and_start(rows: list[Row]) -> tuple[int, int]:
    """The index of the likeliest header, and that of the first row that can be data."""
    width, sample = usual_width(rows), rows[:SAMPLE_LINES]
    columns = sample_columns([row for row in sample if len(row.cells) == width])
    used = sum(map(any, columns))
    numeric = [i for i, cells in enumerate(columns) if mostly_values(cells)]

    def in_numeric(row: Row) -> list[str]:
        return [row.cells[i] for i in numeric if i < len(row.cells)]

    def holds_values(row: Row) -> bool:
        return 2 * sum(map(is_value, in_numeric(row))) >= len(numeric)

    def is_data(row: Row) -> bool:
        is_setting = 0 in numeric and is_word(row.cells[0])  # such as "Rate,100"
        return holds_values(row) and not is_setting and not row.cells[0].startswith("#")

    def can_be_data(row: Row) -> bool:
        is_whole = len(row.cells) == width and holds_values(row)
        is_prose = len(row.filled) < 2 or row.cells[0].startswith("#")
        return not is_prose and (is_whole or not any(map(is_word, in_numeric(row))))

    def is_wide(row: Row) -> bool:
        """R leaves the header's first cell empty or out. A title can be as long, but is mixed."""
        is_mixed = any(map(is_word, row.cells)) and any(map(is_value, row.cells))
        has_width = len(row.cells) >= (width if is_mixed else width - 1)
        return has_width and len(row.filled) + (row.cells[0] == "") > max(used // 2, 1)

    wide = [index for index, row in enumerate(sample) if is_wide(row)]
    pairs = itertools.pairwise([*wide, *wide[-1:]])
    start = next((i for i, j in pairs if is_data(rows[i]) and is_data(rows[j])), len(sample))
    candidates = [index for index in wide if index < start] or wide[:1] or [0]

    def likeness_to_header(index: int) -> tuple[int, ...]:
        """In order of weight: it fits, is no row of gaps, comment or data, is full and near."""
        row, between = rows[index], rows[index + 1 : candidates[-1] + 1]
        return (
            not any(row.cells[width:]),
            2 * sum(map(is_missing, in_numeric(row))) <= len(numeric),
            not row.cells[0].startswith("#"),
            not holds_values(row),
            min(sum(not is_missing(cell) for cell in row.cells), used),
            not any(other.gap or len(other.filled) < 2 or holds_values(other) for other in between),
        )

    header = max(candidates, key=likeness_to_header)
    while start > 0 and can_be_data(rows[start - 1]):
        start -= 1
    return header, start if start < len(sample) else 0


def _names_columns(row: Row, below: list[Row], notes: list[str]) -> bool:
    """Whether the likeliest header is one. Stops if it could as well be data."""
    columns = sample_columns([other for other in below[:SAMPLE_LINES] if other.cells != row.cells])
    cells = list(zip(row.cells, columns, strict=False))
    values = [(cell, column) for cell, column in cells if is_value(cell)]
    strangers = [column for cell, column in cells if is_word(cell) and cell not in column]
    if not values:  # in a table of categories, a first row whose words recur is data
        recurring = sum(is_word(c) and c in col and len({*col} - {""}) > 1 for c, col in cells)
        return any(map(mostly_values, strangers)) or recurring < max(len(strangers), 1)
    if not any(map(mostly_values, strangers)):
        if not _are_names(values):
            return False
        if len(values) == 1 or not (strangers or (not row.cells[0] and all(columns[0]))):
            raise InputError(
                f"line {row.line} looks like data, with {quoted(values[0][0])}. If it names the "
                f"columns, pass --header-line {row.line}. If no line does, pass --no-header."
            )
    notes.append(
        f"Line {row.line} is read as the header, though it holds {quoted(values[0][0])}. "
        "If it is data, pass --no-header."
    )
    return True


def _are_names(values: Sequence[tuple[str, Sequence[str]]]) -> bool:
    """Whether values are years, or count in even steps, or are unlike the columns they head."""
    whole = [int(cell) for cell, _ in values if re.fullmatch("[0-9]{1,9}", cell)]
    if len(whole) == len(values) > 1:
        steps = {b - a for a, b in itertools.pairwise(whole)}
        if all(1800 <= year <= 2100 for year in whole) or (len(whole) > 2 and len(steps) == 1):
            return steps != {0}
    return _are_unlike(values)


def _are_unlike(values: Sequence[tuple[str, Sequence[str]]]) -> bool:
    """Whether most values differ from all of their column, in length or in having decimals."""

    def form(cell: str) -> str:
        return re.sub(r"\d", "0", re.sub(r"^[-+]|(?<=[.,])\d.*", "", cell))

    unlike = {cell for cell, column in values if form(cell) not in map(form, column)}
    return 2 * len(unlike) > len({cell for cell, _ in values}) and unlike != {"0"}


def is_heading(row: Row, header: Row, others: Sequence[Row], options: ReadOptions) -> bool:
    """Whether a row is a stranger among other rows, as units or another table's names are."""
    columns = sample_columns(others)
    present = ([cell for cell in column if not is_missing(cell)] for column in columns)
    missing = {word.strip().lower() for word in options.missing}
    cells = [
        (cell, column)
        for cell, column in zip(row.cells, present, strict=False)
        if column and not is_missing(cell) and cell.lower() not in missing
    ]
    lacks_label = row.cells[0] in ("", header.cells[0]) and row.cells[0] not in columns[0]
    if values := [(cell, column) for cell, column in cells if is_value(cell)]:
        is_misplaced = any(is_value(cell) not in map(is_value, column) for cell, column in cells)
        return (is_misplaced or (lacks_label and len(values) > 1)) and _are_names(values)
    new = [column for cell, column in cells if cell not in column]
    if 2 * len(new) <= len(cells):
        return False
    among_categories = sum(map(_seldom_has_new_cells, new))
    return any(map(mostly_values, new)) or among_categories >= (1 if lacks_label else 2)


def _seldom_has_new_cells(column: Sequence[str]) -> bool:
    return 10 * list(collections.Counter(column).values()).count(1) <= len(column)


def refuse_second_table(
    above: list[Row], header: Row, body: list[Row], options: ReadOptions
) -> None:
    """Stop if the rows above the header are a table too, or another begins among those below."""
    uncommented = (row for row in above if len(row.filled) > 1 and row.cells[0][:1] != "#")
    for _, run in itertools.groupby(uncommented, lambda row: len(row.cells)):
        if _is_table(rows := list(run)):
            raise _two_tables(rows[-1].line, header.line or body[0].line, header.line)
    numeric = [i for i, column in enumerate(sample_columns(body)) if mostly_values(column)]
    usual_gap = statistics.median_low(row.gap for row in body)

    def is_header(index: int) -> bool:
        row, after = body[index], body[index + 1 : index + SAMPLE_LINES]
        before = body[max(index - SAMPLE_LINES, 0) : index]
        if len(row.filled) < 2 and row.cells[0]:
            return False
        cells = list(zip(row.cells, header.cells, sample_columns(before), strict=False))
        if any(cell == name and is_word(name) and name not in seen for cell, name, seen in cells):
            return True
        around = zip(row.cells, sample_columns(before[-20:] + after[:20]), strict=False)
        if values := [(cell, column) for cell, column in around if is_value(cell)]:
            return len(values) > 1 and _are_unlike(values)
        return any(is_heading(row, header, rows, options) for rows in (before, after) if rows)

    def begins_table(index: int) -> bool:
        row, is_apart = body[index], body[index].gap > usual_gap
        if not any(row.cells[1:]) and is_word(row.cells[0]):  # a title, or a row of gaps
            if 0 in numeric or is_header(min(index + 1, len(body) - 1)):
                return True
        elif is_apart and is_header(index):
            return True
        if is_apart:
            widths = (len(header.cells), len(body[index - 1].cells))
            return len(row.cells) not in widths and not options.fill
        # Without a gap, it takes different words in place of all numbers.
        words = set(itertools.takewhile(is_word, (row.cells[i] for i in numeric if row.cells[i:])))
        return (
            len(words) == len(numeric) > 1
            and row.cells[1:] != header.cells[1:]
            and is_header(index)
        )

    if start := next(filter(begins_table, range(1, len(body))), None):
        following = range(start, min(start + 5, len(body) - 1))
        headers = (body[index] for index in following if is_header(index))
        fullest = max(headers, key=lambda row: len(row.filled), default=Row(0, []))
        raise _two_tables(body[start].line - 1, body[start].line, fullest.line)


def _is_table(rows: list[Row]) -> bool:
    """Whether rows with equally many cells are a table, and not prose or a list of settings."""
    first, *rest = rows
    columns = [column for column in sample_columns(rest) if 2 * column.count("") < len(rest)]
    if len(rest) > 1 and all(is_value(row.filled[0]) for row in rest):
        return True
    if len(rest) < 4 or not all(map(is_word, first.filled)):
        return False
    return all(len(row.filled) > 2 for row in rows) or any(
        not any(map(is_word, column)) or 2 * len(set(column)) <= len(column) for column in columns
    )


def _two_tables(end: int, start: int, header_line: int) -> InputError:
    what = "a second table" if header_line else "a second table or a note"
    cure = f", or --header-line {header_line} for the second" if header_line else ""
    return InputError(
        f"{what} begins in line {start}, and two tables are never read as one. "
        f"Pass --last-line {end} for the first{cure}."
    )
