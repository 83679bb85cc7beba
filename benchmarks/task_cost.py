"""What a task costs the client and the scheduler, and so how many cores one sweep keeps busy.

    python -m benchmarks.task_cost [--threads 50] [--seconds 20]

The tasks are real, and so are the scheduler, the worker and the store. Only the model sleeps in
place of computing, so that one machine can stand for many cores.
"""

import argparse
import contextlib
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil
from distributed import Client

import xicalc
from pipeline import Study
from pipeline.display import Display
from pipeline.store import files
from pipeline.store.lease import lease
from pipeline.sweep import runner, task
from pipeline.sweep.backlog import SECONDS_A_THREAD, Backlog

_SLEEP_SECONDS = 0.25
_MODEL = f"""
import time
def asleep(n, sigma, rng):
    time.sleep({_SLEEP_SECONDS})
    return rng.random(n), rng.random(n)
"""
_CELLS = 20


@contextlib.contextmanager
def _dask(role: str, folder: Path, *flags: str) -> Iterator[psutil.Process]:
    command = [sys.executable, "-m", "dask", role, "--scheduler-file", str(folder / "address")]
    command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    with subprocess.Popen([*command, *flags], stderr=subprocess.DEVNULL) as process:
        try:
            yield psutil.Process(process.pid)
        finally:
            process.kill()


def dask_costs(folder: Path, threads: int, seconds: float) -> tuple[int, float, float]:
    """The number of tasks in a sweep, and the CPU seconds of client and scheduler for each."""
    (folder / "mine.py").write_text(_MODEL)
    study = Study(
        models=[{"name": f"{folder / 'mine.py'}:asleep", "true_xi": 0.0}],
        sigma=0.5,
        n=range(10, 10 + _CELLS),
        replications=max(round(threads * seconds / _SLEEP_SECONDS / _CELLS), 1),
    )
    with (
        _dask("scheduler", folder, "--port", "0") as scheduler,
        _dask("worker", folder, "--no-nanny", "--nthreads", str(threads)),
        Client(scheduler_file=str(folder / "address")) as client,
    ):
        client.wait_for_workers(1, timeout=120)

        def reading() -> tuple[int, float, float]:
            tasks = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
            return tasks, time.process_time(), sum(scheduler.cpu_times()[:2])

        connect, quiet = runner.connection(client, None), Display(quiet=True)
        warm_up = Study(models="linear", sigma=0.5, n=10, replications=10)
        runner.complete(warm_up, folder / "warm.zarr", connect, quiet)
        before = reading()
        runner.complete(study, folder / "sleeping.zarr", connect, quiet)
        tasks, ours, theirs = (b - a for a, b in zip(before, reading(), strict=True))
    return int(tasks), ours / tasks, theirs / tasks


def bookkeeping_share(folder: Path, n: int) -> float:
    """The client's CPU time for each second of a worker's, when tasks hold many small pieces."""
    study = Study(models="linear", sigma=[0.1, 0.5], n=n, replications=400_000_000 // n)
    store, planned = files.at(folder / f"cheap-{n}.zarr"), runner.plan_for(study, None)
    with lease(store, print) as key, runner.recording(store, key, planned, None) as writer:
        backlog = Backlog(planned, writer.progress)
        xicalc.xi([1, 2, 3], [1, 3, 2])  # loading Numba is not a worker's work
        started, working = time.process_time(), 0.0
        while steps := backlog.next_task(1)[0]:
            payload = pickle.dumps(task.Task(store, key, planned.manifest.chunk, steps))
            before = time.process_time()
            reply = pickle.dumps(task.perform(pickle.loads(payload)))
            working += time.process_time() - before
            outcome = pickle.loads(reply)
            writer.record(outcome.written, outcome.truths)
            backlog.finished(steps, outcome)
        return (time.process_time() - started - working) / working


def main(threads: int = 50, seconds: float = 20.0) -> None:
    with tempfile.TemporaryDirectory() as name:
        tasks, client, scheduler = dask_costs(Path(name), threads, seconds)
        share = bookkeeping_share(Path(name), n=100)
    cost = client + scheduler
    print(f"| Measured, {tasks:,} tasks on {threads:,} threads | CPU time |\n|---|---:|")
    print(f"| Client, a task | {1e3 * client:.2f} ms |")
    print(f"| Scheduler, a task | {1e3 * scheduler:.2f} ms |")
    print(f"| Client, a second of work at n = 100 without intervals | {1e3 * share:.2f} ms |")
    print("\n| Projected: cores | Task | Load of client and scheduler | At n = 100 |")
    print("|---:|---:|---:|---:|")
    for cores in (100, 1_000, 10_000):
        length = max(1.0, SECONDS_A_THREAD * cores)
        load = cores * cost / length
        print(f"| {cores:,} | {length:g} s | {load:.0%} | {load + cores * share:.0%} |")
    length = max(1.0, SECONDS_A_THREAD * 1_000)
    print(
        f"\nProjection: tasks of {length:g} s keep {length / cost:,.0f} cores busy, "
        f"or {1 / (cost / length + share):,.0f} at n = 100 without intervals."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Measure what a task costs.")
    parser.add_argument("--threads", type=int, default=50, help="of the one worker")
    parser.add_argument("--seconds", type=float, default=20.0, help="of work for each thread")
    main(**vars(parser.parse_args()))
