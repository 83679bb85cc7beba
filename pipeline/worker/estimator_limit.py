"""The limit of an estimator as n grows, from its mean at three sample sizes.

The sizes are fixed, so a limit is the same on every machine. For users' code they are small enough
for an estimator that takes O(n²) time and memory. Its mean may not have arrived by then, so the
steps between the sizes are looked at, and what may be left of the way counts as error.
"""

import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.store.manifest import EXTRAPOLATED, SIMULATED, Truth
from pipeline.study.entry import Entry
from pipeline.worker.failures import Failure
from pipeline.worker.isolation.parent import Watch
from pipeline.worker.sampling import Source
from pipeline.worker.simulate import replicate

#: How many samples are drawn of each size. Each size is six times the one before.
_SAMPLES = {60: 2000, 360: 1000, 2160: 250}
#: Built-in estimators take O(n log n) at most, so their samples are this many times as large.
_BUILT_IN_FACTOR = 16
#: If none of so many first estimates is defined, no more are tried.
_FIRST_SAMPLES = 20
#: Means that differ by so many standard errors may be drifting, and by so many surely are.
_VISIBLE, _CLEAR = 2.5, 5
#: The ratio of the second step to the first for a bias that falls like n^(-1/4), and like n^(-1/8).
_SLOW_RATIO, _SLOWEST_RATIO = 0.64, 0.8
#: The relative error of a mean is no smaller than this, so that rounding is not taken for drift.
_ROUNDING = 1e-13


class Mean(NamedTuple):
    value: float
    error: float


@dataclass(frozen=True)
class LimitSource(Source):
    """Samples that no replication and no other estimator's limit has, drawn one at a time."""

    estimator: str = ""

    def seeds(self, start: int, stop: int, purpose: str = "limit") -> np.ndarray:
        return super().seeds(start, stop, f"{purpose} of {self.estimator}")

    @property
    def vectorized_size(self) -> int:
        return 1


def sample_counts(estimator: Entry) -> dict[int, int]:
    """How many samples are drawn, by their size."""
    factor = 1 if estimator.source else _BUILT_IN_FACTOR
    return {factor * n: count for n, count in _SAMPLES.items()}


def simulated_limit(
    seed: int,
    model: Entry,
    sigma: float | None,
    estimator: Entry,
    on_error: str,
    time_limit: float | None,
    watch: Watch | None,
) -> Truth | Failure:
    """Undefined estimates are left out, as they are from the measures."""
    counts, means = sample_counts(estimator), []
    for n, count in counts.items():
        source = LimitSource(seed, model, sigma, n, estimator=estimator.identity)
        # An estimator may need more rows than the smaller samples have.
        policy = on_error if n == max(counts) else "record"
        estimates: list[float] = []
        for start, stop in itertools.pairwise([0, _FIRST_SAMPLES, count]):
            result = replicate(source, [(estimator,)], start, stop, policy, time_limit, watch)
            if result.failure:
                return result.failure
            estimates += [value for value in result.values[0][0].tolist() if not math.isnan(value)]
            if not estimates:
                break
        means.append(_mean(estimates))
    return limit_of(means)


def _mean(values: list[float]) -> Mean:
    """In exact arithmetic, so that the processor does not matter."""
    if len(values) < _FIRST_SAMPLES or not all(map(math.isfinite, values)):
        return Mean(math.nan, math.nan)
    mean, error = statistics.mean(values), statistics.stdev(values) / math.sqrt(len(values))
    return Mean(mean, max(error, _ROUNDING * abs(mean)))


def limit_of(means: Sequence[Mean]) -> Truth:
    """Where means at three sizes are heading. It is NaN if they do not settle."""
    first, middle, last = means
    if math.isnan(last.value) or math.isnan(middle.value):
        return Truth(math.nan, 0.0, SIMULATED)
    earlier_step, step = middle.value - first.value, last.value - middle.value
    if _differ(middle, last, _CLEAR):
        # A bias that falls like a power of n makes the steps a geometric series.
        least_step = abs(step) - _VISIBLE * last.error
        largest_earlier_step = abs(earlier_step) + _VISIBLE * first.error
        if abs(step) < _SLOWEST_RATIO * abs(earlier_step):
            ratio = step / earlier_step
        elif least_step < _SLOW_RATIO * largest_earlier_step:
            ratio = _SLOWEST_RATIO  # it may be only by chance that the steps do not shrink
        else:
            return Truth(math.nan, 0.0, EXTRAPOLATED)
        rest = step * ratio / (1 - ratio)
        return Truth(last.value + rest, math.hypot(last.error, step, rest), EXTRAPOLATED)
    if any(_differ(one, other, _VISIBLE) for one, other in itertools.combinations(means, 2)):
        # The step is not known better than its own error, which the last mean's dominates.
        return Truth(last.value, math.hypot(last.error, abs(step) + last.error), SIMULATED)
    return Truth(last.value, math.hypot(last.error, step), SIMULATED)


def _differ(one: Mean, other: Mean, errors: float) -> bool:
    return abs(one.value - other.value) > errors * math.hypot(one.error, other.error)
