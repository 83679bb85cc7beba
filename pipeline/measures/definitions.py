"""What is measured for each kind of method, and the Monte Carlo error of each measure.

A kind turns each replication into a few terms, and each measure is a function of their means. Its
error follows from their covariances by the delta method, which assumes no distribution. The
difference between two methods is again such a function, so its paired error follows likewise.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from pipeline.measures.moments import COUNTS, Moments
from pipeline.schema import KINDS

#: A sum that is smaller than this share of its parts is rounding alone.
_ROUNDING = 1e-14
#: The measures that are a share of the replications.
SHARES = ("coverage", "rejection")


@dataclasses.dataclass(frozen=True)
class Measure:
    value: np.ndarray
    #: The derivative of the value by the mean of each term, by the number of the term.
    slopes: dict[int, Any]
    #: How far the value moves when the true value moves by its standard error.
    shift: Any = 0.0
    #: Half the second derivative, for a variance, whose slopes can vanish.
    curvatures: dict[int, Any] = dataclasses.field(default_factory=dict)
    #: What the error cannot exceed. It keeps rounding from giving a constant an error.
    largest_error: Any = np.inf

    def error(self, moments: Moments, is_share: bool) -> np.ndarray:
        size, covariance = moments.size, moments.covariance
        variance = _quadratic_form(self.slopes, covariance) / size
        variance += 2 * _quadratic_form(self.curvatures, covariance**2) / (size * (size - 1))
        error = np.minimum(np.sqrt(variance), self.largest_error)
        if is_share:  # as if one replication had gone the other way
            error = np.maximum(error, 1 / size)
        return np.sqrt(np.square(error) + np.square(self.shift))

    def root(self) -> "Measure":
        value = np.sqrt(self.value)
        slope = np.where(value == 0, 0.0, 0.5 / value)
        return Measure(
            value,
            {term: slope * old for term, old in self.slopes.items()},
            slope * self.shift,
            {term: slope * old for term, old in self.curvatures.items()},
            np.where(value == 0, 0.0, slope * self.largest_error),
        )

    def less(self, other: "Measure", offset: int, has_same_truth: np.ndarray) -> "Measure":
        """The difference from a measure whose terms are numbered from `offset`.

        The error of one true value moves both measures together. Those of two are independent.
        """
        return Measure(
            self.value - other.value,
            self.slopes | {offset + term: -old for term, old in other.slopes.items()},
            np.where(has_same_truth, self.shift - other.shift, np.hypot(self.shift, other.shift)),
            self.curvatures | {offset + term: -old for term, old in other.curvatures.items()},
            self.largest_error + other.largest_error,
        )


def _quadratic_form(weights: dict[int, Any], matrix: np.ndarray) -> np.ndarray:
    pairs = itertools.product(weights.items(), repeat=2)
    parts = [first * second * matrix[i, j] for (i, first), (j, second) in pairs]
    total = sum(parts, np.zeros(matrix.shape[2:]))
    return np.where(total < _ROUNDING * sum(map(np.abs, parts)), 0.0, total)


class Given(NamedTuple):
    """What the values of a method are held against."""

    truth: np.ndarray
    truth_error: np.ndarray
    alpha: float


class Definition(NamedTuple):
    #: Each makes one term from what is given and the kind's stored variables.
    terms: tuple[Callable[..., np.ndarray], ...]
    #: From what is given and the moments of the terms, to the measures in the order of `names`.
    measures: Callable[[Given, Moments], list[Measure]]
    names: tuple[str, ...]
    #: The measures that a precision can be asked of, each with the term whose mean it is.
    mean_of: dict[str, Callable[..., np.ndarray]]
    #: The measures that a printed table shows unless others are asked for.
    headline: tuple[str, ...]
    #: The column of a table that holds the level which the method should keep.
    level: str | None = None
    needs_true_value: bool = True


def _centre(given: Given) -> np.ndarray:
    """The true value. Where it is unknown any number will do, since only the variance is left."""
    return np.where(np.isnan(given.truth), 0.0, given.truth)


def _estimate(_: Given, estimate: np.ndarray) -> np.ndarray:
    return estimate


def _error(given: Given, estimate: np.ndarray) -> np.ndarray:
    return estimate - _centre(given)


def _squared_error(given: Given, estimate: np.ndarray) -> np.ndarray:
    error = _error(given, estimate)
    return np.square(error, out=error)


def _estimate_measures(given: Given, moments: Moments) -> list[Measure]:
    (mean, square), spread = moments.mean, moments.covariance[0, 0]
    bias, known = mean - given.truth, np.where(np.isnan(given.truth), np.nan, 1.0)
    slopes = {0: -2 * (mean - _centre(given)), 1: 1.0}
    variance = Measure(spread, slopes, curvatures={0: -1.0}, largest_error=2 * spread)
    mse = Measure(known * square, {1: known}, -2 * bias * given.truth_error)
    return [
        Measure(mean, {0: 1.0}),
        variance,
        Measure(bias, {0: known}, -given.truth_error),
        mse,
        mse.root(),
        variance.root(),
    ]


def _covers(given: Given, low: np.ndarray, high: np.ndarray, errors: int = 0) -> np.ndarray:
    """Whether an interval holds the true value, moved by so many of its standard errors."""
    value = given.truth + errors * given.truth_error if errors else given.truth
    return ((low <= value) & (value <= high)).astype(float)


def _width(_: Given, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return high - low


def _shift_of_coverage(given: Given, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    if not given.truth_error.any():
        return np.zeros(low.shape)
    return (_covers(given, low, high, +1) - _covers(given, low, high, -1)) / 2


def _interval_measures(given: Given, moments: Moments) -> list[Measure]:
    covers, width, shift = moments.mean
    known = np.where(np.isnan(given.truth), np.nan, 1.0)
    return [Measure(known * covers, {0: known}, shift), Measure(width, {1: 1.0})]


def _rejects(given: Given, pvalue: np.ndarray) -> np.ndarray:
    return (pvalue <= given.alpha).astype(float)


def _test_measures(_: Given, moments: Moments) -> list[Measure]:
    return [Measure(moments.mean[0], {0: 1.0})]


DEFINITIONS = {
    "estimator": Definition(
        (_estimate, _squared_error),
        _estimate_measures,
        names=("mean", "variance", "bias", "mse", "rmse", "empirical_se"),
        mean_of={"bias": _error, "mse": _squared_error},
        headline=("bias", "mse"),
    ),
    "interval": Definition(
        (_covers, _width, _shift_of_coverage),
        _interval_measures,
        names=("coverage", "width"),
        mean_of={"coverage": _covers},
        headline=("coverage", "width"),
        level="confidence_level",
    ),
    "test": Definition(
        (_rejects,),
        _test_measures,
        names=("rejection",),
        mean_of={"rejection": _rejects},
        headline=("rejection",),
        level="alpha",
        needs_true_value=False,
    ),
}


def count_names(kind: str) -> list[str]:
    return [KINDS[kind].prefix + count for count in COUNTS]


def warnings_name(kind: str) -> str:
    return f"{KINDS[kind].prefix}warnings"


def seconds_name(kind: str) -> str:
    return f"{KINDS[kind].prefix}seconds"


def output_names(kind: str) -> list[str]:
    """The counts of a kind, and then each measure followed by its error."""
    measures = (name + end for name in DEFINITIONS[kind].names for end in ("", "_mcse"))
    return [*count_names(kind), *measures]


def term_of(measure: str, values: Collection[Any], truth: Any, alpha: float) -> np.ndarray:
    """The term whose mean a measure is, from a method's variables. It is NaN where undefined."""
    definition = next(one for one in DEFINITIONS.values() if measure in one.mean_of)
    needed = [*values, truth] if definition.needs_true_value else values
    is_undefined = functools.reduce(np.logical_or, map(np.isnan, needed))
    term = definition.mean_of[measure](Given(truth, np.zeros(()), alpha), *values)
    return np.where(is_undefined, np.nan, term)
