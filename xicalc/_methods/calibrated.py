"""The calibrated interval, which needs no resampling. Its formula is in `_kernels/calibrated`."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from xicalc import checks
from xicalc._batches.method import Method, Values
from xicalc._batches.samples import AnyEstimator, Estimator, Samples
from xicalc._kernels.calibrated import influence, limits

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
            "For any other estimator, use 'normal'"
        )
    checks.enough_rows(n, LEAST_ROWS)


CALIBRATED = Method(interval, check, lambda n, *_, **__: 5e-7 + 2.5e-8 * n)


def _limits(samples: Samples, ties: str, level: float) -> np.ndarray:
    z = -NormalDist().inv_cdf((1 - level) / 2)
    small_sample = math.cbrt(limits.SMALL_SAMPLE / samples.n)
    statistics = samples.once(_statistics, samples, ties)
    return limits.limits(statistics, samples.n, z, ties == "average", small_sample)


def _statistics(samples: Samples, ties: str) -> np.ndarray:
    """With random ties, these use the order that the estimate has."""
    x = samples.x_sorted._replace(order=samples.x_ordered(ties).order)
    return influence.statistics(x, samples.y_sorted)
