"""Keep a cluster at its size: scale it, replace sick workers and ended jobs, or else give up.

Dask's launchers replace nothing for a fixed number of workers: once every job has reached its wall
time, or if none can start, a computation waits for ever. A job here is what a launcher starts: a
batch job, an SSH session, a pod, or a nanny on this machine.

A sick worker is first left to its nanny, the process that kills it and starts another. That keeps
the job's other workers and its place in the queue. If the nanny is silent too, the job is ended.
"""

import asyncio
import collections
import contextlib
import math
import time
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

from distributed import Adaptive, SpecCluster
from distributed.core import Status

from pipeline.clusters.config import Range
from pipeline.clusters.launcher_state import State

#: Is given jobs by name, and the names of the jobs that have had a worker. Returns those that have
#: ended, each with a message that says how.
Ended = Callable[[dict[Any, Any], set[Any]], Awaitable[dict[Any, str]]]

_TICK_SECONDS = 0.5
_LONGEST_POLL_SECONDS = 30.0
_LONGEST_RETRY_SECONDS = 600.0
#: One job may be cancelled in the queue or meet a bad node, so it takes two to give up.
_FAILURES_TO_GIVE_UP = 2
#: A nanny lets its worker close for 4 s before it kills it.
_NANNY_SECONDS = 10.0
_STIMULUS = "xicalc-replace"


def scale(
    cluster: SpecCluster, workers: int | Range, state: State, seconds: float, group: int = 1
) -> None:
    """Start workers, which come `group` at a time. `seconds` is the default target duration."""
    cluster.scale(workers if isinstance(workers, int) else workers.minimum)
    cluster.sync(_start_missing, cluster)
    if isinstance(workers, int):
        return

    class ToBacklog(Adaptive):
        """The scheduler sees only a sweep's few tasks in flight, and would never ask for more."""

        async def target(self) -> int:
            wanted = math.ceil((state.seconds_left or 0) / self.target_duration)
            return max(await super().target(), wanted)

        async def safe_target(self) -> int:  # a part of a group would be cancelled and resubmitted
            return math.ceil(await super().safe_target() / group) * group

    cluster.adapt(
        Adaptive=ToBacklog,
        minimum=workers.minimum,
        maximum=workers.maximum,
        target_duration=workers.target_duration or seconds,
    )


async def _start_missing(cluster: SpecCluster) -> None:
    """Start the workers or jobs that the cluster should have and lacks."""
    await cluster


def replacer(
    cluster: Any, end_job: Callable[[str], Awaitable[None]], state: State
) -> Callable[[str], None]:
    """The function for `State.replace`. `end_job` ends the job of the worker at an address."""

    async def replace(address: str) -> None:
        try:
            # `Client.restart_workers` would wait for the new worker, and so hide a silent nanny.
            answers = await cluster.scheduler_comm.restart_workers(
                workers=[address],
                timeout=_NANNY_SECONDS,
                wait_for_workers=False,
                on_error="return",
                stimulus_id=_STIMULUS,
            )
            if answers.get(address) in ("timed out", "removed"):  # the second: it has no nanny
                await end_job(address)
        except Exception as error:  # the sweep goes on without this worker
            if cluster.status == Status.running:
                state.warn(f"The worker at {address} could not be replaced: {error}")

    return lambda address: cluster.loop.add_callback(replace, address)


@contextlib.contextmanager
def kept_up(cluster: SpecCluster, ended: Ended, state: State) -> Iterator[None]:
    """Keep replacing the jobs that end. A job's `refusal` says why it could not start, if so."""
    upkeep = _Upkeep(cluster, ended, state)
    state.replace = replacer(cluster, upkeep.end_job, state)
    running = asyncio.run_coroutine_threadsafe(
        upkeep.run(),
        cluster.loop.asyncio_loop,  # type: ignore[union-attr]
    )
    try:
        yield
    finally:
        running.cancel()


class _Upkeep:
    def __init__(self, cluster: SpecCluster, ended: Ended, state: State) -> None:
        self.cluster, self.ended, self.state = cluster, ended, state
        self.joined: set[Any] = set()
        #: The name of each worker's job, and that job, by the worker's address.
        self.job_at: dict[str, tuple[Any, Any]] = {}
        self.failures: collections.Counter[Any] = collections.Counter()
        self.retry_at: dict[Any, float] = {}
        #: Messages by their topic, each of which is told once.
        self.messages: dict[str, str] = {}
        self.told: set[str] = set()
        self.absent: set[Any] = set()
        self.changed = self.next_poll = 0.0

    async def run(self) -> None:
        try:
            while self.cluster.status == Status.running and not self.state.failure:
                await self._find_ended(self._absent())
                await self._replace()
                await asyncio.sleep(_TICK_SECONDS)
        except Exception as error:
            self.state.fail(f"the cluster's launcher failed: {error}")

    async def end_job(self, address: str) -> None:
        """Have the job of this worker replaced, unless it has been already."""
        name, job = self.job_at[address]
        if self.cluster.workers.get(name) is not job:
            return
        self.retry_at[name] = time.monotonic()
        for other in [other for other, (_, its) in self.job_at.items() if its is job]:
            # The new job's workers will have the same names, which the scheduler would refuse.
            await self.cluster.scheduler_comm.unregister(address=other, stimulus_id=_STIMULUS)

    def _absent(self) -> dict[Any, Any]:
        """The jobs without a worker. A job's several workers are named job-0, job-1 and so on."""
        jobs, present = self.cluster.workers, set()
        names = {str(name): name for name in jobs}
        for address, worker in self.cluster.scheduler_info["workers"].items():
            own = str(worker["name"])
            name = names.get(own, names.get(own.rpartition("-")[0]))
            if name is not None:
                present.add(name)
                self.job_at.setdefault(address, (name, jobs[name]))
        self.joined = (self.joined & jobs.keys()) | present
        for name in present:
            del self.failures[name]
        return {name: jobs[name] for name in jobs.keys() - present - self.retry_at.keys()}

    async def _find_ended(self, absent: dict[Any, Any]) -> None:
        now = time.monotonic()
        if absent.keys() - self.absent:
            self.changed = self.next_poll = now
        self.absent = set(absent)
        refusals = {name: getattr(job, "refusal", "") for name, job in absent.items()}
        ended = {name: refusal for name, refusal in refusals.items() if refusal}
        if (waiting := absent.keys() - ended.keys()) and now >= self.next_poll:
            # The longer jobs have waited, the less often the queue is asked.
            self.next_poll = now + min(1 + (now - self.changed) / 4, _LONGEST_POLL_SECONDS)
            ended |= await self.ended({name: absent[name] for name in waiting}, self.joined)
        for name, message in ended.items():
            if name not in self.joined:
                self.failures[name] += _FAILURES_TO_GIVE_UP if refusals[name] else 1
            pause = min(4 ** self.failures[name] - 4, _LONGEST_RETRY_SECONDS)
            self.retry_at[name] = now + pause
            planned = self.cluster.worker_spec
            if planned and all(self.failures[other] >= _FAILURES_TO_GIVE_UP for other in planned):
                self.state.fail(f"no worker could start. {message}")
                return
            if name in self.joined:
                self.messages["ended"] = "Workers have ended. Starting others in their place."
            else:
                self.messages[refusals[name] or "never joined"] = (
                    f"Some workers did not start, and will be tried again. {message}"
                )
        if self.joined:  # until then, the error above may be still to come
            self.state.notices.extend(v for k, v in self.messages.items() if k not in self.told)
            self.told |= self.messages.keys()

    async def _replace(self) -> None:
        for name in [name for name, due in self.retry_at.items() if due <= time.monotonic()]:
            del self.retry_at[name]
            self.joined.discard(name)
            if job := self.cluster.workers.pop(name, None):
                await job.close()
        if not self.state.failure and self.cluster.worker_spec.keys() - self.cluster.workers.keys():
            await asyncio.shield(_start_missing(self.cluster))
