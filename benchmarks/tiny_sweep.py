"""The start-up of a sweep, over that of a program that only computes one ξ. Kernels are cached."""

import itertools
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measure import print_table

STUDY = 'models = ["linear"]\nsigma = [0.5]\nn = [20]\nreplications = 100\n'
OWN_CODE = "def first(x, y, rng):\n    return y[0]\n"
ROUNDS = 3


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        study, own = Path(folder, "study.toml"), Path(folder, "own.toml")
        study.write_text(STUDY)
        own.write_text(STUDY + 'estimators = "mine.py:first"')
        Path(folder, "mine.py").write_text(OWN_CODE)
        stores = (f"{folder}/{number}.zarr" for number in itertools.count())
        sweep = ["-m", "pipeline", "run", "--store"]
        programs = {
            "One ξ from Python": lambda: ["-c", "import xicalc; xicalc.xi([1, 2, 3], [1, 3, 2])"],
            "A tiny sweep": lambda: [*sweep, next(stores), study],
            "The same with --workers 2": lambda: [*sweep, next(stores), study, "--workers", "2"],
            "The same with a user's estimator": lambda: [*sweep, next(stores), own],
        }
        rounds = [[_seconds(make()) for make in programs.values()] for _ in range(ROUNDS + 1)]
    best = [min(times) for times in zip(*rounds, strict=True)]  # the first round may compile
    print_table(
        ["Program", "Wall time", "Over one ξ"],
        (
            [name, f"{s:.2f} s", f"{s / best[0]:.2f}×"]
            for name, s in zip(programs, best, strict=True)
        ),
    )


def _seconds(arguments: list[str | Path]) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    main()
