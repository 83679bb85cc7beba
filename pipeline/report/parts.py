"""The parts of a page: a store's study, provenance, figures and tables."""

import base64
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from pipeline import plots
from pipeline.plots.canvas import cell_name, render
from pipeline.results.cube import as_dataset
from pipeline.results.printing import with_error
from pipeline.results.state import status_of
from pipeline.results.tables import summary_table
from pipeline.schema import ENTRY_AXES
from pipeline.store.files import Location
from pipeline.store.manifest import Manifest
from pipeline.store.reading import open_store
from pipeline.study.entry import Entry

#: A page is for reading. `xicalc summary` and `pipeline.plots` give the rest.
_MOST_PANELS = 24
_MOST_ROWS = 5000
_MOST_COLUMNS = 16


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    figure: Figure

    @property
    def url(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(render(self.figure, "svg")).decode()


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    left_out: int


@dataclass(frozen=True)
class Results:
    """All that a page shows of one store, from one look at it."""

    manifest: Manifest
    status: dict[str, Any]
    cube: xr.Dataset
    rows: pd.DataFrame

    @classmethod
    def of(cls, store: Location) -> Self:
        found = open_store(store)
        cube = as_dataset(found, begun_only=True)
        return cls(found.manifest, status_of(found), cube, summary_table(cube))

    @property
    def study(self) -> dict[str, list[str]]:
        manifest = self.manifest
        replications = max(manifest.request.replications, self.cube.sizes["replication"])
        return {
            "seed": [str(manifest.seed)],
            "replications": [f"{replications:,}"],
            "sigma": [", ".join(str(s) for s in self.cube.sigma.values if not math.isnan(s))],
            "n": [", ".join(map(str, self.cube.n.values))],
            **{f"{axis}s": list(map(_describe, manifest.shown(axis))) for axis in ENTRY_AXES},
        }

    @property
    def tables(self) -> Iterator[Table]:
        estimates = self.rows.drop_duplicates(["model", "sigma", "n", "estimator"])
        yield _table(
            "Estimates",
            estimates,
            ["estimator"],
            ["replications", "valid"],
            ["true_xi", "bias", "mse"],
        )
        if "interval" in self.rows:
            labels = ["estimator", "interval", "confidence_level"]
            yield _table("Intervals", self.rows, labels, ["interval_valid"], ["coverage", "width"])

    def pictures(self) -> Iterator[Picture]:
        """The figures that suit the grid."""
        rows = self.rows[self.rows["valid"] > 0]
        if rows.empty:
            return
        some, note = _first(rows, ["model", "sigma"], _MOST_PANELS)
        yield Picture("Mean", f"The mean estimate against n.{note}", plots.mean_against_n(some))
        if rows["sigma"].nunique() > 2:
            noisy, more = _first(rows.dropna(subset="sigma"), ["model", "n"], _MOST_PANELS)
            caption = f"MSE against true ξ as σ varies.{more}"
            yield Picture("Mean squared error", caption, plots.mse_against_xi(noisy))
        if rows["n"].nunique() > 2:
            caption = f"Variance against n, with the fitted line V·n^γ.{note}"
            yield Picture("Variance", caption, plots.variance_against_n(some))
        if "interval" in rows and rows["coverage"].notna().any():
            yield from self._interval_pictures(rows, some, note)

    def _interval_pictures(
        self, rows: pd.DataFrame, some: pd.DataFrame, note: str
    ) -> Iterator[Picture]:
        if rows["n"].nunique() > 1 and rows["interval"].nunique() <= 4:
            caption = f"Coverage against n.{note}"
            yield Picture("Coverage", caption, plots.coverage_against_n(some))
        some, more = _first(some, ["estimator", "interval"], _MOST_PANELS)
        some, fewer = _first(some, ["n"], _MOST_COLUMNS)
        caption = f"Orange covers less often than asked, and purple more often.{note}{more}{fewer}"
        yield Picture("Coverage at a glance", caption, plots.coverage_heatmap(some))
        yield self.zip_picture(rows)

    def zip_picture(self, rows: pd.DataFrame) -> Picture:
        worst = rows.loc[(rows["coverage"] - rows["confidence_level"]).idxmin()]
        sigma = self.cube.sigma.values[0] if math.isnan(worst["sigma"]) else worst["sigma"]
        cell = self.cube.sel(model=worst["model"], sigma=sigma, n=worst["n"])
        caption = (
            f"The cell with the worst coverage: {cell_name(*worst[['model', 'sigma', 'n']])}. "
            "Up to 1,000 intervals are stacked by how nearly they miss. If a method holds its "
            "level, the misses begin at the dashed line."
        )
        figure = plots.zip_plot(cell.isel(estimator=slice(4), interval=slice(12)))
        return Picture("Single intervals", caption, figure)


def _first(rows: pd.DataFrame, by: list[str], most: int) -> tuple[pd.DataFrame, str]:
    group = rows.groupby(by, sort=False, dropna=False).ngroup()
    if group.max() < most:
        return rows, ""
    return rows[group < most], f" By {' and '.join(by)}, the first {most} of {group.max() + 1}."


def _describe(entry: Entry) -> str:
    parts = [] if entry.name == entry.label else [entry.name]
    parts += [
        f"{key} = {json.dumps(value, ensure_ascii=False)}"
        for key, value in entry.parameters.items()
        if value is not None
    ]
    parts += [f"code from {entry.source}, fingerprint {entry.fingerprint}"] if entry.source else []
    return f"{entry.label} ({', '.join(parts)})" if parts else entry.label


def _table(
    title: str, rows: pd.DataFrame, labels: list[str], counts: list[str], measures: list[str]
) -> Table:
    def measure(row: dict[str, Any], name: str) -> str:
        is_exact = name == "true_xi" and row["true_xi_mcse"] == 0
        return f"{row[name]:.6g}" if is_exact else with_error(row[name], row[f"{name}_mcse"])

    cells = [
        [row["model"], "" if math.isnan(row["sigma"]) else str(row["sigma"]), str(row["n"])]
        + [str(row[label]) for label in labels]
        + [f"{row[count]:,}" for count in counts]
        + [measure(row, name) for name in measures]
        for row in rows.head(_MOST_ROWS).to_dict("records")
    ]
    header = ["model", "sigma", "n", *labels, *counts, *measures]
    return Table(title, header, cells, len(rows) - len(cells))
