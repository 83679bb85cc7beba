import collections
import random

from hypothesis import given
from hypothesis import strategies as st

from pipeline import Study
from pipeline.store.progress import Progress, Span
from pipeline.sweep.backlog import Backlog
from pipeline.sweep.plan import plan
from pipeline.sweep.task import Outcome, Piece, Timing, Values

CELL, OUTPUTS = (0, 0, 0), [(0, -1), (1, -1), (0, 0)]
spans = st.builds(
    Span,
    st.just(CELL),
    st.sets(st.sampled_from(OUTPUTS)).map(tuple),
    st.integers(0, 30),
    st.integers(0, 30),
)


def results(some):
    return [
        (s.cell, output, k) for s in some for output in s.outputs for k in range(s.start, s.stop)
    ]


@given(st.lists(spans, max_size=8), st.integers(1, 35))
def test_missing_is_exactly_what_is_asked_and_not_stored(stored, replications):
    progress = Progress(stored)
    assert sorted(results(progress.spans())) == sorted(set(results(stored)))
    asked = results([Span(CELL, OUTPUTS, 0, replications)])
    missing = progress.missing(CELL, OUTPUTS, replications)
    assert sorted(results(missing)) == sorted(set(asked) - set(results(stored)))


def outcome_of(steps, seconds):
    outcome = Outcome()
    for piece in (step for step in steps if isinstance(step, Piece)):
        count = piece.span.stop - piece.span.start
        outcome.timings.append(Timing(piece.span, count, count * seconds, 0.001))
        if piece.writes:
            outcome.written += [piece.span, *(values.span for values in piece.given)]
        else:
            outcome.returned.append(Values(piece.span, {}))
    return outcome


@given(st.integers(1, 40), st.sampled_from([1e-6, 1e-3, 0.05]), st.integers(0, 99))
def test_every_result_is_written_once_and_no_chunk_has_two_writers(threads, seconds, seed):
    planned = plan(Study(models=8, n=[10, 2000], replications=700), None, Progress())
    backlog, order = Backlog(planned, Progress()), random.Random(seed)
    flying, written = [], []
    while True:
        flying += filter(None, [backlog.deliveries()])
        while len(flying) < 2 * threads and (steps := backlog.next_task(threads)[0]):
            flying.append(steps)
        writers = collections.Counter(
            block
            for steps in flying
            for block in {
                (s.span.cell, s.block) for s in steps if isinstance(s, Piece) and s.writes
            }
        )
        assert max(writers.values(), default=1) == 1
        if not flying:
            break
        steps = flying.pop(order.randrange(len(flying)))
        outcome = outcome_of(steps, seconds)
        backlog.finished(steps, outcome)
        written += outcome.written
    assert sorted(results(written)) == sorted(results(s for cell in planned.spans for s in cell))


def test_every_cell_is_begun_before_any_is_continued():
    study = Study(models=[1, 4, 7], sigma=[0.1, 1], n=[10, 100, 5000], replications=10**9)
    backlog = Backlog(plan(study, None, Progress()), Progress())
    pieces = []
    while len(pieces) < study.cells:
        pieces += [step for step in backlog.next_task(2)[0] if isinstance(step, Piece)]
    assert len({piece.span.cell for piece in pieces[: study.cells]}) == study.cells


def test_a_slow_first_measurement_does_not_stick():
    backlog = Backlog(plan(Study(models=8, n=10, replications=10**7), None, Progress()), Progress())
    for seconds in (1e-3, 2e-7):  # the first includes compiling
        steps, _ = backlog.next_task(1)
        backlog.finished(steps, outcome_of(steps, seconds))
    assert backlog.seconds_left < 10**7 * 3e-7
