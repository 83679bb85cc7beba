"""Users' code that raises, warns, hangs or crashes, in a whole run."""

import os
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sweeps import assert_holds_study, assert_same_cube, done, killed_at_every_write

import pipeline
from pipeline import RunError, Study
from pipeline.store import chunk_format, problems
from pipeline.worker.sampling import Source
from pipeline.worker.simulate import replicate


def first_x(x, y, rng):
    return x[0]


def picky(x, y, rng):
    if len(x) == 9 and x[0] < -0.5:
        warnings.warn("small", stacklevel=1)
        warnings.warn("small", stacklevel=1)
    if len(x) == 9 and x[0] > 0.6:
        raise ZeroDivisionError("large") if x[0] > 0.8 else KeyError("middling")
    return np.nan if x[0] < -0.9 else x[0]


STUDY = {"models": 8, "n": 9, "replications": 70, "estimators": [first_x, picky]}
RECORD = STUDY | {"on_error": "record"}


def assert_counts_are_right(store):
    cube = pipeline.open_results(store).squeeze().compute()
    x, values = cube.estimate.sel(estimator=["first_x", "picky"]).values
    assert_array_equal(chunk_format.is_failed(values), x > 0.6)
    assert_array_equal(values, np.where((x > 0.6) | (x < -0.9), np.nan, x))
    where = {
        "ZeroDivisionError: large": x > 0.8,
        "KeyError: 'middling'": (x > 0.6) & (x <= 0.8),
        "UserWarning: small": x < -0.5,
    }
    status = pipeline.status(store)
    found = {p["message"]: (p["count"], p["replication"]) for p in status["problems"]}
    assert found == {key: (mask.sum(), mask.argmax()) for key, mask in where.items() if mask.any()}
    [cell] = status["cells"]
    assert (cell["errors"], cell["warnings"]) == ((x > 0.6).sum(), (x < -0.5).sum())
    assert cube.warnings.sel(estimator="picky") == cell["warnings"] and cube.done.all()


def test_recording_resumes_a_stopped_store_and_says_each_message_once(
    run, store, client, small_chunks, tmp_path, capsys
):
    with pytest.raises(RunError, match='on_error = "record"'):
        run(STUDY)
    cube = pipeline.run(Study(**RECORD), store, client)
    assert_counts_are_right(store)
    assert_same_cube(cube, run(RECORD, tmp_path / "fresh"))
    messages = capsys.readouterr().err
    assert messages.count("UserWarning: small") == messages.count("ZeroDivisionError: large") == 1


def test_counts_are_right_after_a_kill_at_any_write(tmp_path, threads, small_chunks):
    def run(store, replications=36):
        pipeline.run(Study(**RECORD | {"replications": replications}), store, threads, quiet=True)

    run(tmp_path / "begun", 20)
    for store in killed_at_every_write(tmp_path, tmp_path / "begun", run):
        run(store)
        assert_counts_are_right(store)


def test_a_repair_brings_back_the_failures_and_counts_nothing_twice(run, store, client):
    run(RECORD)
    (store / "estimate/c.0.0.0.0.0").unlink()
    assert pipeline.verify(store, repair=True, study=Study(**RECORD), client=client, quiet=True)
    assert_counts_are_right(store)


def test_a_journal_that_is_rebuilt_from_the_chunks_counts_the_errors(run, store):
    before = pipeline.summary_table(run(RECORD))["errors"]
    for path in (store / "_xicalc/journal").iterdir():
        path.write_bytes(b"")
    assert pipeline.verify(store, repair=True, client="never used", quiet=True).repaired
    assert_array_equal(pipeline.summary_table(store)["errors"], before)
    assert pipeline.status(store)["cells"][0]["errors"] == before.max() > 0


def test_replay_reproduces_an_error_that_depends_on_rng(run, store):
    def unlucky(x, y, rng):
        if (draw := rng.random()) < 0.1:
            raise ArithmeticError(draw)
        return 0.5

    study = Study(**RECORD | {"estimators": [], "tests": unlucky, "replications": 400})
    run(study)
    status = pipeline.status(store)
    assert len(status["problems"]) == problems.MOST_MESSAGES_A_SERIES < status["cells"][0]["errors"]
    for problem in status["problems"]:
        where = {key: problem[key] for key in ("model", "sigma", "n", "replication")}
        with pytest.raises(ArithmeticError, match=problem["message"].split()[1]):
            pipeline.replay(store, **where, study=study, call=problem["entry"])


def test_a_model_that_fails_leaves_every_method_undefined_there(run, store):
    def brittle(n, sigma, rng):
        x = rng.random(n)
        return (x, x) if x[0] > 0.3 else None

    model = {"name": brittle, "true_xi": 1, "uses_sigma": False}
    study = Study(**RECORD | {"models": model, "estimators": "raw", "tests": "asymptotic"})
    cube = run(study).squeeze().compute()
    [problem] = pipeline.status(store)["problems"]
    assert problem["entry"] == "model brittle"
    assert 0 < problem["count"] == chunk_format.is_failed(cube.estimate.values).sum() < 70
    assert_array_equal(chunk_format.is_failed(cube.pvalue.values), cube.estimate.isnull())
    assert_holds_study(store, study)


def test_a_method_that_always_fails_stops_the_run_early_and_can_be_mended_in_place(run, store):
    study = RECORD | {"replications": 10**7}
    with pytest.raises(RunError, match=r"mine has failed in all .*\nZeroDivisionError"):
        run(study | {"estimators": {"name": lambda x, y, rng: 1 / 0, "label": "mine"}})
    assert done(store) < 10**6
    cube = run(RECORD | {"estimators": {"name": first_x, "label": "mine"}})
    assert cube.estimate.count() == 70 and pipeline.status(store)["problems"] == []


def test_threads_of_one_worker_each_count_their_own_warnings():
    study = Study(**RECORD)
    source, method = Source(0, study.models[0], None, 9), [study.estimators[1:]]

    def events(start):
        return replicate(source, method, start, start + 500, "record").events

    filters, starts = list(warnings.filters), range(0, 4000, 500)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(events, starts)) == list(map(events, starts))
    assert warnings.filters == filters


def test_true_xi_is_simulated_from_the_samples_that_do_not_fail(run):
    def brittle(n, sigma, rng):
        x = np.arange(n) if rng.random() < 0.7 else 1 / 0
        return x, x

    cube = run(RECORD | {"models": {"name": brittle, "uses_sigma": False}, "estimators": "raw"})
    assert cube.true_xi == 1


def sick(x, y, rng):
    if x[0] > 0.95:
        os.abort()
    time.sleep(600 if x[0] < -0.95 else 0)
    return x[0]


def test_a_run_stops_at_a_crash_or_a_hang_and_goes_on_when_they_are_recorded(run, store):
    study = STUDY | {"estimators": [first_x, sick], "time_limit": 0.5, "replications": 100}
    with pytest.raises(RunError, match=r"estimator sick failed at .* replication \d+:") as stopped:
        run(study)
    x, values = run(study | {"on_error": "record"}).estimate.squeeze().values
    assert_array_equal(values, np.where(abs(x) > 0.95, np.nan, x))
    assert f"replication {np.argmax(abs(x) > 0.95)}:" in str(stopped.value)
    counts = {p["message"].split(":")[0]: p["count"] for p in pipeline.status(store)["problems"]}
    assert counts == {"ChildProcessError": (x > 0.95).sum(), "TimeoutError": (x < -0.95).sum()}
