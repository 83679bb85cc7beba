"""The loop of a run: keep the workers busy, take their answers, and tell the user how it goes."""

import collections
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from pipeline.clusters.launcher_state import State
from pipeline.display import Display, duration_in_words
from pipeline.errors import RunError
from pipeline.store.chunk_writing import Values
from pipeline.sweep.planning.plan import Plan
from pipeline.sweep.scheduling.assignments import Assignments
from pipeline.sweep.scheduling.attempts import Attempt
from pipeline.sweep.scheduling.backlog import Sized
from pipeline.sweep.scheduling.in_process import ThisProcess
from pipeline.sweep.scheduling.intake import Intake
from pipeline.sweep.scheduling.worker_events import LongCall, Lost, Refusal
from pipeline.worker.task import Answer, SpanStep, Step, Task
from xicalc.batch import is_compiling

if TYPE_CHECKING:
    from pipeline.sweep.scheduling.dask_workers import DaskWorkers

_POLL_SECONDS = 0.1
_LOOK_SECONDS = 1.0
#: Answers wait this long to be written, so that they share syncs and files of the journal.
_STORE_SECONDS = 0.25
#: After a failure, tasks in flight get this long to finish and be recorded.
_DRAIN_SECONDS = 10.0
#: A call of users' code is unusually long from this time on, if that is 20 times its cell's usual.
_LONG_CALL_SECONDS = 10.0


class Dispatcher:
    def __init__(
        self,
        planned: Plan,
        intake: Intake,
        workers: "DaskWorkers | ThisProcess",
        launcher: State,
        display: Display,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._planned, self._intake, self._workers = planned, intake, workers
        self._launcher, self._display, self._clock = launcher, display, clock
        self._backlog, self._writer = intake.backlog, intake.writer
        self._assignments = Assignments(display.say, launcher.replace)
        self._looked = self._stored = clock() - _LOOK_SECONDS
        self._deadline = float("inf")
        #: The seconds of work that a precision is expected to add to the backlog.
        self._seconds_to_come = 0.0
        self._pace = _Pace()
        self._long_calls: dict[tuple[str, str], float] = {}

    def run(self) -> None:
        """Empty the backlog. After a failure, record what was in flight and then raise."""
        try:
            while self._clock() < self._deadline:
                self._look()
                self._hand_out()
                is_waiting = self._is_waiting_for_workers()
                self._collect(_POLL_SECONDS if is_waiting else 0.0)
                if not is_waiting or self._clock() > self._stored + _STORE_SECONDS:
                    self._hand_out()  # workers need not wait while the client writes
                    self._store()
                    if not (self._is_waiting_for_workers() or self._writer.has_waiting):
                        break
                if self._intake.error:
                    self._deadline = min(self._deadline, self._clock() + _DRAIN_SECONDS)
        finally:
            self._launcher.seconds_left = None
            self._workers.close()
        if error := self._intake.error or self._intake.truth_error:
            raise error

    def _is_waiting_for_workers(self) -> bool:
        works, intake = self._assignments.open, self._intake
        if intake.error:
            return any(work.attempts and intake.is_needed(work.sized.step) for work in works)
        return bool(self._backlog) or any(intake.is_needed(work.sized.step) for work in works)

    def _look(self) -> None:
        """Ask the scheduler about its workers, and hear what the launcher has to say."""
        workers, now = self._assignments.workers, self._clock()
        pause = _LOOK_SECONDS * (1 + len(workers) / 500) if workers else _POLL_SECONDS
        if now >= self._looked + pause:
            # If this process was itself held up, that says nothing about the workers.
            self._assignments.update(self._workers.look(), min(now - self._looked, 2 * pause), now)
            self._display.workers(sum(worker.takes_work for worker in workers.values()))
            self._estimate()
            self._display.activity(None)
            if is_compiling():
                self._display.activity("compiling kernels")
                self._pace = _Pace()
            self._looked = self._clock()
        while self._launcher.notices:
            self._display.say(self._launcher.notices.popleft())
        if self._launcher.failure:
            raise self._intake.error or RunError(self._launcher.failure)

    def _hand_out(self) -> None:
        assignments, planned, writer = self._assignments, self._planned, self._writer
        while assignments.withdrawn:
            self._workers.release(assignments.withdrawn.pop())
        for work in assignments.deadly[:1]:
            message = (
                f"a task keeps killing its workers: {self._describe(work.sized.step)}. "
                "It may run out of memory, or outlast the wall time"
            )
            self._intake.fail(RunError(message))
        threads = max(assignments.threads, 1)

        def new() -> list[Sized]:
            return self._backlog.next_task(threads, self._seconds_to_come)

        def spare() -> list[Sized]:
            self._intake.open_cells.queue_ahead()
            return new()

        tasks = assignments.assign(self._clock(), new, spare, self._backlog.sized)
        for attempt in () if self._intake.error else tasks:
            steps, seconds = [work.sized.step for work in attempt.works], 1 + 2 * attempt.seconds
            rules = planned.on_error, planned.time_limit
            task = Task(writer.shards, writer.lease, steps, seconds, *rules)
            self._workers.submit(attempt, task, attempt.worker.address)

    def _collect(self, timeout: float) -> None:
        for attempt, reply in self._workers.replies(timeout):
            if attempt not in attempt.worker.attempts:  # an earlier reply has made it needless
                continue
            match reply:
                case Lost():
                    self._assignments.lost(attempt, self._clock())
                case Refusal(why):
                    self._do_without(attempt, why)
                case LongCall():
                    self._tell_of(attempt, reply)
                case answers:
                    self._workers.release(attempt)
                    self._take(attempt, answers)

    def _take(self, attempt: Attempt, answers: list[Answer]) -> None:
        seconds = [answer.seconds for answer in answers]
        firsts = self._assignments.answered(attempt, seconds, self._clock())
        for work, answer in zip(firsts, answers, strict=True):
            if work:
                self._intake.take(work.sized.step, answer)
                if isinstance(answer.result, Values):
                    self._backlog.learn(answer.result.span, answer.seconds)
                self._pace.seconds_done += self._backlog.sized(work.sized.step).seconds

    def _do_without(self, attempt: Attempt, why: str) -> None:
        """A worker that cannot run our tasks gets no more. That ends the run if all are like it."""
        assignments, name = self._assignments, attempt.worker.info.name
        assignments.dismiss(attempt.worker, self._clock())
        is_the_task = attempt.worker.has_answered and any(w.tries >= 3 for w in attempt.works)
        if is_the_task or all(worker.is_dismissed for worker in assignments.workers.values()):
            self._intake.fail(RunError(f"the worker {name} {why}"))
        else:
            self._display.say(f"The worker {name} gets no more tasks, since it {why}.")

    def _tell_of(self, attempt: Attempt, call: LongCall) -> None:
        attempt.is_in_long_call = True
        step, _, is_timed = attempt.works[call.position].sized
        if isinstance(step, SpanStep):
            usual = self._backlog.seconds_of(step.span.cell) if is_timed else 0.0
            cell = self._writer.manifest.describe(*step.span.cell)
            where = cell if call.replication is None else f"{cell}, replication {call.replication}"
        else:
            usual, cell, where = 0.0, step.description, step.description
        told = self._long_calls.get((call.entry, cell), 0.0)
        if call.seconds >= max(_LONG_CALL_SECONDS, 20 * usual, 3 * told):
            self._long_calls[call.entry, cell] = call.seconds
            spent = duration_in_words(call.seconds)
            hint = "" if self._planned.time_limit else " A time_limit in the study would end it."
            self._display.say(
                f"The {call.entry} has been busy for {spent} in one call, at {where}.{hint}"
            )

    def _store(self) -> None:
        intake, assignments = self._intake, self._assignments
        self._display.advance(intake.store())
        if self._planned.seeks_precision:
            for work in [work for work in assignments.open if intake.is_needless(work.sized.step)]:
                assignments.close(work, self._clock())
        self._stored = self._clock()

    def _estimate(self) -> None:
        """Tell the user and the launcher how much is left."""
        if self._planned.seeks_precision:
            results, self._seconds_to_come = self._intake.open_cells.expected()
            self._display.expect_results(results)
        under_way = (self._backlog.sized(work.sized.step) for work in self._assignments.open)
        seconds = self._backlog.seconds_left + sum(step.seconds for step in under_way)
        self._launcher.seconds_left = seconds = seconds + self._seconds_to_come
        self._display.expect(self._pace.wall_seconds(seconds, self._clock()))

    def _describe(self, step: Step) -> str:
        if not isinstance(step, SpanStep):
            return step.description
        cell, _, start, stop = step.span
        return f"{self._writer.manifest.describe(*cell)}, replications {start} to {stop - 1}"


class _Pace:
    """How fast the estimated work has got done lately, whatever it is that limits the speed."""

    def __init__(self) -> None:
        self.seconds_done = 0.0
        self._begun: float | None = None
        self._history: collections.deque[tuple[float, float]] = collections.deque()

    def wall_seconds(self, seconds_left: float, now: float) -> float | None:
        """The time left, judging by the latter half of the run. None while that is unknown."""
        if not self.seconds_done:  # the time up to the first answer went into starting
            return None
        self._begun = now if self._begun is None else self._begun
        history = self._history
        if not history or now - history[-1][0] > (now - self._begun) / 100:
            history.append((now, self.seconds_done))
        while len(history) > 1 and now - history[1][0] > max((now - self._begun) / 2, 5):
            history.popleft()
        then, done_then = history[0]
        if now - then < 1 or self.seconds_done == done_then:
            return None
        return seconds_left * (now - then) / (self.seconds_done - done_then)
