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
    """Start a Dask cluster, and make it the one that Dask computes on.

    `run` starts and ends a local cluster by itself. Use this function to work on other machines,
    to run several studies on one cluster, or to compute a summary there. A study gives the same
    numbers on any cluster.

    Parameters
    ----------
    file
        The path of a cluster file, as for ``xicalc run --cluster``. Its ``kind`` is ``laptop``,
        ``ssh``, ``slurm``, ``pbs`` or ``kubernetes``, and ``xicalc template KIND`` prints one to
        edit. The default is a cluster on this machine that listens on 127.0.0.1 only.
    workers
        A fixed number of worker processes, in place of the file's number or range. In a queue it
        is rounded up to whole jobs. If neither gives a number, this machine gets one worker a core
        (inside a batch job, a core of that job), an SSH cluster one a host, a queue one job, and
        Kubernetes one pod.

    Returns
    -------
    distributed.Client
        A client, which is Dask's default until it is closed. Closing it, leaving its ``with``
        block, or the end of the program also ends the cluster. Local workers are ready when this
        function returns. Others may still be on their way, and `run` uses each as it arrives.

    Raises
    ------
    InputError
        If the file cannot be used, if the extra for its kind is not installed, or if this system
        allows too few open files for that many workers. Nothing was started.
    RunError
        If the cluster does not start, as when the queue refuses its jobs.

    See Also
    --------
    run : Run a study, on this client or any other.
    summarize : A lazy summary, whose ``compute`` uses the default client.

    Notes
    -----
    Workers on other machines need the client's versions of xicalc, Python and Dask. To compute a
    summary they must also see the store, at the same path or on S3. Connections between machines
    use TLS unless the file says otherwise. Batch jobs and SSH sessions that end are replaced, and
    so are workers that fall silent or are far slower than the rest during a run.

    This raises the soft limit on open files of the calling process. A script that calls it needs
    no ``if __name__ == "__main__"`` guard.

    Examples
    --------
    Run a study and summarize it on one cluster. With ``start_cluster("slurm.yaml")`` the same
    lines would use SLURM jobs.

    >>> import tempfile
    >>> import pipeline
    >>> study = pipeline.Study(models="linear", sigma=0.5, n=20, replications=100)
    >>> with tempfile.TemporaryDirectory() as folder, start_cluster(workers=1) as client:
    ...     cube = pipeline.run(study, f"{folder}/out.zarr", client, quiet=True)
    ...     summary = pipeline.summarize(cube).compute()
    >>> int(summary.valid.min())
    100
    """
    return _start(_checked(file, workers), as_default=True)


def prepare(
    cluster: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> Callable[[], contextlib.AbstractContextManager["Client"]]:
    """Check a command's options now, and return a function that opens the client later.

    So bad options are refused before a store is made, and no cluster starts unless there is work.
    """
    if cluster is None and scheduler is None and workers is None:
        return default_cluster
    if scheduler is None:
        return functools.partial(_start, _checked(cluster, workers), as_default=False)
    if cluster is not None:
        raise InputError("--cluster starts a cluster and --scheduler joins one. Give one of them.")
    if workers is not None:
        raise InputError("--workers cannot resize the cluster at --scheduler. Leave one out.")
    from pipeline.clusters import joining

    return functools.partial(joining.join, joining.checked(scheduler))


def default_cluster() -> "Client":
    """What `prepare` returns if no option was given, so that a sweep can tell that none was."""
    return _start(_checked(None, None), as_default=False)


def _checked(path: str | os.PathLike[str] | None, workers: int | None) -> "ClusterFile":
    from pipeline.clusters import config, open_files
    from pipeline.settings import limits

    file = config.ClusterFile() if path is None else config.read(path)
    if workers is not None:
        file = dataclasses.replace(file, workers=config.count(workers))
    if not file.options and file.kind == "laptop" and not file.tls:
        return open_files.fitted(file)  # nothing to ask Dask about, which is slow to import
    config.require_extra(file.kind)
    launcher = _launcher(file)
    with limits.blaming(path):
        return open_files.fitted(launcher.checked(file))


def _start(file: "ClusterFile", as_default: bool) -> "Client":
    from pipeline.clusters import starting

    return starting.start(file, _launcher(file), as_default)


def _launcher(file: "ClusterFile") -> ModuleType:
    from pipeline.clusters.config import KINDS

    handler = signal.getsignal(signal.SIGINT)
    try:
        return importlib.import_module(f"pipeline.clusters.launchers.{KINDS[file.kind].module}")
    finally:
        if signal.getsignal(signal.SIGINT) is not handler:  # dask-jobqueue makes Ctrl-C exit with 0
            signal.signal(signal.SIGINT, handler)
