"""Who is charged for which time. The clock here moves only when work says so."""

import time

import numpy as np
import pytest

from pipeline import Study
from pipeline.worker import timing
from pipeline.worker.methods import BoundMethod
from pipeline.worker.sampling import Source
from pipeline.worker.simulate import replicate
from xicalc import batch


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 0, 2)])
def test_shared_work_is_done_once_and_counts_in_full_for_each_method_that_uses_it(
    order, monkeypatch
):
    spent = []
    monkeypatch.setattr(timing, "_cpu_time", lambda: sum(spent))
    stopwatch, rows = timing.Stopwatch(3), np.ones((1, 5))
    samples = timing.SharedSamples(batch.Samples(rows, rows, batch.seeds("", 0, 1)), stopwatch)

    def rank():
        spent.append(100)

    def resample():
        samples.once(rank)
        spent.append(1000)

    def method(own, *shared):
        spent.append(own)
        for piece in shared:
            samples.once(piece)

    methods = [(1, rank), (2, resample, rank, resample), (4,)]
    for position in order:
        stopwatch.charge(position, 1, method, *methods[position])
    assert stopwatch.seconds == [101, 1102, 4] and sum(spent) == 1107


def test_sleeping_takes_wall_time_and_no_cpu_time():
    def sleeps(x, y, rng):
        time.sleep(0.1)
        return 0.0

    study = Study(models=8, n=9, estimators=sleeps)
    result = replicate(Source(0, study.models[0], None, 9), [study.estimators], 0, 3)
    assert result.seconds[0] < 0.1 and result.wall_seconds[0] >= 0.3


def test_a_measured_batch_of_built_ins_stands_for_those_that_follow(monkeypatch):
    study, rows = Study(models=8, n=9, estimators="raw"), []
    source, apply = Source(0, study.models[0], None, 9), BoundMethod.apply

    def a_second_a_row(method, drawn, guard):
        rows.append(drawn.samples.rows)
        return apply(method, drawn, guard)

    monkeypatch.setattr(BoundMethod, "apply", a_second_a_row)
    monkeypatch.setattr(timing, "_cpu_time", lambda: sum(rows))
    for count in (1, 20_000, 100_000):
        assert replicate(source, [study.estimators], 0, count).seconds[0] == pytest.approx(count)
