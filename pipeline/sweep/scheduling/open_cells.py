"""In a study with a precision, queue the replications of the cells that have not stopped yet.

A cell needs replications only up to its next checkpoint. Workers that would wait for the verdict
compute ahead. Those answers are held back, and are stored only if the cell goes on. So a cell stops
where it would with one worker, and no trace of the rest is left.
"""

from collections.abc import Iterable

from pipeline.store.progress import Cell, Span, size
from pipeline.store.writing import Writer
from pipeline.sweep.precision import Precision, next_checkpoint
from pipeline.sweep.scheduling.backlog import Backlog
from pipeline.worker.task import Answer, SpanStep

#: A cell is computed ahead by at most this many chunks, which the client has to hold.
_MOST_CHUNKS_AHEAD = 4


class OpenCells:
    def __init__(self, writer: Writer, backlog: Backlog, cells: Iterable[Cell]) -> None:
        self._writer, self._backlog, self._precision = writer, backlog, Precision()
        checkpoints = writer.manifest.request.checkpoints
        #: For each open cell, up to where its replications have been queued.
        self.queued = {cell: checkpoints[cell].replications for cell in cells}
        self._held: dict[Cell, list[tuple[SpanStep, Answer]]] = {}

    def hold(self, step: SpanStep, answer: Answer) -> None:
        """Keep an answer that lies past its cell's checkpoint, unless the cell has stopped."""
        if step.span.cell in self.queued:
            self._held.setdefault(step.span.cell, []).append((step, answer))

    def look_at(self, cells: list[Cell]) -> list[tuple[SpanStep, Answer]]:
        """Let each of these open cells stop or go on, and give back what was held of them."""
        if not cells:
            return []
        request = self._precision.advance(self._writer.snapshot(), cells)
        if request != self._writer.manifest.request:
            self._writer.manifest = self._writer.manifest.with_request(request)
        for cell in cells:
            count, verdict = request.checkpoints[cell]
            if verdict:
                del self.queued[cell]
                self._backlog.discard_from(cell, count)
            else:
                self._queue(cell, count, is_needed=True)
        return [held for cell in cells for held in self._held.pop(cell, ())]

    def queue_ahead(self) -> None:
        """Queue the next checkpoint of the cells that are likely to need it, or else might."""
        request, length = self._writer.manifest.request, self._writer.manifest.chunk
        for margin in (1, 2):
            for cell, queued in self.queued.items():
                checkpoint = request.checkpoints[cell].replications
                stop = min(next_checkpoint(queued), request.replications)
                is_near = stop - checkpoint <= _MOST_CHUNKS_AHEAD * length
                if is_near and queued < margin * self._precision.expected.get(cell, checkpoint):
                    self._queue(cell, stop, is_needed=False)
            if self._backlog:
                break

    def expected(self) -> tuple[int, float]:
        """A guess at the results that open cells lack, and at the seconds of those not queued."""
        request, progress = self._writer.manifest.request, self._writer.progress
        results = seconds = 0.0
        for cell, queued in self.queued.items():
            expected = self._precision.expected.get(cell, queued)
            results += max(expected - size(progress.of(cell, request.methods[0])), 0)
            seconds += max(expected - queued, 0) * self._backlog.seconds_of(cell)
        return round(results) * len(request.methods), seconds

    def _queue(self, cell: Cell, stop: int, is_needed: bool) -> None:
        """Spans end at checkpoints, so that an answer is either all needed or not at all."""
        span = Span(cell, self._writer.manifest.request.methods, self.queued[cell], stop)
        if span.start < stop:
            self._backlog.add(self._writer.progress.missing(span), workers_may_write=is_needed)
            self.queued[cell] = stop
