"""What the client does with the first answer to each step: store it, hold it back, or stop."""

from pipeline.errors import InputError, UsersCodeError
from pipeline.store.chunk_writing import Values
from pipeline.store.manifest import Truth, TruthKey
from pipeline.store.problems import ERROR
from pipeline.store.progress import Progress, Span, size
from pipeline.store.writing import Writer
from pipeline.sweep.planning.plan import Plan
from pipeline.sweep.scheduling.backlog import Backlog
from pipeline.sweep.scheduling.open_cells import OpenCells
from pipeline.worker.task import Answer, SpanStep, Step

#: A method that has failed in all replications of a cell, and in this many, stops the run.
_HOPELESS_FAILURES = 100

_HOW_TO_MEND = "Mend the code, and run with --redo LABEL to replace its results."
_HOW_TO_GO_ON = 'Or put on_error = "record" in the study, to store such replications as undefined.'


class Intake:
    """Fills a backlog from a plan, and takes the answers to its steps to the writer."""

    def __init__(self, planned: Plan, writer: Writer) -> None:
        self.writer, self.backlog = writer, Backlog(writer.manifest, planned.truths)
        #: The first error that ends the run at once, and the first that lets it finish the rest.
        self.error: Exception | None = None
        self.truth_error: Exception | None = None
        self._truths: dict[TruthKey, Truth] = {}
        self._failed: list[Values] = []
        #: Results that are recorded and damaged, and have been queued again.
        self._healing = planned.lost or Progress()
        for spans in planned.spans:
            self.backlog.add(spans, workers_may_write=not planned.is_repair)
        self.open_cells = OpenCells(writer, self.backlog, planned.open_cells)
        self.open_cells.look_at(planned.open_cells)

    def is_needed(self, step: Step) -> bool:
        """Whether the study is known to need a step."""
        checkpoints = self.writer.manifest.request.checkpoints
        if not (checkpoints and isinstance(step, SpanStep)):
            return True
        is_healing = not self._healing.missing(step.span)
        return is_healing or step.span.stop <= checkpoints[step.span.cell].replications

    def is_needless(self, step: Step) -> bool:
        """Whether a step lies past the stop of its cell."""
        is_open = isinstance(step, SpanStep) and step.span.cell in self.open_cells.queued
        return not (is_open or self.is_needed(step))

    def take(self, step: Step, answer: Answer) -> None:
        manifest, (result, _, failure) = self.writer.manifest, answer
        if not isinstance(step, SpanStep):
            if isinstance(result, Truth):
                self._truths[step.indices] = result
            elif failure:  # the replications are worth having all the same
                self.truth_error = step.error(manifest.describe(*step.indices[:2]), failure)
        elif not self.is_needed(step):
            self.open_cells.hold(step, answer)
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
        moved = [cell for cell in self.open_cells.queued if cell in cells or cell[:2] in pairs]
        for step, answer in self.open_cells.look_at(moved):
            self.take(step, answer)
        return sum(span.results for span in spans)

    def _heal(self) -> None:
        """Compute again what was found damaged."""
        damaged, self.writer.damaged = self.writer.damaged, []
        for span in damaged:
            entries = self.writer.manifest.entries_behind(span.cell, *span.methods)
            if all(entry.code or not entry.source for entry in entries):
                self.backlog.add(self._healing.missing(span), workers_may_write=False)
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
