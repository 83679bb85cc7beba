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
from collections.abc import Iterator, Mapping, Sequence
from typing import IO

_JOBS_A_COMMAND = 500


class Janitor:
    """The client's end of the pipe."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe = pipe

    def add(self, command: list[str], name: str) -> None:
        """Have the command run at the end, with the name of a job as an argument."""
        self._send(command, name, True)

    def remove(self, command: list[str], name: str) -> None:
        self._send(command, name, False)

    def _send(self, *message: object) -> None:
        with contextlib.suppress(OSError, ValueError):  # it has already done its work
            self._pipe.write(json.dumps(message).encode() + b"\n")


@contextlib.contextmanager
def janitor(environment: Mapping[str, str], folders: Sequence[str] = ()) -> Iterator[Janitor]:
    """Start the process. It cleans up when this block ends, if not before."""
    with subprocess.Popen(
        [sys.executable, "-I", "-S", __file__, *folders],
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
    names_for: dict[tuple[str, ...], set[str]] = collections.defaultdict(set)
    for line in sys.stdin:
        command, name, is_added = json.loads(line)
        if is_added:
            names_for[tuple(command)].add(name)
        else:
            names_for[tuple(command)].discard(name)
    for folder in sys.argv[1:]:
        shutil.rmtree(folder, ignore_errors=True)
    for command, names in names_for.items():
        for start in range(0, len(names), _JOBS_A_COMMAND):
            some = sorted(names)[start : start + _JOBS_A_COMMAND]
            with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                subprocess.run([*command, *some], timeout=60)


if __name__ == "__main__":
    _main()
