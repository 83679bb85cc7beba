"""Cut what is missing into tasks: breadth first, sized by measured time, one writer a chunk.

Tasks are made when they are asked for, so memory follows the number of cells and not of chunks.
"""

import collections
import dataclasses
from collections.abc import Iterable

from pipeline.store.manifest import Manifest
from pipeline.store.progress import ESTIMATE, Cell, Output, Progress, Span, within
from pipeline.sweep.plan import Plan
from pipeline.sweep.simulate import Method, Source
from pipeline.sweep.task import Outcome, Piece, Step, Stretch, TruthStep, Values

Block = tuple[Cell, int]

#: Client and scheduler must spend less than this on a task to keep up with any number of threads.
SECONDS_A_THREAD = 0.01
_LEAST_TASK_SECONDS = 1.0
_FIRST_LOOK_SECONDS = 0.1
_USERS_CODE_SECONDS = 0.05  # until it has been timed


@dataclasses.dataclass(slots=True)
class _Queue:
    """What one cell still lacks, last first, and what its next span costs a replication."""

    spans: list[Span]
    seconds: float
    timed: int = 0  # replications in the longest measurement
    handed_out: int = 0  # replications

    @property
    def total_seconds(self) -> float:
        return self.seconds * sum(span.stop - span.start for span in self.spans)

    def portion(self, target: float) -> float:
        """Replications for one visit. The first is short, to reach all cells soon."""
        if self.timed:
            return min(target / self.seconds, 100 * self.timed)
        first_look = min(_FIRST_LOOK_SECONDS, max(self.total_seconds / 20, 0.003)) / self.seconds
        if self.seconds >= _USERS_CODE_SECONDS:
            return first_look
        # A large cluster takes thousands of tasks before its first reply. Without users' code the
        # guess is good enough to let those double.
        return max(first_look, min(self.handed_out, target / self.seconds))


class Backlog:
    def __init__(self, plan: Plan, progress: Progress) -> None:
        self.manifest, self._progress = plan.manifest, progress
        self._queues = {
            spans[0].cell: _Queue(spans[::-1], guess_seconds(plan.manifest, spans[0]))
            for spans in plan.spans
        }
        self._turns = collections.deque(self._queues)
        self._truths = dict.fromkeys(plan.truths)
        self._owned: set[Block] = set()
        self._held: dict[Block, list[Values]] = {}
        self._storing = 0.002  # seconds for one output of a block
        #: An estimate for one thread, of what has not been handed out.
        self.seconds_left = sum(queue.total_seconds for queue in self._queues.values())

    def next_task(self, threads: int) -> tuple[list[Step], float]:
        """Steps and their expected seconds. Tasks grow with the cluster, and shrink at the end."""
        target = max(_LEAST_TASK_SECONDS, SECONDS_A_THREAD * threads)
        target = min(target, max(self.seconds_left / (2 * threads), 0.1 * target))
        steps: list[Step] = []
        visited: set[Cell] = set()
        seconds = 0.0
        while self._turns and seconds < 0.8 * target:
            cell, queue = self._turns[0], self._queues[self._turns[0]]
            if cell in visited and not queue.timed:
                break
            visited.add(cell)
            span, cost = self._cut(queue, queue.portion(target), room=target - seconds)
            mine = any(_block(step) == self._block_of(span) for step in _writers(steps[-1:]))
            steps.append(self._step(span, also_mine=mine))
            seconds += cost
            self._turns.rotate(-1) if queue.spans else self._turns.popleft()
            if cell[:2] in self._truths:
                seconds += self._add_truth(cell[:2], steps)
        while not self._turns and self._truths and seconds < target:
            seconds += self._add_truth(next(iter(self._truths)), steps)
        return steps, seconds

    def deliveries(self) -> list[Step]:
        """Pieces that only write values which came back, for blocks that are now free."""
        free = [values[0].span for block, values in self._held.items() if block not in self._owned]
        return [self._step(span._replace(stop=span.start)) for span in free]

    def finished(self, steps: Iterable[Step], outcome: Outcome) -> None:
        written = set(outcome.written)
        for piece in _writers(steps):
            self._owned.discard(_block(piece))
            self._hold(values for values in piece.given if values.span not in written)
        self._hold(outcome.returned)
        for span, replications, computing, storing in outcome.timings:
            self._storing += 0.1 * (storing / len(span.outputs) - self._storing)
            queue = self._queues[span.cell]
            if replications and queue.spans and queue.spans[-1].outputs == span.outputs:
                self.seconds_left -= queue.total_seconds
                seconds = max(computing / replications, 1e-9)
                if not queue.timed:  # a first measurement may include compiling
                    seconds = min(seconds, 4 * queue.seconds)
                elif computing < _FIRST_LOOK_SECONDS / 10:  # a scrap is mostly overhead
                    seconds = min(seconds, queue.seconds)
                queue.seconds = seconds
                queue.timed = max(queue.timed, replications)
                self.seconds_left += queue.total_seconds

    def _hold(self, returned: Iterable[Values]) -> None:
        for values in returned:
            if values.span.results:
                self._held.setdefault(self._block_of(values.span), []).append(values)

    def _cut(self, queue: _Queue, count: float, room: float) -> tuple[Span, float]:
        """The next span of a cell, of at most about `count` replications, and its cost.

        It lies within a block, or is as many whole blocks as fit in the task's `room` seconds.
        Those at most double what the cell has, so that cheap cells advance together.
        """
        span, chunk = queue.spans[-1], self.manifest.chunk
        storing, blocks = self._storing * len(span.outputs), 1
        if span.start % chunk == 0:
            whole = min(count, span.start, span.stop - span.start) / chunk
            blocks = max(1, int(min(whole, room / (chunk * queue.seconds + storing))))
        stop = min(span.stop, (span.start // chunk + blocks) * chunk)
        if stop - span.start > 1.25 * count:  # a small rest is not worth a piece of its own
            stop = span.start + max(1, int(count))
        cost = (stop - span.start) * queue.seconds + blocks * storing
        queue.handed_out += stop - span.start
        self.seconds_left -= queue.total_seconds
        queue.spans[-1] = span._replace(start=stop)
        if stop == span.stop:
            queue.spans.pop()
            if queue.spans and queue.spans[-1].outputs != span.outputs:
                queue.seconds = guess_seconds(self.manifest, queue.spans[-1])
                queue.timed = queue.handed_out = 0
        self.seconds_left += queue.total_seconds
        return span._replace(stop=stop), cost

    def _block_of(self, span: Span) -> Block:
        return span.cell, span.start // self.manifest.chunk

    def _step(self, span: Span, also_mine: bool = False) -> Piece | Stretch:
        manifest, block = self.manifest, self._block_of(span)
        source = source_of(manifest, span.cell)
        if span.stop - span.start > manifest.chunk:
            return Stretch(span, source, methods_of(manifest, span.outputs))
        writes = also_mine or block not in self._owned
        self._owned.add(block)
        given = tuple(self._held.pop(block, ())) if writes else ()
        outputs = dict.fromkeys([*span.outputs, *(o for v in given for o in v.span.outputs)])
        bounds = block[1] * manifest.chunk, (block[1] + 1) * manifest.chunk
        recorded = {o: within(self._progress.of(span.cell, o), *bounds) for o in outputs if writes}
        return Piece(span, block[1], source, methods_of(manifest, outputs), writes, recorded, given)

    def _add_truth(self, place: tuple[int, int], steps: list[Step]) -> float:
        del self._truths[place]
        model = self.manifest.models[place[0]]
        steps.append(TruthStep(place, self.manifest.seed, model, self.manifest.sigma[place[1]]))
        return 1.0 if model.source else 0.03


def _writers(steps: Iterable[Step]) -> list[Piece]:
    return [step for step in steps if isinstance(step, Piece) and step.writes]


def _block(piece: Piece) -> Block:
    return piece.span.cell, piece.block


def source_of(manifest: Manifest, cell: Cell) -> Source:
    model, sigma, n = cell
    return Source(manifest.seed, manifest.models[model], manifest.sigma[sigma], manifest.n[n])


def method_of(manifest: Manifest, output: Output) -> Method:
    estimator, interval = output
    return manifest.estimators[estimator], None if interval == ESTIMATE else manifest.intervals[
        interval
    ]


def methods_of(manifest: Manifest, outputs: Iterable[Output]) -> dict[Output, Method]:
    return {output: method_of(manifest, output) for output in outputs}


def guess_seconds(manifest: Manifest, span: Span) -> float:
    """A rough time for one replication. It sizes the first task of a cell and never a result."""
    source = source_of(manifest, span.cell)
    seconds = 1e-7 + 2e-8 * source.n + (_USERS_CODE_SECONDS if source.model.source else 0)
    for estimator, interval in methods_of(manifest, span.outputs).values():
        if estimator.source or (interval and interval.source):
            seconds += _USERS_CODE_SECONDS
        elif interval:
            built = interval.build()
            fits = source.n >= built.least_rows
            points = (built.size(source.n) if fits else None) or 4 * source.n
            seconds += built.n_resamples * (1e-8 + 2e-9 * points)
    return seconds
