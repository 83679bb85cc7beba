"""What a worker does with a span of several whole chunks, on a real store."""

import dataclasses

import pytest
from numpy.testing import assert_array_equal
from sweeps import chunks_of

import pipeline
from pipeline import Study
from pipeline.store import files
from pipeline.store.lease import lease
from pipeline.store.writing import recording
from pipeline.sweep.planning.plan import plan_for
from pipeline.worker import task
from pipeline.worker.sampling import Source
from pipeline.worker.simulate import replicate


def first_x(x, y, rng, refused=None):
    if x[0] == refused:
        raise ZeroDivisionError
    return x[0]


def step_for(estimator, writes):
    planned = plan_for(Study(models=8, n=9, replications=90, estimators=estimator), None)
    [[span]], manifest = planned.spans, planned.manifest
    methods, source = (manifest.entries_of(span.methods[0]),), Source.of(manifest, span.cell)
    return manifest, task.SpanStep(span._replace(start=16, stop=80), source, methods, writes)


def values_of(step):
    return replicate(step.source, step.methods, 0, 90).values[0][0]


def perform_and_store(store, manifest, steps, **changes):
    where = files.at(store)
    with lease(where, print) as key, recording(where, key, manifest, None) as writer:
        work = dataclasses.replace(task.Task(writer.shards, key, steps, seconds=1e9), **changes)
        answers = task.perform(work)
        written_by_worker = len(chunks_of(store))
        writer.add(answers[0].result)
    return answers, written_by_worker


def assert_holds(store, expected, stop):
    expected[:16] = expected[stop:] = float("nan")
    assert_array_equal(pipeline.open_results(store).estimate.values.ravel(), expected)


@pytest.mark.parametrize("failing", [16, 37, 48])
def test_all_that_comes_before_a_failure_is_kept(store, small_chunks, failing):
    expected = values_of(step_for(first_x, writes=False)[1])
    manifest, step = step_for({"name": first_x, "refused": expected[failing]}, writes=False)
    [answer], _ = perform_and_store(store, manifest, [step, step])
    assert answer.failure.replication == failing
    assert_holds(store, expected, failing)


@pytest.mark.parametrize("changes", [{}, {"lease": "elsewhere/lease.json"}])
def test_a_worker_that_cannot_write_whole_chunks_sends_them_back(store, small_chunks, changes):
    manifest, step = step_for("raw", writes=True)
    _, written_by_worker = perform_and_store(store, manifest, [step], **changes)
    assert written_by_worker == (0 if changes else 4)
    assert_holds(store, values_of(step), 80)


def test_a_task_whose_time_is_up_answers_with_the_steps_that_it_has(store, small_chunks):
    manifest, step = step_for("raw", writes=False)
    answers, _ = perform_and_store(store, manifest, [step, step, step], seconds=0)
    assert len(answers) == 1
