"""Cut what is missing into steps: breadth first, and sized by measured time.

Steps are made when they are asked for, so memory follows the number of cells and not of chunks.
"""

import collections
import dataclasses
import functools
from collections.abc import Iterable
from typing import NamedTuple

from pipeline.store.manifest import Manifest, TruthKey
from pipeline.store.progress import Cell, MethodKey, Span
from pipeline.sweep.planning.cost_guess import guess_seconds
from pipeline.worker.methods import Entries
from pipeline.worker.sampling import Source
from pipeline.worker.task import SpanStep, Step
from pipeline.worker.true_values import TruthStep

#: Client and scheduler must spend less than this on a task to keep up with any number of threads.
SECONDS_A_THREAD = 0.02
_LEAST_TASK_SECONDS = 1.0
_FIRST_STEP_SECONDS = 0.1
#: A cell that takes less than this is done in one step, since each step rewrites its files.
_LEAST_STEP_SECONDS = 0.02
#: What it costs to store one chunk of one method.
_STORING_SECONDS = 0.0003


class Sized(NamedTuple):
    """A step with the seconds that it should take."""

    step: Step
    seconds: float
    #: Whether that is from a measurement of its cell, or only a guess.
    is_timed: bool


@dataclasses.dataclass(slots=True)
class _Queue:
    """What one cell still lacks, and what a replication of `methods` costs there."""

    methods: tuple[MethodKey, ...]
    seconds: float
    #: Each with whether a worker may write it.
    spans: list[tuple[Span, bool]] = dataclasses.field(default_factory=list)
    timed: int = 0  # replications in the longest measurement
    handed_out: int = 0  # replications

    @property
    def total_seconds(self) -> float:
        computing = self.seconds * sum(span.stop - span.start for span, _ in self.spans)
        return computing + _STORING_SECONDS * sum(len(span.methods) for span, _ in self.spans)

    def step_size(self, target: float, has_users_code: bool) -> float:
        """Replications for the cell's next step. The first is short, to reach all cells soon."""
        if self.timed:
            return min(target / self.seconds, 100 * self.timed)
        most = max(_FIRST_STEP_SECONDS, target / 10)
        seconds = min(most, max(self.total_seconds / 20, _LEAST_STEP_SECONDS))
        if has_users_code:
            return seconds / self.seconds
        # A large cluster takes thousands of tasks before its first reply. Without users' code the
        # guess is good enough to let those double.
        return max(seconds / self.seconds, min(self.handed_out, target / self.seconds))


class Backlog:
    """The work that has not been handed out."""

    def __init__(self, manifest: Manifest, truths: Iterable[TruthKey]) -> None:
        self.manifest = manifest
        self._queues: dict[Cell, _Queue] = {}
        self._turns: collections.deque[Cell] = collections.deque()
        #: By model and σ, so that each is found just before the first of its cells is begun.
        self._truths: dict[tuple[int, ...], list[TruthStep]] = {}
        self._entries = functools.cache(self._entries_of)
        #: Seconds for one thread, in cells that have not been timed and in those that have.
        self._guessed_seconds = self._timed_seconds = 0.0
        #: Of all first steps: the seconds that were guessed, and the seconds that they took.
        self._first_guessed = self._first_measured = 0.0
        for key in truths:
            self._truths.setdefault(key[:2], []).append(step := TruthStep.of(manifest, key))
            self._timed_seconds += step.seconds

    def __bool__(self) -> bool:
        return bool(self._turns or self._truths)

    def add(self, spans: Iterable[Span], workers_may_write: bool = True) -> None:
        """Queue spans. A worker may write one only if no other span shares a whole chunk of it."""
        for span in spans:
            if span.cell not in self._queues:
                self._queues[span.cell] = _Queue(span.methods, guess_seconds(self.manifest, span))
            queue = self._queues[span.cell]
            if not queue.spans:
                self._turns.append(span.cell)
            self._count(queue, -1)
            queue.spans.append((span, workers_may_write))
            self._count(queue, +1)

    def discard_from(self, cell: Cell, start: int) -> None:
        """Forget the spans of a cell that begin at `start` or later."""
        if (queue := self._queues.get(cell)) and queue.spans:
            self._count(queue, -1)
            queue.spans = [(span, may) for span, may in queue.spans if span.start < start]
            self._count(queue, +1)
            if not queue.spans:
                self._turns.remove(cell)

    @property
    def seconds_left(self) -> float:
        """For one thread. Guesses are corrected by how far off the earlier ones were."""
        factor = self._first_measured / self._first_guessed if self._first_guessed else 1.0
        return max(factor * self._guessed_seconds + self._timed_seconds, 0.0)

    def seconds_of(self, cell: Cell) -> float:
        """What one replication is known or guessed to take in a cell. It is 0 in a new one."""
        return self._queues[cell].seconds if cell in self._queues else 0.0

    def sized(self, step: Step) -> Sized:
        """With what it should take, by all that has been measured up to now."""
        if not isinstance(step, SpanStep):
            return Sized(step, step.seconds, is_timed=False)
        queue, count = self._queues[step.span.cell], step.span.stop - step.span.start
        chunks = max(count // self.manifest.chunk, 1)
        return Sized(step, count * queue.seconds + chunks * _storing(step.span), bool(queue.timed))

    def next_task(self, threads: int, seconds_to_come: float = 0.0) -> list[Sized]:
        """The steps of a task. Tasks grow with the cluster, and shrink at the end of a run."""
        target = max(_LEAST_TASK_SECONDS, SECONDS_A_THREAD * threads)
        share = (self.seconds_left + seconds_to_come) / (2 * threads)
        target = min(target, max(share, 0.25 * target))
        steps: list[Sized] = []
        visited: set[Cell] = set()
        seconds = 0.0
        while self and seconds < 0.8 * target:
            pair = self._turns[0][:2] if self._turns else next(iter(self._truths))
            if pair in self._truths:
                steps.append(self._next_truth(pair))
            elif (cell := self._turns[0]) not in visited or self._queues[cell].timed:
                visited.add(cell)
                steps.append(self._next_span(target, room=target - seconds))
            else:
                break
            seconds += steps[-1].seconds
        return steps

    def learn(self, span: Span, seconds: float) -> None:
        """Take note of how long a span took to compute."""
        queue, count = self._queues[span.cell], span.stop - span.start
        if not count or span.methods != queue.methods:
            return
        each = max(seconds / count, 1e-9)
        if not queue.timed:
            self._first_guessed += queue.seconds * count + _storing(span)
            self._first_measured += seconds + _storing(span)
        elif seconds < _FIRST_STEP_SECONDS / 10:  # a scrap is mostly overhead
            each = min(each, queue.seconds)
        else:  # one slow worker says little about the others
            each = min(each, 2 * queue.seconds)
        self._count(queue, -1)
        queue.seconds, queue.timed = each, max(queue.timed, count)
        self._count(queue, +1)

    def _count(self, queue: _Queue, sign: int) -> None:
        if queue.timed:
            self._timed_seconds += sign * queue.total_seconds
        else:
            self._guessed_seconds += sign * queue.total_seconds

    def _next_truth(self, pair: tuple[int, ...]) -> Sized:
        step = self._truths[pair].pop(0)
        if not self._truths[pair]:
            del self._truths[pair]
        self._timed_seconds -= step.seconds
        return self.sized(step)

    def _next_span(self, target: float, room: float) -> Sized:
        """A step of the cell whose turn it is."""
        cell = self._turns.popleft()
        queue = self._queues[cell]
        self._count(queue, -1)
        (span, may_write), length = queue.spans[0], self.manifest.chunk
        if span.methods != queue.methods:
            guess = guess_seconds(self.manifest, span)
            queue = self._queues[cell] = _Queue(span.methods, guess, queue.spans)
        step = SpanStep(span, Source.of(self.manifest, cell), self._entries(span.methods))
        stop = self._stop(queue, queue.step_size(target, step.has_users_code), room)
        if stop < span.stop:
            queue.spans[0] = span._replace(start=stop), may_write
        else:
            del queue.spans[0]
        if queue.spans:
            self._turns.append(cell)
        queue.handed_out += stop - span.start
        self._count(queue, +1)
        is_whole = span.start % length == stop % length == 0
        writes = may_write and is_whole and not step.has_users_code
        return self.sized(SpanStep(span._replace(stop=stop), step.source, step.methods, writes))

    def _stop(self, queue: _Queue, count: float, room: float) -> int:
        """Where the cell's next step ends, after at most about `count` replications.

        It lies within a chunk, or is as many whole chunks as fit in the task's `room` seconds.
        Those at most double what the cell has, so that cheap cells advance together.
        """
        (span, _), length, chunks = queue.spans[0], self.manifest.chunk, 1
        if span.start % length == 0:
            whole = min(count, span.start, span.stop - span.start) / length
            chunks = max(1, int(min(whole, room / (length * queue.seconds + _storing(span)))))
        stop = min(span.stop, (span.start // length + chunks) * length)
        if stop - span.start > 1.25 * count:  # a small rest is not worth a step of its own
            return span.start + max(1, int(count))
        return stop

    def _entries_of(self, methods: tuple[MethodKey, ...]) -> tuple[Entries, ...]:
        return tuple(map(self.manifest.entries_of, methods))


def _storing(span: Span) -> float:
    return _STORING_SECONDS * len(span.methods)
