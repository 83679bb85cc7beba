"""Repeat a file operation after the errors that come and go on network disks and on Windows."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

#: How long an operation is repeated before its error counts as lasting.
PATIENCE_SECONDS = 10.0
#: Windows says "permission denied" while another process uses a file. So does a read-only folder
#: on every system, and that should fail quickly.
DENIED_PATIENCE_SECONDS = 1.0

_FIRST_PAUSE_SECONDS = 0.002
_LONGEST_PAUSE_SECONDS = 0.25

_PASSING_NAMES = (
    "ESTALE",  # NFS: another host has replaced the file
    *("EBUSY", "ETXTBSY", "EAGAIN", "EINTR", "EDEADLK"),  # the file is in use for now
    "ENOTEMPTY",  # a folder that is being removed got another file, or holds one that is open
    *("EIO", "EREMOTEIO", "ETIMEDOUT", "ESHUTDOWN", "ENOTCONN"),  # the server did not answer
    *("ECONNRESET", "ECONNABORTED", "ENETRESET", "ENETDOWN", "ENETUNREACH"),
    *("EHOSTDOWN", "EHOSTUNREACH"),
)
_PASSING = {getattr(errno, name) for name in _PASSING_NAMES if hasattr(errno, name)}
#: The codes of Windows for a file that is open or locked, and for a network share that dropped out.
_PASSING_ON_WINDOWS = {32, 33, 59, 64, 121}


def retried(operation: Callable[[], T]) -> T:
    """Call `operation` until it succeeds, or its error proves to be lasting.

    The operation must be safe to repeat, even if it failed after it had taken effect.
    """
    started, pause = time.monotonic(), _FIRST_PAUSE_SECONDS
    while True:
        try:
            return operation()
        except OSError as error:
            if time.monotonic() - started >= _patience(error):
                raise
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)


def passing(error: OSError) -> OSError:
    """The same message as an error that is retried, for a caller who knows that it will pass."""
    return OSError(errno.EAGAIN, error.strerror or str(error))


def _patience(error: OSError) -> float:
    if error.errno in _PASSING or getattr(error, "winerror", None) in _PASSING_ON_WINDOWS:
        return PATIENCE_SECONDS
    return DENIED_PATIENCE_SECONDS if isinstance(error, PermissionError) else 0.0
