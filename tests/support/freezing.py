"""A program that freezes workers of a cluster, has one replaced, and closes the cluster on another.

Its arguments are a cluster file, its number of workers, and what to freeze: `worker`, or `nanny`
for the worker and its nanny. It prints how many of the other workers were kept.
"""

import contextlib
import os
import sys
import time

import impatient
import psutil

import pipeline


def wait_for(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def freeze_one(client, what):
    address, pid = min(client.run(os.getpid).items())
    worker = psutil.Process(pid)
    frozen = [worker, worker.parent()] if what == "nanny" else [worker]
    for process in frozen:
        process.suspend()
    return address, frozen


def main(file, count, what):
    if what == "nanny":  # one that is not frozen needs its time to kill the worker
        impatient.shorten_waits()
    with pipeline.start_cluster(file) as client:
        client.wait_for_workers(count)
        before = set(client.nthreads())
        address, frozen = freeze_one(client, what)
        client.launcher_state.replace(address)
        client.launcher_state.replace(address)  # asking twice does no harm
        wait_for(lambda: not any(map(is_alive, frozen)))
        wait_for(lambda: len(now := client.nthreads()) == count and address not in now)
        print("kept", len(before & set(client.nthreads())))
        assert client.submit(abs, -1).result() == 1
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        address, frozen = freeze_one(client, what)
        client.launcher_state.replace(address)  # the cluster closes in the midst of it
        closing = time.monotonic()
    print(f"closed in {time.monotonic() - closing:.1f} s")
    wait_for(lambda: not any(map(is_alive, workers + frozen)))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3])
