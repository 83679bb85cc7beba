"""A summary as one table for programs, with all measures and every digit."""

from collections.abc import Sequence

import pandas as pd

from pipeline.formats.table import Column, Table
from pipeline.measures.definitions import DEFINITIONS, count_names, output_names, warnings_name
from pipeline.schema import CELL, KINDS
from pipeline.tables.summary import SECONDS, KindSummary, cells_of, spread

_COUNTS = {name for kind in KINDS for name in (*count_names(kind), warnings_name(kind))}
_TRUTHS = ("judged_against", "true_value", "true_value_mcse")


def long_export(rows: pd.DataFrame) -> Table:
    """The rows of `summary_table`. The first five columns are always there."""
    names = dict.fromkeys([*CELL, *KINDS["interval"].axes, *rows])
    return Table(_columns(rows.reindex(columns=list(names)), list(names)))


def wide_export(summaries: Sequence[KindSummary]) -> Table:
    """A row for each cell, with columns such as ``bias[raw]`` and ``bias_mcse[raw]``."""
    cells = cells_of(summaries)
    truths = summaries[0].rows.drop_duplicates(list(CELL))[[*CELL, "true_xi", "true_xi_mcse"]]
    columns = _columns(cells.merge(truths, how="left"), [*cells, "true_xi", "true_xi_mcse"])
    for summary in summaries:
        kind = summary.kind
        names = [*output_names(kind), warnings_name(kind), SECONDS[kind]]
        level = DEFINITIONS[kind].level
        names += [level] if level else _TRUTHS
        own = _columns(summary.rows, [name for name in names if name in summary.rows])
        columns += [column for group in spread(summary, cells, own) for column in group]
    return Table(columns)


def _columns(rows: pd.DataFrame, names: Sequence[str]) -> list[Column]:
    """Counts are whole numbers, even where pandas has made them floats beside gaps."""
    columns = []
    for name in names:
        values = rows[name].tolist()
        if name in _COUNTS:
            values = [None if pd.isna(value) else int(value) for value in values]
        columns.append(Column(name, values))
    return columns
