"""`xicalc paper --quick` with an empty kernel cache, and again with nothing left to do."""

import os
import tempfile
from unittest import mock

import numpy as np
from scipy.stats import chatterjeexi

from benchmarks.measure import command, cpu_seconds, print_table


def main() -> None:
    x, y = np.random.default_rng(0).random((2, 10_000, 100))
    [scipy] = cpu_seconds(lambda: chatterjeexi(x, y, axis=1, y_continuous=True))
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, XICALC_CACHE_DIR=f"{folder}/cache"),
    ):
        runs = [command("paper", "--quick", "--output", f"{folder}/paper") for _ in range(2)]
    print_table(
        ["The quick paper", "Wall time", "CPU time", "Wall over SciPy's ξ of 10⁶ points"],
        (
            [name, f"{usage.wall:.0f} s", f"{usage.cpu:.0f} s", f"{usage.wall / scipy:,.0f}×"]
            for name, usage in zip(("Cold cache", "Nothing left to do"), runs, strict=True)
        ),
    )
