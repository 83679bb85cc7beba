"""Decide what each column of a table holds: numbers, dates, categories, or nothing usable."""

import collections
import functools
import itertools
import shlex
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.datafiles import dates, numbers
from pipeline.datafiles.fields import MISSING, MISSING_VALUE, is_value, quoted
from pipeline.datafiles.layout import Layout
from pipeline.datafiles.options import ReadOptions
from pipeline.text import plural

_TRUTH_VALUES = {"true", "false", "yes", "no"}


class _DoubtError(Exception):
    """A column cannot be read without a guess. The message goes on from "it"."""


class Reading(NamedTuple):
    """A column's values, or None if it is left out, and the account that the user gets of it.

    Many columns share a `kind`. The `caveat` tells of a choice that the user may want to overrule.
    """

    values: Any
    kind: str
    missing: int = 0
    missing_words: Sequence[str] = ()
    caveat: str = ""

    @property
    def can_be_y(self) -> bool:
        is_categorical = isinstance(self.values, pd.Categorical)
        return self.values is not None and not (is_categorical and len(self.values.categories) > 2)


class ColumnReader:
    """Reads the columns of one table. One that is ambiguous by itself can follow the others."""

    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        self._layout, self._options = layout, options
        self._missing = MISSING | {word.strip().lower() for word in options.missing}
        self._missing_value = self._missing | MISSING_VALUE

    def read(self, name: str, as_categories: bool = False) -> Reading:
        if as_categories:
            return self._categories(name, chosen=True)
        cells, is_present = self._present(name)
        if not cells:
            return Reading(None, "it has no values")
        try:
            found = self._numbers(name, cells) or self._dates(name, cells)
        except _DoubtError as doubt:
            return Reading(None, f"it {doubt}")
        if found is None:
            return self._with_odd_cells(name, cells) or self._categories(name, chosen=False)
        values = np.full(len(is_present), np.nan)
        values[np.array(is_present)] = found.values
        return self._counting_missing(name, found._replace(values=values), np.isnan(values))

    def _present(self, name: str) -> tuple[list[str], list[bool]]:
        """The cells of a column that are not missing, and for each row whether it has one."""
        column = self._layout.columns[name]
        is_present = [cell.lower() not in self._missing_value for cell in column]
        return list(itertools.compress(column, is_present)), is_present

    def _counting_missing(self, name: str, reading: Reading, gaps: np.ndarray) -> Reading:
        words = set(itertools.compress(self._layout.columns[name], gaps.tolist()))
        return reading._replace(missing=int(gaps.sum()), missing_words=sorted(words))

    def _cite(self, name: str, cell: str) -> str:
        return f"{quoted(cell)} in line {self._line(name, cell)}"

    def _line(self, name: str, cell: str) -> int:
        return self._layout.lines[self._layout.columns[name].index(cell)]

    def _mixture(self, name: str, what: str, one: str, other: str) -> _DoubtError:
        cited = f"{self._cite(name, one)} and {self._cite(name, other)}"
        return _DoubtError(f"mixes {what}: {cited}. To use it, write them alike")

    def _numbers(self, name: str, cells: list[str]) -> Reading | None:
        bare, marks = cells, numbers.marks_that_fit(cells)
        if not marks:
            if not all(map(numbers.is_number, cells)):
                return None
            bare = self._without_units(name, cells)
            marks = numbers.marks_that_fit(bare)
        if not marks:
            pairs = list(zip(cells, bare, strict=True))
            examples = (next(c for c, b in pairs if not numbers.fits(b, mark)) for mark in ",.")
            raise self._mixture(name, "decimal points and decimal commas", *examples)
        mark, caveat = marks[0], ""
        if len(marks) > 1 and (doubtful := next((c for c in cells if "." in c or "," in c), None)):
            mark, caveat = self._settle_decimal_mark(name, bare, doubtful)
        kind = "numbers" if mark == "." else "numbers with a decimal comma"
        values = numbers.values(bare, mark)
        typed = [word for word in self._missing if numbers.marks_that_fit([word])]
        if codes := {numbers.exact(word, mark) for word in typed}:  # -999 is also -999.00
            values[[numbers.exact(number, mark) in codes for number in bare]] = np.nan
        return Reading(values, kind, caveat=caveat)

    def _without_units(self, name: str, cells: list[str]) -> list[str]:
        bare, units = zip(*map(numbers.without_decoration, cells), strict=True)
        example = dict(zip(units, cells, strict=True))
        if "%" not in example and "‰" not in example:  # a currency is often not repeated
            example.pop("", None)
        if len(example) > 1:
            raise self._mixture(name, "units", *list(example.values())[:2])
        return list(bare)

    def _settle_decimal_mark(self, name: str, bare: list[str], doubtful: str) -> tuple[str, str]:
        """The mark for a column in which every point or comma could also separate thousands."""
        if self._options.decimal:
            return self._options.decimal, ""
        written = "." if "." in doubtful else ","
        is_usual = written == "." and self._layout.delimiter == ","
        shown = self._marks_shown | ({"."} if is_usual else set())
        if shown == {"."} and written == ".":
            return ".", ""
        question = f"{self._cite(name, doubtful)} can be a decimal or have a thousands separator"
        if len(shown) == 1:
            (mark,) = shown
            other = numbers.MARKS["," if mark == "." else "."]
            return mark, (
                f"{question}. It is read with a decimal {numbers.MARKS[mark]}, as other columns "
                f"are. If that is wrong, pass --decimal {other}."
            )
        if _agree([numbers.ranks(numbers.values(bare, mark)) for mark in numbers.MARKS]):
            return written, f"{question}. Both give the same order, so --decimal is not needed."
        raise _DoubtError(
            f"is ambiguous: {question}. Say which with --decimal point or --decimal comma"
        )

    @functools.cached_property
    def _marks_shown(self) -> set[str]:
        """The decimal marks of the columns that can be read in only one way."""
        shown: set[str] = set()
        for cells, _ in map(self._present, self._layout.columns):
            marks = numbers.marks_that_fit(cells)
            if not marks and all(map(numbers.is_number, cells)):
                marks = numbers.marks_that_fit([numbers.without_decoration(c)[0] for c in cells])
            shown.update(marks if len(marks) == 1 else ())
        return shown

    def _dates(self, name: str, cells: list[str]) -> Reading | None:
        first_year = self._options.first_year or dates.FIRST_YEAR
        found, year_first = {}, self._options.date_order == "ymd"
        for cell in dict.fromkeys(cells):
            if not (readings := dates.readings(cell, first_year, year_first)):
                return None
            found[cell] = readings
        order, caveat = self._settle_date_order(name, found)
        moments = {cell: readings[order] for cell, readings in found.items()}
        example = {moment.kind: cell for cell, moment in moments.items()}
        if len(example) > 1:
            raise self._mixture(name, " and ".join(list(example)[:2]), *list(example.values())[:2])
        years = {m.short_year: cell for cell, m in moments.items() if m.short_year is not None}
        if years and not self._options.first_year and not dates.century_is_plain(set(years)):
            raise _DoubtError(
                f"is ambiguous: {self._cite(name, years[min(years)])} and "
                f"{self._cite(name, years[max(years)])} may or may not be in the same century. "
                "Give the earliest possible year, for example with --first-year 1930"
            )
        kind = next(iter(example))
        if kind == "times of day" and (clocks := dates.unlike_clocks(found)):
            if int(clocks[0][:-3]) > 24:
                raise self._mixture(name, "times with two parts and with three", *clocks)
            caveat = (
                f"{self._cite(name, clocks[0])} is read as hours and minutes. If it is minutes and "
                f"seconds, write it like {self._cite(name, clocks[1])}."
            )
        if any(len(readings) < len(dates.ORDERS) for readings in found.values()):
            kind += f", {dates.ORDERS[order]}"
        kind += f", years from {first_year}" if years else ""
        return Reading(
            numbers.ranks([moments[cell].nanoseconds for cell in cells]), kind, caveat=caveat
        )

    def _settle_date_order(
        self, name: str, found: dict[str, dict[str, dates.Moment]]
    ) -> tuple[str, str]:
        against = {o: next((c for c in found if o not in found[c]), None) for o in dates.ORDERS}
        orders = [order for order, cell in against.items() if cell is None]
        if not orders:
            examples = str(against["mdy"]), str(against["dmy"])
            if self._options.date_order == "ymd":
                examples = str(against["ymd"]), str(against["dmy"])
                raise self._mixture(name, "dates with the year last and first", *examples)
            raise self._mixture(name, "dates with the day first and the month first", *examples)
        if self._options.date_order in orders:
            return str(self._options.date_order), ""
        doubtful = next((c for c in found if len({found[c][o] for o in orders}) > 1), None)
        if doubtful is None:
            return orders[0], ""
        question = f"{self._cite(name, doubtful)} can have the " + " or the ".join(
            dates.ORDERS[order] for order in orders
        )
        if _agree([numbers.ranks([r[o].nanoseconds for r in found.values()]) for o in orders]):
            return orders[0], f"{question}. The order is the same, so --date-order is not needed."
        flags = " or ".join(f"--date-order {order}" for order in orders)
        raise _DoubtError(f"is ambiguous: {question}. Say which with {flags}")

    def _with_odd_cells(self, name: str, cells: list[str]) -> Reading | None:
        """Leave out a column that is mostly numbers or dates, and name the cells that are not."""
        counts = collections.Counter(cells)
        values = set(filter(is_value, counts))
        flagged = set(filter(numbers.has_flag, counts))
        repeats = _repeats(len(counts), len(cells))
        if not repeats:  # otherwise "1st" and "2nd" may be categories
            values |= flagged
        if 2 * len(values) < len(counts) and 2 * sum(map(counts.__getitem__, values)) < len(cells):
            return None
        numeric = flagged | set(filter(numbers.is_number, values))
        kinds = {"numbers": numeric, "dates": values - numeric}
        kind = max(kinds, key=lambda kind: sum(counts[cell] for cell in kinds[kind]))
        odd = [cell for cell in cells if cell in flagged or cell not in kinds[kind]]
        examples = list(dict.fromkeys(odd))
        if kind == "numbers" and (cell := next((c for c in odd if c in flagged), None)):
            problem = f"holds numbers with a flag or a unit, such as {self._cite(name, cell)}"
        else:
            cited = [f"line {self._line(name, cell)} has {quoted(cell)}" for cell in examples[:2]]
            problem = f"holds {kind}, but {' and '.join(cited)} ({plural(len(odd), 'odd cell')})"
        cures = [f"To use it, write all its cells as plain {kind}"]
        if len(examples) <= 2 and not any(map(str.isdigit, "".join(examples))):
            flags = " ".join(_flag("--missing", cell) for cell in examples)
            cures = [f"If that marks a missing value, pass {flags}"]
        if len(odd) == 1 and not flagged:
            cures += [f"If that line is not data, pass --skip-line {self._line(name, odd[0])}"]
        if repeats and kind == "numbers":
            cures += [f"If they are codes without an order, pass {_flag('--categorical', name)}"]
        return Reading(None, ". ".join([f"it {problem}", *cures]))

    def _categories(self, name: str, chosen: bool) -> Reading:
        column = self._layout.columns[name]
        labels = [cell for cell in dict.fromkeys(column) if cell.lower() not in self._missing]
        folded = {label.lower() for label in labels}
        are_truth_values = folded - MISSING_VALUE <= _TRUTH_VALUES and len(folded) > 1
        if are_truth_values and not chosen:
            code_of = {c: int(c.lower() in ("true", "yes")) for c in self._present(name)[0]}
        else:
            composed: dict[str, int] = {}  # an accent can be stored with its letter, or after it
            code_of = {
                label: composed.setdefault(unicodedata.normalize("NFC", label), len(composed))
                for label in labels
            }
        codes = np.array([code_of.get(cell, -1) for cell in column])
        count = len(set(code_of.values()))
        if count < 2:
            return Reading(None, "it has only one value" if count else "it has no values")
        if not chosen and not _repeats(count, (codes >= 0).sum()):
            return Reading(
                None,
                f"it is text that seldom repeats, such as {self._cite(name, labels[0])}. "
                f"To use it, pass {_flag('--categorical', name)}",
            )
        values = pd.Categorical.from_codes(codes, range(count))
        kind = f"{count:,} categories without an order, so only used as x"
        kind = kind if count > 2 else "two classes"
        caveat = ""
        if len(folded) < len(labels) and not are_truth_values:
            caveat = "categories that differ only in the case of their letters are kept apart."
        elif not chosen and (value := next(filter(is_value, labels), None)):
            caveat = f"it is mostly text, so {self._cite(name, value)} is read as a category too."
        return self._counting_missing(name, Reading(values, kind, caveat=caveat), codes < 0)


def _repeats(different: int, cells: int) -> bool:
    """Whether so few different cells can be categories."""
    return different <= max(2, cells / 2)


def _agree(rankings: list[np.ndarray]) -> bool:
    return all(np.array_equal(rankings[0], other) for other in rankings[1:])


def _flag(option: str, value: str) -> str:
    """An option with its value, as it can be pasted into a shell."""
    return f"{option}{'=' if value.startswith('-') else ' '}{shlex.quote(value[:200])}"
