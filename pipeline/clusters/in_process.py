"""Run tasks in this process, for a sweep that would be over before a cluster had started."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any


class Finished(Future[Any]):
    """A result, with the parts of Dask's `Future` that a sweep uses."""

    #: Not Dask's "finished", which would have the sweep fetch the result from a worker.
    status = "here"

    def release(self) -> None:
        """No worker holds a copy, so there is nothing to free."""


class InProcessClient:
    """The parts of Dask's `Client` that a sweep uses. A task runs as it is submitted."""

    def nthreads(self) -> dict[str, int]:
        return {"this process": 1}

    def submit(self, function: Callable[..., Any], *arguments: Any, **_: Any) -> Finished:
        future = Finished()
        future.set_result(function(*arguments))
        return future
