"""Reduce the variables of one kind of method over their replications, as a lazy Dask graph.

Each block is read once and shrinks to its moments. Those of a series are then pooled and turned
into measures. A summary has one side, and a comparison has two.
"""

import dataclasses
import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from pipeline.measures import moments
from pipeline.measures.definitions import DEFINITIONS, SHARES, Given, output_names
from pipeline.results import repeats
from pipeline.results.selection import is_from_reader
from pipeline.results.true_values import TRUE_VALUE
from pipeline.schema import KINDS
from pipeline.store import chunk_format

#: A method's stored variables, its true value with the error, and `done` and `failed` if any.
Side = dict[str, xr.Variable]
_Blocks = Sequence[dict[str, np.ndarray]]

#: So many values are worked on at once, so that they stay in the processor's cache.
_TILE = 1 << 15


@dataclasses.dataclass(frozen=True)
class Reduction:
    kind: str
    sides: Sequence[Side]
    alpha: float
    uses_sigma: xr.Variable
    #: From `repeats.repeated_positions`.
    repeated: np.ndarray

    @property
    def variables(self) -> list[xr.Variable]:
        return [variable for side in self.sides for variable in side.values()]

    @property
    def sizes(self) -> dict[Hashable, int]:
        """Of the result."""
        sizes = {dim: size for one in self.variables for dim, size in one.sizes.items()}
        return {dim: size for dim, size in sizes.items() if dim != "replication"}

    def isel(self, indexers: Mapping[Hashable, Any]) -> "Reduction":
        def select(variable: xr.Variable) -> xr.Variable:
            return variable.isel(indexers, missing_dims="ignore")

        sides = [{name: select(one) for name, one in side.items()} for side in self.sides]
        return dataclasses.replace(self, sides=sides, uses_sigma=select(self.uses_sigma))

    def stacked(self) -> dask.array.Array:
        """The counts and measures along a last axis, in the order of `output_names`."""
        sizes, has_sigma = self.sizes, self.uses_sigma.values != 0
        # A model without σ is the same at every σ, unless the cube was joined or calculated with.
        is_as_stored = all(is_from_reader(one) for one in self.variables if one.dims)
        if has_sigma.all() or sizes.get("sigma", 1) < 2 or not is_as_stored:
            return self._graph()
        if not has_sigma.any():
            once = self.isel({"sigma": slice(1)})._graph()
            return dask.array.broadcast_to(once, (*sizes.values(), once.shape[-1]))
        [dim], groups = self.uses_sigma.dims, [np.flatnonzero(has_sigma == v) for v in (1, 0)]
        parts, axis = [self.isel({dim: g}).stacked() for g in groups], [*sizes].index(dim)
        whole = dask.array.concatenate(parts, axis).rechunk({axis: -1}, method="tasks")
        return dask.array.take(whole, np.argsort(np.concatenate(groups)), axis)

    def _graph(self) -> dask.array.Array:
        cells, terms = tuple(self.sizes), len(self.sides) * len(DEFINITIONS[self.kind].terms)
        tasks = _Tasks(self.kind, self.alpha, cells, terms)
        along = (*cells, "replication", "moment")
        pieces = dask.array.blockwise(
            tasks.shrink,
            along,
            *_arguments(self.sides),
            layouts=_layouts(self.sides),
            new_axes={"moment": moments.packed_length(terms)},
            adjust_chunks={"replication": 1},
            meta=np.empty((0,) * len(along)),
        )
        truths = [{name: side[name] for name in TRUE_VALUE} for side in self.sides]
        if self.repeated.size:
            for side, own in zip(self.sides, truths, strict=True):
                results = side[KINDS[self.kind].variables[0]]
                own["has_repeats"] = repeats.has_repeats(results, self.repeated)
        return dask.array.blockwise(
            tasks.finish,
            (*cells, "measure"),
            *(pieces, along, *_arguments(truths)),
            layouts=_layouts(truths),
            new_axes={"measure": len(output_names(self.kind))},
            concatenate=True,
            meta=np.empty((0,) * (len(cells) + 1)),
        )


def _arguments(sides: Sequence[Side]) -> list[Any]:
    variables = (variable for side in sides for variable in side.values())
    return [part for one in variables for part in (dask.array.asarray(one.data), one.dims)]


def _layouts(sides: Sequence[Side]) -> list[dict[str, tuple[Hashable, ...]]]:
    return [{name: variable.dims for name, variable in side.items()} for side in sides]


def _arranged(blocks: Sequence[np.ndarray], layouts: Any, dims: Sequence[Hashable]) -> _Blocks:
    """The blocks of each side by name, with the axes `dims`. One that they lack has length 1."""
    remaining = iter(blocks)
    return [
        {name: xr.Variable(own, next(remaining)).set_dims(dims).data for name, own in side.items()}
        for side in layouts
    ]


@dataclasses.dataclass(frozen=True)
class _Tasks:
    """What the tasks of a reduction do."""

    kind: str
    alpha: float
    cells: tuple[Hashable, ...]
    terms: int

    @np.errstate(all="ignore")
    def shrink(self, *blocks: np.ndarray, layouts: Any) -> np.ndarray:
        sides = _arranged(blocks, layouts, (*self.cells, "replication"))
        arrays = [block for side in sides for block in side.values()]
        *shape, length = np.broadcast_shapes(*(block.shape for block in arrays))
        # One value repeated, as where nothing is computed yet: most of a young, large store.
        is_constant = length > 1 and all(b.shape[-1] == 1 or b.strides[-1] == 0 for b in arrays)
        rows, columns = math.prod(shape), 1 if is_constant else length

        def as_rows(name: str, block: np.ndarray) -> np.ndarray:
            width = 1 if name in TRUE_VALUE else columns
            return np.broadcast_to(block[..., :width], (*shape, width)).reshape(rows, width)

        sides = [{name: as_rows(name, block) for name, block in side.items()} for side in sides]
        height, lefts = max(_TILE // max(columns, 1), 1), range(0, columns or 1, _TILE)
        pieces = np.empty((rows, len(lefts), moments.packed_length(self.terms)))
        for top in range(0, rows, height):
            down = slice(top, top + height)
            for number, left in enumerate(lefts):
                tile = _cut(sides, down, slice(left, left + _TILE))
                pieces[down, number] = self._shrink_tile(tile)
        packed = moments.pool(pieces, self.terms)
        packed = moments.repeated(packed, length) if is_constant else packed
        return packed.reshape(*shape, 1, packed.shape[-1])

    def _shrink_tile(self, sides: _Blocks) -> np.ndarray:
        values = [self._values(side) for side in sides]
        undefined = functools.reduce(np.logical_or, (np.isnan(v) for own in values for v in own))
        length = undefined.shape[1]
        if not undefined.any():
            return moments.shrink((length, length, 0), self._terms(sides), None)
        flags = [_flags(side, own[0]) for side, own in zip(sides, values, strict=True)]
        done, failed = zip(*flags, strict=True)
        counted = functools.reduce(np.logical_and, done) | ~undefined
        # Most of a tile is empty where a cell is much shorter than the longest.
        used = slice(length - int(counted.any(axis=0)[::-1].argmax()) if counted.any() else 0)
        masks = counted, ~undefined, functools.reduce(np.logical_or, failed) & counted & undefined
        counts = [mask[:, used].sum(axis=1) for mask in masks]
        terms = self._terms(_cut(sides, slice(None), used))
        return moments.shrink(counts, terms, undefined[:, used])

    def _values(self, side: dict[str, np.ndarray]) -> list[np.ndarray]:
        return [np.asarray(side[name], float) for name in KINDS[self.kind].variables]

    def _given(self, side: dict[str, np.ndarray]) -> Given:
        truth, error = (np.asarray(side[name], float) for name in TRUE_VALUE)
        return Given(truth, error, self.alpha)

    def _terms(self, sides: _Blocks) -> list[np.ndarray]:
        terms = DEFINITIONS[self.kind].terms
        return [term(self._given(side), *self._values(side)) for side in sides for term in terms]

    @np.errstate(all="ignore")
    def finish(self, pieces: np.ndarray, *truths: np.ndarray, layouts: Any) -> np.ndarray:
        definition = DEFINITIONS[self.kind]
        counts, pooled = moments.unpack(moments.pool(pieces, self.terms), self.terms)
        each = len(definition.terms)
        sides = _arranged(truths, layouts, self.cells)
        if any(np.any(side.get("has_repeats")) for side in sides):
            repeats.warn_of_repeats()
        given = [self._given(side) for side in sides]
        measures, *others = (
            definition.measures(one, pooled.of(slice(i * each, (i + 1) * each)))
            for i, one in enumerate(given)
        )
        if others:
            is_same = given[0].truth == given[1].truth
            measures = [a.less(b, each, is_same) for a, b in zip(measures, *others, strict=True)]
        columns = []
        for name, measure in zip(definition.names, measures, strict=True):
            columns += [measure.value, measure.error(pooled, name in SHARES)]
        return np.stack(np.broadcast_arrays(*counts, *columns), axis=-1)


def _cut(sides: _Blocks, rows: slice, columns: slice) -> _Blocks:
    def cut(name: str, block: np.ndarray) -> np.ndarray:
        return block[rows] if name in TRUE_VALUE else block[rows, columns]

    return [{name: cut(name, block) for name, block in side.items()} for side in sides]


def _flags(side: dict[str, np.ndarray], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where a method is done, and where it failed. Without those variables the values tell."""

    def flag(name: str) -> np.ndarray:  # an outer join leaves NaN among them
        return side[name] if side[name].dtype == bool else side[name] == 1

    done = flag("done") if "done" in side else ~np.isnan(values) | chunk_format.is_undefined(values)
    return done, flag("failed") if "failed" in side else chunk_format.is_failed(values)
