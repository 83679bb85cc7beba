"""Have the command's local workers forked from a process that imports while the command does.

Otherwise the command imports Numba and Dask, and only then each worker does the same. With the fork
server, a tiny sweep with `--workers 2` takes 2.8 s in place of 4.4 s.

A process has only one fork server, which keeps the environment that it started with. So this is for
the command alone, and not for a program that calls `pipeline.run`.
"""

import atexit
import contextlib
import multiprocessing
import os
import sys

import psutil

from pipeline import interrupts
from pipeline.clusters import dask_settings, open_files

_PRELOAD = ["distributed", "pipeline.worker.on_dask", "scipy.stats"]


def start() -> None:
    """Start the server without waiting for it, and tell Dask to use it."""
    if sys.platform != "linux":  # Windows cannot fork, and macOS's libraries do not survive it
        return
    from multiprocessing import forkserver

    open_files.raise_limit()
    multiprocessing.set_forkserver_preload(_PRELOAD)
    # The server would otherwise import from the current folder first.
    search = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    before = os.environ.copy()
    os.environ.update(dask_settings.BEFORE_IMPORTS | before | search)
    try:
        with interrupts.hidden_from_children():
            others = set(psutil.Process().children())
            forkserver.ensure_running()
            atexit.register(_kill, set(psutil.Process().children()) - others)
    except OSError:  # as when the temporary folder cannot hold a socket
        return
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)

    import dask.config

    dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})
    # Each worker then gets the command's values of these again, or else empty ones.
    dask.config.set({f"distributed.nanny.environ.{name}": "" for name in search})


def _kill(servers: set[psutil.Process]) -> None:
    """By itself the server would end later than the command, and keep its output open."""
    for server in servers:
        with contextlib.suppress(psutil.Error):
            server.kill()
            server.wait()  # so that the workers' CPU time counts as the command's
