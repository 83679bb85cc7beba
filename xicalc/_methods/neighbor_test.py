"""Lin and Han's test of independence with M neighbors."""

import functools
from typing import Any

import numpy as np

from xicalc._batches.method import Values
from xicalc._batches.samples import Samples
from xicalc._kernels.independence import neighbors as kernels

#: Without ties in y, samples share tables of null values. One table of 9,999 would shift every
#: rejection rate of a study by as much as the Monte Carlo error of 10,000 replications. So each
#: sample's seed picks one of many tables, which together hold this many values.
_NULL_VALUES = 2**20


def check_neighbors(n: int, *, neighbors: int = 1, **_: Any) -> None:
    """Refuse a number of neighbors that a sample of size n cannot have."""
    most = max(1, min(n - 1, 10**18 // (n * n)))  # the second keeps the sums within 64 bits
    if neighbors > most:
        raise ValueError(
            f"neighbors must be at most {most:,} for n = {n:,}, not {int(neighbors):,}"
        )


def lin_han_test(samples: Samples, ties: str, neighbors: int, n_resamples: int) -> Values:
    """ξ(M), and the permutation p-value of the larger of ξ(M) for y and for −y."""
    n, x, y = samples.n, samples.x_ordered(ties), samples.y_sorted
    check_neighbors(n, neighbors=neighbors)
    defined = ~(samples.missing | samples.constant_y)
    for_y, reached = np.zeros(samples.rows), np.zeros(samples.rows)
    if (rows := defined & ~x.tied).any():
        for_y[rows], reached[rows] = _in_order(samples.take(rows), neighbors, n_resamples)
    for row in np.flatnonzero(defined & x.tied):
        for_y[row], reached[row] = kernels.averaged_neighbor_test(
            x, y, row, samples.seeds[row], neighbors, n_resamples
        )
    statistic = for_y / ((n + 1) * (n * neighbors + neighbors * (neighbors + 1) / 4)) - 2
    return {
        "statistic": np.where(defined, statistic, np.nan),
        "pvalue": np.where(defined, (1 + reached) / (1 + n_resamples), np.nan),
    }


def _in_order(samples: Samples, neighbors: int, n_resamples: int) -> tuple[np.ndarray, np.ndarray]:
    """With tied x in a random order: six times the sum, and how many permutations reach it."""
    n, seeds = samples.n, samples.seeds
    for_y, larger, reached = kernels.neighbor_sums(
        samples.x_ordered("random"), samples.y_sorted, seeds, neighbors, n_resamples
    )
    if (shared := ~samples.y_sorted.tied).any():
        reached[shared] = kernels.count_in_tables(
            larger[shared], seeds[shared], n, neighbors, *_null_tables(n, neighbors, n_resamples)
        )
    return for_y, reached


@functools.lru_cache(maxsize=32)
def _null_tables(n: int, neighbors: int, n_resamples: int) -> tuple[np.ndarray, np.ndarray]:
    """Room for the tables of one n and M, and which of them are filled."""
    count = -(-_NULL_VALUES // n_resamples)
    return np.empty((count, n_resamples), np.int64), np.zeros(count, bool)
