"""Start a Dask cluster from a file, or join one."""

import contextlib
import dataclasses
import functools
import importlib
import os
import signal
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING

from pipeline.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

    from pipeline.clusters.config import ClusterFile


def start_cluster(
    file: str | os.PathLike[str] | None = None, *, workers: int | None = None
) -> "Client":
    """Start a cluster, and make it the one that Dask computes on.

    Parameters
    ----------
    file
        A cluster file, as for ``xicalc run --cluster``. None starts workers on this machine.
    workers
        A fixed number of workers, in place of the file's. Without either, one a core.

    Returns
    -------
    distributed.Client
        Dask's default client from now on. Closing it, or leaving its ``with`` block, also ends the
        cluster. Workers from a queue may still be on their way.

    Raises
    ------
    InputError
        If the file cannot be used, or its launcher is not installed.
    RunError
        If the cluster does not start.

    Examples
    --------
    >>> with start_cluster(workers=1) as client:
    ...     client.submit(sum, [1, 2, 3]).result()
    6
    """
    return _start(_checked(file, workers), as_default=True)


def prepare(
    cluster: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> Callable[[], contextlib.AbstractContextManager["Client"]]:
    """Check the options now, and return what opens the client later."""
    if scheduler is None:
        return functools.partial(_start, _checked(cluster, workers), as_default=False)
    if cluster is not None:
        raise InputError("--cluster starts a cluster and --scheduler joins one. Give one of them.")
    if workers is not None:
        raise InputError("--workers cannot resize the cluster at --scheduler. Leave one out.")
    from pipeline.clusters import existing

    return functools.partial(existing.join, existing.checked(scheduler))


def _checked(path: str | os.PathLike[str] | None, workers: int | None) -> "ClusterFile":
    from pipeline.clusters import config

    file = config.ClusterFile() if path is None else config.read(path)
    if workers is not None:
        file = dataclasses.replace(file, workers=config.count(workers))
    if not file.options and file.kind == "laptop" and not file.tls:
        return file  # nothing to ask Dask about, which is slow to import
    config.require_extra(file.kind)
    launcher = _launcher(file)
    with config.blaming(path):
        return launcher.checked(file)


def _start(file: "ClusterFile", as_default: bool) -> "Client":
    from pipeline.clusters import owned

    return owned.start(file, _launcher(file), as_default)


def _launcher(file: "ClusterFile") -> ModuleType:
    from pipeline.clusters.config import KINDS

    handler = signal.getsignal(signal.SIGINT)
    try:
        return importlib.import_module(KINDS[file.kind].module)
    finally:
        if signal.getsignal(signal.SIGINT) is not handler:  # dask-jobqueue makes Ctrl-C exit with 0
            signal.signal(signal.SIGINT, handler)
