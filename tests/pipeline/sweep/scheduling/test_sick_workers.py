"""Real workers that freeze, wake up late or hang, on a cluster that the run has only joined."""

import contextlib
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster
from sweeps import assert_holds_study, chunks_of, done, wait_for

import pipeline
from pipeline import Study
from pipeline.sweep.scheduling import main_loop


@contextlib.contextmanager
def joined(workers):
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(workers, threads_per_worker=1, memory_limit=0, **private) as cluster,
        Client(cluster.scheduler_address, set_as_default=False) as client,
    ):
        yield client


def test_a_frozen_worker_is_not_waited_for_and_takes_nothing_back_when_it_wakes(
    store, small_chunks
):
    study = Study(models=8, n=[8, 9, 10], replications=200)
    with joined(2) as client:
        frozen = next(iter(client.run(os.getpid).values()))
        os.kill(frozen, signal.SIGSTOP)
        try:
            pipeline.run(study, store, client, quiet=True)
            larger = Study(**study.model_dump() | {"tests": "auto", "replications": 210})
            pipeline.run(larger, store, client, quiet=True)
            before = chunks_of(store)
        finally:
            os.kill(frozen, signal.SIGCONT)
        wait_for(
            lambda: not any(client.run(lambda dask_worker: dask_worker.active_threads).values())
        )
    assert chunks_of(store) == before
    assert_holds_study(store, larger)


@pytest.mark.slow
def test_a_call_that_hangs_is_named_and_holds_up_nothing_else(store, tmp_path, monkeypatch, capsys):
    def hangs_once(x, y, rng):
        while x[0] == culprit and not (tmp_path / "go").exists():
            time.sleep(0.02)
        return x[0]

    monkeypatch.setattr(main_loop, "_LONG_CALL_SECONDS", 1.0)
    settings = {"models": 8, "n": 8, "replications": 3000}
    with joined(2) as client, ThreadPoolExecutor(1) as thread:
        pipeline.run(Study(**settings), store, client, quiet=True)
        culprit = pipeline.replay(store, "independent_uniform", replication=2500)[0][0]
        study, said = Study(**settings, estimators=hangs_once), []
        running = thread.submit(pipeline.run, study, store, client)
        try:
            wait_for(lambda: said.append(capsys.readouterr().err) or "busy" in "".join(said))
            assert 2 * 3000 < done(store) < 3 * 3000
        finally:
            (tmp_path / "go").touch()
        running.result()
    assert "The estimator hangs_once has been busy" in "".join(said)
    assert "independent_uniform, n = 8, replication 2500" in "".join(said)
    assert_holds_study(store, study)
