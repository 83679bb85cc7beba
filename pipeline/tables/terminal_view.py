"""A summary for the terminal: in sections, and cut to an overview if it would fill many screens."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import pandas as pd

from pipeline.formats.digits import MISSING
from pipeline.formats.table import Column, Table, columns_of
from pipeline.formats.terminal import as_text, paragraphs
from pipeline.schema import CELL, KINDS
from pipeline.shell import command_line
from pipeline.tables.summary import (
    KindSummary,
    label_column,
    long_table,
    true_value_text,
    wide_table,
)
from pipeline.text import plural

#: A summary of more lines than this gives way to an overview and about `_FIRST_LINES` of it.
_MOST_LINES, _FIRST_LINES = 80, 28
_MOST_OVERVIEW_ROWS = 8
_SECTION = ["model", "sigma"]


def summary_text(
    summaries: Sequence[KindSummary], notes: Sequence[str], width: int, in_full: bool, wide: bool
) -> str:
    """The notes of all tables stand together at the end, and then the other `notes`."""
    summaries = [dataclasses.replace(one, parameters={}) for one in summaries]  # labels have them
    ending = [
        "± is the Monte Carlo standard error. valid: replications done and defined.",
        *dict.fromkeys(note for summary in summaries for note in summary.notes()),
        *notes,
    ]
    before, after = [], []
    if wide:
        tables = list(map(wide_table, summaries))
    elif in_full or _lines(summaries) <= _MOST_LINES:
        tables = list(_sections(summaries))
    else:
        first = _beginning(summaries)
        tables = [*map(_overview, summaries), *_sections(first)]
        cells = plural(len(summaries[0].rows.drop_duplicates(list(CELL))), "cell")
        before = [paragraphs([f"All {cells} at a glance:"], width)]
        after = [paragraphs([_advice(first, summaries)], width)]
    texts = (as_text(dataclasses.replace(table, notes=()), width) for table in tables)
    return "\n".join([*before, *texts, paragraphs(ending, width), *after])


def _advice(first: Sequence[KindSummary], summaries: Sequence[KindSummary]) -> str:
    shown, total = (sum(len(one.rows) for one in some) for some in (first, summaries))
    advice = f"These are the first {shown:,} of {total:,} rows. To print them all, add --all."
    if example := _a_choice(summaries[0].rows):
        advice += f" To pick some, add for example {example}."
    return advice


def _a_choice(rows: pd.DataFrame) -> str | None:
    """A --where option that leaves some of the rows out."""
    for key in ("n", "sigma", "model", *KINDS):
        if key in rows and rows[key].nunique() > 1:
            return command_line(["--where", f"{key}={rows[key].dropna().iloc[-1]}"])
    return None


def _lines(summaries: Sequence[KindSummary]) -> int:
    titled = (one.rows.drop_duplicates(_SECTION) for one in summaries if one.kind != "test")
    return sum(len(one.rows) for one in summaries) + 3 * sum(map(len, titled))


def _beginning(summaries: Sequence[KindSummary]) -> list[KindSummary]:
    """As many whole cells as fit, and else some rows of the first."""
    fitting = [one.with_rows(one.rows[: _FIRST_LINES // len(summaries)]) for one in summaries]
    cells = [one.rows.groupby(list(CELL), sort=False, dropna=False).ngroup() for one in summaries]
    for count in range(1, _FIRST_LINES + 1):
        some = [one.with_rows(one.rows[n < count]) for one, n in zip(summaries, cells, strict=True)]
        if _lines(some) > _FIRST_LINES:
            break
        fitting = some
    return fitting


def _sections(summaries: Sequence[KindSummary]) -> Iterator[Table]:
    """Estimates and intervals stand under a title for each model and σ. Tests come last."""
    titled = [one for one in summaries if one.kind != "test"]
    groups = (one.rows.groupby(_SECTION, sort=False, dropna=False) for one in titled)
    for section in zip(*groups, strict=False):
        parts = [one.with_rows(rows) for one, (_, rows) in zip(titled, section, strict=True)]
        first, *others = (long_table(part, ["n"]) for part in parts)
        yield dataclasses.replace(first, title=_title(parts[0]))
        yield from others
    yield from (long_table(one) for one in summaries if one.kind == "test")


def _title(section: KindSummary) -> str:
    row = section.rows.iloc[0]
    title = row["model"] if pd.isna(row["sigma"]) else f"{row['model']}, sigma = {row['sigma']}"
    if section.has_other_targets:  # then a column has the true values
        return title
    return f"{title}: true xi = {true_value_text(row['true_xi'], row['true_xi_mcse'])}"


def _overview(summary: KindSummary) -> Table:
    """For each method the range of each measure over the cells, and all its errors and warnings."""
    keys = [summary.rows[axis] for axis in summary.axes]
    totals = summary.problems().groupby(keys, sort=False).sum()
    shown = totals[:_MOST_OVERVIEW_ROWS]
    columns = [label_column(shown.index.to_frame()[axis]) for axis in summary.axes]
    columns += columns_of(shown, dict.fromkeys(shown, ",.0f"))
    for name in summary.measures:
        ends = summary.rows[name].groupby(keys, sort=False).agg(["median", "min", "max"])
        for end, values in ends[:_MOST_OVERVIEW_ROWS].items():
            columns.append(Column(name, list(map(_rough, values)), True, subheading=str(end)))
    title = f"The first {len(shown)} of {len(totals):,} methods" if len(totals) > len(shown) else ""
    return Table(columns, title, repeated=len(summary.axes))


def _rough(value: float) -> str:
    """Two decimals, or two digits if that is more."""
    if pd.isna(value):
        return MISSING
    if value == 0 or not 1e-6 <= abs(value) < 1e6:
        return f"{value:z.2g}"
    return f"{value:.{max(2, 1 - math.floor(math.log10(abs(value))))}f}"
