"""Tell when a worker is silent or far slower than the others, and when to replace it."""

import math
from collections.abc import Callable, Mapping

from pipeline.sweep.scheduling.attempts import Attempt, Worker
from pipeline.sweep.scheduling.worker_events import WorkerInfo

#: A worker is silent after this long without a heartbeat, and is replaced after twice as long.
SILENT_SECONDS = 8.0
#: A worker is slow if it has spent this long on a task that another then does this much faster.
SLOW_SECONDS = 8.0
SLOW_FACTOR = 5


class Diagnosis:
    """Notes each worker's health in its record, and tells the user through `say`."""

    def __init__(self, workers: Mapping[str, Worker], say: Callable[[str], None]) -> None:
        self._workers, self._say = workers, say

    @property
    def _patience(self) -> float:
        return SILENT_SECONDS + len(self._workers) / 50  # Dask spaces a large cluster's beats out

    def listen(self, worker: Worker, info: WorkerInfo, seconds: float) -> bool:
        """Take news of a worker, `seconds` after the last. True if it has just gone silent."""
        is_heard, was_silent = info.heartbeat != worker.info.heartbeat, worker.is_silent
        worker.info = info
        worker.quiet_seconds = 0 if is_heard else worker.quiet_seconds + seconds
        worker.is_silent = worker.quiet_seconds > self._patience
        if worker.is_dismissed:
            return False
        if was_silent and is_heard:
            self._say(f"The worker {info.name} is back.")
        if worker.is_silent and not was_silent:
            self._say(f"The worker {info.name} has gone silent. Its tasks go to the others.")
        return worker.is_silent and not was_silent

    def is_dead(self, worker: Worker) -> bool:
        """A step may hold Python's lock for long, so each further worker gets more time for it."""
        deaths = max((w.deaths for attempt in worker.attempts for w in attempt.works), default=0)
        return worker.quiet_seconds > 2 * self._patience * 4**deaths

    def judge_pace(self, worker: Worker, seconds: float, expected: float) -> None:
        """One long task may be due to its samples, and long tasks on all workers to the study."""
        if seconds <= SLOW_FACTOR * expected:
            worker.slow_tasks, worker.in_doubt_since = [], math.inf
            return
        worker.slow_tasks.append(seconds)
        others = [other for other in self._workers.values() if other is not worker]
        is_alone = 2 * sum(bool(other.slow_tasks) for other in others) < len(others)
        if is_alone and len(worker.slow_tasks) >= 3 and sum(worker.slow_tasks) > SLOW_SECONDS:
            self._name_slow(worker, seconds, expected)

    def judge_defeat(self, beaten: Attempt, seconds: float, now: float) -> None:
        """Other workers have answered all steps of a task, which shows what they really take."""
        worker, elsewhere = beaten.worker, sum(work.took_seconds for work in beaten.works)
        if seconds > max(SLOW_SECONDS, SLOW_FACTOR * elsewhere) and worker.quiet_seconds <= 2:
            if beaten.started is not None and beaten.started >= worker.in_doubt_since:
                self._name_slow(worker, seconds, elsewhere)
            worker.in_doubt_since = min(worker.in_doubt_since, now)

    def _name_slow(self, worker: Worker, seconds: float, elsewhere: float) -> None:
        if not worker.is_named_slow:
            worker.is_named_slow = True
            self._say(
                f"The worker {worker.info.name} is far slower than the others: it spent "
                f"{seconds:.0f} s on a task that takes them {elsewhere:.1f} s."
            )
