"""What the client hears from a cluster: about its workers, and in reply to a task."""

from typing import NamedTuple

from pipeline.worker.task import Answer


class WorkerInfo(NamedTuple):
    """What the scheduler knows of a worker."""

    name: str
    threads: int
    #: Anything that changes with each of its heartbeats.
    heartbeat: object
    takes_work: bool = True


class LongCall(NamedTuple):
    """A worker's notice that one call of users' code is still under way."""

    #: Of the step in its task.
    position: int
    entry: str
    replication: int | None
    seconds: float


class Refusal(NamedTuple):
    """The worker cannot run the task."""

    #: Words that follow "the worker".
    why: str


class Lost:
    """No answer will come, since the worker has died or cannot be reached."""


Reply = list[Answer] | LongCall | Refusal | Lost
