"""The usual rivals of ξ, for studies: Pearson, Spearman, Kendall, distance correlation, Hoeffding.

The first three give SciPy's two-sided p-values. SciPy's own functions take one sample at a time, or
sum through BLAS, whose last bits differ between processors. The last two permute y, so they hold
their level whatever the ties. All are NaN where x or y is constant.
"""

from collections.abc import Callable

import numpy as np

from xicalc import checks
from xicalc._batches.method import Method, Values
from xicalc._batches.samples import Samples
from xicalc._kernels.rivals import dominance
from xicalc._kernels.sort.sorting import Sorted

#: Permuted statistics, which are at most 1, count as equal if only rounding could part them.
_ROUNDING = 1e-12


def _is_defined(samples: Samples) -> np.ndarray:
    constant_x = samples.x_sorted.tied & (samples.x_sorted.ends[:, 0] == samples.n)
    return ~(samples.missing | constant_x | samples.constant_y)


def _centred(values: np.ndarray) -> np.ndarray:
    """Each row less its mean, on a scale on which no square overflows. NaN if it is constant."""
    values = np.ascontiguousarray(values, np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        values = values - values[:, :1]  # exact for a constant row, as the mean need not be
        values /= np.abs(values).max(axis=1, keepdims=True)
    return values - values.mean(axis=1, keepdims=True)


def _correlation(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    x, y = _centred(x), _centred(y)
    return np.clip((x * y).sum(axis=1) / np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1)), -1, 1)


def _by_position(column: Sorted, ascending: np.ndarray) -> np.ndarray:
    """Numbers that belong to a column's values in ascending order, in the order of the data."""
    out = np.zeros_like(ascending)
    rows = np.flatnonzero(~column.missing)
    out[rows[:, None], column.order[rows]] = ascending[rows]
    return out


def _y_along_x(samples: Samples, ascending: np.ndarray) -> np.ndarray:
    """Numbers that belong to y in ascending order, in the order of x. No value may be missing."""
    by_position = _by_position(samples.y_sorted, ascending)
    return np.take_along_axis(by_position, samples.x_sorted.order, axis=1)


def _midranks(column: Sorted) -> np.ndarray:
    """The ranks in ascending order, where tied values share the mean of theirs."""
    ranks = column.ranks()
    if not column.tied.any():
        return ranks
    is_first = np.diff(ranks, axis=1, prepend=0) > 0
    lowest = np.maximum.accumulate(is_first * np.arange(1, ranks.shape[1] + 1), axis=1)
    return (lowest + ranks) / 2


def _integer_ranks(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The ranks of x and of y as the kernels take them."""
    x_ranks, y_ranks = samples.x_sorted.ranks(), _y_along_x(samples, samples.y_sorted.ranks())
    return x_ranks.astype(np.int64), y_ranks.astype(np.int64)


def _pearson(samples: Samples) -> np.ndarray:
    return _correlation(samples.x, samples.y)


def _spearman(samples: Samples) -> np.ndarray:
    x, y = samples.x_sorted, samples.y_sorted
    return _correlation(_by_position(x, _midranks(x)), _by_position(y, _midranks(y)))


def _kendall(samples: Samples) -> np.ndarray:
    """τ-b, which allows for ties."""
    out, defined = np.full(samples.rows, np.nan), _is_defined(samples)
    part = samples.take(defined)
    x_pairs, y_pairs = ((part.n - c.ranks()).sum(axis=1) for c in (part.x_sorted, part.y_sorted))
    out[defined] = dominance.concordance(*_integer_ranks(part)) / np.sqrt(x_pairs * y_pairs)
    return out


def _t_test(correlation: np.ndarray, n: int) -> Values:
    from scipy.special import betainc

    half = n / 2 - 1
    pvalue = np.minimum(2 * betainc(half, half, (1 - np.abs(correlation)) / 2), 1)
    return {"statistic": correlation, "pvalue": pvalue}


def _pearson_test(samples: Samples) -> Values:
    return _t_test(_pearson(samples), samples.n)


def _spearman_test(samples: Samples) -> Values:
    return _t_test(_spearman(samples), samples.n)


def _kendall_test(samples: Samples) -> Values:
    """The normal limit with Kendall's variance for ties, or the exact law where SciPy uses that."""
    from scipy.special import ndtr
    from scipy.stats import kendalltau

    n, tau = samples.n, _kendall(samples)
    pairs, triples = n * (n - 1) / 2, n * (n - 1) * (n - 2) / 6
    (x_pairs, x_triples), (y_pairs, y_triples) = map(_untied, (samples.x_sorted, samples.y_sorted))
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = 1 / pairs + 2 / 3 * x_triples * y_triples / (triples * x_pairs * y_pairs)
    pvalue = 2 * ndtr(-np.abs(tau) / np.sqrt(variance))
    is_exact = ~(samples.x_sorted.tied | samples.y_sorted.tied | samples.missing)
    if n > 33:
        is_exact &= np.rint((1 - np.abs(tau)) * pairs / 2) <= 1  # all pairs agree, or all but one
    for value in np.unique(tau[is_exact]):
        rows = np.flatnonzero(is_exact & (tau == value))
        pvalue[rows] = kendalltau(samples.x[rows[0]], samples.y[rows[0]]).pvalue
    return {"statistic": tau, "pvalue": pvalue}


def _untied(column: Sorted) -> tuple[np.ndarray, np.ndarray]:
    """The number of pairs that differ, and the number of triples that are not all equal."""
    n = column.order.shape[1]
    later_ties = column.ranks() - np.arange(1, n + 1)
    tied_triples = (later_ties * (later_ties - 1) / 2).sum(axis=1)
    return n * (n - 1) / 2 - later_ties.sum(axis=1), n * (n - 1) * (n - 2) / 6 - tied_triples


def _permutation_test(
    samples: Samples, statistics: Callable[[Samples, int], np.ndarray], n_resamples: int
) -> Values:
    """`statistics` gives the statistic of a batch of one row, and then those of permutations."""
    statistic, pvalue = np.full((2, samples.rows), np.nan)
    for row in np.flatnonzero(_is_defined(samples)):
        values = statistics(samples.take(slice(row, row + 1)), int(n_resamples))
        if not np.isnan(values[0]):
            statistic[row], pvalue[row] = values[0], np.mean(values >= values[0] - _ROUNDING)
    return {"statistic": statistic, "pvalue": pvalue}


def _squared_distance_correlations(sample: Samples, count: int) -> np.ndarray:
    x, y = np.sort(_centred(np.concatenate([sample.x, sample.y])))
    seed, own_ranks = sample.seeds[0], np.arange(1, sample.n + 1)
    x_variance, y_variance = (
        dominance.distance_covariance(values, values, own_ranks, seed, 0) for values in (x, y)
    )
    covariances = dominance.distance_covariance(x, y, _integer_ranks(sample)[1][0], seed, count)
    return covariances / np.sqrt(x_variance * y_variance)


def _hoeffding_statistics(sample: Samples, count: int) -> np.ndarray:
    midranks = _midranks(sample.x_sorted), _y_along_x(sample, _midranks(sample.y_sorted))
    ranks = (rows[0] for rows in (*_integer_ranks(sample), *midranks))
    return dominance.hoeffding(*ranks, sample.seeds[0], count)


def _dcor_test(samples: Samples, *, n_resamples: int = 999) -> Values:
    """Székely, Rizzo and Bakirov's (2007) distance correlation."""
    values = _permutation_test(samples, _squared_distance_correlations, n_resamples)
    return values | {"statistic": np.sqrt(np.clip(values["statistic"], 0, 1))}


def _hoeffding_test(samples: Samples, *, n_resamples: int = 999) -> Values:
    """Hoeffding's (1948) D, on midranks."""
    return _permutation_test(samples, _hoeffding_statistics, n_resamples)


def _needs_rows(least: int) -> Callable[..., None]:
    return lambda n, **_: checks.enough_rows(n, least)


def _permutation_seconds(n: int, *, n_resamples: int) -> float:
    return 6e-5 + n_resamples * n * 1.6e-8


def _as_estimator(correlation: Callable[[Samples], np.ndarray], per_row: float) -> Method:
    return Method(
        lambda samples: {"estimate": correlation(samples)},
        seconds=lambda n: 3e-7 + per_row * n,
        target="limit",
    )


ESTIMATORS = {
    "pearson": _as_estimator(_pearson, 8e-9),
    "spearman": _as_estimator(_spearman, 3e-8),
    "kendall": _as_estimator(_kendall, 5e-8),
}
TESTS = {
    "pearson": Method(_pearson_test, _needs_rows(3), ESTIMATORS["pearson"].seconds),
    "spearman": Method(_spearman_test, _needs_rows(3), ESTIMATORS["spearman"].seconds),
    "kendall": Method(_kendall_test, _needs_rows(3), ESTIMATORS["kendall"].seconds),
    "dcor": Method(_dcor_test, seconds=_permutation_seconds),
    "hoeffding": Method(_hoeffding_test, _needs_rows(5), _permutation_seconds),
}
