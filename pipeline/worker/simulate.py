"""Compute replications of one cell. Neither Dask nor a store is involved."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline.store import chunk_format
from pipeline.store.problems import ERROR
from pipeline.study.entry import Entry
from pipeline.worker import timing
from pipeline.worker.failures import Event, Failure, Guard
from pipeline.worker.isolation.current_call import Call
from pipeline.worker.isolation.parent import Attempts, ChildEnded, Watch
from pipeline.worker.methods import BoundMethod, Entries
from pipeline.worker.sampling import Batch, Source
from xicalc.batch import Samples

#: Values in one batch. Fewer would spend more time in Python, and more would outgrow the cache.
VALUES_PER_BATCH = 98_304
#: Reading the CPU clock would cost the cheapest built-ins a twentieth of their time. They take the
#: same time in every batch, so one batch is measured for this many.
_BATCHES_PER_MEASUREMENT = 8


class Replicated(NamedTuple):
    """Results from the first replication that was asked for, up to the last or to a failure."""

    #: For each method, one row a variable and one column a replication, as they are stored.
    values: list[np.ndarray]
    #: How many replications that is.
    replications: int
    failure: Failure | None
    events: list[Event]
    #: The CPU time of each method, and last of drawing the samples. Shared work counts for each.
    seconds: np.ndarray
    #: The same in wall time, where shared work counts only for the first method that needs it.
    wall_seconds: np.ndarray


def replicate(
    source: Source,
    methods: Sequence[Entries],
    start: int,
    stop: int,
    on_error: str = "stop",
    time_limit: float | None = None,
    watch: Watch | None = None,
) -> Replicated:
    """Apply the methods to replications `start` to `stop`. `on_error` is as in `Guard`.

    Unless it is "raise", users' code runs in this thread's child process, where a crash or a call
    that outlasts `time_limit` is an error. `watch` is called every 2 s meanwhile.
    """
    if on_error == "raise" or not _users_entries(source, methods):
        with timing.without_imports():
            return _Simulation(source, methods, Guard(on_error, range(start, stop))).run()
    # What a child was computing when it ended is lost. Halving the length after each loss, and
    # doubling it after each success, keeps all that is lost in proportion to all that is done.
    attempts, pieces, length = Attempts(time_limit, watch), [], stop - start
    while True:
        wanted = range(start, min(start + length, stop))
        work = functools.partial(_in_child, source, methods, on_error, wanted, attempts.fatal)
        try:
            pieces.append(attempts.run(work))
        except ChildEnded:
            length = max(1, len(wanted) // 2)
            continue
        if wanted.stop == stop or pieces[-1].failure:
            return _joined(pieces)
        start, length = wanted.stop, 2 * length


def _users_entries(source: Source, methods: Sequence[Entries]) -> list[Entry]:
    return [entry for entry in itertools.chain([source.model], *methods) if entry.source]


def _in_child(
    source: Source,
    methods: Sequence[Entries],
    on_error: str,
    wanted: range,
    fatal: Mapping[Call, Exception],
) -> Replicated:
    guard = Guard(on_error, wanted, fatal)
    with guard.watching():
        for entry in _users_entries(source, methods):
            entry.build()  # now, while no clock runs
        return _Simulation(source, methods, guard).run()


def _joined(pieces: list[Replicated]) -> Replicated:
    if len(pieces) == 1:
        return pieces[0]
    return Replicated(
        [np.hstack(parts) for parts in zip(*(piece.values for piece in pieces), strict=True)],
        sum(piece.replications for piece in pieces),
        pieces[-1].failure,
        [event for piece in pieces for event in piece.events],
        np.sum([piece.seconds for piece in pieces], axis=0),
        np.sum([piece.wall_seconds for piece in pieces], axis=0),
    )


def sample(source: Source, replication: int) -> Batch:
    """One replication's sample. What the model raises for it is not caught."""
    size = source.vectorized_size if source.model.vectorized else 1
    first, guard = (
        replication - replication % size,
        Guard("raise", range(replication, replication + 1)),
    )
    drawn = source.draw(first, source.seeds(first, first + size), guard)
    return drawn.between(replication, replication + 1)


class _Simulation:
    def __init__(self, source: Source, methods: Sequence[Entries], guard: Guard) -> None:
        self.source, self.guard = source, guard
        self.methods = [BoundMethod(entries) for entries in methods]
        ends = list(itertools.accumulate(len(method.variables) for method in self.methods))
        self.table = np.full((ends[-1] if ends else 0, len(guard.wanted)), np.nan)
        #: Each method's rows of the table.
        self.values = [self.table[first:end] for first, end in itertools.pairwise([0, *ends])]
        self.stopwatch = timing.Stopwatch(len(methods) + 1)
        self.has_users_code = bool(_users_entries(source, methods))
        self.step = max(1, VALUES_PER_BATCH // max(source.n, *(m.work for m in self.methods), 1))

    def run(self) -> Replicated:
        self._compute()
        guard, start = self.guard, self.guard.wanted.start
        events = [event for event in guard.events if start <= event.replication < guard.stop]
        values = [array[:, : guard.stop - start] for array in self.values]
        chunk_format.mark_undefined(self.table)
        for event in (event for event in events if event.severity == ERROR):
            for array in values if event.method is None else [values[event.method]]:
                chunk_format.mark_failed(array, np.s_[:, event.replication - start])
        times = np.array(self.stopwatch.seconds), np.array(self.stopwatch.wall_seconds)
        return Replicated(values, guard.stop - start, guard.failure, events, *times)

    def _compute(self) -> None:
        """Vectorized code always gets whole groups with fixed bounds, however the work is cut."""
        source, guard = self.source, self.guard
        start, stop, size = guard.wanted.start, guard.wanted.stop, self.step
        vectorized = [i for i, method in enumerate(self.methods) if method.entry.vectorized]
        others = [i for i in range(len(self.methods)) if i not in vectorized]
        if vectorized or source.model.vectorized:
            size = source.vectorized_size
            start, stop = start - start % size, stop + -stop % size
        seeds = source.seeds(start, stop)
        in_full = bool(vectorized)
        stretch = size * (1 if self.has_users_code else _BATCHES_PER_MEASUREMENT)
        for first in range(start, stop, size):
            if first >= guard.stop:
                break
            guard.method, its_seeds = None, seeds[first - start :][:size]
            is_measured = (first - start) % stretch == 0
            weight = min(stretch, stop - first) / its_seeds.size if is_measured else 0.0
            drawn = self.stopwatch.charge(-1, weight, source.draw, first, its_seeds, guard, in_full)
            self._apply(vectorized, drawn, weight)
            for part in range(max(first, guard.wanted.start), first + size, self.step):
                self._apply(others, drawn.between(part, min(part + self.step, guard.stop)), weight)

    def _apply(self, positions: list[int], drawn: Batch, weight: float) -> None:
        if not (positions and drawn.samples.rows):
            return
        start, stop, numbers = self.guard.wanted.start, self.guard.wanted.stop, drawn.replications
        first, end = int(numbers[0]), int(numbers[-1]) + 1
        rows: Any = slice(None)
        columns: Any = slice(first - start, end - start)
        if first < start or stop < end or end - first != numbers.size:
            rows = (start <= numbers) & (numbers < stop)
            columns = numbers[rows] - start
            weight *= rows.mean()  # the rest of a group counts where it is wanted
        samples, stopwatch = drawn.samples, self.stopwatch
        if weight and len(positions) > 1:
            drawn = Batch(timing.SharedSamples(samples, stopwatch), numbers)
        loads, before = timing.loads(), stopwatch.seconds.copy()
        for position in positions:
            self.guard.method, apply = position, self.methods[position].apply
            values = stopwatch.charge(position, weight, apply, drawn, self.guard)
            self.values[position][:, columns] = values[:, rows]
        if weight and timing.loads() != loads:
            # A kernel's first call is slow even apart from loading, so built-ins are timed again.
            built_in = [position for position in positions if not self.methods[position].users_code]
            for position in built_in:
                stopwatch.seconds[position] = before[position]
            fresh = Batch(Samples(samples.x, samples.y, samples.seeds), numbers)
            self._apply(built_in, fresh, weight)
