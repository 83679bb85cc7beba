"""A batch of samples, which shares its ranking and its resamples among all who ask."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from xicalc import checks
from xicalc._batches import seeding
from xicalc._batches.method import TIES
from xicalc._batches.ordering import BATCH, sort_rows
from xicalc._inputs.variables import as_ordered
from xicalc._kernels.estimates import estimate, groups, resample
from xicalc._kernels.random import streams
from xicalc._kernels.sort.sorting import DISTINCT, Sorted

#: The estimators that the resampling kernels compute, in the order of their results.
KERNEL_ESTIMATORS = ("raw", "normalized")
#: The kernel that computes both, for each value of `ties`.
_ESTIMATES = {"random": estimate.estimates, "average": groups.averaged_estimates}

#: Any estimator, ours or a user's: (x, y, rng) -> float.
AnyEstimator = Callable[[np.ndarray, np.ndarray, np.random.Generator], float]


@dataclass(frozen=True)
class Estimator:
    """The raw or the normalized estimator. It is called like a user's, and has kernels."""

    name: str = "normalized"
    ties: str = "random"

    def __post_init__(self) -> None:
        checks.one_of("estimator", self.name, KERNEL_ESTIMATORS)
        checks.one_of("ties", self.ties, TIES)

    def __call__(self, x: Any, y: Any, rng: seeding.Rng = None) -> float:
        return _of_one_sample(self, x, y, rng)

    @property
    def index(self) -> int:
        """Its place in what kernels return."""
        return KERNEL_ESTIMATORS.index(self.name)


@dataclass(frozen=True)
class BatchEstimator:
    """Any estimator that takes a whole batch, and so gets a sample's resamples all at once."""

    #: From `Samples` to one estimate a row.
    function: Callable[["Samples"], np.ndarray]

    def __call__(self, x: Any, y: Any, rng: seeding.Rng = None) -> float:
        return _of_one_sample(self, x, y, rng)


def _of_one_sample(estimator: AnyEstimator, x: Any, y: Any, rng: seeding.Rng) -> float:
    x, y = as_ordered(x, "x"), as_ordered(y, "y")
    if x.ndim != 1 or x.shape != y.shape:
        raise ValueError(f"x and y must be equally long, not of shapes {x.shape} and {y.shape}")
    if x.size < 2:
        return np.nan
    return float(Samples(x[None], y[None], seeding.from_rng(rng, 1)).estimates(estimator)[0])


class Samples:
    """Rows of x and y, each with a seed. A row's results depend on that row alone."""

    def __init__(
        self,
        x: np.ndarray,
        y: np.ndarray,
        seeds: np.ndarray,
        x_sorted: Sorted | None = None,
        y_sorted: Sorted | None = None,
    ) -> None:
        self.x, self.y, self.seeds = x, y, seeds
        self.rows, self.n = x.shape
        self._x_sorted, self._y_sorted = x_sorted, y_sorted
        self._known: dict[tuple[Any, ...], Any] = {}

    @functools.cached_property
    def x_sorted(self) -> Sorted:
        return self._x_sorted or sort_rows(self.x)

    @functools.cached_property
    def y_sorted(self) -> Sorted:
        return self._y_sorted or sort_rows(self.y)

    def take(self, rows: slice | np.ndarray) -> "Samples":
        """Some of the rows, as a batch of their own."""
        parts = self.x_sorted.take(rows), self.y_sorted.take(rows)
        return Samples(self.x[rows], self.y[rows], self.seeds[rows], *parts)

    def row(self, row: int) -> "Samples":
        """One row. It is kept, so that methods which work row by row share its resamples too."""
        return self.once(self._row, row)

    def _row(self, row: int) -> "Samples":
        return self.take(slice(row, row + 1))

    @property
    def missing(self) -> np.ndarray:
        return self.x_sorted.missing | self.y_sorted.missing

    @property
    def constant_y(self) -> np.ndarray:
        return self.y_sorted.tied & (self.y_sorted.ends[:, 0] == self.n)

    def x_order(self) -> np.ndarray:
        """The order of x, with ties broken at random by each row's seed."""
        return self.x_ordered("random").order

    def x_ordered(self, ties: str) -> Sorted:
        """x as the option `ties` leaves it: only ties that are to be averaged over remain."""
        if ties == "average" or not self.x_sorted.tied.any():
            return self.x_sorted
        return self.once(self._x_with_ties_broken)

    def _x_with_ties_broken(self) -> Sorted:
        x = self.x_sorted
        kinds = np.where(x.tied, DISTINCT, x.kinds)
        return Sorted(estimate.break_ties(x, self.seeds), x.ends, kinds)

    def estimates(self, estimator: AnyEstimator) -> np.ndarray:
        """One estimate a row."""
        if isinstance(estimator, Estimator):
            return self.once(self._raw_and_normalized, estimator.ties)[estimator.index]
        return self.once(self._called, estimator)

    def resampled(self, estimator: AnyEstimator, m: int, replace: bool, count: int) -> np.ndarray:
        """Estimates of `count` resamples a row, NaN where undefined.

        The resamples depend on the seed, m and `replace`, so all estimators see the same ones.
        """
        if isinstance(estimator, Estimator):
            both = self.once(self._raw_and_normalized_resampled, estimator.ties, m, replace, count)
            return both[estimator.index]
        return self.once(self._called_resampled, estimator, m, replace, count)

    def jackknife(self, estimator: AnyEstimator) -> np.ndarray:
        """The n leave-one-out estimates of each row, in no set order."""
        if isinstance(estimator, Estimator):
            return self.once(self._raw_and_normalized_jackknifed, estimator.ties)[estimator.index]
        out = np.empty((self.rows, self.n))
        for row, (x, y) in enumerate(zip(self.x, self.y, strict=True)):
            rng = seeding.generator(self.seeds[row], streams.JACKKNIFE)
            out[row] = [estimator(np.delete(x, i), np.delete(y, i), rng) for i in range(self.n)]
        return out

    def once(self, compute: Callable[..., Any], *arguments: Any) -> Any:
        """``compute(*arguments)``, computed once for this batch and each value of the arguments."""
        key = (compute.__qualname__, *(a for a in arguments if a is not self))
        if key not in self._known:
            self._known[key] = compute(*arguments)
        return self._known[key]

    def _raw_and_normalized(self, ties: str) -> np.ndarray:
        both = _ESTIMATES[ties](self.x_ordered(ties), self.y_sorted)
        if self.x_sorted.missing.any():
            both[:, self.x_sorted.missing] = np.nan
        return both

    def _raw_and_normalized_jackknifed(self, ties: str) -> np.ndarray:
        return groups.jackknife(self.x_ordered(ties), self.y_sorted)

    def _raw_and_normalized_resampled(
        self, ties: str, m: int, replace: bool, count: int
    ) -> np.ndarray:
        out = np.empty((2, self.rows, count))
        left = resample.resampled_estimates(
            self.x_sorted, self.y_sorted, self.seeds, m, replace, out
        )
        if ties == "average":
            left |= self.x_sorted.tied & ~self.missing
        for row in np.flatnonzero(left):
            for place, x, y in self._resamples(row, m, replace, count):
                # Tied x stay in the order of the draw, which is random.
                out[:, row, place] = _ESTIMATES[ties](sort_rows(x), sort_rows(y))
        return out

    def _called(self, estimator: AnyEstimator) -> np.ndarray:
        if isinstance(estimator, BatchEstimator):
            return estimator.function(self)
        rows = zip(self.x, self.y, seeding.generators(self.seeds, streams.TIES), strict=True)
        return np.array([estimator(x.copy(), y.copy(), rng) for x, y, rng in rows], np.float64)

    def _called_resampled(
        self, estimator: AnyEstimator, m: int, replace: bool, count: int
    ) -> np.ndarray:
        out = np.empty((self.rows, count))
        purpose = streams.RESAMPLES + 2 * m + replace
        for row, rng in enumerate(seeding.generators(self.seeds, purpose)):
            for part, xs, ys in self._resamples(row, m, replace, count):
                if isinstance(estimator, BatchEstimator):
                    seeds = seeding.from_rng(rng, len(xs))
                    out[row, part] = estimator.function(Samples(xs, ys, seeds))
                else:
                    out[row, part] = [estimator(x, y, rng) for x, y in zip(xs, ys, strict=True)]
        return out

    def _resamples(
        self, row: Any, m: int, replace: bool, count: int
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """The resamples of one row, a batch at a time, with their place among all `count`."""
        state = resample.index_stream(self.seeds[row], m, replace)
        pool = np.arange(self.n, dtype=np.uint32)
        step = max(1, BATCH // m)
        for start in range(0, count, step):
            index = resample.draw_indices(state, pool, m, replace, min(step, count - start))
            yield slice(start, start + step), self.x[row][index], self.y[row][index]
