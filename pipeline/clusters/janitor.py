"""Clean up after a client, however it ends.

This file also runs as a process of its own. It reads a pipe that only the client holds, and acts
when that closes, which not even `kill -9` prevents.
"""

import contextlib
import json
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator

_JOBS_A_COMMAND = 500


@contextlib.contextmanager
def janitor(cancel: list[str]) -> Iterator[Callable[[str, str], None]]:
    """Yields `note(what, name)`: a "job" to cancel, a job that is "gone", or a "folder"."""
    with subprocess.Popen(
        [sys.executable, "-I", "-S", __file__, *cancel],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        bufsize=0,
        start_new_session=True,  # out of reach of Ctrl-C, and of a signal to the client's group
    ) as process:

        def note(what: str, name: str) -> None:
            assert process.stdin
            with contextlib.suppress(OSError, ValueError):  # it has already done its work
                process.stdin.write(json.dumps([what, name]).encode() + b"\n")

        yield note


def _main(cancel: list[str]) -> None:
    noted: dict[str, set[str]] = {"job": set(), "gone": set(), "folder": set()}
    for line in sys.stdin:
        what, name = json.loads(line)
        noted[what].add(name)
        noted["gone"] -= {name} if what == "job" else set()  # queues reuse their numbers
    for folder in noted["folder"]:
        shutil.rmtree(folder, ignore_errors=True)
    jobs = sorted(noted["job"] - noted["gone"])
    for start in range(0, len(jobs), _JOBS_A_COMMAND):
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            subprocess.run([*cancel, *jobs[start : start + _JOBS_A_COMMAND]], timeout=60)


if __name__ == "__main__":
    _main(sys.argv[1:])
