"""Confidence intervals and bootstrap distributions for users' data."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xicalc import _broadcast, _calibrated, _seeds, _subsample_size, checks
from xicalc._estimators import built_in_estimator
from xicalc._intervals import INTERVALS
from xicalc._resampling import Resampling
from xicalc._samples import AnyEstimator, Samples


class ConfidenceInterval(NamedTuple):
    """An estimate with its limits, as floats or as arrays of the broadcast shape.

    `m` is the size of a resample. It is an array only if slices can differ in it, through a
    search or omitted rows, and is then 0 for a slice that was not resampled.
    """

    estimate: Any
    low: Any
    high: Any
    m: Any


def confidence_interval(
    x: ArrayLike,
    y: ArrayLike,
    *,
    method: str = "normal",
    estimator: str | AnyEstimator = "normalized",
    ties: str = "random",
    confidence_level: float = 0.95,
    n_resamples: int = 1000,
    m: int | dict[str, float] | str | None = None,
    axis: int | None = 0,
    nan_policy: str = "propagate",
    rng: _seeds.Rng = None,
) -> ConfidenceInterval:
    """A bootstrap confidence interval for ξ.

    The default alone did not fall far below its level in simulations. Its price is that it
    covers more often than asked where ξ is high. "m_out_of_n" is shorter, but can miss nearly
    always when the dependence is strong and not monotone.

    Parameters
    ----------
    x, y, ties, axis, nan_policy
        As in `xi`.
    method
        "normal" (Dette and Kroll) and "m_out_of_n" (Politis and Romano) draw subsamples without
        replacement. "percentile", "basic" and "bca" are the n-out-of-n bootstrap, which fails for
        ξ: they warn.
    estimator
        "normalized", "raw", or your own function ``(x, y, rng) -> float``.
    confidence_level
        Between 0 and 1.
    n_resamples
        Resamples with constant y are dropped, not drawn again.
    m
        The size of a subsample, from 3 to n − 1: a number, ``{"c": 2, "alpha": 0.5}`` for
        round(c·n^alpha), or "goetze_ks" or "goetze_l2" to search for it. The default is floor(√n)
        for "normal" and round(2√n) for "m_out_of_n".
    rng
        A seed or generator.

    Returns
    -------
    ConfidenceInterval
        `estimate`, `low`, `high` and `m`. The limits are not clipped to [0, 1].

    Examples
    --------
    >>> import xicalc
    >>> x, y = xicalc.model("linear").sample(400, 0.5, rng=1)
    >>> result = confidence_interval(x, y, rng=2)
    >>> print(f"{result.estimate:.2f} in [{result.low:.2f}, {result.high:.2f}], m = {result.m}")
    0.38 in [0.31, 0.44], m = 20
    """
    interval = INTERVALS[checks.one_of("method", method, INTERVALS)]
    chosen = _estimator(estimator, ties)
    options = {"confidence_level": checks.probability("confidence_level", confidence_level)}
    if method == "calibrated":
        if m is not None:
            raise ValueError("'calibrated' does not resample, so it takes no m")
        least, work = _calibrated.LEAST_ROWS, 0
        interval.check(least, chosen)
    else:
        resampling = Resampling(method, m, n_resamples)
        least, work = resampling.least_rows, resampling.n_resamples
        options |= {"m": resampling.m, "n_resamples": work}
    if work and resampling.replace:
        warnings.warn(
            f"{method!r} is an n-out-of-n bootstrap, which fails for ξ: its intervals cover far "
            "less often than asked. Use method='normal'.",
            stacklevel=2,
        )

    def statistic(samples: Samples) -> list[np.ndarray]:
        values = interval.function(samples, chosen, **options)
        return [values["low"], values["high"], values["m"], samples.estimates(chosen)]

    low, high, size, estimate = _broadcast.apply(
        statistic,
        x,
        y,
        results=4,
        least=least,
        axis=axis,
        nan_policy=nan_policy,
        rng=rng,
        work=work,
    )
    sizes = np.nan_to_num(size).astype(int)
    if sizes.ndim and (isinstance(m, str) or nan_policy == "omit"):
        return ConfidenceInterval(estimate, low, high, sizes)
    return ConfidenceInterval(estimate, low, high, int(sizes.max(initial=0)))


def bootstrap_distribution(
    x: ArrayLike,
    y: ArrayLike,
    *,
    m: int | dict[str, float] | str | None = None,
    replace: bool = False,
    estimator: str | AnyEstimator = "normalized",
    ties: str = "random",
    n_resamples: int = 1000,
    axis: int | None = 0,
    nan_policy: str = "propagate",
    rng: _seeds.Rng = None,
) -> np.ndarray:
    """The resampled estimates from which `confidence_interval`, with the same `rng`, works.

    Parameters
    ----------
    x, y, estimator, ties, n_resamples, axis, nan_policy, rng
        As in `confidence_interval`.
    m
        As there. The default is round(2√n), or n with replacement.
    replace
        Whether a row can be drawn more than once.

    Returns
    -------
    ndarray
        For one sample, the estimates that are defined. For several, the broadcast shape with a
        last axis of `n_resamples`, and NaN where a resample is undefined.

    Examples
    --------
    The n-out-of-n bootstrap sees dependence in independent data:

    >>> x, y = np.random.default_rng(1).random((2, 200))
    >>> print(bootstrap_distribution(x, y, replace=True, rng=2).min() > 0.2)
    True
    """
    interval, chosen = Resampling("m_out_of_n", m, n_resamples), _estimator(estimator, ties)
    asked, count = interval.m, interval.n_resamples
    if replace and isinstance(asked, str):
        raise ValueError(f"m = {m!r} searches among subsamples, so it needs replace=False")

    def distribution(samples: Samples) -> np.ndarray:
        if samples.rows > 1 and isinstance(asked, str):
            return np.vstack([distribution(samples.row(row)) for row in range(samples.rows)])
        if replace and not isinstance(asked, str):
            size = _subsample_size.fixed(asked, samples.n, samples.n, most=samples.n)
        else:
            size = interval.size_for(samples, chosen)
        return samples.resampled(chosen, size, bool(replace), count)

    values = _broadcast.apply(
        lambda samples: np.vstack([samples.estimates(chosen), distribution(samples).T]),
        x,
        y,
        results=1 + count,
        least=_subsample_size.SMALLEST if replace else interval.least_rows,
        axis=axis,
        nan_policy=nan_policy,
        rng=rng,
        work=count,
    )
    if values.ndim == 1 and not np.isnan(values[0]):
        return values[1:][~np.isnan(values[1:])]
    return np.moveaxis(values[1:], 0, -1)


def _estimator(estimator: str | AnyEstimator, ties: str) -> AnyEstimator:
    if not callable(estimator):
        return built_in_estimator(estimator, ties=ties)
    if ties != "random":
        raise ValueError("ties applies to 'raw' and 'normalized', not to your own estimator")
    return estimator
