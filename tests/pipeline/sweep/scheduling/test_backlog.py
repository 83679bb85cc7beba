import dataclasses

from hypothesis import given
from hypothesis import strategies as st

from pipeline import Study
from pipeline.store.progress import MethodKey, Progress, Span
from pipeline.sweep.planning.plan import plan_for
from pipeline.sweep.scheduling.backlog import Backlog
from pipeline.worker.task import SpanStep

CELL = (0, 0, 0)
METHODS = [MethodKey("estimator", (0,)), MethodKey("test", (0,)), MethodKey("interval", (0, 0))]
spans = st.builds(
    Span,
    st.just(CELL),
    st.sets(st.sampled_from(METHODS)).map(tuple),
    st.integers(0, 30),
    st.integers(0, 30),
)


def results(some):
    return [
        (s.cell, method, k) for s in some for method in s.methods for k in range(s.start, s.stop)
    ]


@given(st.lists(spans, max_size=8), st.integers(0, 20), st.integers(0, 20))
def test_missing_is_exactly_what_is_asked_and_not_stored(stored, start, count):
    progress = Progress(stored)
    assert sorted(results(progress.spans())) == sorted(set(results(stored)))
    asked = Span(CELL, tuple(METHODS), start, start + count)
    missing = progress.missing(asked)
    assert sorted(results(missing)) == sorted(set(results([asked])) - set(results(stored)))


def backlog_of(study, **changes):
    planned = plan_for(study, None)
    backlog = Backlog(dataclasses.replace(planned.manifest, **changes), planned.truths)
    backlog.add(span for spans in planned.spans for span in spans)
    return backlog


def next_steps(backlog, threads, seconds=None):
    """The next task's spans, which are found to take so many seconds a replication."""
    steps = [step for step, *_ in backlog.next_task(threads) if isinstance(step, SpanStep)]
    for step in steps if seconds else ():
        backlog.learn(step.span, seconds * (step.span.stop - step.span.start))
    return steps


@given(st.integers(1, 40), st.sampled_from([1e-6, 1e-3, 0.05]), st.sampled_from([16, 100, 1000]))
def test_every_result_is_handed_out_once_and_workers_write_only_whole_chunks(
    threads, seconds, chunk
):
    backlog, steps = backlog_of(Study(models=8, n=[10, 2000], replications=700), chunk=chunk), []
    while backlog:
        steps += next_steps(backlog, threads, seconds)
    asked = [Span((0, 0, n), backlog.manifest.request.methods, 0, 700) for n in (0, 1)]
    assert sorted(results(step.span for step in steps)) == sorted(results(asked))
    assert all(s.writes == (s.span.start % chunk == s.span.stop % chunk == 0) for s in steps)


def test_every_cell_is_begun_before_any_is_continued():
    study = Study(models=[1, 4, 7], sigma=[0.1, 1], n=[10, 100, 5000], replications=10**9)
    backlog, begun = backlog_of(study), []
    while len(begun) < study.cells:
        begun += next_steps(backlog, 2)
    assert len({step.span.cell for step in begun[: study.cells]}) == study.cells


def test_cheap_cells_advance_together_in_far_fewer_steps_than_chunks():
    study = Study(models=1, sigma=[0.1, 0.2, 0.5, 1], n=[20, 30], replications=10**9)
    backlog, reached, count = backlog_of(study), {}, 0
    chunk = backlog.manifest.chunk
    while sum(reached.values()) < 5000 * chunk:
        steps = next_steps(backlog, 100, 3e-7)
        reached |= {step.span.cell: step.span.stop for step in steps}
        assert max(reached.values(), default=0) <= 4 * max(chunk, min(reached.values(), default=0))
        count += len(steps)
    assert count < 200


def test_before_any_reply_spans_grow_only_where_no_users_code_runs():
    def growth(**more):
        backlog = backlog_of(Study(models=8, n=100, replications=10**9, **more))
        steps = [step for _ in range(50) for step in next_steps(backlog, 1000)]
        sizes = [step.span.stop - step.span.start for step in steps]
        return max(sizes) / sizes[0]

    assert growth() > 8
    assert growth(estimators={"name": lambda x, y, rng: 0.0}) == 1


def test_one_slow_measurement_does_not_stick():
    backlog = backlog_of(Study(models=8, n=10, replications=10**7))
    for seconds in (1e-3, 2e-7):
        next_steps(backlog, 1, seconds)
    assert backlog.seconds_left < 10**7 * 3e-7
