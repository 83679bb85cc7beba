"""What a worker does with a task: compute its steps, and answer with their results.

A task owns nothing, so it may be lost, come late or run twice. Its values go back to the client,
which takes the first answer and writes it. Only whole chunks of built-in methods, which would be
too much for one client, are written here: they are the same bytes whoever writes them, and when.
"""

import collections
import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.errors import RunError
from pipeline.store import chunk_writing
from pipeline.store.chunk_writing import Values
from pipeline.store.manifest import Truth
from pipeline.store.problems import Problem
from pipeline.store.progress import Span
from pipeline.store.shards import Shards
from pipeline.worker.failures import Event, Failure
from pipeline.worker.methods import Entries
from pipeline.worker.sampling import Source
from pipeline.worker.simulate import replicate
from pipeline.worker.true_values import TruthStep


@dataclass(frozen=True)
class SpanStep:
    """Compute a span."""

    span: Span
    source: Source
    #: The entries of each of the span's methods.
    methods: tuple[Entries, ...]
    #: Whether the worker may write the results. Nothing else in the run then goes to their files.
    writes: bool = False

    @property
    def has_users_code(self) -> bool:
        entries = (entry for method in self.methods for entry in method)
        return any(entry.source for entry in (self.source.model, *entries))


Step = SpanStep | TruthStep


@dataclass(frozen=True)
class Task:
    shards: Shards
    lease: str
    steps: list[Step]
    #: After this many seconds no further step is begun, so that finished ones do not wait.
    seconds: float
    on_error: str = "stop"
    time_limit: float | None = None


class Answer(NamedTuple):
    """What came of one step. After a failure, `result` has the replications before it."""

    result: Values | Truth | None
    #: The wall time of computing, without compiling.
    seconds: float
    failure: Failure | None = None


#: Is told of a call of users' code that is under way: the position of its step in the task, and
#: then as in `isolation.parent.Watch`.
Watch = Callable[[int, str, int | None, float], None]


def perform(task: Task, watch: Watch = lambda *_: None) -> list[Answer]:
    """Answer the steps in turn, up to a failure or until the task's time is up."""
    with contextlib.suppress(RunError):  # the client can write what this worker cannot
        if any(isinstance(step, SpanStep) and step.writes for step in task.steps):
            with contextlib.closing(_Writes(task)) as writes:
                return _answers(task, watch, writes)
    return _answers(task, watch, None)


def _answers(task: Task, watch: Watch, writes: "_Writes | None") -> list[Answer]:
    answers: list[Answer] = []
    deadline = time.monotonic() + task.seconds
    for position, step in enumerate(task.steps):
        watch_step = functools.partial(watch, position)
        if isinstance(step, TruthStep):
            answers.append(_truth(task, step, watch_step))
        elif writes and step.writes:
            answers.append(_written(task, step, writes))
        else:
            answers.append(_computed(task, step, watch_step))
        if answers[-1].failure or time.monotonic() > deadline:
            break
    return answers


def _truth(task: Task, step: TruthStep, watch: Callable[..., None]) -> Answer:
    started = time.perf_counter()
    found = step.perform(task.on_error, task.time_limit, watch)
    seconds = time.perf_counter() - started
    return Answer(found, seconds) if isinstance(found, Truth) else Answer(None, seconds, found)


def _computed(task: Task, step: SpanStep, watch: Callable[..., None] | None = None) -> Answer:
    _, _, start, stop = step.span
    result = replicate(
        step.source, step.methods, start, stop, task.on_error, task.time_limit, watch
    )
    span = step.span._replace(stop=start + result.replications)
    seconds = tuple(result.seconds[:-1].tolist())
    values = Values(span, result.values, _counted(span, result.events), seconds)
    return Answer(values, float(result.wall_seconds.sum()), result.failure)


def _written(task: Task, step: SpanStep, writes: "_Writes") -> Answer:
    span, length = step.span, task.shards.length
    wall_seconds, seconds = 0.0, np.zeros(len(span.methods))
    for start in range(span.start, span.stop, length):
        chunk = dataclasses.replace(step, span=span._replace(start=start, stop=start + length))
        values, spent, _ = _computed(task, chunk)
        assert isinstance(values, Values)
        writes.begin(values)
        wall_seconds, seconds = wall_seconds + spent, seconds + values.seconds
    return Answer(Values(span, None, (), tuple(seconds.tolist())), wall_seconds)


class _Writes:
    """Writes one set of chunks while the next is computed. Closing waits for the last."""

    def __init__(self, task: Task) -> None:
        self._write = functools.partial(chunk_writing.write, task.shards, task.lease)
        self._thread = ThreadPoolExecutor(1)
        self._under_way: Future[list[Span]] | None = None

    def begin(self, values: Values) -> None:
        self._wait()
        self._under_way = self._thread.submit(self._write, [values])

    def close(self) -> None:
        with self._thread:
            self._wait()

    def _wait(self) -> None:
        if self._under_way:
            self._under_way.result()


def _counted(span: Span, events: Iterable[Event]) -> tuple[Problem, ...]:
    """The events of a span, by message and in total, with the earliest first."""
    replications = collections.defaultdict(set)
    for event in events:
        for method in span.methods if event.method is None else [span.methods[event.method]]:
            for about in ((event.entry, event.message), ("", "")):
                replications[method, event.severity, *about].add(event.replication)
    problems = (Problem(span.cell, *key, len(ks), min(ks)) for key, ks in replications.items())
    return tuple(sorted(problems, key=lambda problem: problem.first))
