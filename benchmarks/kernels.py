"""The public functions with their defaults, against SciPy and hyper-corr, in CPU time."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.stats import chatterjeexi

import xicalc
from benchmarks.measure import cpu_seconds, print_table

POINTS = 10**6
RNG = np.random.default_rng(0)
Row = list[str]

DATA: dict[str, Callable[[Any], np.ndarray]] = {
    "continuous": lambda size: RNG.normal(size=size),
    "heavy-tailed": lambda size: RNG.standard_cauchy(size),
    "clumped": lambda size: RNG.integers(0, 3, size) + 1e-9 * RNG.normal(size=size),
    "heavily tied": lambda size: RNG.integers(0, 6, size).astype(float),
}


def _cell(ours: float, theirs: float, points: int) -> str:
    return f"{theirs / ours:.0f}× ({ours / points * 1e9:.1f} ns)"


def _batched(kind: str, n: int) -> str:
    x, y = (DATA[kind]((POINTS // n, n)) for _ in range(2))
    ours, theirs = cpu_seconds(
        lambda: xicalc.xi(x, y, axis=1),
        lambda: chatterjeexi(x, y, axis=1, y_continuous=kind != "heavily tied"),
        rounds=3,
    )
    return _cell(ours, theirs, x.size)


def _single_call(n: int) -> Row:
    import hyper_corr

    samples = [tuple(pair) for pair in RNG.normal(size=(min(POINTS // n, 2000), 2, n))]
    ours, theirs = cpu_seconds(
        lambda: [xicalc.xi(x, y) for x, y in samples],
        lambda: [hyper_corr.chatterjeexi(x, y) for x, y in samples],
        rounds=3,
    )
    return [f"{n:,}", f"{ours / len(samples) * 1e6:,.1f} µs", f"{theirs / ours:.1f}×"]


def _interval(name: str, n: int) -> str:
    """Our whole interval against SciPy's ξ alone, on subsamples that are already drawn."""
    model, m, rows = xicalc.model(name), round(2 * n**0.5), 100
    x, y = np.stack([model.sample(n, 0.5, RNG) for _ in range(rows)], axis=1)
    picks = np.array([RNG.choice(n, m, replace=False) for _ in range(1000)])
    xs, ys = x[0][picks], y[0][picks]
    ours, theirs = cpu_seconds(
        lambda: xicalc.confidence_interval(x, y, method="m_out_of_n", axis=1),
        lambda: chatterjeexi(xs, ys, axis=1, y_continuous=name == "linear"),
    )
    return _cell(ours / rows, theirs, picks.size)


def _other_intervals() -> Iterator[Row]:
    for label, name, n, options in [
        ("`bca`", "discrete_linear", 2000, {"method": "bca"}),
        ("`m_out_of_n`, `goetze_ks`", "linear", 1000, {"method": "m_out_of_n", "m": "goetze_ks"}),
    ]:
        x, y = xicalc.model(name).sample(n, 0.5, RNG)
        picks = RNG.integers(0, n, (1000, n))
        xs, ys = x[picks], y[picks]
        with warnings.catch_warnings(action="ignore"):
            ours, theirs = cpu_seconds(
                functools.partial(xicalc.confidence_interval, x, y, **options),
                functools.partial(chatterjeexi, xs, ys, axis=1),
                rounds=2,
            )
        yield [label, name, f"{n:,}", f"{ours * 1e3:.0f} ms", f"{theirs / ours:.0f}×"]


def main() -> None:
    warnings.filterwarnings("ignore", "The .* interval cannot be trusted")  # only its time counts
    warnings.filterwarnings("ignore", "invalid value", module="scipy")  # constant subsamples
    sizes = (20, 100, 1000, 10_000, POINTS)
    print_table(
        ["`xi` against SciPy", *(f"n = {n:,}" for n in sizes)],
        ([kind, *(_batched(kind, n) for n in sizes)] for kind in DATA),
    )
    print_table(
        ["n", "One `xi` call", "Against hyper-corr"],
        map(_single_call, (20, 100, 1000, 7000, 10**5, 10**6)),
    )
    lengths = (50, 200, 1000, 5000)
    print_table(
        ["`m_out_of_n` against SciPy", *(f"n = {n:,}" for n in lengths)],
        (
            [name, *(_interval(name, n) for n in lengths)]
            for name in ("linear", "discrete_linear", "bernoulli_product")
        ),
    )
    header = ["Interval", "Model", "n", "Time", "Against SciPy on 1,000 resamples of n"]
    print_table(header, _other_intervals())
