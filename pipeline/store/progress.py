"""Which replications are stored. Records of that can be merged in any order."""

import collections
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pipeline.schema import KINDS

#: The indices of a model, a σ and an n on the store's axes.
Cell = tuple[int, int, int]
#: Sorted, half-open ranges of replications that neither touch nor overlap.
Ranges = tuple[tuple[int, int], ...]


class MethodKey(NamedTuple):
    """A method in a store: its kind, and the index of its entry on each axis of that kind."""

    kind: str
    indices: tuple[int, ...]

    @property
    def variables(self) -> tuple[str, ...]:
        return KINDS[self.kind].variables

    @property
    def entries(self) -> Iterator[tuple[str, int]]:
        """The axis and the index of each entry that makes up the method."""
        return zip(KINDS[self.kind].axes, self.indices, strict=True)


class Span(NamedTuple):
    """Replications `start` to `stop` of some methods in one cell."""

    cell: Cell
    methods: tuple[MethodKey, ...]
    start: int
    stop: int

    @property
    def results(self) -> int:
        return len(self.methods) * (self.stop - self.start)


def union(ranges: Iterable[tuple[int, int]]) -> Ranges:
    merged: list[tuple[int, int]] = []
    for start, stop in sorted(ranges):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], stop)
        elif start < stop:
            merged.append((start, stop))
    return tuple(merged)


def within(ranges: Ranges, start: int, stop: int) -> Ranges:
    return tuple((max(a, start), min(b, stop)) for a, b in ranges if a < stop and start < b)


def runs(mask: np.ndarray) -> Ranges:
    """Where a boolean array is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return tuple(zip(edges[::2], edges[1::2], strict=True))


def size(ranges: Ranges) -> int:
    return sum(stop - start for start, stop in ranges)


def chunk_numbers(start: int, stop: int, length: int) -> range:
    """The chunks of `length` replications in which `start` to `stop` lie."""
    return range(start // length, -(-stop // length))


class Progress:
    """The stored replications of each method in each cell."""

    def __init__(self, spans: Iterable[Span] = ()) -> None:
        self.cells: dict[Cell, dict[MethodKey, Ranges]] = {}
        for span in spans:
            self.add(span)

    def add(self, span: Span) -> None:
        if span.start < span.stop and span.methods:
            known, new = self.cells.setdefault(span.cell, {}), ((span.start, span.stop),)
            for method in span.methods:
                known[method] = union(known[method] + new) if method in known else new

    def of(self, cell: Cell, method: MethodKey) -> Ranges:
        return self.cells.get(cell, {}).get(method, ())

    def series(self) -> Iterator[tuple[Cell, MethodKey, Ranges]]:
        for cell, known in self.cells.items():
            yield from ((cell, method, ranges) for method, ranges in known.items())

    def reach(self) -> int:
        """No replication from this one on is stored."""
        return max((r[-1][1] for known in self.cells.values() for r in known.values()), default=0)

    def spans(self) -> Iterator[Span]:
        """Everything, in as few spans as methods with equal ranges allow."""
        for cell, known in self.cells.items():
            alike = collections.defaultdict(list)
            for method, ranges in known.items():
                alike[ranges].append(method)
            for ranges, methods in alike.items():
                yield from (Span(cell, tuple(methods), *bounds) for bounds in ranges)

    def missing(self, span: Span) -> list[Span]:
        """The parts of a span that are not stored, cut wherever the lacking methods change."""
        cell, methods, *bounds = span
        if span.results and cell not in self.cells:
            return [span]
        have = [within(self.of(cell, method), *bounds) for method in methods]
        cuts = sorted({*bounds, *(end for ranges in have for r in ranges for end in r)})
        spans = []
        for start, stop in itertools.pairwise(cuts):
            lacking = [m for m, r in zip(methods, have, strict=True) if not within(r, start, stop)]
            if lacking:
                spans.append(Span(cell, tuple(lacking), start, stop))
        return spans
