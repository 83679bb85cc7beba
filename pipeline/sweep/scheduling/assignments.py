"""Which worker gets which steps, and which steps are overdue.

No worker is trusted to come back. A step stays open until its first answer, and is given out again
if its worker is gone or silent, or takes far too long. Nothing here does I/O or reads a clock.
"""

import collections
import itertools
import math
from collections.abc import Callable, Iterator, Mapping

from pipeline.sweep.scheduling.attempts import MOST_DEATHS, Attempt, Work, Worker
from pipeline.sweep.scheduling.backlog import Sized
from pipeline.sweep.scheduling.sick_workers import SLOW_FACTOR, SLOW_SECONDS, Diagnosis
from pipeline.sweep.scheduling.worker_events import WorkerInfo
from pipeline.worker.task import SpanStep, Step

#: Two tasks a thread hide the round trip, and show an adaptive cluster that there is more to do.
_TASKS_A_THREAD = 2
#: Where there is no new work, a task is given out again when it is this late.
_LATE_SECONDS = 1.5
_LATE_FACTOR = 3


class Assignments:
    """`say` gets messages for the user. `replace` gets addresses, on a cluster that we own."""

    def __init__(self, say: Callable[[str], None], replace: Callable[[str], None] | None) -> None:
        self._say, self._replace = say, replace
        self.workers: dict[str, Worker] = {}
        self._diagnosis = Diagnosis(self.workers, say)
        self.open: set[Work] = set()
        #: Attempts that are of no more use, for the caller to cancel.
        self.withdrawn: list[Attempt] = []
        #: Steps that keep killing their workers.
        self.deadly: list[Work] = []
        #: Steps that no worker is known to be getting on with.
        self._orphans: collections.deque[Work] = collections.deque()

    @property
    def threads(self) -> int:
        return sum(worker.info.threads for worker in self.workers.values() if worker.takes_work)

    def update(self, infos: Mapping[str, WorkerInfo], seconds: float, now: float) -> None:
        """Take note of the workers that the scheduler has, `seconds` after it was last asked."""
        for address in self.workers.keys() - infos.keys():
            self.dismiss(self.workers.pop(address), now, has_died=True)
        for address, info in infos.items():
            worker = self.workers.setdefault(address, Worker(address, info))
            if self._diagnosis.listen(worker, info, seconds):
                self._orphans += (work for attempt in worker.attempts for work in attempt.works)
            is_dead = self._diagnosis.is_dead(worker)
            if self._replace and (is_dead or worker.is_named_slow) and not worker.is_dismissed:
                self._say(f"Replacing the worker {info.name}.")
                self.dismiss(worker, now, has_died=is_dead)
                self._replace(address)

    def assign(
        self,
        now: float,
        new: Callable[[], list[Sized]],
        spare: Callable[[], list[Sized]],
        sized: Callable[[Step], Sized],
    ) -> Iterator[Attempt]:
        """Give workers their tasks: lost steps, `new` ones, late ones, and last `spare` ones.

        `sized` says what a step should take, by all that has been measured up to now.
        """
        overdue, late = self._overdue(now, sized)
        self._orphans = collections.deque(filter(_is_orphan, dict.fromkeys(self._orphans)))
        suspects = [work for work in self._orphans if work.is_suspect]
        # A worker that has never answered may be on a node where all of them die.
        has_choice = any(w.has_answered and w.takes_work for w in self.workers.values())

        def next_works(worker: Worker) -> list[Work]:
            gets_copies = now >= worker.behind_until
            if works := self._take(self._orphans, worker):
                return works
            if gets_copies and (works := self._take(overdue, worker)):
                return works
            if steps := new():
                return list(map(Work, steps))
            if gets_copies and (works := self._take(late, worker)):
                return works
            return list(map(Work, spare()))

        for worker in self._with_room():
            if suspects:  # nothing else is given out until a worker is free for each
                if not worker.attempts and (worker.has_answered or not has_choice):
                    self._orphans.remove(suspects[0])
                    yield self._begin(worker, [suspects.pop(0)], now)
            elif worker.attempts and worker.attempts[0].works[0].is_suspect:
                continue
            elif works := next_works(worker):
                yield self._begin(worker, works, now)
            elif not (self._orphans or overdue or late):
                return

    def answered(self, attempt: Attempt, seconds: list[float], now: float) -> list[Work | None]:
        """For each step that has an answer: its work, if this answer is the first.

        `seconds` are what the worker spent on computing those steps.
        """
        worker, done = attempt.worker, attempt.works[: len(seconds)]
        firsts = [work if work.is_open else None for work in done]
        worker.has_answered, worker.behind_until = True, -math.inf
        for work in attempt.works[len(seconds) :]:  # the task's time was up before it came to them
            work.tries -= 1
        expected = sum(work.sized.seconds for work in done or attempt.works)
        stretch = attempt.running_seconds(now) / expected
        self._end(attempt, now)
        if attempt.is_timed and done:
            self._diagnosis.judge_pace(worker, sum(seconds), expected)
        for work in filter(None, firsts):
            work.took_seconds = stretch * work.sized.seconds
            beaten = {other: other.running_seconds(now) for other in work.attempts}
            self.close(work, now)
            for other, spent in beaten.items():
                other.worker.behind_until = now + 2 * SLOW_SECONDS
                if all(step.took_seconds for step in other.works):
                    self._diagnosis.judge_defeat(other, spent, now)
        return firsts

    def close(self, work: Work, now: float) -> None:
        """The step needs no answer any more."""
        work.is_open = False
        self.open.discard(work)
        for attempt in list(work.attempts):
            if not any(other.is_open for other in attempt.works):
                self._end(attempt, now)
                self.withdrawn.append(attempt)

    def lost(self, attempt: Attempt, now: float, has_died: bool = True) -> None:
        """No answer will come. If its worker has died, the steps that were under way may be why."""
        for work in attempt.works if has_died and attempt.started is not None else ():
            work.deaths += len(work.attempts) == 1  # copies that die together count once
            if work.is_open and work.deaths >= MOST_DEATHS:
                self.deadly.append(work)
        self._end(attempt, now)
        self.withdrawn.append(attempt)

    def dismiss(self, worker: Worker, now: float, has_died: bool = False) -> None:
        """Expect nothing more from a worker."""
        worker.is_dismissed = True
        for attempt in worker.attempts[::-1]:
            self.lost(attempt, now, has_died)

    def _with_room(self) -> Iterator[Worker]:
        """A worker for each task that there is room for. Idle threads come first."""
        ready = [worker for worker in self.workers.values() if worker.takes_work]
        ready.sort(key=lambda worker: worker.behind_until)
        most = _TASKS_A_THREAD * max((worker.info.threads for worker in ready), default=0)
        for depth, worker in itertools.product(range(most), ready):
            if len(worker.attempts) == depth < _TASKS_A_THREAD * worker.info.threads:
                yield worker

    def _overdue(
        self, now: float, sized: Callable[[Step], Sized]
    ) -> tuple[collections.deque[Work], collections.deque[Work]]:
        """The steps to give out again at once, and those to give out if there is nothing new.

        A sample on which users' code hangs would stop any worker, so it must not come first.
        """
        overdue: collections.deque[Work] = collections.deque()
        late: collections.deque[Work] = collections.deque()
        for worker in self.workers.values():
            for attempt in worker.attempts:
                # One that waits for a thread is as late as the one that last got a thread.
                ahead = attempt if attempt.started is not None else _last_started(worker)
                seconds = ahead.running_seconds(now)
                patience = _LATE_SECONDS + _LATE_FACTOR * ahead.seconds
                if seconds <= patience:
                    continue
                is_urgent = False
                if seconds > SLOW_SECONDS and not ahead.is_in_long_call:
                    steps = [sized(work.sized.step) for work in ahead.works]
                    is_timed = all(s.is_timed for s in steps if isinstance(s.step, SpanStep))
                    is_urgent = is_timed and seconds > SLOW_FACTOR * sum(s.seconds for s in steps)
                for work in (w for w in attempt.works if w.is_open and w.attempts[-1] is attempt):
                    if is_urgent and work.tries == 1:
                        overdue.append(work)
                    elif seconds > patience * 2 ** (len(work.attempts) - 1):
                        late.append(work)
        return overdue, late

    def _take(self, works: collections.deque[Work], worker: Worker) -> list[Work]:
        """Steps for one task. One that may be what held up the others goes alone."""
        taken: list[Work] = []
        seconds = 0.0
        for _ in range(len(works)):
            work = works.popleft()
            goes_alone = work.tries > 1 or (work.tries and work.sized.step.has_users_code)
            if any(attempt.worker is worker for attempt in work.attempts) or (taken and goes_alone):
                works.append(work)
                continue
            taken.append(work)
            seconds += work.sized.seconds
            if goes_alone or seconds > 1:
                break
        return taken

    def _begin(self, worker: Worker, works: list[Work], now: float) -> Attempt:
        has_a_thread = len(worker.attempts) < worker.info.threads
        attempt = Attempt(worker, works, started=now if has_a_thread else None)
        worker.attempts.append(attempt)
        for work in works:
            work.attempts.append(attempt)
            work.tries += 1
        self.open.update(works)
        return attempt

    def _end(self, attempt: Attempt, now: float) -> None:
        worker = attempt.worker
        worker.attempts.remove(attempt)
        for waiting in worker.attempts[: worker.info.threads]:
            waiting.started = now if waiting.started is None else waiting.started
        for work in attempt.works:
            work.attempts.remove(attempt)
        self._orphans += attempt.works


def _is_orphan(work: Work) -> bool:
    return work.is_open and all(attempt.worker.is_silent for attempt in work.attempts)


def _last_started(worker: Worker) -> Attempt:
    return worker.attempts[worker.info.threads - 1]
