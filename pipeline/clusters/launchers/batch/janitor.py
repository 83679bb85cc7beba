"""Cancel a client's jobs and remove its keys, however the client ends.

This file also runs as a process of its own. It reads a pipe that only the client holds, and acts
when that closes, which not even `kill -9` prevents.
"""

import collections
import contextlib
import json
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from typing import IO

_JOBS_A_COMMAND = 500


class Janitor:
    """The client's end of the pipe."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe = pipe

    def watch_folder(self, path: str) -> None:
        self._send("folder", [], path)

    def watch_job(self, cancel_command: list[str], name: str) -> None:
        self._send("job", cancel_command, name)

    def forget_job(self, cancel_command: list[str], name: str) -> None:
        self._send("forget", cancel_command, name)

    def _send(self, *message: object) -> None:
        with contextlib.suppress(OSError, ValueError):  # it has already done its work
            self._pipe.write(json.dumps(message).encode() + b"\n")


@contextlib.contextmanager
def janitor(environment: Mapping[str, str]) -> Iterator[Janitor]:
    """Start the process. It cleans up when this block ends, if not before."""
    with subprocess.Popen(
        [sys.executable, "-I", "-S", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=environment,
        bufsize=0,
        start_new_session=True,  # out of reach of Ctrl-C, and of a signal to the client's group
    ) as process:
        assert process.stdin
        yield Janitor(process.stdin)


def _main() -> None:
    # If the client is itself a job, the queue sends this signal to all its processes.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    folders: list[str] = []
    jobs: dict[tuple[str, ...], set[str]] = collections.defaultdict(set)
    for line in sys.stdin:
        what, command, name = json.loads(line)
        if what == "folder":
            folders.append(name)
        elif what == "job":
            jobs[tuple(command)].add(name)
        else:
            jobs[tuple(command)].discard(name)
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)
    for command, names in jobs.items():
        for start in range(0, len(names), _JOBS_A_COMMAND):
            with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                subprocess.run(
                    [*command, *sorted(names)[start : start + _JOBS_A_COMMAND]], timeout=60
                )


if __name__ == "__main__":
    _main()
