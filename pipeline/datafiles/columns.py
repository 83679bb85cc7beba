"""Decide what each column of a table holds: numbers, dates, categories, or nothing usable."""

import functools
import itertools
import shlex
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.datafiles import dates, numbers
from pipeline.datafiles.cells import MISSING, MISSING_VALUE, is_value, quoted
from pipeline.datafiles.layout import Layout
from pipeline.datafiles.options import ReadOptions
from pipeline.errors import InputError

_TRUTH_VALUES = {"true", "false", "yes", "no"}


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
        found = self._numbers(name, cells) or self._dates(name, cells)
        if found is None:
            self._refuse_stray_word(name, cells)
            return self._categories(name, chosen=False)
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

    def _mixture(self, name: str, what: str, one: str, other: str) -> InputError:
        return InputError(
            f"column {quoted(name)} mixes {what}: {self._cite(name, one)} and "
            f"{self._cite(name, other)}. Write them alike, or leave the column out with "
            f"{_flag('--exclude', name)}."
        )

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
        raise InputError(
            f"column {quoted(name)} is ambiguous: {question}. "
            "Say what marks decimals with --decimal point or --decimal comma."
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
            raise InputError(
                f"column {quoted(name)} is ambiguous: {self._cite(name, years[min(years)])} and "
                f"{self._cite(name, years[max(years)])} may or may not be in the same century. "
                "Give the earliest possible year, for example with --first-year 1930."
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
        raise InputError(f"column {quoted(name)} is ambiguous: {question}. Say which with {flags}.")

    def _refuse_stray_word(self, name: str, cells: list[str]) -> None:
        """Stop if at least half of the cells, or of the different cells, are numbers or dates."""
        valid = dict.fromkeys(filter(is_value, dict.fromkeys(cells)))
        words = dict.fromkeys(cell for cell in cells if cell not in valid)
        if len(valid) < len(words) and 2 * sum(cell in valid for cell in cells) < len(cells):
            return
        numeric = [cell for cell in valid if numbers.is_number(cell)]
        holds_numbers = 2 * len(numeric) >= len(valid)
        stray = next(c for c in cells if c in words or numbers.is_number(c) != holds_numbers)
        line, others = self._line(name, stray), len(words) - 1
        more = f" ({others:,} other words follow)" if others > 1 else ""
        advice = (
            f"column {quoted(name)} holds {'numbers' if holds_numbers else 'dates'}, but line "
            f"{line} has {quoted(stray)}{more}. If that marks a missing value, pass "
            f"{_flag('--missing', stray)}. Or pass --skip-line {line}, "
            f"{_flag('--categorical', name)} or {_flag('--exclude', name)}."
        )
        rows = zip(self._layout.lines, *self._layout.columns.values(), strict=True)
        on_top = itertools.takewhile(lambda row: not any(map(is_value, row[1:])), rows)
        wordy = [row[0] for row in on_top]
        if line in wordy:
            advice += f" If line {wordy[-1]} names the columns, pass --header-line {wordy[-1]}."
        raise InputError(advice)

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
        if not chosen and count > 2 and 2 * count > (codes >= 0).sum():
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


def _agree(rankings: list[np.ndarray]) -> bool:
    return all(np.array_equal(rankings[0], other) for other in rankings[1:])


def _flag(option: str, value: str) -> str:
    """An option with its value, as it can be pasted into a shell."""
    return f"{option}{'=' if value.startswith('-') else ' '}{shlex.quote(value[:200])}"
