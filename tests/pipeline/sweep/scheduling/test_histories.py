"""Whatever happens to its tasks, a run ends with the results of an undisturbed one."""

import contextlib
import functools
import math
import random
import re

import numpy as np
import pytest
from simulated_cluster import Cluster, Killed, Node

from pipeline import RunError, Study
from pipeline.display import Display
from pipeline.operations import verify
from pipeline.store.reading import find_store
from pipeline.sweep import precision
from pipeline.sweep.scheduling.worker_events import Lost

BASE = {"models": 8, "n": [5, 6], "estimators": "raw"}
#: Each run of a history takes the next study, or the same one again after a kill.
GROWTH = [
    [{"replications": 40}, {"replications": 70}],
    [{"replications": 48}, {"replications": 55, "estimators": ["raw", "normalized"]}],
    [{"replications": 20}, {"replications": 64, "tests": "asymptotic"}],
    [{"replications": 210, "n": 5, "precision": {"bias": 0.0235}}],
]


class UnreliableCluster(Cluster):
    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        freezes = [sorted(draw.uniform(0, 30) for _ in "ab") for _ in range(draw.randint(1, 3))]
        nodes = [Node(), *(Node(draw.choice([1, 1, 20]), tuple(times)) for times in freezes)]
        seconds = draw.choice([1e-5, 0.002, 0.03, 0.3])
        super().__init__(nodes, seconds, guess=seconds * draw.choice([0.01, 0.1, 1]))
        self.deaths = 0

    def schedule(self, handle, task, costs, start, end):
        fate, delay = self.draw.random(), self.draw.expovariate(1 / 10)
        if fate < 0.1:  # it runs twice
            super().schedule(handle, task, costs, start + delay * self.draw.random(), end + delay)
        if fate > 0.9 and self.deaths < 3:  # its answer is lost, and it writes all the same
            self.deaths += 1
            self.at(start, lambda: self.reply(handle, Lost()))
            super().schedule(None, task, costs, start, end + delay)
        elif 0.7 < fate < 0.9:  # it is late
            super().schedule(handle, task, costs, start, end + delay)
        else:
            super().schedule(handle, task, costs, start, end)

    def replies(self, timeout):
        return super().replies(timeout and self.draw.choice([timeout, 1.0]))

    def run_and_kill(self, study):
        def kill():
            if self.files.lease and is_first_try:
                self.files.lease = None
                raise Killed

        is_first_try = True
        self.at(self.now + self.draw.uniform(0, 60 * self.seconds + 1), kill)
        with contextlib.suppress(Killed, RunError):
            self.run(study)
        is_first_try = False


def stored_bits(files):
    """All that the journal vouches for. It raises if a chunk lacks any of that."""
    found = find_store(files)
    assert verify._scan(found, Display(quiet=True))[1] == []
    chunks = {key: data for key, data in files.contents.items() if "/c." in key}
    return sorted(found.progress.series()), chunks, found.manifest.request, found.manifest.truths


@functools.cache
def studies_and_bits(number):
    studies = [Study(**BASE | change) for change in GROWTH[number]]
    cluster = Cluster([Node()], seconds=1e-3)
    cluster.run(studies[-1])
    return studies, stored_bits(cluster.files)


def check_history(seed):
    (studies, expected), cluster = studies_and_bits(seed % len(GROWTH)), UnreliableCluster(seed)
    for study in studies:
        if cluster.draw.random() < 0.4:
            cluster.run_and_kill(study)
            stored_bits(cluster.files)
        cluster.run(study)
    assert stored_bits(cluster.files) == expected, seed
    cluster.pass_time(math.inf)  # the last stragglers wake
    assert stored_bits(cluster.files) == expected, seed


@pytest.mark.parametrize(
    "seeds", [range(100), pytest.param(range(100, 2000), marks=pytest.mark.slow)], ids=str
)
def test_lost_late_repeated_and_reordered_tasks_change_no_byte(small_chunks, monkeypatch, seeds):
    monkeypatch.setattr(precision, "FIRST_CHECKPOINT", 10)
    for seed in seeds:
        check_history(seed)


SWEEP = Study(models=8, n=[5, 6, 7, 8], estimators="raw", replications=7000)
SECONDS = 0.01  # so seven workers need 40 s


@pytest.mark.parametrize(
    ("node", "message"),
    [
        (Node(frozen=(0.0, 1e6)), "The worker node-7 has gone silent"),
        (Node(frozen=(10.0, 1e6)), "The worker node-7 has gone silent"),
        (Node(slowness=20), "The worker node-7 is far slower"),
    ],
)
def test_one_sick_worker_in_eight_is_named_and_replaced_and_costs_little(node, message):
    cluster = Cluster([*(Node() for _ in range(7)), node], SECONDS)
    cluster.run(SWEEP)
    assert cluster.now < 1.2 * 40
    assert cluster.said[0].startswith(message) and cluster.replaced == ["node-7"]


def test_a_worker_that_freezes_near_the_end_is_not_waited_for():
    cluster = Cluster([*(Node() for _ in range(7)), Node(frozen=(33.0, 1e6))], SECONDS)
    cluster.run(SWEEP)
    assert cluster.now < 1.2 * 40


def test_healthy_workers_are_never_blamed_even_for_long_replications():
    cluster = Cluster([Node() for _ in range(8)], seconds=100.0)
    cluster.run(Study(models=8, n=[5, 6], estimators="raw", replications=11))
    assert cluster.said == cluster.replaced == []


def test_a_precision_keeps_many_workers_busy():
    study = Study(models=8, n=[5, 8, 12, 20], estimators="raw", precision={"bias": 0.001})
    cluster = Cluster([Node() for _ in range(96)], seconds=0.03)
    cluster.run(study)
    stops = [
        at.replications for at in find_store(cluster.files).manifest.request.checkpoints.values()
    ]
    assert len(set(stops)) > 2
    assert np.sum(stops) * 0.03 / (96 * cluster.now) > 0.85


class DeadlyCluster(Cluster):
    """One replication kills its worker, with the answers that it has not yet delivered."""

    def submit(self, handle, task, address):
        spans = [step.span for step in task.steps if hasattr(step, "span")]
        if any(span.cell[2] == 1 and span.start <= 7 < span.stop for span in spans):
            self.nodes.pop(address, None)
            self.nodes[f"after {address}"], self._wanted = Node(), set()
        elif address in self.nodes:
            super().submit(handle, task, address)


def test_a_step_that_keeps_killing_its_workers_is_named_and_no_other():
    cluster = DeadlyCluster([Node()], seconds=0.01)
    with pytest.raises(RunError, match=r"keeps killing its workers: .*n = 6") as raised:
        cluster.run(Study(models=8, n=[5, 6], replications=50))
    first, last = map(int, re.search(r"(\d+) to (\d+)", str(raised.value)).groups())
    assert first <= 7 <= last


def test_a_worker_that_is_alive_and_never_answers_is_replaced():
    cluster = Cluster([*(Node() for _ in range(7)), Node(slowness=1e6)], SECONDS)
    cluster.run(Study(**SWEEP.model_dump() | {"replications": 14_000}))
    assert cluster.replaced == ["node-7"]


def test_a_slow_worker_whose_tasks_come_back_before_a_copy_is_named_too():
    cluster = Cluster([*(Node() for _ in range(7)), Node(slowness=7)], SECONDS)
    cluster.run(SWEEP)
    assert cluster.replaced == ["node-7"]


def test_a_worker_that_stops_once_to_compile_is_not_blamed():
    cluster = Cluster([Node() for _ in range(8)], SECONDS)
    compiler = cluster.nodes["node-7"]
    cluster.at(5.0, lambda: setattr(compiler, "free_at", 17.0))
    cluster.run(SWEEP)
    assert cluster.said == cluster.replaced == []
