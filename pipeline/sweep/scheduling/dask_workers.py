"""The workers of a Dask cluster, as a sweep uses them. Only this module talks to a scheduler.

No call here waits on a worker. A task goes to one named worker, and its answer is fetched in the
background, apart from those of other workers.
"""

import asyncio
import contextlib
import pickle
import queue
import uuid
from collections.abc import Callable, Hashable
from typing import Any

from distributed import Client, Future, KilledWorker

from pipeline.errors import RunError
from pipeline.sweep.scheduling.worker_events import LongCall, Lost, Refusal, Reply, WorkerInfo
from pipeline.worker import versions
from pipeline.worker.task import Task

_MOST_REPLIES = 256


def _entry_point() -> Callable[..., Any]:
    """A closure is sent by value, so it can speak up on a worker with another xicalc, or none."""

    def xicalc_task(expected: str, with_numpy: bool, topic: str, payload: bytes) -> bytes | str:
        try:
            from pipeline.worker import on_dask, versions

            found = versions.build(with_numpy)
        except Exception as error:
            found = f"no xicalc that works ({type(error).__name__}: {error})"
        if found != expected:
            return (
                f"has {found}, and this client has {expected}. "
                "Install the same version on all machines"
            )
        return on_dask.run(topic, payload)

    return xicalc_task


class DaskWorkers:
    """`with_numpy` says whether workers must have the client's NumPy, as users' code needs."""

    def __init__(self, client: Client, with_numpy: bool) -> None:
        self._client, self._topic = client, f"xicalc-{uuid.uuid4().hex}"
        self._arguments = _entry_point(), versions.build(with_numpy), with_numpy, self._topic
        self._futures: dict[Hashable, Future] = {}
        self._handles: dict[str, Hashable] = {}
        self._replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._wake_up_call: Future | None = None
        client.subscribe_topic(self._topic, self._note)

    def look(self) -> dict[str, WorkerInfo]:
        """The workers by their addresses."""
        try:
            workers = self._client.scheduler_info(n_workers=-1)["workers"]
        except (OSError, RuntimeError, AttributeError, KeyError) as error:  # also a closed client
            raise RunError(f"the connection to the scheduler is lost: {error}") from None
        if self._client.status != "running":
            raise RunError("the connection to the scheduler is lost")
        if workers:
            self._wake_up_call = None
        elif self._wake_up_call is None:  # an adaptive cluster starts no worker without a task
            self._wake_up_call = self._client.submit(int, pure=False)
        return {
            address: WorkerInfo(
                address if info["name"] == address else f"{info['name']} at {address}",
                info["nthreads"],
                info["last_seen"],
                info.get("status", "running") == "running",
            )
            for address, info in workers.items()
        }

    def submit(self, handle: Hashable, task: Task, address: str) -> None:
        key = f"xicalc-{uuid.uuid4().hex}"
        future = self._client.submit(
            *self._arguments, pickle.dumps(task), key=key, workers=[address], fifo_timeout="0ms"
        )
        self._futures[handle], self._handles[key] = future, handle
        future.add_done_callback(self._landed)

    def release(self, handle: Hashable) -> None:
        """Free a task's answer, or cancel the task."""
        if future := self._futures.pop(handle, None):
            del self._handles[str(future.key)]
            future.release()

    def replies(self, timeout: float) -> list[tuple[Any, Reply]]:
        """The replies that have come, each with its task's handle. Waits a little for the first."""
        come = []
        with contextlib.suppress(queue.Empty):
            come.append(self._replies.get(timeout=timeout))
            while len(come) < _MOST_REPLIES:
                come.append(self._replies.get_nowait())
        return [(self._handles[key], _decoded(raw)) for key, raw in come if key in self._handles]

    def close(self) -> None:
        for handle in list(self._futures):
            self.release(handle)
        with contextlib.suppress(Exception):  # the scheduler may be gone
            self._client.unsubscribe_topic(self._topic)

    def _note(self, event: tuple[float, Any]) -> None:
        key, *notice = event[1]
        self._replies.put((key, LongCall(*notice)))

    def _landed(self, future: Future) -> None:
        if future.key in self._handles and (loop := self._client.loop):
            loop.add_callback(self._fetch, future)

    async def _fetch(self, future: Future) -> None:
        """`Client.gather` would join all requests into one, which one frozen worker then blocks."""
        try:
            if future.status == "error":
                reply = await future.exception()
            elif future.status == "cancelled":
                reply = RunError("the scheduler dropped a task or is gone")
            else:
                fetched = await self._client.scheduler.gather(keys=[future.key])
                reply = fetched["data"][future.key] if fetched["status"] == "OK" else Lost()
        except (Exception, asyncio.CancelledError):  # `look` tells if all is lost
            reply = Lost()
        self._replies.put((str(future.key), reply))


def _decoded(reply: Any) -> Reply:
    if isinstance(reply, RunError):
        raise reply
    if isinstance(reply, KilledWorker):
        return Lost()
    if isinstance(reply, BaseException):  # Dask could not even call the task
        return Refusal(
            f"could not run a task ({type(reply).__name__}: {reply}). "
            "Python, Dask and xicalc must have the same versions on all machines"
        )
    if isinstance(reply, str):
        return Refusal(reply)
    return pickle.loads(reply) if isinstance(reply, bytes) else reply
