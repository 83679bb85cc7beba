"""What stopping at a precision saves on the paper's `bias` study, and the bias that it adds."""

import math
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import pipeline
from benchmarks.measure import command, print_table
from pipeline.sweep.precision import FIRST_CHECKPOINT, error_bound, next_checkpoint, power_sums

STUDY = Path(pipeline.__file__).with_name("paper") / "studies" / "bias.toml"
REPLICATIONS = 200_000

Draw = Callable[[np.random.Generator, int], np.ndarray]
#: What is averaged, how to draw it, its mean, the target for its error, and whether it is a share.
TERMS: list[tuple[str, Draw, float, float, bool]] = [
    ("A coverage of 0.9", lambda rng, k: 1.0 * (rng.random(k) < 0.9), 0.9, 0.006, True),
    ("A coverage of 0.99", lambda rng, k: 1.0 * (rng.random(k) < 0.99), 0.99, 0.003, True),
    ("A coverage of 0.998", lambda rng, k: 1.0 * (rng.random(k) < 0.998), 0.998, 0.0012, True),
    ("A normal estimate", lambda rng, k: rng.normal(size=k), 0.0, 0.02, False),
    ("Its squared error", lambda rng, k: rng.normal(size=k) ** 2, 1.0, 0.035, False),
]


def _stopping_bias(draw: Draw, mean: float, target: float, is_share: bool) -> str:
    rng, means = np.random.default_rng(0), []
    for _ in range(10_000):
        terms, count = draw(rng, 8000), FIRST_CHECKPOINT
        while count < terms.size and error_bound(power_sums(terms[:count]), is_share) > target:
            count = next_checkpoint(count)
        means.append(terms[:count].mean())
    error = np.std(means) / math.sqrt(len(means))
    return f"{(np.mean(means) - mean) / target:.2f} ± {error / target:.2f}"


def _row(name: str, store: Path, *words: object) -> tuple[list[str], float]:
    usage, rows = command("run", *words, "--store", store), pipeline.summary_table(store)
    worst, count = rows["bias_mcse"].max(), rows["replications"].sum() // 2
    return [name, f"{worst:.5f}", f"{count:,}", f"{usage.cpu:.0f} s"], worst


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fixed, worst = _row(
            f"{REPLICATIONS:,} in every cell", folder / "a", STUDY, "--replications", REPLICATIONS
        )
        text = STUDY.read_text(encoding="utf-8") + f"precision = {{ bias = {worst} }}\n"
        (folder / "study.toml").write_text(text, encoding="utf-8")
        precise, _ = _row("That error as the target", folder / "b", folder / "study.toml")
    print_table(["The `bias` study", "Worst error", "Replications", "CPU time"], [fixed, precise])
    print_table(
        ["What is averaged", "Bias from stopping, over the target"],
        ([name, _stopping_bias(*rest)] for name, *rest in TERMS),
    )
