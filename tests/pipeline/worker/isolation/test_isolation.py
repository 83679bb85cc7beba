"""Users' code that hangs or crashes, and the child processes that it runs in."""

import ctypes
import functools
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

from pipeline import RunError, Study
from pipeline.store import chunk_format
from pipeline.store.problems import ERROR
from pipeline.worker.isolation import parent as isolation
from pipeline.worker.isolation.parent import isolated
from pipeline.worker.sampling import Source
from pipeline.worker.simulate import replicate

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses libc and signals")

LIMIT = 0.4
WAYS_TO_FAIL = {
    "abort": "ChildProcessError: the call ended its process with SIGABRT",
    "segfault": "ChildProcessError: the call ended its process with SIGSEGV",
    "exit": "ChildProcessError: the call ended its process with exit code 0",
    "kill": "ChildProcessError: the call ended its process with SIGKILL, which usually means",
    "hang": "TimeoutError: the call took longer than the time limit of 0.4 s",
}


def fail(how):
    if how == "abort":
        os.abort()
    if how == "segfault":
        ctypes.string_at(0)
    if how == "exit":
        os._exit(0)
    if how == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    if how == "hang":
        ctypes.PyDLL(None).sleep(600)  # in C, with the GIL held
    raise ArithmeticError


def model(n, sigma, rng, size=None):
    how = os.getenv("MODEL_FAILS")  # a parameter would change the samples
    x, y = rng.random((2, n) if size is None else (2, size, n))
    if how and (x[..., 0] > 0.9).any():
        fail(how)
    return x, y


def estimator(x, y, rng, how=None, above=0.97):
    if how and (x[..., 0] > above).any():
        fail(how)
    return y[..., 0] + rng.random(y.shape[:-1])


def compute(start=0, stop=100, on_error="record", time_limit=None, watch=None, **keys):
    study = Study(**{"models": model, "estimators": "raw", "sigma": 1, "n": 9} | keys)
    methods = [(entry,) for entry in study.estimators]
    methods += [(entry, interval) for entry in study.estimators for interval in study.intervals]
    source = Source(0, study.models[0], 1.0, study.n[0])
    return replicate(source, methods, start, stop, on_error, time_limit, watch)


def bits(*results):
    return np.hstack([np.vstack(result.values) for result in results]).view(np.uint64)


def errors(result):
    return {(e.replication, e.method, e.entry) for e in result.events if e.severity == ERROR}


def with_bad_estimator(how):
    bad = {"name": estimator, "label": "bad", "how": how}
    return {"estimators": [estimator, bad, "raw"]}


@pytest.mark.parametrize("how", WAYS_TO_FAIL)
def test_a_call_that_hangs_or_crashes_is_recorded_like_one_that_raises(how):
    expected = compute(**with_bad_estimator("raise"))
    result = compute(**with_bad_estimator(how), time_limit=LIMIT)
    assert_array_equal(bits(result), bits(expected))
    assert errors(result) == errors(expected) != set()
    assert all(event.message.startswith(WAYS_TO_FAIL[how]) for event in result.events)
    assert not chunk_format.is_failed(np.vstack([result.values[0], result.values[2]])).any()


@pytest.mark.parametrize("how", ["abort", "hang"])
def test_stopping_names_the_first_such_call_and_keeps_what_came_before(how):
    expected = compute(on_error="stop", **with_bad_estimator("raise"))
    result = compute(on_error="stop", time_limit=LIMIT, **with_bad_estimator(how))
    assert_array_equal(bits(result), bits(expected))
    where = f"the estimator bad failed at here, replication {expected.failure.replication}"
    assert result.failure.explain("here") == f"{where}:\n{WAYS_TO_FAIL[how]}"


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("place", ["model", "estimator"])
def test_crashes_give_the_same_results_however_the_work_is_cut(place, vectorized, monkeypatch):
    def computed(how, start, stop):
        if place == "model":
            monkeypatch.setenv("MODEL_FAILS", how)
            return compute(start, stop, models={"name": model, "vectorized": vectorized}, n=512)
        bad = {"name": estimator, "how": how, "above": 0.99, "vectorized": vectorized}
        return compute(start, stop, estimators=bad, intervals="normal", n_resamples=10)

    expected, parts = (
        computed("raise", 0, 70),
        [computed("abort", 0, 37), computed("abort", 37, 70)],
    )
    assert_array_equal(bits(*parts), bits(expected))
    assert errors(parts[0]) | errors(parts[1]) == errors(expected) != set()


def test_a_group_that_is_too_slow_is_computed_one_by_one_with_a_warning():
    def slow(x, y, rng):
        time.sleep(600 if len(x) > 1 else 0)
        return x[:, 0]

    result = compute(0, 5, time_limit=LIMIT, estimators={"name": slow, "vectorized": True})
    assert np.isfinite(result.values).all() and not errors(result)
    assert len(result.events) == 5 and "one by one after TimeoutError" in result.events[0].message


def note(path):
    with open(path, "a") as file:  # noqa: PTH123
        file.write(".")


def counted(x, y, rng, path, how=None, above=0.97):
    note(path)
    return estimator(x, y, rng, how, above)


def test_no_call_is_waited_for_twice(tmp_path):
    def hangs(x, y, rng, path=str(tmp_path / "hangs")):
        if x[0] > 0.97:
            note(path)
            fail("hang")
        return 0.0

    result = compute(estimators=hangs, time_limit=LIMIT)
    assert len((tmp_path / "hangs").read_text()) == len(errors(result)) > 0


def test_constant_crashes_do_not_have_the_other_methods_computed_again_and_again(tmp_path):
    good = {"name": counted, "path": str(tmp_path / "calls")}
    result = compute(0, 30, estimators=[good, {"name": estimator, "how": "exit", "above": 0}])
    assert len(errors(result)) == 30
    assert len((tmp_path / "calls").read_text()) < 8 * 30  # starting over each time takes 61 * 30


def test_a_crash_that_does_not_happen_again_is_no_error(tmp_path):
    def once(x, y, rng, path=str(tmp_path / "crashed")):
        if not os.path.exists(path):  # noqa: PTH110
            note(path)
            fail("kill")
        return 0.0

    assert not compute(estimators=once).events and (tmp_path / "crashed").exists()


def test_the_limit_is_for_each_call_inside_a_built_in_interval_but_for_the_whole_of_a_users():
    def slow(x, y, rng):
        time.sleep(0.02)
        return x.mean()

    def endless(x, y, estimator, confidence_level, rng):
        while True:
            estimator(x, y, rng)

    keys = {"estimators": slow, "intervals": ["normal", endless], "n_resamples": 50}
    assert [method for _, method, _ in errors(compute(0, 1, time_limit=LIMIT, **keys))] == [2]


def test_importing_and_compiling_count_neither_against_the_limit_nor_as_time(tmp_path, monkeypatch):
    (tmp_path / "slow_to_load.py").write_text("import time\ntime.sleep(1)\n")
    monkeypatch.syspath_prepend(tmp_path)

    def loads(x, y, rng):
        import importlib

        import numba

        importlib.import_module("slow_to_load")
        return numba.njit(lambda values: np.sort(values)[0])(x)

    result = compute(0, 1, time_limit=LIMIT, estimators=loads)
    assert not result.events and result.wall_seconds[0] < 1 and result.seconds[0] < 0.2


def test_the_watcher_hears_of_the_call_and_can_end_it():
    heard, before = [], isolated("", os.getpid)

    def watch(*call):
        heard.append(call)
        if call[2] > 0.5:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        compute(watch=watch, **with_bad_estimator("hang"))
    first = min(errors(compute(**with_bad_estimator("raise"))))[0]
    assert heard[-1][:2] == ("estimator bad", first) and not psutil.pid_exists(before)


def test_any_function_gives_its_result_or_a_failure():
    assert isolated("mine", functools.partial(divmod, 7, 2)) == (3, 1)
    raised = isolated("mine", functools.partial(divmod, 7, 0))
    assert raised.error.startswith("ZeroDivisionError") and not raised.ended_process
    for function, how in ((os.abort, "abort"), (functools.partial(time.sleep, 600), "hang")):
        failure = isolated("mine", function, LIMIT)
        assert (failure.entry, failure.error.strip()) == ("mine", WAYS_TO_FAIL[how])
        assert failure.ended_process


class Unloadable:
    def __init__(self, *loader):
        self.loader = loader

    def __reduce__(self):
        return self.loader


def test_code_that_cannot_be_loaded_ends_the_run():
    with pytest.raises(ModuleNotFoundError):
        isolated("mine", Unloadable(__import__, ("not_installed",)))
    with pytest.raises(RunError, match="keeps ending with SIGABRT, while it loads"):
        isolated("mine", Unloadable(os.abort, ()))


def evaluated(expression):
    return isolated("mine", functools.partial(eval, expression, {}))


def test_each_thread_keeps_a_child_with_random_numbers_of_its_own():
    def draw(_):
        pid = isolated("", os.getpid)
        drawn = (
            evaluated("__import__('numpy').random.rand()"),
            evaluated("__import__('random').random()"),
        )
        assert isolated("", os.getpid) == pid
        return pid, *drawn

    results = []
    for _ in range(3):
        with ThreadPoolExecutor(1) as pool:
            results += pool.map(draw, [0])
    assert all(len(set(column)) == 3 for column in zip(*results, strict=True))
    assert_all_end([pid for pid, *_ in results])


def test_the_child_follows_the_parents_folder_and_variables(tmp_path, monkeypatch):
    isolated("", os.getpid)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GREETING", "hello")
    assert isolated("", os.getcwd) == str(tmp_path)
    assert isolated("", functools.partial(os.getenv, "GREETING")) == "hello"


def test_users_code_may_start_processes():
    def pooled(x, y, rng):
        with multiprocessing.Pool(1) as pool:
            return pool.apply(abs, [-2.0])

    assert_array_equal(compute(0, 2, estimators=pooled).values, [[[2, 2]]])


def test_work_goes_on_after_the_server_is_killed():
    child = psutil.Process(isolated("", os.getpid))
    child.parent().kill()
    assert_all_end([child.pid])
    assert not compute(estimators=estimator).events


def test_children_can_be_started_without_forking(monkeypatch):
    monkeypatch.setattr(isolation, "START_METHOD", "spawn")
    isolation.stop_server()
    try:
        assert "spawn_main" in str(psutil.Process(isolated("", os.getpid)).cmdline())
        assert isolated("mine", functools.partial(time.sleep, 600), LIMIT).ended_process
    finally:
        isolation.stop_server()


def assert_all_end(pids):
    def is_alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 20
    while any(map(is_alive, pids)):
        assert time.monotonic() < deadline
        time.sleep(0.02)


STUCK = """
import functools
from pipeline.worker.isolation.parent import isolated

code = '''
import ctypes, os, subprocess
own = [subprocess.Popen(["sleep", "600"], start_new_session=new).pid for new in (False, True)]
print(os.getppid(), os.getpid(), *own)
ctypes.PyDLL(None).sleep(600)
'''
try:
    isolated("mine", functools.partial(exec, code, {}))
except KeyboardInterrupt:
    pass
"""


@pytest.mark.parametrize(
    ("send", "number"),
    [(os.kill, signal.SIGKILL), (os.killpg, signal.SIGKILL), (os.killpg, signal.SIGINT)],
)
def test_a_stuck_child_and_its_processes_end_quietly_with_the_parent(send, number):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", STUCK], text=True, **options) as parent:
        pids = [int(word) for word in parent.stderr.readline().split()]
        send(parent.pid, number)
        assert parent.communicate(timeout=20) == ("", "")
    assert len(pids) == 4
    assert_all_end(pids)
