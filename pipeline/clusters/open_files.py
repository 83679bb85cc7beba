"""Make room for the pipes and connections of a cluster within the limit on open files.

The usual soft limit is 1,024 on Linux and 256 on macOS. Any process may raise its own as far as the
hard limit, and its children inherit that.
"""

import contextlib
import dataclasses
import math
import sys
from typing import TYPE_CHECKING

import psutil

from pipeline.errors import InputError
from pipeline.text import plural

if TYPE_CHECKING:  # an SSH session uses this module too, and needs none of what that imports
    from pipeline.clusters.config import ClusterFile

#: What the client opens for a worker: one that it starts itself, one that connects to its
#: scheduler, and one that it reaches by SSH.
PER_LOCAL_WORKER = 12
PER_REMOTE_WORKER = 4
PER_SSH_SESSION = 1
#: What it opens besides: for its servers, its event loop and the store, and for a queue's commands.
BESIDES = 32
FOR_A_QUEUE = 40

#: The least that is asked for. It is the most that older versions of macOS allow.
_GENEROUS = 10_240


def raise_limit(needed: int = 0) -> int:
    """Raise this process's limit well above `needed`, or as far as it goes, and return it."""
    if sys.platform == "win32":  # its limit does not count sockets or pipes
        return sys.maxsize
    import resource

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    soft, hard = (sys.maxsize if limit == resource.RLIM_INFINITY else limit for limit in limits)
    wanted = min(max(2 * needed, _GENEROUS), hard)
    while wanted > soft:
        # macOS reports no hard limit, and then refuses what is above another one.
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, limits[1]))
            return wanted
        wanted = wanted * 3 // 4
    return soft


def fitted(file: "ClusterFile") -> "ClusterFile":
    """Raise the limit for the cluster of a checked file, and return the file that then fits.

    A fixed number of workers that does not fit is an `InputError`. The default number, or the
    maximum of an adaptive one, is lowered with a notice.
    """
    if file.kind == "kubernetes" or (file.workers is None and file.kind != "laptop"):
        raise_limit()
        return file
    least, most = _bounds(file)
    fixed, each, group = _needs(file)
    needed = fixed + math.ceil(most / group) * group * each
    limit = raise_limit(needed)
    if limit >= needed:
        return file
    room = max(limit - fixed, 0) // each // group * group
    problem = (
        f"about {needed:,} open files are needed for {plural(most, 'worker')}, and this system "
        f"allows {limit:,} (see `ulimit -Hn`)"
    )
    if room < max(least, 1):
        fewer = f"Ask for at most {plural(room, 'worker')}, or have" if room else "Have"
        raise InputError(f"{problem}. {fewer} that limit raised.")
    lowered = file.workers._replace(maximum=room) if isinstance(file.workers, tuple) else room
    notice = f"Using at most {plural(room, 'worker')}, because {problem}."
    return dataclasses.replace(file, workers=lowered, notice=notice)


def _bounds(file: "ClusterFile") -> tuple[int, int]:
    """The fewest workers that will do, and the most that are wanted."""
    if file.workers is None:
        return 1, file.default_local_workers()
    return (file.workers, file.workers) if isinstance(file.workers, int) else file.workers[:2]


def _needs(file: "ClusterFile") -> tuple[int, int, int]:
    """The files needed anyway, those for each worker, and how many workers come together."""
    fixed = BESIDES + (0 if sys.platform == "win32" else psutil.Process().num_fds())
    if file.kind in ("slurm", "pbs"):
        return fixed + FOR_A_QUEUE, PER_REMOTE_WORKER, file.options["processes"]
    return fixed, PER_SSH_SESSION if file.kind == "ssh" else PER_LOCAL_WORKER, 1


def shell_line(workers: int) -> str:
    """A line for a script that starts this many workers, which raises the limit if it is lower."""
    needed = 2 * BESIDES + workers * PER_LOCAL_WORKER
    return f'[ "$(ulimit -Sn)" -ge {needed} ] || ulimit -Sn {needed} || ulimit -Sn "$(ulimit -Hn)"'
