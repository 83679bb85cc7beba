"""A store as a lazy xarray.Dataset."""

import itertools
import math
import uuid
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from pipeline.results.coordinates import coordinates
from pipeline.schema import DIMENSIONS, KINDS
from pipeline.store.files import Location
from pipeline.store.problems import WARNING
from pipeline.store.progress import Cell, MethodKey, within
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
    coords = coordinates(manifest) | {
        "sigma": [manifest.sigma[index] for index in view.sigma] or [math.nan],
        "n": [manifest.n[index] for index in view.n],
        "replication": pd.RangeIndex(view.replications),
    }
    variables: dict[str, Any] = {}
    for name, kind in KINDS.items():
        if all(view.order[axis] for axis in kind.axes):
            stored: dict[str, str | None] = {variable: variable for variable in kind.variables}
            for shown, variable in (stored | {f"{kind.prefix}done": None}).items():
                variables[shown] = kind.dimensions, _Reader(view, name, variable).to_dask()
            if any(problem.severity == WARNING for problem in found.problems):
                counts = dask.array.from_array(view.warnings(name))
                variables[f"{kind.prefix}warnings"] = kind.dimensions[:-1], counts
    for name, values in zip(("true_xi", "true_xi_mcse"), view.truths(), strict=True):
        variables[name] = DIMENSIONS[name], dask.array.from_array(values, chunks=1)
    attrs: dict[str, Any] = {
        "store": found.files.root,
        "seed": manifest.seed,
        "format_version": manifest.format,
    }
    attrs |= {"alpha": manifest.alpha} if view.order["test"] else {}
    return xr.Dataset(variables, coords, attrs)


class _View:
    """The store's indices in the order that users see."""

    def __init__(self, found: Snapshot, begun_only: bool) -> None:
        self.found, manifest = found, found.manifest
        self.order = manifest.order
        self.sigma = [
            i for _, i in sorted((s, i) for i, s in enumerate(manifest.sigma) if s is not None)
        ]
        self.n = sorted(range(len(manifest.n)), key=manifest.n.__getitem__)
        asked = 1 if begun_only else manifest.request.longest
        self.replications = max(asked, found.progress.reach())

    def shape(self, kind: str) -> tuple[int, ...]:
        """Of a kind's variables, without the replications."""
        cells = len(self.order["model"]), len(self.sigma) or 1, len(self.n)
        return (*cells, *(len(self.order[axis]) for axis in KINDS[kind].axes))

    def stored_indices(self, model: int, sigma: int) -> tuple[int, int]:
        """A model without σ is stored once, and shown at every σ."""
        stored = self.order["model"][model]
        return stored, self.found.manifest.sigma_indices(stored, self.sigma[sigma : sigma + 1])[0]

    def series(self, kind: str, position: tuple[int, ...]) -> tuple[Cell, MethodKey]:
        model, sigma, n, *entries = position
        axes = zip(KINDS[kind].axes, entries, strict=True)
        method = MethodKey(kind, tuple(self.order[axis][entry] for axis, entry in axes))
        return (*self.stored_indices(model, sigma), self.n[n]), method

    def truths(self) -> np.ndarray:
        out = np.full((2, len(self.order["model"]), len(self.sigma) or 1), np.nan)
        for model, sigma in np.ndindex(out.shape[1:]):
            if truth := self.found.manifest.truths.get(self.stored_indices(model, sigma)):
                out[:, model, sigma] = truth.value, truth.error
        return out

    def warnings(self, kind: str) -> np.ndarray:
        """In how many replications of each series the user's code warned."""
        counts = np.zeros(self.shape(kind), np.int64)
        for position in np.ndindex(counts.shape):
            counts[position] = self.found.problems.total(*self.series(kind, position), WARNING)
        return counts


class _Reader:
    """One variable, for Dask to slice. Without one it gives what is done, from the journal."""

    def __init__(self, view: _View, kind: str, variable: str | None) -> None:
        self.view, self.kind, self.variable = view, kind, variable
        self.shape = (*view.shape(kind), view.replications)
        self.ndim, self.dtype = len(self.shape), np.dtype(float if variable else bool)

    def to_dask(self) -> dask.array.Array:
        length = self.view.found.manifest.chunk
        stored = math.prod(self.shape[:-1]) * math.ceil(self.shape[-1] / length)
        length *= min(math.ceil(stored / _MOST_TASKS), _MOST_CHUNKS_A_TASK)
        return dask.array.from_array(
            self,
            chunks=(*[1] * (self.ndim - 1), length),
            name=f"{self.variable or 'done'}-{uuid.uuid4().hex}",
            fancy=False,
            meta=np.empty((0,) * self.ndim, self.dtype),
        )

    def __getitem__(self, key: tuple[int | slice, ...]) -> np.ndarray:
        picked = [range(size)[k] for size, k in zip(self.shape, key, strict=True)]
        *leading, wanted = (p if isinstance(p, range) else range(p, p + 1) for p in picked)
        shape = [len(p) for p in picked if isinstance(p, range)]
        series = [self.view.series(self.kind, position) for position in itertools.product(*leading)]
        ends = (wanted[0], wanted[-1]) if wanted else (0, -1)
        start, stop = min(ends), max(ends) + 1
        progress = self.view.found.progress
        if not (wanted and any(within(progress.of(*one), start, stop) for one in series)):
            return np.broadcast_to(np.nan if self.variable else False, shape)  # costs no memory
        rows = [self._read(*one, start, stop)[:: wanted.step] for one in series]
        return np.stack(rows).reshape(shape)

    def _read(self, cell: Cell, method: MethodKey, start: int, stop: int) -> np.ndarray:
        found = self.view.found
        if self.variable:
            return found.values(self.variable, cell, method, start, stop)
        done = np.zeros(stop - start, bool)
        for first, last in within(found.progress.of(cell, method), start, stop):
            done[first - start : last - start] = True
        return done
