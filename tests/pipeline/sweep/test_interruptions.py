import contextlib
import itertools
import json
import os
import resource
import shutil
import signal
import subprocess
import threading
import time

import psutil
import pytest
import xarray as xr
from laboratory import Lab
from sweeps import COMMAND, assert_holds_study, chunks_of, done, dying_at, wait_for, xicalc

import pipeline
from pipeline import InputError, RunError, Study
from pipeline.store import files, lease

MODEL = """
import os, time

def slow(n, sigma, rng):
    while os.path.exists("pause"):
        open("paused", "w").close()
        time.sleep(0.05)
    if os.path.exists("out.zarr"):  # the trials before that need not be slow
        time.sleep(float(os.environ.get("DELAY", 0)))
    x = rng.random(n)
    return x, x + sigma * rng.normal(size=n)
"""
STUDY = """
replications = 300
models = [{ name = "mine.py:slow", true_xi = 0.2 }, "bernoulli_product"]
sigma = 0.5
n = [8, 20]
intervals = "normal"
n_resamples = 20
"""
RUN = ("run", "study.toml", "--store", "out.zarr", "--workers", "2")


@pytest.fixture
def start(tmp_path):
    """Starts a run that takes minutes unless it is resumed without DELAY."""
    (tmp_path / "mine.py").write_text(MODEL)
    (tmp_path / "study.toml").write_text(STUDY)
    with contextlib.ExitStack() as stack:

        def start(*more, delay=0.5):
            process = subprocess.Popen(
                [*COMMAND, *RUN, *more],
                cwd=tmp_path,
                env=os.environ | {"DELAY": str(delay)},
                stderr=subprocess.PIPE,
                text=True,
                start_new_session=True,
            )
            stack.enter_context(process)
            stack.callback(kill_group, process)
            return process

        yield start


def kill_group(process):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)


def all_gone(processes):
    def is_gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(is_gone, processes))


def resume(run, store, **overrides):
    study = Study.from_file(store.with_name("study.toml"), **overrides)
    run(study)
    assert_holds_study(store, study)
    assert pipeline.verify(store, quiet=True).damaged == []
    assert not list(store.rglob("*.partial"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM), (os.killpg, signal.SIGTERM)],
)
def test_a_signal_stops_the_run_and_its_busy_workers(start, run, store, send, number):
    process = start()
    wait_for(lambda: done(store))
    store.with_name("pause").touch()
    wait_for(store.with_name("paused").exists)
    workers = psutil.Process(process.pid).children(recursive=True)
    send(process.pid, number)
    messages = process.communicate(timeout=60)[1]
    assert process.returncode == 128 + number
    assert messages.endswith(f"To resume, run:\n  xicalc {' '.join(RUN)}\n")
    assert "Traceback" not in messages
    wait_for(lambda: all_gone(workers))
    store.with_name("pause").unlink()
    resume(run, store)


@pytest.mark.parametrize("send", [os.kill, pytest.param(os.killpg, marks=pytest.mark.slow)])
def test_kill_9_leaves_useful_results_and_nothing_to_clean(start, run, store, send):
    process = start()
    wait_for(lambda: done(store) and all(cell["done"] for cell in pipeline.status(store)["cells"]))
    assert pipeline.status(store)["running"]
    client, before = psutil.Process(process.pid), done(store)
    family = [client, *client.children(recursive=True)]
    send(process.pid, signal.SIGKILL)
    wait_for(lambda: all_gone(family))  # they die in any order, and the client stays a zombie
    status = pipeline.status(store)
    assert before <= status["done"] < status["total"]
    assert not status["complete"] and not status["running"]
    table = pipeline.summarize(pipeline.open_results(store).sel(model="slow")).compute()
    assert (table.replications < 300).all() and (table.valid == table.replications).all()
    assert table.bias.notnull().all()
    resume(run, store)


@pytest.mark.slow
def test_kill_9_as_the_store_is_made_and_as_it_grows(start, run, store):
    process = start()
    wait_for(store.exists)
    kill_group(process)
    process.wait()
    resume(run, store)
    process = start("--replications", "40000")
    wait_for(lambda: pipeline.status(store)["total"] > 10**5)
    kill_group(process)
    process.wait()
    resume(run, store, replications=400)


@pytest.mark.slow
def test_summary_of_a_vast_sweep_that_has_barely_begun(start, store):
    process = start("--replications", "1e9")
    wait_for(lambda: done(store))
    process.terminate()
    process.wait()
    rows = json.loads(xicalc("summary", store, "--format", "json").stdout)
    assert sum(2 * row["replications"] for row in rows) == done(store)  # estimate and interval


@pytest.mark.slow
def test_a_run_outlives_its_workers(start, store):
    process = start(delay=0.02)
    wait_for(lambda: done(store))
    workers = Lab.workers_of(psutil.Process(process.pid))
    assert len(workers) == 2
    for worker in workers:
        worker.kill()
    messages = process.communicate(timeout=300)[1]
    assert process.returncode == 0, messages
    assert_holds_study(store, Study.from_file(store.with_name("study.toml")))


@pytest.mark.slow
def test_a_second_run_is_refused(start, run, store):
    process = start()
    wait_for(lambda: done(store))
    assert (
        f"in use by another run (process {process.pid}"
        in xicalc(*RUN, code=2, cwd=store.parent).stderr
    )
    assert process.poll() is None


def test_of_runs_that_start_together_only_one_holds_the_store(store):
    holders, most, barrier = [], [], threading.Barrier(6)

    def contend():
        barrier.wait()
        with contextlib.suppress(InputError), lease.lease(files.at(store), print):
            holders.append(1)
            time.sleep(0.2)
            most.append(len(holders))
            holders.pop()

    threads = [threading.Thread(target=contend) for _ in range(6)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert set(most) == {1}


def test_a_write_whose_folder_is_half_removed_has_lost_its_lease(store, monkeypatch):
    def empty_the_folder(_):  # as a rival does just before it removes the folder itself
        for path in (store / "run").iterdir():
            path.unlink()

    monkeypatch.setattr(os, "fsync", empty_the_folder)
    with pytest.raises(files.LeaseLostError):
        files.at(store).create("run/lease.json", b"{}")


def test_a_lease_that_a_brief_rival_removed_is_made_again(store, monkeypatch):
    create = files.DiskFiles.create

    def create_and_lose(self, key, data):
        monkeypatch.setattr(files.DiskFiles, "create", create)
        create(self, key, data)
        self.remove(key.rpartition("/")[0])

    monkeypatch.setattr(files.DiskFiles, "create", create_and_lose)
    with lease.lease(files.at(store), print) as key:
        assert (store / key).exists()


def test_a_run_on_another_machine_is_judged_by_its_heartbeat(store, monkeypatch):
    monkeypatch.setattr(lease, "SILENCE_SECONDS", 3.0)
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 0.1)
    where, here = files.at(store), lease._this_process()
    with lease.lease(where, print) as key:
        monkeypatch.setattr(lease, "_this_process", lambda: here | {"machine": "elsewhere"})
        with pytest.raises(InputError, match="in use"), lease.lease(where, print):
            pass
        last_beat = where.read(key)
    where.create(key, last_beat)
    with lease.lease(where, print), pytest.raises(RunError, match="taken over"):
        where.write("estimate/c/0", b"from a worker of the dead run", key)
    assert not (store / "estimate").exists()


@pytest.mark.slow
def test_a_disk_that_takes_no_more_gives_a_clear_error_and_resumes(run, store):
    study = store.with_name("study.toml")
    study.write_text("models = 8\nn = 200\nreplications = 50_000")
    run(Study.from_file(study, replications=100))

    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    messages = xicalc(*RUN, code=1, cwd=store.parent, preexec_fn=small_files).stderr
    assert "cannot write to the store" in messages and "To resume" in messages
    assert "Traceback" not in messages
    resume(run, store)


@pytest.mark.slow
def test_a_read_only_store_can_be_read_and_gives_a_clear_error(run, store):
    study = store.with_name("study.toml")
    study.write_text("models = 8\nn = 20\nreplications = 50")
    run(Study.from_file(study))
    # Root can write anywhere until it gives up that right.
    plain = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if plain and not shutil.which("setpriv"):
        pytest.skip("setpriv is needed to make a folder read-only for root")
    subprocess.run(["chmod", "-R", "a-w", store], check=True)
    outcomes = [
        subprocess.run([*plain, *COMMAND, *words], cwd=store.parent, capture_output=True, text=True)
        for words in (RUN, ("status", "--json", store), (*RUN, "--replications", "60"))
    ]
    subprocess.run(["chmod", "-R", "u+w", store], check=True)
    assert [outcome.returncode for outcome in outcomes] == [0, 0, 1]
    assert json.loads(outcomes[1].stdout)["complete"]
    assert "cannot write to the store" in outcomes[2].stderr
    resume(run, store, replications=60)


SMALL = {"models": 4, "n": 8, "replications": 20, "estimators": "raw"}
LARGER = {"models": [1, 4], "sigma": 1, "replications": 24, "intervals": "normal", "n_resamples": 9}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "study"),
    [(None, SMALL), (SMALL, SMALL | LARGER)],
)
def test_a_stop_at_every_write_resumes(tmp_path, threads, small_chunks, before, study):
    study = Study(**study)
    for change in itertools.count():
        store = tmp_path / f"{change}.zarr"
        if before:
            pipeline.run(Study(**before), store, threads, quiet=True)
        with dying_at(change) as counter, contextlib.suppress(RunError):
            pipeline.run(study, store, threads, quiet=True)
        if before:
            assert done(store) >= before["replications"]
            assert xr.open_zarr(store).compute().estimate.count() > 0
            assert pipeline.verify(store, quiet=True).damaged == []
        full = {key: data for key, (data, _) in chunks_of(store).items() if key.endswith(".0")}
        pipeline.run(study, store, threads, quiet=True)
        assert_holds_study(store, study)
        assert pipeline.verify(store, quiet=True).damaged == []
        assert xr.open_zarr(store, consolidated=False).sizes["replication"] == study.replications
        assert full.items() <= {key: data for key, (data, _) in chunks_of(store).items()}.items()
        if next(counter) <= change:
            break
    assert change > 20
