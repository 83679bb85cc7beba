"""Which replications are stored. It only grows, so records of it can be merged in any order."""

import collections
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

#: Places of a model, a σ and an n in the store.
Cell = tuple[int, int, int]
#: Places of an estimator and an interval. The interval of the estimate itself is ESTIMATE.
Output = tuple[int, int]
ESTIMATE = -1
#: Sorted, half-open ranges of replications that neither touch nor overlap.
Ranges = tuple[tuple[int, int], ...]


class Span(NamedTuple):
    """Replications `start` to `stop` of some outputs of one cell."""

    cell: Cell
    outputs: tuple[Output, ...]
    start: int
    stop: int

    @property
    def results(self) -> int:
        return len(self.outputs) * (self.stop - self.start)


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


class Progress:
    """The stored replications of each output of each cell."""

    def __init__(self, spans: Iterable[Span] = ()) -> None:
        self.cells: dict[Cell, dict[Output, Ranges]] = {}
        for span in spans:
            self.add(span)

    def add(self, span: Span) -> None:
        if span.start < span.stop:
            known = self.cells.setdefault(span.cell, {})
            for output in span.outputs:
                known[output] = union([*known.get(output, ()), (span.start, span.stop)])

    def of(self, cell: Cell, output: Output) -> Ranges:
        return self.cells.get(cell, {}).get(output, ())

    def reach(self) -> int:
        """No replication from this one on is stored."""
        return max((r[-1][1] for known in self.cells.values() for r in known.values()), default=0)

    def spans(self) -> Iterator[Span]:
        """Everything, in as few spans as outputs with equal ranges allow."""
        for cell, known in self.cells.items():
            alike = collections.defaultdict(list)
            for output, ranges in known.items():
                alike[ranges].append(output)
            for ranges, outputs in alike.items():
                yield from (Span(cell, tuple(outputs), *bounds) for bounds in ranges)

    def missing(self, cell: Cell, outputs: Sequence[Output], replications: int) -> list[Span]:
        """What a cell lacks, cut wherever the outputs that are lacking change."""
        if cell not in self.cells:
            return [Span(cell, tuple(outputs), 0, replications)]
        have = [within(self.of(cell, output), 0, replications) for output in outputs]
        cuts = sorted({0, replications, *(end for ranges in have for r in ranges for end in r)})
        spans = []
        for start, stop in itertools.pairwise(cuts):
            lacking = [o for o, r in zip(outputs, have, strict=True) if not within(r, start, stop)]
            if lacking:
                spans.append(Span(cell, tuple(lacking), start, stop))
        return spans
