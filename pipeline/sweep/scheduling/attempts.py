"""The client's records of steps, of its attempts to get them done, and of workers."""

import math
from dataclasses import dataclass, field

from pipeline.sweep.scheduling.backlog import Sized
from pipeline.sweep.scheduling.worker_events import WorkerInfo

#: A step that was under way on this many workers as they died is taken to be the cause.
MOST_DEATHS = 4
#: After this many it gets a worker to itself, so that no other step takes the blame.
_DEATHS_OF_A_SUSPECT = 2


@dataclass(eq=False)
class Work:
    """A step that has been cut from the backlog."""

    sized: Sized
    attempts: list["Attempt"] = field(default_factory=list)
    tries: int = 0
    deaths: int = 0
    is_open: bool = True
    #: Its share of the time of the task that answered it.
    took_seconds: float = 0.0

    @property
    def is_suspect(self) -> bool:
        return self.deaths >= _DEATHS_OF_A_SUSPECT


@dataclass(eq=False)
class Attempt:
    """A task on one worker."""

    worker: "Worker"
    works: list[Work]
    #: When the worker came to have a thread free for it.
    started: float | None = None
    #: Whether the worker has reported that one call of users' code keeps it busy.
    is_in_long_call: bool = False

    def __post_init__(self) -> None:
        self.seconds = sum(work.sized.seconds for work in self.works)
        self.is_timed = all(work.sized.is_timed for work in self.works)

    def running_seconds(self, now: float) -> float:
        return 0.0 if self.started is None else now - self.started


@dataclass(eq=False)
class Worker:
    address: str
    info: WorkerInfo
    #: In the order in which it runs them.
    attempts: list[Attempt] = field(default_factory=list)
    quiet_seconds: float = 0.0
    is_silent: bool = False
    has_answered: bool = False
    #: When others first did a task for it that it had taken far too long over, with none on time
    #: since. That alone proves nothing, since it may have been importing or compiling.
    in_doubt_since: float = math.inf
    #: Another worker has answered for it, so up to this time it is not asked to answer for others.
    behind_until: float = -math.inf
    #: The seconds of its latest tasks in a row that took far longer than others need.
    slow_tasks: list[float] = field(default_factory=list)
    is_named_slow: bool = False
    #: It cannot run our tasks, or is being replaced.
    is_dismissed: bool = False

    @property
    def takes_work(self) -> bool:
        return self.info.takes_work and not (self.is_silent or self.is_dismissed)
