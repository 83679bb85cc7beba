"""Run users' code in a child process, so that a call which hangs or crashes is only an error.

Each thread has one child, which lives until a call ends it. All children of a process come from one
server (`child_server.py`), which also holds them to the time limit. Python's own process pools
cannot serve here, since Dask's workers are daemons and may not start them.
"""

import atexit
import collections
import contextlib
import functools
import itertools
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing.reduction import ForkingPickler
from typing import Any, TypeVar

from pipeline.errors import RunError
from pipeline.worker.failures import Failure, one_call
from pipeline.worker.isolation import child_server
from pipeline.worker.isolation.child import Surroundings
from pipeline.worker.isolation.child_server import Report
from pipeline.worker.isolation.current_call import Call
from pipeline.worker.versions import SOURCE_FOLDERS

Result = TypeVar("Result")

#: Gets the entry and the replication of the call that is under way, and how long it has lasted.
Watch = Callable[[str, int | None, float], None]

#: Windows cannot fork, and on macOS the system's libraries do not survive it.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
#: Libraries that are slow to import and safe to fork. The server imports those that code names.
_SHARED_LIBRARIES = ("scipy.stats", "pandas")
_WATCH_SECONDS = 2.0
_MOST_UNEXPLAINED_ENDS = 3


class ChildEnded(Exception):
    """The child ended before it had answered. `Attempts` has noted why."""


class Attempts:
    """Runs functions in this thread's child, and remembers the calls that have ended a child."""

    def __init__(self, time_limit: float | None, watch: Watch | None) -> None:
        self._time_limit, self._watch = time_limit, watch
        self._crashes: collections.Counter[Call | None] = collections.Counter()
        #: The calls that must not be made again, with the error that each counts as.
        self.fatal: dict[Call, Exception] = {}

    def run(self, function: Callable[[], Result]) -> Result:
        """What the function returns or raises in the child, unless that ends first."""
        request = pickle.dumps(function)
        child = _thread.child = _thread.child or _new_child(request)
        started = time.monotonic()
        try:
            answer = child.ask(request, self._time_limit, self._watch) if child else None
        except BaseException:
            end_child()
            raise
        if answer is None:
            self._note(end_child(), time.monotonic() - started)
            raise ChildEnded
        result, error = pickle.loads(answer)
        if error is not None:
            raise error
        return result

    def _note(self, report: Report, waited: float) -> None:
        """A crash counts when it happens twice.

        The first may have come from outside, as when a job is cancelled, or from what earlier calls
        left behind. Neither says anything about this replication.
        """
        # A call of the last request may have returned just as it was found to be overdue.
        call = report.call if report.seconds <= waited else None
        if call and report.is_overdue:
            text = f"the call took longer than the time limit of {self._time_limit:g} s"
            self.fatal[call] = TimeoutError(text)
            return
        self._crashes[call] += 1
        how = _how_it_ended(report.exit_code)
        if call and self._crashes[call] > 1:
            self.fatal[call] = ChildProcessError(f"the call ended its process{how}")
        elif self._crashes[call] >= _MOST_UNEXPLAINED_ENDS:
            raise RunError(
                f"the process for your code keeps ending{how}, while it loads that code or "
                "between its calls"
            )


def _how_it_ended(exit_code: int | None) -> str:
    if exit_code is None:
        return ""
    names = {-number: number.name for number in signal.Signals}
    if names.get(exit_code) == "SIGKILL":
        return " with SIGKILL, which usually means that memory ran out"
    return f" with {names.get(exit_code, f'exit code {exit_code}')}"


def isolated(
    entry: str,
    function: Callable[[], Result],
    time_limit: float | None = None,
    watch: Watch | None = None,
) -> Result | Failure:
    """Call a function that can be pickled, as one call of the users' code named `entry`.

    An exception, a crash and a time-out all give a `Failure`. Warnings are dropped.
    """
    attempts = Attempts(time_limit, watch)
    while not attempts.fatal:
        with contextlib.suppress(ChildEnded):
            return attempts.run(functools.partial(one_call, entry, function))
    [error] = attempts.fatal.values()
    return Failure.of(entry, None, error, ended_process=True)


def end_child() -> Report:
    """End this thread's child, if it has one. Its next call gets a fresh one."""
    child, _thread.child = _thread.child, None
    return Report() if child is None else child.end()


def _new_child(request: bytes) -> "_Child | None":
    """A child for this request, or None if the server has just ended."""
    try:
        return _Child([name for name in _SHARED_LIBRARIES if name.encode() in request])
    except (EOFError, ConnectionError):
        return None
    except OSError as error:
        raise RunError(f"cannot start a process for your code: {error}") from None


class _Child:
    _numbers = itertools.count()

    def __init__(self, modules: list[str]) -> None:
        self._number = next(self._numbers)
        self._surroundings: Surroundings | None = None
        self._next_watch = time.monotonic() + _WATCH_SECONDS
        self._server = _running_server()
        self._connection, theirs = multiprocessing.Pipe()
        with theirs:
            if error := self._server.ask("start", self._number, modules, connection=theirs):
                raise error

    def ask(self, request: bytes, time_limit: float | None, watch: Watch | None) -> bytes | None:
        """The answer, or None if the child has ended."""
        before, self._surroundings = self._surroundings, Surroundings.here()
        changed = None if self._surroundings == before else self._surroundings
        with contextlib.suppress(ConnectionError):
            self._connection.send((changed, time_limit, request))
        while watch and not self._connection.poll(max(0, self._next_watch - time.monotonic())):
            self._next_watch = time.monotonic() + _WATCH_SECONDS
            call, seconds, _, _ = self._report("report")
            replication = call.replication if call and call.is_alone else None
            watch(call.entry if call else "loading your code", replication, seconds)
        try:
            return self._connection.recv_bytes()
        except (EOFError, OSError):
            return None

    def end(self) -> Report:
        with self._connection:
            return self._report("end")

    def _report(self, command: str) -> Report:
        try:
            return self._server.ask(command, self._number)
        except (EOFError, OSError):  # the server has ended, and its children with it
            return Report()


class _Server:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._control, theirs = multiprocessing.Pipe()
        root, path = str(SOURCE_FOLDERS[0].parent), list(map(str, sys.path))
        if root not in path:  # it was imported from the current folder, which may have changed
            path.insert(0, root)
        code = f"from pipeline.worker.isolation.child_server import main; main({START_METHOD!r})"
        messages = 2 if sys.__stderr__ else subprocess.DEVNULL  # standard output is for results
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", code],
                stdin=subprocess.PIPE if sys.platform == "win32" else theirs.fileno(),
                stdout=messages,
                stderr=messages,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(path)},
                process_group=0,  # it must outlive a signal to our whole group, to clean up
            )
            if self.process.stdin:
                with self.process.stdin as pipe:
                    pipe.write(ForkingPickler.dumps(theirs))

    def ask(self, *command: Any, connection: Any = None) -> Any:
        with self._lock:
            try:
                self._control.send(command)
                if connection:
                    child_server.send_connection(self._control, connection)
                return self._control.recv()
            except BaseException:
                self.stop()  # the next answer would be the one to this command
                raise

    def stop(self) -> None:
        self._control.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(2)

    @property
    def is_running(self) -> bool:
        return not self._control.closed and self.process.poll() is None


class _Thread(threading.local):
    child: _Child | None = None


_thread, _lock = _Thread(), threading.Lock()
_server: _Server | None = None


def _running_server() -> _Server:
    global _server
    with _lock:
        if _server is None or not _server.is_running:
            _server = _Server()
        return _server


@atexit.register
def stop_server() -> None:
    """End the server and all its children. The next call starts another."""
    if _server is not None:
        _server.stop()


def _forget_after_fork() -> None:
    """A fork of this process must have a server and children of its own."""
    global _thread, _lock, _server
    _thread, _lock, _server = _Thread(), threading.Lock(), None


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_after_fork)
