"""What a page says about a store or a cube: its study, its summary, and what went wrong in it."""

import json
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd
import xarray as xr

from pipeline.errors import InputError, RunError
from pipeline.measures.definitions import DEFINITIONS
from pipeline.operations.status import status_of
from pipeline.plots.canvas import cell_name
from pipeline.plots.rows import rows_of
from pipeline.results.cube import as_dataset
from pipeline.results.summary_rows import joined_along, summary_table
from pipeline.schema import CELL, ENTRY_AXES, KINDS
from pipeline.store.files import Location
from pipeline.store.manifest import Manifest
from pipeline.store.notes import caveats_in_words, limits_in_words
from pipeline.store.reading import open_store
from pipeline.study.entry import Entry
from pipeline.tables.summary import label_column


@dataclass(frozen=True, eq=False)
class Results:
    """All that a page shows, from one look at the results."""

    #: These two are None and empty for a cube whose store is not at hand.
    manifest: Manifest | None
    status: dict[str, Any]
    cube: xr.Dataset
    rows: pd.DataFrame

    @classmethod
    def of(cls, store: Location, quiet: bool = False) -> Self:
        found = open_store(store)
        cube = as_dataset(found, begun_only=True)
        return cls(found.manifest, status_of(found), cube, summary_table(cube, quiet=quiet))

    @classmethod
    def of_cube(cls, cube: xr.Dataset, quiet: bool = False) -> Self:
        """With what its store knows of the cells and entries that were selected."""
        if 0 in cube.sizes.values():
            raise InputError("there is nothing to report in this selection")
        bare = cls(None, {}, cube, summary_table(cube, quiet=quiet))
        if "store" not in cube.attrs or joined_along(bare.rows):
            return bare
        try:
            found = open_store(cube.attrs["store"])
        except (InputError, RunError, OSError):
            return bare
        entries = {f"{axis} {label}" for axis in ENTRY_AXES for label in bare.labels(axis)}
        stored = set(map(str, found.manifest.all_entries))
        if found.manifest.seed != cube.attrs.get("seed") or not entries <= stored:
            return bare
        status = status_of(found)
        status["cells"] = bare._selected(status["cells"])
        status["problems"] = [
            p for p in bare._selected(status["problems"]) if p["entry"] in entries
        ]
        return cls(found.manifest, status, cube, bare.rows)

    def _selected(self, records: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Those of the status's records that belong to a cell of these rows."""
        for key in CELL:
            if key in self.rows:
                values = {None, *self.rows[key]}  # None is the σ of a model that has none
                records = [record for record in records if record[key] in values]
        return records

    def labels(self, key: str) -> list[str]:
        """The values that the rows have for a model, σ, n or method."""
        if key not in self.rows:
            return []
        return list(label_column(self.rows[key].dropna().drop_duplicates()).values)

    def rows_by_kind(self) -> dict[str, pd.DataFrame]:
        """The summary's rows for the estimators, intervals and tests, if there are any."""
        measures = {kind: definition.headline[0] for kind, definition in DEFINITIONS.items()}
        return {
            kind: rows_of(self.rows, kind, measure)
            for kind, measure in measures.items()
            if measure in self.rows
        }

    @property
    def study(self) -> dict[str, list[str]]:
        precision = self.status.get("precision") or {}
        counts = set(self.rows["replications"].dropna())
        if self.manifest and (precision or not self.status["complete"]):
            counts.add(self.manifest.request.replications)
        is_equal = not precision and len(counts) == 1
        return {
            "seed": [str(self.cube.attrs.get("seed", ""))],
            "replications": [f"{'' if is_equal else 'up to '}{max(counts):,.0f}"],
            "precision": [", ".join(f"{name} {target:g}" for name, target in precision.items())],
            "σ": [", ".join(self.labels("sigma"))],
            "n": [", ".join(self.labels("n"))],
            **{f"{axis}s": self._entries(axis) for axis in ENTRY_AXES},
            "α": self.labels("alpha"),
        }

    def _entries(self, axis: str) -> list[str]:
        if self.manifest is None:
            return self.labels(axis)
        entries = {entry.label: entry for entry in self.manifest.shown(axis)}
        return [_describe(entries[label]) for label in self.labels(axis)]

    def count_cells_with(self, problems: str) -> int:
        """In how many cells there were "errors", or "warnings"."""
        counts = self.rows.reindex(columns=[kind.prefix + problems for kind in KINDS.values()])
        cells = self.rows.reindex(columns=[*joined_along(self.rows), *CELL])
        return len(cells[(counts > 0).any(axis=1)].drop_duplicates())

    @property
    def caveats(self) -> list[str]:
        """Which results cannot be repeated, and which true values are in doubt."""
        if self.manifest is None:
            return []
        return [*caveats_in_words(self.manifest), *limits_in_words(self.manifest)]

    @property
    def capped_cells(self) -> list[str]:
        return [cell_name(cell) for cell in self.status.get("cells", ()) if cell["capped"]]


def _describe(entry: Entry) -> str:
    parts = [] if entry.name == (entry.family or entry.label) else [entry.name]
    parts += [
        f"{key} = {json.dumps(value, ensure_ascii=False)}"
        for key, value in entry.parameters.items()
        if value is not None and key not in entry.varied
    ]
    parts += [f"code from {entry.source}, fingerprint {entry.fingerprint}"] if entry.source else []
    return f"{entry.label}: {', '.join(parts)}" if parts else entry.label
