"""How often the tests of independence reject when x and y are independent, and what they cost.

A case fixes the values of x and y, and permutes y a million times. Only the statistic is computed
for all permutations. They are then ranked by it and cut into strata, which are single permutations
in the far tail, and the test itself runs on one permutation from each stratum.
"""

from collections.abc import Callable, Iterator

import numba
import numpy as np

import xicalc
from benchmarks.measure import cpu_seconds, print_table
from xicalc import batch
from xicalc._batches.ordering import sort_rows
from xicalc._kernels.independence import placements
from xicalc._kernels.random import streams
from xicalc._kernels.sort.sorting import Sorted

ALPHAS = np.array([0.05, 0.01, 0.001, 0.0001])
PERMUTATIONS = 10**6


def _spread(n: int, quantile: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    return np.asarray(quantile((np.arange(n) + 0.5) / n), float)


def continuous(n: int) -> np.ndarray:
    return np.arange(float(n))


def groups(n: int, count: int) -> np.ndarray:
    return _spread(n, lambda u: np.floor(u * count))


def flags(n: int, events: int) -> np.ndarray:
    return _spread(n, lambda u: u > 1 - events / n)


def counts(n: int, mean: float) -> np.ndarray:
    from scipy import stats

    return _spread(n, stats.poisson(mean).ppf)


def sparse_counts(n: int, events: int) -> np.ndarray:
    """Half of the events are 1, a quarter are 2, and so on."""
    return np.r_[np.zeros(n - events), _spread(events, lambda u: np.ceil(-np.log2(1 - u)))]


def floored(n: int, events: int) -> np.ndarray:
    return np.maximum(continuous(n), n - events - 1)


def cases() -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    for n, events in ((20, 4), (100, 8), (1000, 10), (1000, 150), (100_000, 300)):
        x = continuous(n)
        yield "continuous", f"{events} flags", x, flags(n, events)
        yield "continuous", f"{events} counts above 0", x, sparse_counts(n, events)
        yield "continuous", f"{events} above a floor", x, floored(n, events)
        yield "continuous", f"{events} below a ceiling", x, -floored(n, events)
    for n in (30, 1000):
        yield "2 groups", "continuous", groups(n, 2), continuous(n)
        yield "5 groups", "Poisson(0.2)", groups(n, 5), counts(n, 0.2)
        yield "Poisson(1)", "Poisson(1)", counts(n, 1), counts(n, 1)
        yield "pairs", "8 flags", groups(n, n // 2), flags(n, 8)
        yield "10 flags", "10 flags", flags(n, 10), flags(n, 10)


@numba.njit
def _permuted(
    layout: placements.Layout, count: int, slots: np.ndarray, kept: np.ndarray
) -> np.ndarray:
    """A value that rises with ξₙ, for each permutation. Those with a slot are kept in it."""
    state, pool = streams.begin(np.uint64(1), streams.SAMPLE), layout.group_at.copy()
    out = np.empty(count)
    for k in range(count):
        state = placements.permute(state, pool, layout.depth.size)
        if slots.size == 0:
            out[k] = placements.closeness(layout, pool)
        elif slots[k] >= 0:
            for event in range(layout.depth.size):
                kept[slots[k], event] = pool[event]
    return out


@numba.njit
def _layout(x: Sorted, y: Sorted) -> placements.Layout:
    return placements.lay_out(x, y, 0)[0]


def null_samples(x: np.ndarray, y: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Permutations of y against sorted x, and the share of all that each stands for."""
    layout = _layout(sort_rows(x[None]), sort_rows(y[None]))
    edges = np.unique(np.geomspace(1, count + 1, 400).round().astype(int)) - 1
    kept = np.empty((edges.size - 1, layout.depth.size), int)
    ranked = np.argsort(-_permuted(layout, count, np.empty(0, int), kept), kind="stable")
    slots = np.full(count, -1)
    slots[ranked[(edges[:-1] + edges[1:]) // 2]] = np.arange(len(kept))
    _permuted(layout, count, slots, kept)

    y = np.sort(y)
    median = y[y.size // 2]
    events = np.r_[y[y < median], y[y > median][::-1]]
    permuted = np.full((len(kept), y.size), median)
    for row, placed in zip(permuted, kept, strict=True):
        order = np.argsort(placed)
        earlier = np.arange(order.size) - np.searchsorted(placed[order], placed[order])
        row[layout.first[placed[order]] + earlier] = events[order]
    return permuted, np.diff(edges) / count


def levels(x: np.ndarray, permuted: np.ndarray, shares: np.ndarray, method: str) -> np.ndarray:
    """P(p ≤ α) / α for each α."""
    xs = np.broadcast_to(np.sort(x), permuted.shape)
    samples = batch.Samples(xs, permuted, batch.seeds("levels", 0, len(permuted)))
    pvalues = batch.TESTS[method].function(samples, ties="average")["pvalue"]
    return ((pvalues <= ALPHAS[:, None]) * shares).sum(axis=1) / ALPHAS


def _level_rows() -> Iterator[list[str]]:
    for x_name, y_name, x, y in cases():
        null = null_samples(x, y, PERMUTATIONS)
        ratios = [*levels(x, *null, "auto"), levels(x, *null, "asymptotic")[-1]]
        yield [f"{x.size:,}", x_name, y_name, *(f"{ratio:.2f}" for ratio in ratios)]


def _cost_rows() -> Iterator[list[str]]:
    rng, n, columns = np.random.default_rng(1), 1000, 1000
    u = rng.random(n)
    rates = np.geomspace(0.005, 1, columns)
    for name, x, y in (
        ("continuous x and y", u, rng.random((n, columns))),
        ("continuous x, sparse noise", u, rng.poisson(rates, (n, columns))),
        ("continuous x, sparse signal", u, rng.poisson(0.7 * (u < 0.08)[:, None], (n, columns))),
        ("5 groups, continuous y", u // 0.2, rng.random((n, columns))),
        ("5 groups, sparse noise", u // 0.2, rng.poisson(rates, (n, columns))),
        (
            "5 groups, weak sparse signal",
            u // 0.2,
            rng.poisson(2 * u[:, None] * rates, (n, columns)),
        ),
    ):
        test, estimate = cpu_seconds(
            lambda x=x, y=y: xicalc.independence_test(x, y, ties="average"),
            lambda x=x, y=y: xicalc.xi(x, y, ties="average"),
            rounds=1,
        )
        yield [name, f"{test:.2f}", f"{test / estimate:.0f}"]


def main() -> None:
    header = ["n", "x", "y", *(f"auto at {alpha:g}" for alpha in ALPHAS), "asymptotic at 0.0001"]
    print_table(header, _level_rows())
    print_table(["1,000 columns of 1,000 rows", "CPU seconds", "Times the cost of ξ"], _cost_rows())


if __name__ == "__main__":
    main()
