"""What a single cell can stand for, and how messages quote it."""

import functools
from collections.abc import Sequence

from pipeline.datafiles import dates, numbers

#: Missing in every column, in any case of letters.
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "\\n"}
)
#: Missing among numbers and dates. Among words, these may be categories.
MISSING_VALUE = frozenset({"none", "-", "--", "\u2013", "\u2014", ".", "..", "?", ":"})


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or cell.lower() in MISSING_VALUE


@functools.lru_cache(maxsize=20_000)
def is_value(cell: str) -> bool:
    """Whether the cell is a number, a date or a time."""
    return numbers.is_number(cell) or bool(dates.readings(cell))


def is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def mostly_values(cells: Sequence[str]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_value, present)) >= max(len(present), 1)


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:59] + "…")
