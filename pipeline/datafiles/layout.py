"""Find the one table in a text, and the lines that are not part of it."""

import collections
import itertools
import re
from typing import NamedTuple

from pipeline.datafiles import headers
from pipeline.datafiles.fields import is_missing, is_value, is_word, quoted
from pipeline.datafiles.options import ReadOptions
from pipeline.datafiles.rows import SAMPLE_LINES, Row, detect_delimiter, split_rows, usual_width
from pipeline.errors import InputError
from pipeline.text import plural

_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_RULE = re.compile(r"[+|: ]*[-=_]{3}[-=_+|:\s]*")
_MORE_HEADER = "more of the header. To take the names from there, pass --header-line"
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)
_MEAN = re.compile(r"(mean|average|median):?", re.IGNORECASE)
#: Among labels that are numbers or dates, any of these words marks a summary.
_SUMMARY = re.compile(r"total|\b(sum|summe|gesamt|all|overall|mean|average|median|sd|min|max)\b")


class Layout(NamedTuple):
    """The cells of the table by column, the line of each row, and remarks for the user."""

    columns: dict[str, list[str]]
    lines: list[int]
    delimiter: str
    row_labels: str | None
    notes: list[str]


def find_table(text: str, options: ReadOptions) -> Layout:
    lines = {
        number: line
        for number, line in enumerate(text.split("\n")[: options.last_line], 1)
        if number >= (options.header_line or 1)
        and number not in options.skip_lines
        and not _RULE.fullmatch(line)
    }
    if declared := _DECLARATION.fullmatch(text.partition("\n")[0].strip(" ")):
        lines.pop(1, None)
    delimiter = options.delimiter or (declared[1] if declared else detect_delimiter(lines.values()))
    rows = list(split_rows(lines, delimiter))
    if not rows:
        raise InputError("there is no table: the input is empty")

    notes: list[str] = []
    above, header, body = headers.split_at_header(rows, options, notes)
    skipped = {f"above the {'header' if header.line else 'table'}": [row.line for row in above]}
    body = _without_notes(header, body, skipped)
    if not body:
        raise InputError(f"there are no rows of data below the header in line {header.line}")
    if delimiter == " " and header.cells[0] == "#" and len(header.cells) > usual_width(body):
        header = Row(header.line, header.cells[1:])  # as numpy.savetxt writes it
    if usual_width(body) == len(header.cells) + 1 and _has_row_labels(body, lines, delimiter):
        header = Row(header.line, ["", *header.cells])
    while header.line and len(body) > 1 and headers.is_heading(body[0], header, body[1:], options):
        skipped.setdefault(_MORE_HEADER, []).append(body.pop(0).line)
    headers.refuse_second_table(above, header, body, options)
    if any(map(is_word, header.cells)):
        skipped["the header again"] = [row.line for row in body if _repeats(row, header)]
        again = set(skipped["the header again"])
        body = [row for row in body if row.line not in again] or body

    notes += [f"Skipped {_lines(found)}: {why}." for why, found in skipped.items() if found]
    notes += _doubtful_rows(body)
    _check_widths(header, body, delimiter, options.fill)
    cells = itertools.zip_longest(header.cells, *(row.cells for row in body), fillvalue="")
    columns = _named(list(cells), notes)
    row_labels = "column 1" if header.line and not header.cells[0] else None
    return Layout(columns, [row.line for row in body], delimiter, row_labels, notes)


def _has_row_labels(body: list[Row], lines: dict[int, str], delimiter: str) -> bool:
    """R writes no name above its row labels. Anything else with a cell too many is an error."""
    labels = [row.cells[0] for row in body]
    if len(set(labels)) < len(labels) or not any(row.cells[-1] for row in body):
        return False
    if all(lines[row.line].startswith('"') for row in body) or not any(map(is_value, labels)):
        return True
    numbers = [int(label) for label in labels if label.isdecimal() and len(label) < 10]
    if delimiter == ",":  # the extra cell may come from a decimal comma
        return numbers == list(range(1, len(body) + 1))
    return len(numbers) == len(body) and numbers == sorted(numbers)


def _repeats(row: Row, header: Row) -> bool:
    return row.cells[0].lstrip("\ufeff") == header.cells[0] and row.cells[1:] == header.cells[1:]


def _without_notes(header: Row, body: list[Row], skipped: dict[str, list[int]]) -> list[Row]:
    """The rows without comments, summaries and notes, whose lines are entered in `skipped`."""
    while len(body) > 1 and (why := _why_not_data(body[-1], body)):
        skipped.setdefault(why, []).insert(0, body.pop().line)
    kept, gap = [], 0
    labels = [row.cells[0] for row in body[:SAMPLE_LINES]]
    has_numbered_rows = 2 * len(set(filter(is_value, labels))) > len(set(labels)) > 4
    for row in body:
        label, gap = row.cells[0], max(gap, row.gap)
        if label.startswith("#") and (len(row.cells) < len(header.cells) or len(row.filled) == 1):
            skipped.setdefault("a comment", []).append(row.line)
        elif has_numbered_rows and _SUMMARY.search(label.lower()) and any(map(is_value, row.cells)):
            skipped.setdefault("a summary", []).append(row.line)
        else:
            kept.append(row if gap == row.gap else row._replace(gap=gap))
            gap = 0
    return kept


def _why_not_data(last: Row, body: list[Row]) -> str | None:
    label = last.filled[0]
    is_total = _TOTAL.fullmatch(label) and sum(label in row.cells for row in body) == 1
    # Among labels that repeat, "average" may well be one more category.
    is_mean = _MEAN.fullmatch(label) and len({row.cells[0] for row in body}) == len(body)
    if is_total or is_mean:
        return f"a summary, marked {quoted(label)}"
    is_short = len(last.cells) < usual_width(body)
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


def _check_widths(header: Row, body: list[Row], delimiter: str, fill: bool) -> None:
    """Stop at a row whose cells do not match the header's. Only a cure that fits is advised."""
    width = len(header.cells)
    for row in body:
        is_short = not fill and any(header.cells[len(row.cells) :])
        if not (is_short or any(row.cells[width:])):
            continue
        cures = ["Put quotation marks around cells that hold the delimiter, or pass --delimiter"]
        if is_short and delimiter == " ":  # spaces do not show which cell is missing
            cures = ["Write NA for each missing cell, and put quotation marks around spaced names"]
        elif is_short:
            cures = ["If its last cells are missing, pass --fill"]
        if 2 * sum(len(other.cells) == width for other in body) >= len(body):
            cures += [f"If it is not data, pass --skip-line {row.line}"]
        expected = f"the header in line {header.line} has" if header.line else "most have"
        raise InputError(
            f"line {row.line} has {plural(len(row.cells), 'cell')}, but {expected} {width}. "
            f"{'. '.join(cures)}."
        )


def _named(headed: list[tuple[str, ...]], notes: list[str]) -> dict[str, list[str]]:
    """The columns under distinct names, without those that have neither name nor content."""
    columns: dict[str, list[str]] = {}
    taken = {column[0] for column in headed}
    for number, (name, *column) in enumerate(headed, 1):
        if not name and not any(column):
            if len(columns) > 1 and any(map(any, headed[number : number + 1])):
                notes.append(
                    f"Column {number} is empty. If it parts two tables, choose with --x and --y."
                )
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
