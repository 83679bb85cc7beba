"""The README's library example in a new process, with an empty and with a full kernel cache."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import print_table

README = Path(__file__).parents[1] / "README.md"
ROUNDS = 3
#: What any program pays that compiles something with Numba.
LEAST_WORK = "import numba; numba.njit(lambda x: x + 1)(1)"


def _cpu_seconds(code: str, cache: str) -> float:
    before = os.times()
    environment = os.environ | {"XICALC_CACHE_DIR": cache}
    subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, check=True)
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )


def main() -> None:
    example = re.findall(r"```python\n(.*?)```", README.read_text(encoding="utf-8"), re.S)[0]
    rounds = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as cache:
            rounds.append([_cpu_seconds(code, cache) for code in (LEAST_WORK, example, example)])
    best = [min(seconds) for seconds in zip(*rounds, strict=True)]
    labels = ["Numba compiles `x + 1`", "README example, cold cache", "README example, cached"]
    print_table(
        ["A new process", "CPU seconds", "Ratio to the first"],
        (
            [label, f"{seconds:.1f}", f"{seconds / best[0]:.1f}×"]
            for label, seconds in zip(labels, best, strict=True)
        ),
    )
