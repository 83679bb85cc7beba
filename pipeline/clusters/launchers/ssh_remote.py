"""What an SSH host runs: Dask's scheduler or worker, for as long as the client's session lasts.

The arguments are those that `SSHCluster` gives to Python. The options come as a line of JSON on
standard input. That closes when the client does, however it ends.
"""

import contextlib
import json
import os
import signal
import sys

from pipeline.clusters import open_files


def _end_with_client() -> None:
    """Leave a process behind that kills this one and its children when the session ends.

    A thread would not do: it stops with its process, and is gone before orphans are.
    """
    with contextlib.suppress(PermissionError):  # this process leads its group already
        os.setpgid(0, 0)
    if os.fork() == 0:
        os.closerange(1, 3)  # or the session would outlast its worker
        with contextlib.suppress(OSError):
            while os.read(0, 1024):
                pass
        os.killpg(0, signal.SIGKILL)


def _main() -> None:
    options = json.loads(sys.stdin.readline())
    open_files.raise_limit()
    os.dup2(2, 1)  # the client reads only the log, and a full pipe would block users' prints
    _end_with_client()
    *arguments, text = sys.argv[3:]  # after "-m distributed.cli.dask_spec"
    spec = json.loads(text)
    for server in [spec] if "cls" in spec else spec.values():
        server["opts"] |= options

    from distributed.cli import dask_spec

    dask_spec.main([*arguments, json.dumps(spec)])


if __name__ == "__main__":
    _main()
