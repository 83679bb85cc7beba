"""Choose the tables of a page."""

import dataclasses
from collections.abc import Iterator

import pandas as pd

from pipeline.formats.table import Table, columns_of
from pipeline.plots.canvas import cell_name
from pipeline.report.contents import Results
from pipeline.tables.summary import (
    SECONDS,
    KindSummary,
    long_table,
    parameter_dimensions,
    wide_table,
)

#: A page is for reading. `xicalc summary` gives the rest.
_MAX_ROWS = 5000
#: So many methods fit side by side, and so many characters across the page.
_MAX_METHODS, _PAGE_WIDTH = 8, 125
_MEASURES = {
    "estimator": ("bias", "empirical_se", "mse"),
    "interval": ("coverage", "width"),
    "test": ("rejection",),
}
_TITLES = {"estimator": "Estimates", "interval": "Intervals", "test": "Tests"}


def tables(results: Results) -> Iterator[Table]:
    """Methods stand side by side where they fit, unless some rows have to be marked."""
    parameters = parameter_dimensions(results.cube)
    for kind, rows in results.rows_by_kind().items():
        is_timed = SECONDS[kind] in rows and rows[SECONDS[kind]].notna().any()
        measures = [*_MEASURES[kind], SECONDS[kind]] if is_timed else _MEASURES[kind]
        known = {name: dimension for name, dimension in parameters.items() if name in rows}
        summary = KindSummary(kind, rows, measures, known)
        methods = len(rows.drop_duplicates(list(summary.axes)))
        if 1 < methods <= _MAX_METHODS and len(rows) <= _MAX_ROWS and summary.problems().empty:
            first, *others = wide_table(summary).split(_PAGE_WIDTH)
        else:
            first, others = _with_rows_left_out(summary), []
        yield dataclasses.replace(first, title=_TITLES[kind])
        yield from others


def _with_rows_left_out(summary: KindSummary) -> Table:
    """Rows with errors or warnings are the last to go."""
    rows, is_marked = summary.rows, (summary.problems() > 0).any(axis=1)
    kept = is_marked.sort_values(ascending=False, kind="stable").index[:_MAX_ROWS]
    table = long_table(summary.with_rows(rows[rows.index.isin(kept)]))
    if len(rows) <= _MAX_ROWS:
        return table
    note = f"{len(rows) - _MAX_ROWS:,} more rows are left out. xicalc summary has them all."
    return dataclasses.replace(table, notes=[*table.notes, note])


def messages(results: Results) -> Table:
    """Each error or warning of a user's code, over all cells. Errors come first."""
    records = results.status["problems"]
    problems = pd.DataFrame(records).rename(columns={"severity": "kind", "entry": "from"})
    problems["place"] = [f"{cell_name(one)}, replication {one['replication']}" for one in records]
    alike = problems.groupby(["kind", "from", "message"], sort=False, as_index=False)
    rows = alike.agg(replications=("count", "sum"), cells=("n", "size"), place=("place", "first"))
    rows = rows.sort_values(["kind", "replications"], ascending=[True, False])
    rows = rows.rename(columns={"place": "first at"})
    return Table(columns_of(rows, {"replications": ",", "cells": ","}))
