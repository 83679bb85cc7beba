"""A summary as tables for readers: one for each kind of method, with rounded numbers."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import pandas as pd
import xarray as xr

from pipeline.errors import InputError
from pipeline.formats.digits import with_error
from pipeline.formats.table import Column, Table, columns_of, is_missing
from pipeline.measures.definitions import DEFINITIONS, count_names, seconds_name, warnings_name
from pipeline.results.summary_rows import other_targets, parameters_of, rows_of_kind
from pipeline.schema import CELL, KINDS

#: The CPU time of each kind of method. It is a measure without a Monte Carlo error.
SECONDS = {kind: seconds_name(kind) for kind in KINDS}

_ABOUT_SECONDS = (
    "Seconds are the CPU time of one replication. Each method is charged what it would take alone, "
    "so work that methods share counts for each of them. Drawing the sample and compiling do not."
)
_HEADINGS = {
    "sigma": "σ",
    "true xi": "true ξ",
    "mse": "MSE",
    "rmse": "RMSE",
    "empirical_se": "empirical SE",
    "rejection": "rejection rate",
    **dict.fromkeys(SECONDS.values(), "seconds"),
}
_TARGETS = {"xi": "ξ", "limit": "its own value at a very large n"}
_MOST_NAMED = 8


@dataclasses.dataclass(frozen=True)
class KindSummary:
    """The rows of one kind of method, and what to show of them."""

    kind: str
    rows: pd.DataFrame
    measures: Sequence[str]
    #: The dimension of each varied parameter that gets a column.
    parameters: Mapping[str, str]

    @property
    def axes(self) -> tuple[str, ...]:
        return KINDS[self.kind].axes

    @property
    def has_other_targets(self) -> bool:
        """Whether some of its estimators are not judged against ξ."""
        return "estimator" in self.axes and bool(other_targets(self.rows))

    def with_rows(self, rows: pd.DataFrame) -> Self:
        return dataclasses.replace(self, rows=rows)

    def names_along(self, dimensions: Sequence[str]) -> list[str]:
        """Each of the dimensions, followed by its varied parameters."""
        names = []
        for dimension in dimensions:
            names += [dimension, *(p for p, own in self.parameters.items() if own == dimension)]
        return names

    def key_columns(self, dimensions: Sequence[str]) -> list[Column]:
        """The columns that name a row. Those that would be blank are left out."""
        columns = (label_column(self.rows[name]) for name in self.names_along(dimensions))
        return [column for column in columns if any(column.values)]

    def truth_columns(self) -> list[Column]:
        """What the measures are held against. Tests have no such value."""
        if "estimator" not in self.axes:
            return []
        name = "true_value" if self.has_other_targets else "true_xi"
        texts = list(map(true_value_text, self.rows[name], self.rows[f"{name}_mcse"]))
        return [numbers(name.replace("_", " "), texts)]

    def problems(self) -> pd.DataFrame:
        """The counts of errors and of warnings, if there are any."""
        names = {count_names(self.kind)[-1]: "errors", warnings_name(self.kind): "warnings"}
        counts = self.rows.reindex(columns=list(names)).rename(columns=names)
        return counts.loc[:, (counts > 0).any()]

    def count_columns(self) -> list[Column]:
        """How many replications stand behind the measures."""
        done, valid, _ = (self.rows[name].tolist() for name in count_names(self.kind))
        pairs = zip(valid, done, strict=True)
        texts = [f"{v:,.0f}" if v == d else f"{v:,.0f} of {d:,.0f}" for v, d in pairs]
        problems = self.problems()
        return [numbers("valid", texts), *columns_of(problems, dict.fromkeys(problems, ",.0f"))]

    def measure_columns(self) -> list[Column]:
        columns = []
        for name in self.measures:
            values = self.rows[name].tolist()
            if name == SECONDS[self.kind]:
                columns.append(numbers(name, values, ".1e"))
            else:
                errors = self.rows[f"{name}_mcse"].tolist()
                columns.append(numbers(name, list(map(with_error, values, errors))))
        return columns

    def notes(self) -> Iterator[str]:
        """The level of each method, the targets other than ξ, and what the seconds mean."""
        if (level := DEFINITIONS[self.kind].level) in self.rows:
            for value, labels in self.rows.groupby(level, sort=False)[self.kind].unique().items():
                yield f"Nominal level {value:g}: {_listed(labels)}."
        if self.has_other_targets:
            for target, labels in self.rows.groupby("judged_against", sort=False)["estimator"]:
                yield f"Judged against {_TARGETS.get(target, target)}: {_listed(labels.unique())}."
        if SECONDS[self.kind] in self.measures:
            yield _ABOUT_SECONDS


def by_kind(cube: xr.Dataset, rows: pd.DataFrame, measures: Sequence[str]) -> list[KindSummary]:
    """The kinds that have any of the `measures`. Without them, each kind shows its main ones."""
    summaries, parameters = [], parameter_dimensions(cube)
    for kind, definition in DEFINITIONS.items():
        shown = [name for name in measures or definition.headline if name in measures_of(kind)]
        if shown and len(own := rows_of_kind(rows, kind)):
            summaries.append(KindSummary(kind, own, shown, parameters))
    if not summaries:
        raise InputError("the study pairs none of these intervals with these estimators")
    return summaries


def long_table(summary: KindSummary, dimensions: Sequence[str] = CELL) -> Table:
    """A row for each method in each cell. `dimensions` are those of the cell that it shows."""
    first = summary.key_columns([*dimensions, *summary.axes])
    is_section = "model" not in dimensions  # its title gives true ξ, and its room is short
    if summary.has_other_targets and not is_section:
        first.append(label_column(summary.rows["judged_against"].rename("target")))
    if summary.has_other_targets or not is_section:
        first += summary.truth_columns()
    first += summary.count_columns()
    return Table(
        [*first, *summary.measure_columns()],
        notes=list(summary.notes()),
        repeated=len(first),
        marked=(summary.problems() > 0).any(axis=1).tolist(),
    )


def wide_table(summary: KindSummary) -> Table:
    """A row for each cell, and a group of columns for each measure, with the methods side by side.

    What all methods have in common stands only once.
    """
    cells = cells_of([summary])
    first, last = summary.with_rows(cells).key_columns(CELL), []
    for group in spread(summary, cells, [*summary.truth_columns(), *summary.count_columns()]):
        if all(column.values == group[0].values for column in group):
            first.append(dataclasses.replace(group[0], subheading=""))
        else:
            last += group
    measures = [one for group in spread(summary, cells, summary.measure_columns()) for one in group]
    return Table([*first, *measures, *last], notes=list(summary.notes()), repeated=len(first))


def cells_of(summaries: Sequence[KindSummary]) -> pd.DataFrame:
    """A row for each cell, with its coordinates and the parameters of its model."""
    names = list(dict.fromkeys([*CELL, *summaries[0].names_along(CELL)]))
    return pd.concat([summary.rows[names] for summary in summaries]).drop_duplicates(list(CELL))


def spread(
    summary: KindSummary, cells: pd.DataFrame, columns: Sequence[Column]
) -> list[list[Column]]:
    """Turn each column of the summary's rows into a column for each method, along the `cells`."""
    numbered = summary.rows[[*CELL, *summary.axes]].assign(row=range(len(summary.rows)))
    groups: list[list[Column]] = [[] for _ in columns]
    for labels, own in numbered.groupby(list(summary.axes), sort=False):
        rows = cells[list(CELL)].merge(own, how="left")["row"].fillna(-1).astype(int).tolist()
        method = ", ".join(filter(None, labels))
        for group, column in zip(groups, columns, strict=True):
            values = [None if row < 0 else column.values[row] for row in rows]
            group.append(dataclasses.replace(column, values=values, subheading=method))
    return groups


def measures_of(kind: str) -> list[str]:
    return [*DEFINITIONS[kind].names, SECONDS[kind]]


def parameter_dimensions(cube: xr.Dataset) -> dict[str, str]:
    return {name: cube[name].attrs["dimension"] for name in parameters_of(cube)}


def numbers(name: str, values: Sequence[Any], number_format: str = "") -> Column:
    return Column(name, values, True, number_format, _HEADINGS.get(name, name))


def label_column(values: pd.Series) -> Column:
    """A coordinate or parameter, which is blank where a row has none."""

    def text(value: Any) -> str:
        if is_missing(value):
            return ""
        return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)

    name, texts = str(values.name), list(map(text, values.tolist()))
    return numbers(name, texts) if values.dtype.kind in "if" else Column(name, texts)


def true_value_text(value: float, error: float) -> str:
    """With its error only if it was simulated."""
    if math.isnan(value):
        return "unknown"
    return with_error(value, error) if error > 0 else f"{value:.6g}"


def _listed(labels: Sequence[str]) -> str:
    more = f" and {len(labels) - _MOST_NAMED:,} more" if len(labels) > _MOST_NAMED else ""
    return ", ".join(labels[:_MOST_NAMED]) + more
