"""The calibrated interval, which needs no resampling."""

from typing import Any

import numpy as np

from xicalc._kernels import estimate, influence
from xicalc._method import Method, Values
from xicalc._samples import AnyEstimator, Estimator, Samples

LEAST_ROWS = 8


def interval(
    samples: Samples, estimator: AnyEstimator, *, confidence_level: float = 0.95
) -> Values:
    """Limits for ξ itself, so both built-in estimators share them."""
    check(samples.n, estimator)
    assert isinstance(estimator, Estimator)
    low, high = samples.once(_limits, samples, estimator.ties, confidence_level)
    return {"low": low, "high": high, "m": np.full(samples.rows, float(samples.n))}


def check(n: int, estimator: AnyEstimator, **_: Any) -> None:
    """Refuse what the interval's formula does not cover."""
    if not isinstance(estimator, Estimator):
        raise ValueError(
            "the 'calibrated' interval works only with the estimators 'raw' and 'normalized'. "
            "For your own estimator, use 'normal'"
        )
    if n < LEAST_ROWS:
        raise ValueError(f"too few rows: n = {n}, and this needs at least {LEAST_ROWS}")


CALIBRATED = Method(interval, check)


def _x_order(samples: Samples, ties: str) -> np.ndarray:
    if ties == "random" or not samples.x_sorted.tied.any():
        return samples.x_order()
    order = np.lexsort((samples.y, samples.x)).astype(np.uint32)
    return estimate.break_ties(order, *samples.x_sorted[1:], np.zeros_like(samples.seeds))


def _limits(samples: Samples, ties: str, level: float) -> np.ndarray:
    from scipy.special import inv_boxcox, stdtrit

    n = samples.n
    found = influence.statistics(_x_order(samples, ties), *samples.x_sorted[1:], *samples.y_sorted)
    R, B, gamma0, long_run, null, used_up, rise = found.T
    with np.errstate(invalid="ignore", divide="ignore"):
        weight, shift = n / (n + 20), 1 / (8 * n * B)
        steadied = weight * long_run + (1 - weight) * 1.3 * gamma0
        variance = np.maximum(steadied, null * R * R) / n + shift * shift
        bias = rise * (0.03 + 0.2 * rise)
        centre = np.maximum(R + used_up - bias, R / 4) + shift
        t = stdtrit(0.4 * n, (1 + level) / 2)
        half = t * np.sqrt(variance / (centre * np.maximum(R + shift, centre)))
        power = np.clip(R, 0.01, 1)
        most = centre * inv_boxcox(half, power) - shift
        least = centre * np.nan_to_num(inv_boxcox(-half, power)) - shift - 0.6 * bias
    limits = np.clip([1 - most, 1 - least], -1, 1)
    limits[:, (B == 0) & ~samples.constant_y] = [[-1], [1]]
    return limits
