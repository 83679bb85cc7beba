"""A store as a lazy xarray.Dataset."""

import itertools
import math
import uuid
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from pipeline.store import layout
from pipeline.store.files import Location
from pipeline.store.manifest import FORMAT, KINDS
from pipeline.store.progress import ESTIMATE, Cell, Output, within
from pipeline.store.reading import Snapshot, open_store

#: Beyond this many chunks in an array, a Dask task reads several of one cell, to keep graphs small.
_MOST_TASKS = 20_000
_MOST_CHUNKS_A_TASK = 32


def open_results(store: Location) -> xr.Dataset:
    """Open a store, finished or not, without reading any results.

    Parameters
    ----------
    store
        A path or an ``s3://`` URL.

    Returns
    -------
    xarray.Dataset
        `estimate`, `true_xi` and, with intervals, `low` and `high`. NaN is undefined where `done`
        or `interval_done` is true, and not yet computed elsewhere. It shows what was finished when
        it was opened. A damaged chunk raises `DamagedStoreError` when it is read.
    """
    return as_dataset(open_store(store))


def as_dataset(found: Snapshot, begun_only: bool = False) -> xr.Dataset:
    """With `begun_only` it ends at the last stored replication, so a young sweep reduces fast."""
    manifest, view = found.manifest, _View(found, begun_only)
    shown = {
        kind: [getattr(manifest, key)[place] for place in manifest.order[key]]
        for key, kind in KINDS.items()
    }
    coords: dict[str, Any] = {
        **{kind: np.array([e.label for e in entries], object) for kind, entries in shown.items()},
        "sigma": [manifest.sigma[place] for place in view.sigma] or [math.nan],
        "n": [manifest.n[place] for place in view.n],
        "replication": pd.RangeIndex(view.replications),
        "uses_sigma": ("model", [entry.uses_sigma for entry in shown["model"]]),
    }
    arrays = {"estimate": "estimate", "done": "estimate"}
    if manifest.intervals:
        levels = [entry.parameters["confidence_level"] for entry in shown["interval"]]
        coords["confidence_level"] = "interval", levels
        arrays |= {"low": "low", "high": "high", "interval_done": "low"}
    else:
        del coords["interval"]
    variables = {
        name: (layout.DIMENSIONS[array], _Reader(view, array, flags=name != array).to_dask())
        for name, array in arrays.items()
    }
    for name, values in zip(("true_xi", "true_xi_mcse"), view.truths(), strict=True):
        variables[name] = layout.DIMENSIONS[name], dask.array.from_array(values, chunks=1)
    attrs = {"store": found.files.root, "seed": manifest.seed, "format_version": FORMAT}
    return xr.Dataset(variables, coords, attrs)


class _View:
    """The store's places in the order that users see."""

    def __init__(self, found: Snapshot, begun_only: bool) -> None:
        self.found, manifest = found, found.manifest
        self.models, self.estimators, self.intervals = (manifest.order[key] for key in KINDS)
        self.sigma = [
            i for _, i in sorted((s, i) for i, s in enumerate(manifest.sigma) if s is not None)
        ]
        self.n = sorted(range(len(manifest.n)), key=manifest.n.__getitem__)
        asked = 1 if begun_only else manifest.request.replications
        self.replications = max(asked, found.progress.reach())

    def place(self, model: int, sigma: int) -> tuple[int, int]:
        """A model without σ is stored once, and shown at every σ."""
        stored = self.models[model]
        return stored, self.found.manifest.sigma_places(stored, self.sigma[sigma : sigma + 1])[0]

    def series(self, index: tuple[int, ...]) -> tuple[Cell, Output]:
        model, sigma, n, estimator, *interval = index
        output = self.estimators[estimator], self.intervals[interval[0]] if interval else ESTIMATE
        return (*self.place(model, sigma), self.n[n]), output

    def truths(self) -> np.ndarray:
        out = np.full((2, len(self.models), len(self.sigma) or 1), np.nan)
        for model, sigma in np.ndindex(out.shape[1:]):
            if truth := self.found.manifest.truths.get(self.place(model, sigma)):
                out[:, model, sigma] = truth.value, truth.error
        return out


class _Reader:
    """One variable, for Dask to slice. With `flags` it gives what is done, from the journal."""

    def __init__(self, view: _View, array: str, flags: bool) -> None:
        self.view, self.array, self.flags = view, array, flags
        sizes = [len(view.models), len(view.sigma) or 1, len(view.n), len(view.estimators)]
        sizes += [] if array == "estimate" else [len(view.intervals)]
        self.shape, self.ndim = (*sizes, view.replications), len(sizes) + 1
        self.dtype = np.dtype(bool if flags else float)

    def to_dask(self) -> dask.array.Array:
        length = self.view.found.manifest.chunk
        stored = math.prod(self.shape[:-1]) * math.ceil(self.shape[-1] / length)
        length *= min(math.ceil(stored / _MOST_TASKS), _MOST_CHUNKS_A_TASK)
        return dask.array.from_array(
            self,
            chunks=(*[1] * (self.ndim - 1), length),
            name=f"{self.array}-{uuid.uuid4().hex}",
            fancy=False,
            meta=np.empty((0,) * self.ndim, self.dtype),
        )

    def __getitem__(self, key: tuple[int | slice, ...]) -> np.ndarray:
        picked = [range(size)[k] for size, k in zip(self.shape, key, strict=True)]
        *leading, wanted = (p if isinstance(p, range) else range(p, p + 1) for p in picked)
        shape = [len(p) for p in picked if isinstance(p, range)]
        series = [self.view.series(index) for index in itertools.product(*leading)]
        ends = (wanted[0], wanted[-1]) if wanted else (0, -1)
        start, stop = min(ends), max(ends) + 1
        progress = self.view.found.progress
        if not (wanted and any(within(progress.of(*one), start, stop) for one in series)):
            return np.broadcast_to(False if self.flags else np.nan, shape)  # costs no memory
        rows = [self._read(*one, start, stop)[:: wanted.step] for one in series]
        return np.stack(rows).reshape(shape)

    def _read(self, cell: Cell, output: Output, start: int, stop: int) -> np.ndarray:
        found = self.view.found
        if self.flags:
            done = np.zeros(stop - start, bool)
            for first, last in within(found.progress.of(cell, output), start, stop):
                done[first - start : last - start] = True
            return done
        length = found.manifest.chunk
        blocks = range(start // length, (stop - 1) // length + 1)
        values = np.concatenate([found.chunk(self.array, cell, output, block) for block in blocks])
        return values[start % length :][: stop - start]
