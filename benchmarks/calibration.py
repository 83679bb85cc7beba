"""The coverage, width and cost of the calibrated interval, as docs/your-data.md reports them.

    python -m benchmarks.calibration [coverage] [dropped] [cost] [--groups NAME ...] [--each]

With no part named it runs all three, which takes about five minutes on one core.
"""

import argparse
import functools
import itertools
import math
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import xicalc
from benchmarks import calibration_models as models
from benchmarks.measure import cpu_seconds, print_table
from xicalc import batch

GROUPS = {
    "standard": models.PAPER | models.STANDARD,
    "harder": models.HARDER,
    "rough": models.ROUGH,
    "held_out": models.HELD_OUT,
    "held_out_rough": models.HELD_OUT_ROUGH,
    "rare": models.RARE,
    "noiseless": models.NOISELESS,
}
SIZES = (20, 50, 200, 1000)
LEVELS = (0.8, 0.9, 0.95, 0.99)
#: Samples for each model and n. A coverage of 0.9 then has a standard error of 0.003.
REPLICATIONS = 10_000
#: Only the mean width of "normal" is needed, which takes far fewer samples.
REPLICATIONS_FOR_WIDTH = 200
#: The samples depend on the size of their batches, so it does not follow that of the kernels.
VALUES_PER_BATCH = 1 << 15


def batches(name: str, model: Any, n: int, count: int) -> Iterator[batch.Samples]:
    """`count` samples, less those with a constant y."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), n, 2])
    step = max(1, VALUES_PER_BATCH // n)
    for start in range(0, count, step):
        x, y = model.draw(rng, min(step, count - start), n)
        varied = np.ptp(y, axis=1) > 0
        if varied.any():
            seeds = rng.integers(2**64, size=varied.sum(), dtype=np.uint64)
            yield batch.Samples(x[varied], y[varied], seeds)


def limits(samples: batch.Samples, method: str, level: float, ties: str = "random") -> np.ndarray:
    estimator = batch.built_in_estimator("normalized", ties=ties)
    found = batch.INTERVALS[method].function(samples, estimator, confidence_level=level)
    return np.array([found["low"], found["high"]])


def measure(name: str, model: Any) -> Iterator[dict[str, Any]]:
    """A record for each n and level, and one more for averaged ties if x has any."""
    xi = model.true_xi()
    x_has_ties = next(batches(name, model, SIZES[-1], 1000)).x_sorted.tied.any()
    settings = [(level, "random") for level in LEVELS] + [(0.9, "average")] * int(x_has_ties)
    for n in SIZES:
        found = [
            [limits(samples, "calibrated", *setting) for setting in settings]
            for samples in batches(name, model, n, REPLICATIONS)
        ]
        normal = [limits(s, "normal", 0.9) for s in batches(name, model, n, REPLICATIONS_FOR_WIDTH)]
        normal_width = np.nanmean(np.diff(np.hstack(normal), axis=0)) or np.nan
        for (level, ties), (low, high) in zip(settings, np.concatenate(found, axis=2), strict=True):
            yield {
                "model": name,
                "n": n,
                "level": level,
                "ties": ties,
                "coverage": np.mean((low <= xi) & (xi <= high)),
                "above": np.mean(low > xi),
                "below": np.mean(high < xi),
                "width": np.mean(high - low) / normal_width if level == 0.9 else np.nan,
            }


def summary(cells: pd.DataFrame) -> list[str]:
    return [
        f"{cells.coverage.min():.3f}–{cells.coverage.max():.3f}",
        f"{(cells.coverage - cells.level).abs().mean():.3f}",
        f"{cells.above.mean():.3f}, {cells.below.mean():.3f}",
        f"{cells.width.mean():.2f}" if cells.width.notna().any() else "",
    ]


def coverage(groups: list[str], each: bool) -> None:
    for group in groups:
        cells = pd.DataFrame([r for item in GROUPS[group].items() for r in measure(*item)])
        print(f"\n{group}: {len(GROUPS[group])} models")
        if each:
            at_90 = cells[cells.level == 0.9]
            table = at_90.pivot_table(["coverage", "above"], ["ties", "model"], "n")
            print(table.round(3).to_string())
        followed = cells[(cells.model != "eight_periods") | (cells.n >= 200)]
        print_table(
            ["Ties", "Level", "n", "Coverage", "Mean miss", "Above ξ, below ξ", "Width / normal's"],
            ([*key, *summary(part)] for key, part in followed.groupby(["ties", "level", "n"])),
        )


def dropped() -> None:
    """The coverage of 95% intervals by the expected share of subsamples without an event."""
    shares = (0.05, 0.1, 0.2, 1 / 3, 0.5, 0.7)

    def covered(method: str, n: int, p_prime: float, share: float) -> str:
        m = math.isqrt(n) if method == "normal" else round(2 * math.sqrt(n))
        p = (1 - share ** (1 / m)) / p_prime
        model = models.BuiltIn(xicalc.model("bernoulli_product", p=p, p_prime=p_prime))
        low, high = np.hstack([limits(s, method, 0.95) for s in batches("dropped", model, n, 1000)])
        return f"{np.mean((low <= model.true_xi()) & (model.true_xi() <= high)):.2f}"

    cases = itertools.product(("normal", "m_out_of_n"), (200, 1000), (0.5, 0.9))
    print_table(
        ["Interval", "n", "p_prime", *(f"{share:.0%} dropped" for share in shares)],
        ([*case, *(covered(*case, share) for share in shares)] for case in cases),
    )


def cost() -> None:
    """The CPU time of `confidence_interval` on many samples, with their sorting."""

    def row(name: str, n: int, count: int) -> list[Any]:
        x, y = models.PAPER[name].draw(np.random.default_rng(1), count, n)
        call = functools.partial(xicalc.confidence_interval, x, y, axis=1, rng=1)
        calls = (functools.partial(call, method=method) for method in ("calibrated", "normal"))
        ours, normal = cpu_seconds(*calls, rounds=1 if count == 1 else 5)
        return [name, f"{n:,}", f"{ours / count:.2g}", f"{ours / normal:.2f}"]

    sizes = ((50, 2000), (1000, 500), (10**7, 1))
    print_table(
        ["Model", "n", "Seconds a sample", "Time / normal's"],
        (row(name, *size) for name in ("linear 0.7", "discrete_linear 0.7") for size in sizes),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="coverage, dropped or cost")
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--each", action="store_true", help="also print each model's coverage")
    arguments = parser.parse_args()
    parts = {
        "coverage": functools.partial(coverage, arguments.groups, arguments.each),
        "dropped": dropped,
        "cost": cost,
    }
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}. Choose from {', '.join(parts)}.")
    for name in arguments.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
