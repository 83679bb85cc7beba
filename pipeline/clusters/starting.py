"""Start the cluster of a checked file, with a client that ends it."""

import atexit
import contextlib
from types import ModuleType
from typing import Any

import dask.config
from distributed import Client, Scheduler, SchedulerPlugin, SpecCluster

from pipeline.clusters import dask_settings
from pipeline.clusters.config import ClusterFile
from pipeline.clusters.launcher_state import State
from pipeline.errors import InputError, RunError


class OwnedClient(Client):
    """A client that takes its cluster with it when it closes."""

    def __init__(self, cluster: Any, state: State, as_default: bool) -> None:
        self.launcher_state, self.teardown = state, contextlib.ExitStack()
        super().__init__(cluster, set_as_default=as_default)
        atexit.register(self.close)

    def close(self, *args: Any, **kwargs: Any) -> Any:
        if self.asynchronous:  # Dask's own call from the event loop, which must not block
            return super().close(*args, **kwargs)
        atexit.unregister(self.close)
        with self.teardown:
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
            client = OwnedClient(cluster, state, as_default)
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
        client.teardown.push(stack.pop_all())
    return client
