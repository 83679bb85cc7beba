"""A cluster of processes on this machine, on loopback only."""

import contextlib
import dataclasses
import importlib.machinery
import importlib.util
import logging
import os
import sys
from collections.abc import Iterator
from typing import Any

import psutil
from distributed import LocalCluster, Nanny, Scheduler, Worker

from pipeline import interrupts
from pipeline.clusters import config
from pipeline.clusters.config import ClusterFile
from pipeline.clusters.dask_settings import LOOPBACK, PRIVATE_HTTP
from pipeline.clusters.launcher_state import State
from pipeline.clusters.launchers import tls, upkeep
from pipeline.errors import InputError

_TARGET_SECONDS = 5.0
_DEFAULTS = {
    "threads_per_worker": 1,
    "memory_limit": 0,
    "host": "127.0.0.1",
    "dashboard_address": PRIVATE_HTTP,
    "silence_logs": logging.CRITICAL,
}
_ADDRESSES = {"host", "ip", "interface", "listen_address", "contact_address", "dashboard_address"}


def checked(file: ClusterFile) -> ClusterFile:
    options = config.known(file.options, config.parameters(LocalCluster, Nanny, Worker), "option")
    scheduler = config.known(
        options.get("scheduler_kwargs"), config.parameters(Scheduler), "scheduler option"
    )
    for key, value in (*options.items(), *scheduler.items()):
        is_address = key.removeprefix("worker_") in _ADDRESSES
        if is_address and str(value).partition(":")[0] not in LOOPBACK:
            raise InputError(
                f"a laptop cluster listens on 127.0.0.1 only, so `{key}` cannot be {value!r}"
            )
    if "threads_per_worker" in options:
        options["threads_per_worker"] = config.count(options["threads_per_worker"], "threads")
    if file.tls is True and not importlib.util.find_spec("cryptography"):
        raise InputError("`tls: true` needs one more package. Run: pip install cryptography")
    return dataclasses.replace(file, options=options | {"scheduler_kwargs": scheduler})


@contextlib.contextmanager
def launch(file: ClusterFile, state: State) -> Iterator[LocalCluster]:
    options: dict[str, Any] = _DEFAULTS | file.options
    options["scheduler_kwargs"] = {
        "dashboard": "dashboard_address" in file.options,  # it is slow to load
        **options.get("scheduler_kwargs", {}),
    }
    if options.get("processes", True):
        options.setdefault("worker_class", _AbruptNanny)
        # A fork server lacks the variables that users' files have set since it started.
        options["env"] = {**os.environ, **(options.get("env") or {})}
    else:  # Dask's default for threads takes no `host`
        options.setdefault("protocol", "tls://" if file.tls else "tcp://")
    security = tls.security(tls.contents(file.tls))
    with _without_rerunning_main(), contextlib.ExitStack() as stack:
        with interrupts.hidden_from_children():
            cluster = stack.enter_context(LocalCluster(n_workers=0, security=security, **options))
        upkeep.scale(cluster, file.workers or file.default_local_workers(), state, _TARGET_SECONDS)
        stack.enter_context(upkeep.kept_up(cluster, _none_ended, state))
        yield cluster


async def _none_ended(*_: Any) -> dict[Any, str]:
    """A nanny outlives its workers, and starts each next one itself."""
    return {}


class _AbruptNanny(Nanny):
    """Kills its worker and that worker's children. Asking would wait for a user's function.

    Nothing is lost: a write to the store is all or nothing.
    """

    async def kill(self, *args: Any, **kwargs: Any) -> None:
        # `process.stopped` is not public. Without it, the worker is asked to close as usual.
        stopped = getattr(getattr(self, "process", None), "stopped", None)
        if stopped and (pid := self.pid):
            with contextlib.suppress(psutil.Error):
                worker = psutil.Process(pid)
                for process in (worker, *worker.children(recursive=True)):
                    with contextlib.suppress(psutil.Error):
                        process.kill()
            await stopped.wait()
        await super().kill(*args, **kwargs)


@contextlib.contextmanager
def _without_rerunning_main() -> Iterator[None]:
    """Keep new processes from running the user's script again, so it needs no `__main__` guard."""
    main = sys.modules["__main__"]
    before = getattr(main, "__spec__", None)
    main.__spec__ = importlib.machinery.ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before
