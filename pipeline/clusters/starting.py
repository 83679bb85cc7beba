"""What all clusters that xicalc starts have in common: a client that ends them, and scaling."""

import atexit
import contextlib
import math
from types import ModuleType
from typing import Any

import dask.config
from distributed import Adaptive, Client, Scheduler, SchedulerPlugin, SpecCluster

from pipeline.clusters import dask_settings
from pipeline.clusters.config import ClusterFile, Range
from pipeline.clusters.launcher_state import State
from pipeline.errors import InputError, RunError


class OwnedClient(Client):
    """A client that takes its cluster with it when it closes."""

    def __init__(
        self, cluster: Any, state: State, teardown: contextlib.ExitStack, as_default: bool
    ) -> None:
        self.launcher_state, self._teardown = state, teardown
        super().__init__(cluster, set_as_default=as_default)
        atexit.register(self.close)

    def close(self, *args: Any, **kwargs: Any) -> Any:
        if self.asynchronous:  # Dask's own call from the event loop, which must not block
            return super().close(*args, **kwargs)
        atexit.unregister(self.close)
        with self._teardown:
            return super().close(*args, **kwargs)


class _HangUp(SchedulerPlugin):
    """Keeps a closing scheduler from waiting to deliver tasks to a worker that is cut off."""

    async def start(self, scheduler: Scheduler) -> None:
        self.scheduler = scheduler

    async def before_close(self) -> None:
        for connection in list(self.scheduler.stream_comms.values()):
            connection.abort()


def start(file: ClusterFile, launcher: ModuleType, as_default: bool) -> OwnedClient:
    """Launch the cluster of a checked file, and connect a client that owns it."""
    state = State()
    if file.notice:
        state.warn(file.notice)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(dask.config.set(dask_settings.CONFIG))
            if "silence_logs" not in file.options:  # Dask's own silence ends before its loop does
                stack.enter_context(dask_settings.silenced_logs())
            cluster = stack.enter_context(launcher.launch(file, state))
            teardown = contextlib.ExitStack()
            client = OwnedClient(cluster, state, teardown, as_default)
            if isinstance(cluster, SpecCluster):  # Kubernetes deletes its scheduler without asking
                client.register_plugin(_HangUp())
        except (InputError, RunError):
            raise
        except Exception as error:  # each launcher has errors of its own, and wraps some
            cause: BaseException = error
            while isinstance(cause, RuntimeError) and cause.__cause__:
                cause = cause.__cause__
            why = str(cause).strip() or type(cause).__name__
            raise RunError(f"the {file.kind} cluster did not start: {why}") from None
        teardown.push(stack.pop_all())
    return client


async def started(cluster: SpecCluster) -> None:
    """Start the workers or jobs that the cluster should have and lacks."""
    await cluster


def resize(
    cluster: SpecCluster, workers: int | Range, state: State, seconds: float, group: int = 1
) -> None:
    """Ask for workers, which come `group` at a time. `seconds` is the default target duration."""
    if isinstance(workers, int):
        cluster.scale(workers)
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
