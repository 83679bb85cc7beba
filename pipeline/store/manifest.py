"""What a store's axes mean, what was asked of it, and who wrote it."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from pipeline.store.progress import ESTIMATE, Cell, Output
from pipeline.study.entries import Entry

FORMAT = 1
#: Replications in a chunk: 256 KiB before compression, and 5 ms of the cheapest cell.
CHUNK = 1 << 15
KINDS = {"models": "model", "estimators": "estimator", "intervals": "interval"}


class Truth(NamedTuple):
    """True ξ, its standard error, and whether it was "exact", "stated" or "simulated"."""

    value: float
    error: float
    source: str


class Request(NamedTuple):
    """A study, as places on the store's axes."""

    models: list[int]
    sigma: list[int]
    n: list[int]
    estimators: list[int]
    intervals: list[int]
    replications: int

    @property
    def outputs(self) -> tuple[Output, ...]:
        return tuple(itertools.product(self.estimators, [ESTIMATE, *self.intervals]))


@dataclass(frozen=True)
class Manifest:
    """Axes only ever grow at the end, so a stored chunk keeps its place and its meaning."""

    seed: int
    chunk: int = CHUNK
    models: tuple[Entry, ...] = ()
    #: None is the place of the models that have no σ.
    sigma: tuple[float | None, ...] = ()
    n: tuple[int, ...] = ()
    estimators: tuple[Entry, ...] = ()
    intervals: tuple[Entry, ...] = ()
    replications: int = 0
    #: The latest study.
    request: Request = Request([], [], [], [], [], 0)  # noqa: RUF009  (never changed in place)
    #: The order in which to show the entries of each of KINDS.
    order: dict[str, list[int]] = field(default_factory=dict)
    #: By the places of model and σ.
    truths: dict[tuple[int, int], Truth] = field(default_factory=dict)
    runs: tuple[dict[str, Any], ...] = ()

    def sigma_places(self, model: int, among: list[int]) -> list[int]:
        return among if self.models[model].uses_sigma else [self.sigma.index(None)]

    def requested_cells(self) -> Iterator[Cell]:
        for model in self.request.models:
            sigmas = self.sigma_places(model, self.request.sigma)
            yield from itertools.product([model], sigmas, self.request.n)

    def all_series(self) -> Iterator[tuple[Cell, Output]]:
        """Every place on the axes, asked for or not."""
        cells = itertools.product(
            range(len(self.models)), range(len(self.sigma)), range(len(self.n))
        )
        intervals = range(ESTIMATE, len(self.intervals))
        return itertools.product(cells, itertools.product(range(len(self.estimators)), intervals))

    def describe(self, model: int, sigma: int, n: int | None = None) -> str:
        """A cell in words."""
        parts = [f"model {self.models[model].label}"]
        parts += [] if self.sigma[sigma] is None else [f"sigma = {self.sigma[sigma]}"]
        return ", ".join(parts + ([] if n is None else [f"n = {self.n[n]}"]))

    def to_json(self) -> dict[str, Any]:
        return {
            **vars(self),
            **{key: [entry.to_json() for entry in getattr(self, key)] for key in KINDS},
            "request": self.request._asdict(),
            "truths": [
                [*place, None if math.isnan(truth.value) else truth.value, *truth[1:]]
                for place, truth in sorted(self.truths.items())
            ],
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        parsed: dict[str, Any] = {
            **{key: tuple(Entry(kind, **e) for e in data[key]) for key, kind in KINDS.items()},
            **{key: tuple(data[key]) for key in ("sigma", "n", "runs")},
            "request": Request(**data["request"]),
            "truths": {
                (model, sigma): Truth(math.nan if value is None else value, error, source)
                for model, sigma, value, error, source in data["truths"]
            },
        }
        return cls(**data | parsed)
