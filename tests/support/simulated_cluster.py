"""A cluster and a disk that exist only in memory, on a clock of their own.

The scheduling, the tasks and the store are the real ones. Only the time that things take, and the
messages and writes that get lost or come late, are made up.
"""

import dataclasses
import heapq
import io
import itertools
from unittest import mock

from pipeline.clusters.launcher_state import State
from pipeline.display import Display
from pipeline.store.files import LeaseLostError
from pipeline.store.reading import find_store
from pipeline.store.writing import recording
from pipeline.sweep.planning.plan import plan_for
from pipeline.sweep.scheduling import backlog
from pipeline.sweep.scheduling.intake import Intake
from pipeline.sweep.scheduling.main_loop import Dispatcher
from pipeline.sweep.scheduling.worker_events import WorkerInfo
from pipeline.worker import task as tasks


class Killed(BaseException):
    """The client is gone, and writes nothing more."""


class MemoryFiles:
    root = "memory"

    def __init__(self):
        self.contents, self.lease = {}, None

    def read(self, key):
        return self.contents.get(key)

    def read_with(self, key, reader):
        return reader(io.BytesIO(self.contents[key])) if key in self.contents else None

    def names(self, key=""):
        folder = f"{key}/".lstrip("/")
        inside = (name.removeprefix(folder) for name in self.contents if name.startswith(folder))
        return sorted({name.partition("/")[0] for name in inside})

    def write(self, key, data, lease, sync=True):
        if lease != self.lease:
            raise LeaseLostError
        self.contents[key] = data

    def sync(self, keys):
        pass

    def remove(self, key):
        del self.contents[key]


class HeldBack:
    """The files as a task sees them: it reads now, and its writes land when it ends."""

    def __init__(self, files):
        self.read, self.sync, self.writes = files.read, files.sync, []

    def write(self, key, data, lease, sync=True):
        self.writes.append((key, data, lease))


@dataclasses.dataclass
class Node:
    slowness: float = 1.0
    #: It does nothing, and sends no heartbeat, from the first of these times to the second.
    frozen: tuple[float, float] = (0.0, 0.0)
    free_at: float = 0.0

    def awake(self, time):
        return self.frozen[1] if self.frozen[0] <= time < self.frozen[1] else time


class Cluster:
    """Stands in for `DaskWorkers`. Each node has one thread, and a replication takes `seconds`."""

    def __init__(self, nodes, seconds, guess=0.05):
        self.guess = guess
        self.nodes = {f"node-{number}": node for number, node in enumerate(nodes)}
        self.seconds, self.now, self.files = seconds, 0.0, MemoryFiles()
        self.said, self.replaced = [], []
        self._events, self._numbers = [], itertools.count()
        self._wanted, self._replies = set(), []

    def run(self, study):
        """Run a study as `runner.complete` does, under a new lease."""
        files, found = self.files, find_store(self.files)
        planned, files.lease = plan_for(study, found), f"lease {next(self._numbers)}"
        display, launcher = Display(quiet=True), State(replace=self.replaced.append)
        display.say = lambda line: self.said.append(line) if "% done" not in line else None
        try:
            with (
                mock.patch.object(backlog, "guess_seconds", lambda *_: self.guess),
                recording(files, files.lease, planned.manifest, found) as writer,
            ):
                planned = dataclasses.replace(planned, progress=writer.progress)
                intake = Intake(planned, writer)
                Dispatcher(planned, intake, self, launcher, display, lambda: self.now).run()
        finally:
            files.lease = None

    def at(self, time, action):
        heapq.heappush(self._events, (time, next(self._numbers), action))

    def pass_time(self, until):
        """Let things happen up to that time, or up to the first reply."""
        while self._events and self._events[0][0] <= until and not self._replies:
            time, _, action = heapq.heappop(self._events)
            self.now = max(self.now, time)
            action()
        self.now = self.now if self._replies else until

    def look(self):
        return {
            name: WorkerInfo(name, 1, self.now if node.awake(self.now) == self.now else "frozen")
            for name, node in self.nodes.items()
        }

    def submit(self, handle, task, address):
        node = self.nodes[address]
        costs = [
            node.slowness * self.seconds * (step.span.stop - step.span.start)
            if isinstance(step, tasks.SpanStep)
            else 0.001
            for step in task.steps
        ]
        start = node.awake(max(self.now, node.free_at))
        node.free_at = node.awake(start + sum(costs))
        self._wanted.add(handle)
        self.schedule(handle, task, costs, start, node.free_at)

    def schedule(self, handle, task, costs, start, end):
        """The task reads the store at `start`, and writes and answers at `end`."""

        def begin():
            files = HeldBack(self.files)
            shards = dataclasses.replace(task.shards, files=files)
            answers = tasks.perform(dataclasses.replace(task, shards=shards, seconds=1e9))
            answers = [a._replace(seconds=s) for a, s in zip(answers, costs, strict=False)]
            self.at(end, lambda: finish(files.writes, answers))

        def finish(writes, answers):
            try:
                for write in writes:
                    self.files.write(*write)
            except LeaseLostError:
                return
            self.reply(handle, answers)

        self.at(start, begin)

    def reply(self, handle, reply):
        if handle in self._wanted:
            self._replies.append((handle, reply))

    def release(self, handle):
        self._wanted.discard(handle)

    def replies(self, timeout):
        self.pass_time(self.now + max(timeout, 0.001))
        replies, self._replies = self._replies, []
        return replies

    def close(self):
        self._wanted, self._replies = set(), []
