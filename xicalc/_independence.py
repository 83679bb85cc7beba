"""Chatterjee's test of independence."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xicalc import _broadcast, _seeds, checks
from xicalc._kernels.estimate import permutation_counts
from xicalc._method import MAX_RESAMPLES, Method, Values
from xicalc._neighbors import check_neighbors, lin_han_test
from xicalc._samples import Estimator, Samples
from xicalc._sorted import Sorted


class IndependenceTest(NamedTuple):
    """Raw ξₙ, and the chance of a value at least as large under independence."""

    statistic: Any
    pvalue: Any


def independence_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    method: str = "auto",
    ties: str = "random",
    neighbors: int = 1,
    n_resamples: int = 9999,
    axis: int | None = 0,
    nan_policy: str = "propagate",
    rng: _seeds.Rng = None,
) -> IndependenceTest:
    """Test whether x and y are independent, against large ξ.

    Parameters
    ----------
    x, y, axis, nan_policy
        As in `xi`.
    method
        "asymptotic" uses the normal limit, with the variance that allows for ties in y
        (Chatterjee 2021, Theorems 2.2 and 2.3). "permutation" holds its level at any n.
    n_resamples
        The number of permutations. The smallest p-value is 1 / (n_resamples + 1).
    rng
        A seed or generator, for permutations and for ties in x.

    Returns
    -------
    IndependenceTest
        `statistic` and `pvalue`.

    Examples
    --------
    >>> x = np.arange(30)
    >>> result = independence_test(x, np.cos(x / 2), method="permutation", rng=1)
    >>> print(round(result.statistic, 3), result.pvalue)
    0.576 0.0001
    """
    chosen = TESTS[checks.one_of("method", method, TESTS)]
    count = checks.count("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    options = chosen.options({"ties": ties, "neighbors": neighbors})
    if "n_resamples" in options:
        options["n_resamples"] = count

    def test(samples: Samples) -> list[np.ndarray]:
        chosen.check(samples.n, **options)
        values = chosen.function(samples, **options)
        return [values["statistic"], values["pvalue"]]

    return IndependenceTest(
        *_broadcast.apply(test, x, y, results=2, least=2, axis=axis, nan_policy=nan_policy, rng=rng)
    )


def _auto(
    samples: Samples, *, ties: str = "random", neighbors: int = 1, n_resamples: int = 9999
) -> Values:
    if neighbors > 1:
        return lin_han_test(samples, ties, int(neighbors), int(n_resamples))
    return _asymptotic(samples)


def _asymptotic(samples: Samples, *, ties: str = "random", neighbors: int = 1) -> Values:
    from scipy.special import ndtr

    statistic = samples.estimates(Estimator("raw"))
    with np.errstate(invalid="ignore", divide="ignore"):
        pvalue = ndtr(-statistic * np.sqrt(samples.n / _variance(samples.y_sorted)))
    return {"statistic": statistic, "pvalue": pvalue}


def _permutation(
    samples: Samples, *, ties: str = "random", neighbors: int = 1, n_resamples: int = 9999
) -> Values:
    if neighbors > 1:
        return lin_han_test(samples, ties, int(neighbors), int(n_resamples))
    statistic = samples.estimates(Estimator("raw"))
    reached = permutation_counts(samples.x_order(), *samples.y_sorted, samples.seeds, n_resamples)
    pvalue = np.where(np.isnan(statistic), np.nan, (1 + reached) / (1 + n_resamples))
    return {"statistic": statistic, "pvalue": pvalue}


def _check(n: int, *, neighbors: int = 1, **_: Any) -> None:
    check_neighbors(n, neighbors)


def _check_asymptotic(n: int, *, neighbors: int = 1, **_: Any) -> None:
    if neighbors > 1:
        raise ValueError(
            f"the asymptotic test takes only neighbors = 1, not {neighbors}. "
            "Lin and Han's test permutes, so choose 'auto' or 'permutation'"
        )


TESTS = {
    "auto": Method(_auto, _check),
    "asymptotic": Method(_asymptotic, _check_asymptotic),
    "permutation": Method(_permutation, _check),
}


def _variance(y: Sorted) -> np.ndarray:
    """τ², the variance of √n ξₙ under independence, by Theorem 2.3.

    The theorem's a − 2b + c² is the mean square of the doubly centred matrix min(u[i], u[j]),
    which is blind to a shift of u. Shifting by the mean avoids cancellation when y is mostly one
    value.
    """
    r = y.ranks()
    n = r.shape[1]
    i = np.arange(1, n + 1)
    is_first = np.diff(r, axis=1, prepend=0) > 0
    below = np.maximum.accumulate(np.where(is_first, i - 1.0, 0), axis=1)  # n − l
    u = (r - r.mean(axis=1, keepdims=True)) / n
    weight = (2 * (n - i) + 1) / n
    a = (weight * u**2).mean(axis=1)
    b = (((u.cumsum(axis=1) + (n - i) * u) / n) ** 2).mean(axis=1)
    c = (weight * u).mean(axis=1)
    d = (below * (n - below)).mean(axis=1) / n**2
    return (a - 2 * b + c**2) / d**2
