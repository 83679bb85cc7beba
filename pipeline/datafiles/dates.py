"""Dates and times as people write them.

General date parsers choose a reading for each value by itself. Here a value gives all its possible
readings, so that a whole column can settle the order of day and month, or be found not to.
"""

import datetime
import re
from collections.abc import Collection
from typing import NamedTuple

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
#: Two-digit years count from here, as in POSIX.
FIRST_YEAR = 1969

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, 9)
}
_TIME = re.compile(
    r"(?:^|,?\s+|(?<=\d)t)(?P<hour>\d{1,3}):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d|60)(?:[.,](?P<fraction>\d{1,9}))?)?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>z|utc|gmt|(?P<sign>[+-])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>\d\d))?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b")
_NO_YEAR = 2000  # a leap year, so that every day exists in it
_LONGEST = 60

_YEAR, _SHORT, _NAME = r"(\d{4}|\d\d)", r"(\d\d?)", r"([a-z]{3,9})"
_APART = r"[-/., ]+"
#: A date such as 21/03/04 so seldom begins with its year that the user has to say so.
_YEAR_FIRST = (re.compile(rf"(\d\d)[-/.] ?{_SHORT}[-/.] ?{_SHORT}"), {"ymd": "ymd"})
#: Each form of a date, with what its parts stand for under each order. "" is any order.
_FORMS = [
    (re.compile(pattern), meanings)
    for pattern, meanings in [
        (rf"(\d{{4}})[-/.] ?{_SHORT}[-/.] ?{_SHORT}", {"": "ymd"}),
        (r"(\d\d)-(\d\d)-(\d\d)", {"dmy": "dmy", "mdy": "mdy", "ymd": "ymd"}),
        (rf"{_SHORT}[-/.] ?{_SHORT}[-/.] ?{_YEAR}", {"dmy": "dmy", "mdy": "mdy"}),
        (rf"{_SHORT}/{_SHORT}", {"dmy": "dm", "mdy": "md"}),
        (rf"(\d{{4}})[-/]{_SHORT}", {"": "ym"}),
        (rf"{_SHORT}[-/](\d{{4}})", {"": "my"}),
        (rf"{_SHORT}[-/. ]*{_NAME}[-/., ]*{_YEAR}", {"": "dmy"}),
        (rf"{_NAME}{_APART}{_SHORT}{_APART}{_YEAR}", {"": "mdy"}),
        (rf"(\d{{4}}){_APART}{_NAME}{_APART}{_SHORT}", {"": "ymd"}),
        (rf"{_NAME}(?:{_APART}(?=\d{{4}})|-){_YEAR}", {"": "my"}),
        (rf"{_SHORT}{_APART}{_NAME}", {"": "dm"}),
        (rf"{_NAME} {_SHORT}", {"": "md"}),
    ]
]


class Moment(NamedTuple):
    """One reading of a cell.

    Attributes
    ----------
    nanoseconds
        A count that puts moments of the same kind in order.
    kind
        Such as "dates" or "times of day". Different kinds cannot be compared.
    short_year
        The year as it was written, if it had two digits.
    """

    nanoseconds: int
    kind: str
    short_year: int | None = None


def readings(
    cell: str, first_year: int = FIRST_YEAR, year_first: bool = False
) -> dict[str, Moment]:
    """What the cell means under each order of day, month and year in which it is a date.

    >>> list(readings("03/04/2021")), list(readings("13/04/2021 9:30 pm")), readings("soon")
    (['dmy', 'mdy'], ['dmy'], {})
    """
    if len(cell) > _LONGEST:
        return {}
    text, nanoseconds, kind = " ".join(cell.lower().split()), 0, "dates"
    if time := _TIME.search(text):
        text, nanoseconds = text[: time.start()], _nanoseconds(time)
        kind = "times with a time zone" if time["zone"] else kind
        if not text:
            return dict.fromkeys(ORDERS, Moment(nanoseconds, "times of day"))
    text = _ORDINAL.sub("", _WEEKDAY.sub("", text))
    for form, meanings in [_YEAR_FIRST] * year_first + _FORMS:
        if match := form.fullmatch(text):
            found: dict[str, Moment] = {}
            for order, meaning in meanings.items():
                parts = dict(zip(meaning, match.groups(), strict=True))
                if moment := _moment(parts, nanoseconds, kind, first_year):
                    found |= dict.fromkeys([order] if order else ORDERS, moment)
            if found:
                return found
    return {}


def _nanoseconds(time: re.Match[str]) -> int:
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"] == "p")
    offset = 60 * int(time["zone_hour"] or 0) + int(time["zone_minute"] or 0)
    minutes = 60 * hour + int(time["minute"]) + (offset if time["sign"] == "-" else -offset)
    seconds = 60 * minutes + int(time["second"] or 0)
    return seconds * 10**9 + int((time["fraction"] or "").ljust(9, "0"))


def _moment(parts: dict[str, str], nanoseconds: int, kind: str, first_year: int) -> Moment | None:
    year = int(parts.get("y", _NO_YEAR))
    short_year = year if len(parts.get("y", "")) == 2 else None
    if short_year is not None:
        year = first_year + (short_year - first_year) % 100
    try:
        month = _MONTHS.get(parts["m"]) or int(parts["m"])
        day = datetime.date(year, month, int(parts.get("d", 1))).toordinal()
    except ValueError:
        return None
    kind = kind if "y" in parts else "dates without a year"
    return Moment(day * 86_400 * 10**9 + nanoseconds, kind, short_year)


def unlike_clocks(cells: Collection[str]) -> tuple[str, str] | None:
    """A time such as 59:30 and one such as 1:02:03, beside which the first may count minutes."""
    short = [cell for cell in cells if re.fullmatch(r"\d+:\d\d", cell)]
    long = [cell for cell in cells if cell.count(":") == 2]
    return (max(short, key=lambda c: int(c[:-3])), long[0]) if short and long else None


def century_is_plain(short_years: set[int]) -> bool:
    """Whether counting from FIRST_YEAR puts two-digit years as close together as they can be."""
    spans = {
        first: max((year - first) % 100 for year in short_years)
        - min((year - first) % 100 for year in short_years)
        for first in (FIRST_YEAR, *short_years)
    }
    return spans[FIRST_YEAR] == min(spans.values())
