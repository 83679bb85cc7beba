"""Clocks and tables for the benchmarks."""

import contextlib
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import psutil


def cpu_seconds(*actions: Callable[[], Any], rounds: int = 5) -> list[float]:
    """The least CPU time of each action. They take turns, so that drift hits all alike."""
    best = [math.inf] * len(actions)
    for _ in range(rounds + 1):  # the first round also warms up
        for i, action in enumerate(actions):
            start = time.process_time()
            action()
            best[i] = min(best[i], time.process_time() - start)
    return best


class Usage(NamedTuple):
    wall: float
    #: Of the command and all its workers.
    cpu: float
    #: The peak resident memory of the command's own process, in MB.
    memory: float


def command(*words: Any, stop_when: Callable[[], bool] = lambda: False) -> Usage:
    """Run the command `xicalc`, to its end or until a condition holds."""
    before, start, peak = os.times(), time.perf_counter(), 0
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen([sys.executable, "-m", "pipeline", *map(str, words)], **quiet) as process:
        while process.poll() is None and not stop_when():
            with contextlib.suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        if process.poll() is None:
            process.terminate()
        elif process.poll():
            raise RuntimeError(f"xicalc {words} failed")
    after = os.times()
    cpu = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    return Usage(time.perf_counter() - start, cpu, peak / 1e6)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
