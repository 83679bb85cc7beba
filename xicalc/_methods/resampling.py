"""The intervals that resample, on a batch of samples and for any estimator."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from xicalc import checks
from xicalc._batches.method import MAX_RESAMPLES, Method, Values
from xicalc._batches.samples import AnyEstimator, Samples
from xicalc._methods import subsample_size


@dataclass(frozen=True)
class _Bootstrap:
    """The input of an interval. `resampled` has a row for each sample, with NaN where undefined."""

    estimate: np.ndarray
    resampled: np.ndarray
    jackknife: Callable[[], np.ndarray]
    #: √(m/n) for each sample.
    scale: np.ndarray
    level: float

    @property
    def tails(self) -> np.ndarray:
        return np.array([[(1 - self.level) / 2], [(1 + self.level) / 2]])

    @property
    def z(self) -> np.ndarray:
        """The standard normal quantiles at `tails`."""
        return np.array([[1], [-1]]) * NormalDist().inv_cdf((1 - self.level) / 2)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Linear (R type 7) quantiles of the defined resamples."""
        ordered = np.sort(self.resampled)  # NaN goes last
        last = np.maximum(_defined(ordered) - 1, 0)
        place = levels * last
        below = place.astype(np.intp)
        rows = np.arange(len(ordered))
        low, high = ordered[rows, below], ordered[rows, np.minimum(below + 1, last)]
        return low + (place - below) * (high - low)


def _defined(values: np.ndarray) -> np.ndarray:
    return values.shape[1] - np.count_nonzero(np.isnan(values), axis=1)


def _deviations(values: np.ndarray) -> np.ndarray:
    """Each row less its mean, with zero where undefined."""
    undefined = np.isnan(values)
    if not undefined.any():
        return values - values.mean(axis=1, keepdims=True)
    mean = np.where(undefined, 0, values).sum(axis=1) / _defined(values)
    return np.where(undefined, 0, values - mean[:, None])


def _m_out_of_n(b: _Bootstrap) -> np.ndarray:
    """Politis and Romano's interval (Eq. 9) with τ = √n."""
    return b.estimate - b.scale * (b.quantiles(b.tails[::-1]) - b.estimate)


def _normal(b: _Bootstrap) -> np.ndarray:
    """Dette and Kroll's interval."""
    squares = np.square(_deviations(b.resampled)).sum(axis=1)
    sd = np.sqrt(squares / np.maximum(_defined(b.resampled) - 1, 0))
    return b.estimate + b.z * b.scale * sd


def _percentile(b: _Bootstrap) -> np.ndarray:
    return b.quantiles(b.tails)


def _basic(b: _Bootstrap) -> np.ndarray:
    return 2 * b.estimate - b.quantiles(b.tails[::-1])


def _bca(b: _Bootstrap) -> np.ndarray:
    """Efron's bias-corrected and accelerated interval."""
    from scipy.special import ndtr, ndtri

    count = np.maximum(_defined(b.resampled), 1)
    at = b.estimate[:, None]
    below = ((b.resampled < at).sum(axis=1) + (b.resampled <= at).sum(axis=1)) / 2
    # For continuous y every resample often lies above the estimate. Counting half a resample on
    # the other side keeps the interval defined, so that its misses are counted.
    bias = ndtri(np.clip(below, 0.5, count - 0.5) / count)
    influence = -_deviations(b.jackknife())
    squares = np.square(influence)
    spread = squares.sum(axis=1)
    skew = (squares * influence).sum(axis=1) / (6 * spread * np.sqrt(spread))
    shifted = bias + b.z
    stretch = np.maximum(1 - np.nan_to_num(skew) * shifted, 0)  # past its pole the level is 0 or 1
    return b.quantiles(ndtr(bias + shifted / stretch))


@dataclass(frozen=True)
class _Recipe:
    limits: Callable[[_Bootstrap], np.ndarray]
    #: None for the n-out-of-n bootstrap.
    default_m: Callable[[int], int] | None = None
    #: With a larger share of its resamples dropped, the interval covers far too seldom.
    #: `python -m benchmarks.calibration dropped` shows this. The others never cover as they should.
    most_dropped: float = 1.0


_RECIPES = {
    "normal": _Recipe(_normal, math.isqrt, most_dropped=1 / 3),
    "m_out_of_n": _Recipe(_m_out_of_n, lambda n: round(2 * math.sqrt(n)), most_dropped=0.1),
    "percentile": _Recipe(_percentile),
    "basic": _Recipe(_basic),
    "bca": _Recipe(_bca),
}


class Resampling:
    """A resampling interval with its options, checked."""

    def __init__(self, method: str, m: Any = None, n_resamples: int = 1000) -> None:
        self._recipe = _RECIPES[method]
        self.m = subsample_size.parse(m)
        self.n_resamples = checks.count("n_resamples", n_resamples, 2, MAX_RESAMPLES)
        if self.replace and m is not None:
            raise ValueError(f"{method!r} resamples all n rows, so it takes no m")

    @property
    def replace(self) -> bool:
        return self._recipe.default_m is None

    @property
    def least_rows(self) -> int:
        if isinstance(self.m, str):
            return subsample_size.LEAST_ROWS_TO_SEARCH
        return subsample_size.SMALLEST + (not self.replace)

    def size(self, n: int) -> int | None:
        """The size of a resample of n rows, or None if a search finds it for each sample."""
        checks.enough_rows(n, self.least_rows)
        if self._recipe.default_m is None:
            return n
        if isinstance(self.m, str):
            return None
        return subsample_size.fixed(self.m, n, self._recipe.default_m(n), most=n - 1)

    def draw(self, samples: Samples, estimator: AnyEstimator) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the size of its resamples and their estimates."""
        if m := self.size(samples.n):
            resampled = samples.resampled(estimator, m, self.replace, self.n_resamples)
            return np.full(samples.rows, float(m)), resampled
        sizes, resampled = np.empty(samples.rows), np.empty((samples.rows, self.n_resamples))
        for row, estimate in enumerate(samples.estimates(estimator)):
            subsamples = functools.partial(self._subsamples, samples.row(row), estimator)
            sizes[row] = m = subsample_size.search(str(self.m), samples.n, estimate, subsamples)
            resampled[row] = subsamples(m)
        return sizes, resampled

    def _subsamples(self, sample: Samples, estimator: AnyEstimator, m: int) -> np.ndarray:
        return sample.resampled(estimator, m, False, self.n_resamples)[0]

    def limits(self, samples: Samples, estimator: AnyEstimator, level: float) -> Values:
        """Low, high and m. The limits are NaN where undefined."""
        estimate, (m, resampled) = samples.estimates(estimator), self.draw(samples, estimator)
        jackknife = functools.partial(samples.jackknife, estimator)
        bootstrap = _Bootstrap(estimate, resampled, jackknife, np.sqrt(m / samples.n), level)
        with np.errstate(invalid="ignore", divide="ignore"):
            low, high = np.where(np.isnan(estimate), np.nan, self._recipe.limits(bootstrap))
        return {"low": low, "high": high, "m": m}

    def drops_too_many(self, samples: Samples, estimator: AnyEstimator) -> np.ndarray:
        """Whether each row has so many undefined resamples that its limits cannot be trusted."""
        _, resampled = self.draw(samples, estimator)
        if not np.isnan(resampled.max()):  # as a rule none is dropped, and this is far quicker
            return np.zeros(samples.rows, bool)
        return np.isnan(resampled).mean(axis=1) > self._recipe.most_dropped


def _as_method(name: str) -> Method:
    def interval(
        samples: Samples,
        estimator: AnyEstimator,
        *,
        m: Any = None,
        confidence_level: float = 0.95,
        n_resamples: int = 1000,
    ) -> Values:
        return Resampling(name, m, n_resamples).limits(samples, estimator, confidence_level)

    def check(n: int, _: AnyEstimator, *, m: Any, n_resamples: int, **__: Any) -> None:
        Resampling(name, m, n_resamples).size(n)

    def seconds(
        n: int, estimator_seconds: Callable[[int], float], *, m: Any, n_resamples: int, **_: Any
    ) -> float:
        # A search tries many sizes, which hold about 10 n rows together.
        rows = Resampling(name, m, n_resamples).size(n) or 10 * n
        return n_resamples * (2.5e-8 + 1.5e-9 * rows + estimator_seconds(rows))

    return Method(interval, check, seconds)


RESAMPLING_INTERVALS = {name: _as_method(name) for name in _RECIPES}
