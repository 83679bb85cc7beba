"""Draw the samples of a cell, from a built-in model or a user's."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from pipeline.store.manifest import Manifest
from pipeline.store.progress import Cell
from pipeline.study.entry import Entry
from pipeline.worker.failures import Guard
from pipeline.worker.randomness import SeededCalls, rng_for, seed_shared
from xicalc import batch


class Batch(NamedTuple):
    """Samples, and the number of the replication in each row."""

    samples: batch.Samples
    replications: np.ndarray

    def lies_between(self, start: int, stop: int) -> bool:
        numbers = self.replications
        return not numbers.size or (start <= numbers[0] and numbers[-1] < stop)

    def between(self, start: int, stop: int) -> "Batch":
        if self.lies_between(start, stop):
            return self
        rows = slice(*np.searchsorted(self.replications, [start, stop]))
        x, y, seeds = self.samples.x[rows], self.samples.y[rows], self.samples.seeds[rows]
        return Batch(batch.Samples(x, y, seeds), self.replications[rows])


@dataclass(frozen=True)
class Source:
    """All that the samples of a cell depend on."""

    seed: int
    model: Entry
    sigma: float | None
    n: int

    @classmethod
    def of(cls, manifest: Manifest, cell: Cell) -> Self:
        model, sigma, n = cell
        return cls(manifest.seed, manifest.models[model], manifest.sigma[sigma], manifest.n[n])

    def seeds(self, start: int, stop: int, purpose: str = "replications") -> np.ndarray:
        name = json.dumps([purpose, self.seed, self.model.identity, self.sigma, self.n])
        return batch.seeds(name, start, stop)

    @property
    def vectorized_size(self) -> int:
        """How many replications vectorized code gets at once. Stored results depend on it."""
        return min(256, max(1, 32_768 // self.n))

    def draw(self, start: int, seeds: np.ndarray, guard: Guard, in_full: bool = False) -> Batch:
        """The replications from `start` on that have these seeds, less those that fail.

        With `in_full`, the rows after a failure are drawn even if the run is to stop there.
        """
        model, replications = self.model.build(), np.arange(start, start + seeds.size)
        if batch.draws_batches(model):
            x, y = batch.draw_batch(model, self.n, self.sigma, seeds)
            return Batch(batch.Samples(x, y, seeds), replications)
        x, y = np.empty((2, seeds.size, self.n))
        n, sigma, sample = self.n, self.sigma, self._plain_sample(model)

        def draw_row(row: int, rng: np.random.Generator) -> None:
            x[row], y[row] = batch.checked_sample(sample(n, sigma, rng), n)

        def draw_all() -> None:
            x[:], y[:] = self._several(model, seeds)

        name, numbers = str(self.model), replications.tolist()
        if not (self.model.vectorized and guard.together(name, numbers, draw_all)):
            calls = SeededCalls([self.model], seeds, draw_row)
            worked = guard.each(
                name, numbers, calls.make, skip_after_failure=not in_full, arguments=calls.rngs
            )
            if len(worked) < seeds.size:
                return Batch(
                    batch.Samples(x[worked], y[worked], seeds[worked]), replications[worked]
                )
        return Batch(batch.Samples(x, y, seeds), replications)

    def draw_one(self, seed: np.uint64) -> tuple[np.ndarray, np.ndarray]:
        """The sample of one seed on its own. What the model raises is not caught."""
        model = self.model.build()
        if batch.draws_batches(model):
            return batch.draw_one(model, self.n, self.sigma, seed)
        return self.draw_with(seed, rng_for(self.model, seed))

    def draw_with(self, seed: np.uint64, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """One call of a user's model."""
        sample = self._plain_sample(self.model.build())
        seed_shared([self.model], seed)
        return batch.checked_sample(sample(self.n, self.sigma, rng), self.n)

    def _plain_sample(self, model: Any) -> Callable[..., Any]:
        """The model as a function that draws one sample."""
        if not self.model.vectorized:
            return model.sample
        return lambda n, sigma, rng: _checked_rows(model.sample(n, sigma, rng, size=1), 1, n, row=0)

    def _several(self, model: Any, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        seed_shared([self.model], seeds[0])
        drawn = model.sample(self.n, self.sigma, rng_for(self.model, seeds[0]), size=seeds.size)
        return _checked_rows(drawn, seeds.size, self.n, row=slice(None))


def _checked_rows(drawn: Any, size: int, n: int, row: int | slice) -> tuple[np.ndarray, np.ndarray]:
    try:
        x, y = map(np.asanyarray, drawn)
    except (TypeError, ValueError):
        raise ValueError(f"a model must return (x, y), not {type(drawn).__name__}") from None
    if not x.shape == y.shape == (size, n):
        raise ValueError(
            f"a vectorized model must return x and y of shape (size, n) = {(size, n)}, "
            f"not {x.shape} and {y.shape}"
        )
    x, y = batch.checked_sample((x.ravel(), y.ravel()), size * n)
    return x.reshape(size, n)[row], y.reshape(size, n)[row]
