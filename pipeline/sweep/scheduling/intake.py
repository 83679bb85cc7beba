"""What the client does with the first answer to each step: store it, hold it back, or stop.

With a precision, a cell needs replications only up to its next checkpoint. Workers that would wait
for the verdict compute ahead. Those answers are held back, and are stored only if the cell goes on.
So a cell stops where it would with one worker, and no trace of the rest is left.
"""

from collections.abc import Iterable

from pipeline.errors import InputError, UsersCodeError
from pipeline.store.chunk_writing import Values
from pipeline.store.manifest import Truth, TruthKey
from pipeline.store.problems import ERROR
from pipeline.store.progress import Cell, Progress, Span, size
from pipeline.store.writing import Writer
from pipeline.sweep.planning.plan import Plan
from pipeline.sweep.precision import Precision, next_checkpoint
from pipeline.sweep.scheduling.backlog import Backlog
from pipeline.worker.task import Answer, SpanStep, Step

#: A method that has failed in all replications of a cell, and in this many, stops the run.
_HOPELESS_FAILURES = 100
#: A cell is computed ahead by at most this many chunks, which the client has to hold.
_MOST_CHUNKS_AHEAD = 4

_HOW_TO_MEND = "Mend the code, and run with --redo LABEL to replace its results."
_HOW_TO_GO_ON = 'Or put on_error = "record" in the study, to store such replications as undefined.'


class Intake:
    """Fills a backlog from a plan, and takes the answers to its steps to the writer."""

    def __init__(self, planned: Plan, writer: Writer, is_repair: bool = False) -> None:
        self.writer, self.backlog = writer, Backlog(writer.manifest, planned.truths)
        #: The first error that ends the run at once, and the first that lets it finish the rest.
        self.error: Exception | None = None
        self.truth_error: Exception | None = None
        self._is_repair, self._precision = is_repair, Precision()
        self._truths: dict[TruthKey, Truth] = {}
        self._failed: list[Values] = []
        self._healing = Progress()
        #: For each cell that has not stopped yet, up to where its replications have been queued.
        self._queued: dict[Cell, int] = {}
        self._held: dict[Cell, list[tuple[SpanStep, Answer]]] = {}
        for spans in planned.spans:
            self.backlog.add(spans if is_repair else self._still_missing(spans), not is_repair)
        if planned.seeks_precision:
            checkpoints = writer.manifest.request.checkpoints.items()
            self._queued = {cell: at.replications for cell, at in checkpoints if not at.verdict}
            self._look_at(list(self._queued))

    def is_needed(self, step: Step) -> bool:
        """Whether the study is known to need a step."""
        checkpoints = self.writer.manifest.request.checkpoints
        if self._is_repair or not (checkpoints and isinstance(step, SpanStep)):
            return True
        is_healing = not self._healing.missing_of(step.span)
        return is_healing or step.span.stop <= checkpoints[step.span.cell].replications

    def is_needless(self, step: Step) -> bool:
        """Whether a step lies past the stop of its cell."""
        is_open = isinstance(step, SpanStep) and step.span.cell in self._queued
        return not (is_open or self.is_needed(step))

    def take(self, step: Step, answer: Answer) -> None:
        manifest, (result, _, failure) = self.writer.manifest, answer
        if not isinstance(step, SpanStep):
            if isinstance(result, Truth):
                self._truths[step.indices] = result
            elif failure:  # the replications are worth having all the same
                self.truth_error = step.error(manifest.describe(*step.indices[:2]), failure)
        elif not self.is_needed(step):
            if step.span.cell in self._queued:
                self._held.setdefault(step.span.cell, []).append((step, answer))
        elif isinstance(result, Values):
            self.writer.add(result)
            self._failed += [result] if result.problems else []
            if failure:
                text = f"{failure.explain(manifest.describe(*step.span.cell))}\n{_HOW_TO_MEND}"
                is_input = failure.is_bad_input
                self.fail(
                    InputError(text) if is_input else UsersCodeError(f"{text} {_HOW_TO_GO_ON}")
                )

    def fail(self, error: Exception) -> None:
        self.error = self.error or error

    def flush(self) -> tuple[list[Span], list[TruthKey]]:
        """Make what was taken durable, and return what that was."""
        truths, self._truths = self._truths, {}
        self.writer.add_truths(truths)
        return self.writer.flush(), list(truths)

    def store(self) -> int:
        """Flush, and queue what follows from the new results. Returns how many they are."""
        spans, truths = self.flush()
        self._stop_if_hopeless()
        self._heal()
        pairs, cells = {key[:2] for key in truths}, {span.cell for span in spans}
        self._look_at([cell for cell in self._queued if cell in cells or cell[:2] in pairs])
        return sum(span.results for span in spans)

    def queue_ahead(self) -> None:
        """Queue the next checkpoint of the cells that are likely to need it, or else might."""
        request, length = self.writer.manifest.request, self.writer.manifest.chunk
        for margin in (1, 2):
            for cell, queued in self._queued.items():
                checkpoint = request.checkpoints[cell].replications
                stop = min(next_checkpoint(queued), request.replications)
                is_near = stop - checkpoint <= _MOST_CHUNKS_AHEAD * length
                if is_near and queued < margin * self._precision.expected.get(cell, checkpoint):
                    self._queue(cell, stop, is_needed=False)
            if self.backlog:
                break

    def expected(self) -> tuple[int, float]:
        """A guess at the results that open cells lack, and at the seconds of those not queued."""
        request, progress = self.writer.manifest.request, self.writer.progress
        results = seconds = 0.0
        for cell, queued in self._queued.items():
            expected = self._precision.expected.get(cell, queued)
            results += max(expected - size(progress.of(cell, request.methods[0])), 0)
            seconds += max(expected - queued, 0) * self.backlog.seconds_of(cell)
        return round(results) * len(request.methods), seconds

    def _still_missing(self, spans: Iterable[Span]) -> list[Span]:
        """The writer may have found more in the chunks than the plan found in the journal."""
        return [part for span in spans for part in self.writer.progress.missing_of(span)]

    def _queue(self, cell: Cell, stop: int, is_needed: bool) -> None:
        """Spans end at checkpoints, so that an answer is either all needed or not at all."""
        span = Span(cell, self.writer.manifest.request.methods, self._queued[cell], stop)
        if span.start < stop:
            self.backlog.add(self._still_missing([span]), workers_may_write=is_needed)
            self._queued[cell] = stop

    def _look_at(self, cells: list[Cell]) -> None:
        if not cells:
            return
        request = self._precision.advance(self.writer.snapshot(), cells)
        if request != self.writer.manifest.request:
            self.writer.manifest = self.writer.manifest.with_request(request)
        for cell in cells:
            count, verdict = request.checkpoints[cell]
            if verdict:
                del self._queued[cell]
                self.backlog.discard_from(cell, count)
            else:
                self._queue(cell, count, is_needed=True)
            for step, answer in self._held.pop(cell, ()):
                self.take(step, answer)

    def _heal(self) -> None:
        """Compute again what was found damaged. A repair has all that in its plan already."""
        damaged, self.writer.damaged = self.writer.damaged, []
        for span in () if self._is_repair else damaged:
            entries = self.writer.manifest.entries_behind(span.cell, *span.methods)
            if all(entry.code or not entry.source for entry in entries):
                self.backlog.add(self._healing.missing_of(span), workers_may_write=False)
                self._healing.add(span)

    def _stop_if_hopeless(self) -> None:
        writer, failed, self._failed = self.writer, self._failed, []
        enough = min(_HOPELESS_FAILURES, writer.manifest.request.replications)
        for problem in (problem for values in failed for problem in values.problems):
            if problem.severity == ERROR and problem.message:
                count = writer.problems.total(problem.cell, problem.method, ERROR)
                if enough <= count == size(writer.progress.of(problem.cell, problem.method)):
                    where = writer.manifest.describe(*problem.cell)
                    message = (
                        f"the {problem.entry} has failed in all {count:,} replications so far of "
                        f"{where}. In replication {problem.first}:\n{problem.message}\n"
                        f"{_HOW_TO_MEND}"
                    )
                    self.fail(UsersCodeError(message))
