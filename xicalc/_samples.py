"""A batch of samples, which shares its ranking and its resamples among all who ask."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from xicalc import _options, _seeds
from xicalc._inputs import as_ordered
from xicalc._kernels import estimate, groups, resample, streams
from xicalc._sorted import BATCH, Sorted, sort_rows

ESTIMATORS = ("raw", "normalized")
TIES = ("random", "average")

#: Any estimator, ours or a user's: (x, y, rng) -> float.
AnyEstimator = Callable[[np.ndarray, np.ndarray, np.random.Generator], float]


@dataclass(frozen=True)
class Estimator:
    """A built-in estimator. It is called like a user's, and `Samples` has kernels for it."""

    name: str = "normalized"
    ties: str = "random"

    def __post_init__(self) -> None:
        _options.one_of("estimator", self.name, ESTIMATORS)
        _options.one_of("ties", self.ties, TIES)

    def __call__(self, x: Any, y: Any, rng: _seeds.Rng = None) -> float:
        x, y = as_ordered(x, "x"), as_ordered(y, "y")
        if x.ndim != 1 or x.shape != y.shape:
            raise ValueError(f"x and y must be equally long, not of shapes {x.shape} and {y.shape}")
        if x.size < 2:
            return np.nan
        return float(Samples(x[None], y[None], _seeds.from_rng(rng, 1)).estimates(self)[0])

    @property
    def index(self) -> int:
        """Its place in what kernels return."""
        return ESTIMATORS.index(self.name)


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
        self.x_sorted = x_sorted or sort_rows(x)
        self.y_sorted = y_sorted or sort_rows(y)
        self._known: dict[tuple[Any, ...], np.ndarray] = {}

    def row(self, row: int) -> "Samples":
        one = slice(row, row + 1)
        parts = self.x_sorted.take(one), self.y_sorted.take(one)
        return Samples(self.x[one], self.y[one], self.seeds[one], *parts)

    @property
    def missing(self) -> np.ndarray:
        return self.x_sorted.missing | self.y_sorted.missing

    @property
    def constant_y(self) -> np.ndarray:
        return self.y_sorted.tied & (self.y_sorted.ends[:, 0] == self.n)

    def x_order(self) -> np.ndarray:
        """The order of x, with ties broken at random by each row's seed."""
        if not self.x_sorted.tied.any():
            return self.x_sorted.order
        return estimate.break_ties(*self.x_sorted, self.seeds)

    def estimates(self, estimator: AnyEstimator) -> np.ndarray:
        """One estimate a row."""
        if isinstance(estimator, Estimator):
            return self._once(self._both, estimator.ties)[estimator.index]
        return self._once(self._called, estimator)

    def resampled(self, estimator: AnyEstimator, m: int, replace: bool, count: int) -> np.ndarray:
        """Estimates of `count` resamples a row, NaN where undefined.

        The resamples depend on the seed, m and `replace`, so all estimators see the same ones.
        """
        if isinstance(estimator, Estimator):
            both = self._once(self._both_resampled, estimator.ties, m, replace, count)
            return both[estimator.index]
        return self._once(self._called_resampled, estimator, m, replace, count)

    def jackknife(self, estimator: AnyEstimator) -> np.ndarray:
        """The n leave-one-out estimates of each row, in no set order."""
        if isinstance(estimator, Estimator):
            return self._once(self._both_jackknifed, estimator.ties)[estimator.index]
        out = np.empty((self.rows, self.n))
        for row, (x, y) in enumerate(zip(self.x, self.y, strict=True)):
            rng = _seeds.generator(self.seeds[row], streams.JACKKNIFE)
            out[row] = [estimator(np.delete(x, i), np.delete(y, i), rng) for i in range(self.n)]
        return out

    def _once(self, compute: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        key = (compute.__name__, *arguments)
        if key not in self._known:
            self._known[key] = compute(*arguments)
        return self._known[key]

    def _both(self, ties: str) -> np.ndarray:
        if ties == "average":
            both = groups.averaged_estimates(*self.x_sorted, *self.y_sorted)
        else:
            both = estimate.estimates(self.x_order(), *self.y_sorted)
        if self.x_sorted.missing.any():
            both[:, self.x_sorted.missing] = np.nan
        return both

    def _both_jackknifed(self, ties: str) -> np.ndarray:
        x = self.x_sorted
        if ties == "random":  # keep the order that the estimate had
            x = Sorted(self.x_order(), x.ends, np.zeros_like(x.kinds))
        return groups.jackknife(*x, *self.y_sorted)

    def _both_resampled(self, ties: str, m: int, replace: bool, count: int) -> np.ndarray:
        out = np.empty((2, self.rows, count))
        left = resample.resampled_estimates(
            *self.x_sorted, *self.y_sorted, self.seeds, m, replace, out
        )
        if ties == "average":
            left |= self.x_sorted.tied & ~self.missing
        for row in np.flatnonzero(left):
            for place, x, y in self._resamples(row, m, replace, count):
                x_sorted, y_sorted = sort_rows(x), sort_rows(y)
                if ties == "average":
                    out[:, row, place] = groups.averaged_estimates(*x_sorted, *y_sorted)
                else:  # tied x stay in the order of the draw, which is random
                    out[:, row, place] = estimate.estimates(x_sorted.order, *y_sorted)
        return out

    def _called(self, estimator: AnyEstimator) -> np.ndarray:
        return np.array(
            [
                estimator(x.copy(), y.copy(), _seeds.generator(seed, streams.TIES))
                for x, y, seed in zip(self.x, self.y, self.seeds, strict=True)
            ],
            dtype=np.float64,
        )

    def _called_resampled(
        self, estimator: AnyEstimator, m: int, replace: bool, count: int
    ) -> np.ndarray:
        out = np.empty((self.rows, count))
        for row in range(self.rows):
            rng = _seeds.generator(self.seeds[row], streams.RESAMPLES + 2 * m + replace)
            for place, xs, ys in self._resamples(row, m, replace, count):
                out[row, place] = [estimator(x, y, rng) for x, y in zip(xs, ys, strict=True)]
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
