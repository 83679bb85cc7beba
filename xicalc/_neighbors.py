"""Lin and Han's test of independence with M neighbors."""

import functools

import numpy as np

from xicalc._kernels import neighbors as kernels
from xicalc._method import Values
from xicalc._samples import Samples

#: Without ties in y, samples share tables of null values. One table of 9,999 would shift every
#: rejection rate of a study by as much as the Monte Carlo error of 10,000 replications. So each
#: sample's seed picks one of many tables, which together hold this many values.
_NULL_VALUES = 2**20


def check_neighbors(n: int, neighbors: int) -> None:
    """Refuse a number of neighbors that a sample of size n cannot have."""
    most = max(1, min(n - 1, 10**18 // (n * n)))  # the second keeps the sums within 64 bits
    if neighbors > most:
        raise ValueError(f"neighbors must be at most {most:,} for n = {n:,}, not {neighbors:,}")


def lin_han_test(samples: Samples, ties: str, neighbors: int, n_resamples: int) -> Values:
    """ξ(M), and the permutation p-value of the larger of ξ(M) for y and for −y."""
    n, seeds = samples.n, samples.seeds
    check_neighbors(n, neighbors)
    defined = ~(samples.missing | samples.constant_y)
    for_y, larger, reached = kernels.neighbor_sums(
        samples.x_order(), *samples.y_sorted, seeds, neighbors, n_resamples
    )
    if (shared := defined & ~samples.y_sorted.tied).any():
        reached[shared] = kernels.count_in_tables(
            larger[shared], seeds[shared], n, neighbors, *_null_tables(n, neighbors, n_resamples)
        )
    statistic = for_y / ((n + 1) * (n * neighbors + neighbors * (neighbors + 1) / 4)) - 2
    return {
        "statistic": np.where(defined, statistic, np.nan),
        "pvalue": np.where(defined, (1 + reached) / (1 + n_resamples), np.nan),
    }


@functools.lru_cache(maxsize=32)
def _null_tables(n: int, neighbors: int, n_resamples: int) -> tuple[np.ndarray, np.ndarray]:
    """Room for the tables of one n and M, and which of them are filled."""
    count = -(-_NULL_VALUES // n_resamples)
    return np.empty((count, n_resamples), np.int64), np.zeros(count, bool)
