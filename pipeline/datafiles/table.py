"""Read the columns that a user asked for from a file, and give an account of the reading."""

import collections
import difflib
import itertools
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import pandas as pd

from pipeline.datafiles.columns import ColumnReader, Reading
from pipeline.datafiles.fields import quoted
from pipeline.datafiles.layout import Layout
from pipeline.datafiles.options import ReadOptions
from pipeline.datafiles.source import read_source
from pipeline.errors import InputError
from pipeline.text import plural

#: All pairs of 1,000 columns.
MAX_PAIRS = 1_000_000

#: In a wider table, columns that were read alike share a line of the account.
_MAX_LINES = 40
_MAX_NAMES = 8


class DataTable(NamedTuple):
    """The arguments for `xicalc.pairwise`, and lines that tell how the file was read."""

    columns: dict[str, Any]
    x: list[str]
    y: list[str]
    account: list[str]


def read_table(file: str, x: Sequence[str], y: Sequence[str], options: ReadOptions) -> DataTable:
    """Read a file, or standard input for "-". An empty `x` or `y` stands for all columns."""
    layout, form = read_source(file, options)
    names = list(layout.columns)
    if len(names) < 2:
        raise InputError(
            f"a pair takes two columns, and there is only {quoted(names[0])} ({form}). "
            "If there are more, say what separates them with --delimiter."
        )
    x, y = _matched(x, names, "--x"), _matched(y, names, "--y")
    categorical = _matched(options.categorical, names, "--categorical")
    excluded = set(_matched(options.exclude, names, "--exclude"))
    chosen = {*x, *y}
    others = len(names) - len(excluded)
    if (count := (len(x) or others) * (len(y) or others - 1)) > MAX_PAIRS:
        raise InputError(
            f"{plural(len(names), 'column')} make {count:,} pairs, and the limit is {MAX_PAIRS:,}. "
            "Choose columns with --x or --y."
        )

    size = f"{plural(len(layout.lines), 'row')} and {plural(len(names), 'column')}"
    if options.drop_duplicates:
        layout = _without_duplicates(layout, excluded | {layout.row_labels})
    reader, readings = ColumnReader(layout, options), {}
    for name in names:
        if name in excluded:
            readings[name] = Reading(None, "it is excluded")
        elif x and y and name not in chosen:
            readings[name] = Reading(None, "it is neither x nor y")
        elif name == layout.row_labels and name not in chosen and name not in categorical:
            readings[name] = Reading(None, "it has no name, so it is taken to label the rows")
        else:
            readings[name] = reader.read(name, name in categorical)

    columns = {name: r.values for name, r in readings.items() if r.values is not None}
    account = [f"Read {size} ({form}).", *layout.notes, *_about_columns(readings)]
    _check_choice(x, y, readings)
    x, y = x or list(columns), y or [name for name in columns if readings[name].can_be_y]
    if not (x and y) or len({*x, *y}) < 2:
        reason = "there is no pair to compute. That takes two different columns, and an order in y."
        raise InputError("\n".join([reason, *account]))
    return DataTable(columns, x, y, account)


def _without_duplicates(layout: Layout, ignored: Collection[str | None]) -> Layout:
    """Columns that are neither x nor y count too, since they tell copies from rows that agree."""
    compared = pd.DataFrame({n: cells for n, cells in layout.columns.items() if n not in ignored})
    is_new = (~compared.duplicated()).tolist()
    columns = {n: list(itertools.compress(cells, is_new)) for n, cells in layout.columns.items()}
    lines = list(itertools.compress(layout.lines, is_new))
    note = f"Dropped {plural(is_new.count(False), 'duplicate row')}, which leaves {len(lines):,}."
    return layout._replace(columns=columns, lines=lines, notes=[*layout.notes, note])


def _matched(typed: Collection[str], names: list[str], option: str) -> list[str]:
    """The columns that were meant. Case and spacing matter only where they tell columns apart."""
    alike = collections.defaultdict(list)
    for name in names if typed else ():
        alike[_folded(name)].append(name)
    found = []
    for word in typed:
        matches = alike.get(_folded(word), [])
        matches = [word] if word in matches else matches
        if len(matches) > 1:
            raise InputError(f"{option} {quoted(word)} fits {_listed(matches)}. Type one exactly.")
        if not matches:
            near = difflib.get_close_matches(_folded(word), alike, n=1)
            hint = f"Did you mean {quoted(alike[near[0]][0])}? " if near else ""
            raise InputError(
                f"{option} {quoted(word)} is not a column. {hint}The columns are {_listed(names)}."
            )
        found += matches
    return list(dict.fromkeys(found))


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _check_choice(x: Sequence[str], y: Sequence[str], readings: dict[str, Reading]) -> None:
    for name in (*x, *y):
        if readings[name].values is None:
            raise InputError(f"column {quoted(name)} cannot be used: {readings[name].kind}.")
    for name in y:
        if not readings[name].can_be_y:
            raise InputError(
                f"column {quoted(name)} cannot be y, since it has more than two categories and "
                "they have no order. If they have one, replace them with numbers."
            )


def _about_columns(readings: dict[str, Reading]) -> list[str]:
    groups = collections.defaultdict(list)
    for name, reading in readings.items():
        groups[reading.kind, name if len(readings) <= _MAX_LINES else ""].append(name)
    lines = []
    for (kind, _), names in groups.items():
        members = [readings[name] for name in names]
        line = f"  {_listed(names)}: {'left out, because ' * (members[0].values is None)}{kind}"
        if missing := sum(reading.missing for reading in members):
            words = sorted({word for reading in members for word in reading.missing_words})
            line += f", {missing:,} missing ({', '.join(map(quoted, words))})".replace(
                "''", "empty"
            )
        lines.append(line)
    lines += [f"In {quoted(name)}, {r.caveat}" for name, r in readings.items() if r.caveat]
    if (more := len(lines) - 2 * _MAX_LINES) > 0:
        lines[-more:] = [f"There are such remarks on {plural(more, 'more column')}."]
    return lines


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MAX_NAMES:,} more" if len(names) > _MAX_NAMES else ""
    return ", ".join(map(quoted, names[:_MAX_NAMES])) + more
