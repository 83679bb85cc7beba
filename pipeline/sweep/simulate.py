"""Compute replications of one cell, and true ξ. Neither Dask nor a store is involved."""

import json
import math
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import pipeline
import xicalc
from pipeline.store.manifest import Truth
from pipeline.study.entries import Entry
from xicalc import _seeds
from xicalc._kernels import streams
from xicalc._models.base import draw_one, draws_batches
from xicalc._resampling import Resampling as Interval
from xicalc._samples import Estimator, Samples
from xicalc._sorted import BATCH

#: An estimator, and an interval or None for the estimate itself.
Method = tuple[Entry, Entry | None]

TRUTH_ERROR = 2e-4
#: The bias of ξ′ₙ falls like 1/n, to about 1e-5 at this size in the paper's models.
TRUTH_N = 500_000
_TRUTH_SAMPLES = range(32, 2001)

_OUR_FOLDERS = tuple(str(Path(package.__path__[0])) for package in (xicalc, pipeline))


@dataclass(frozen=True)
class Source:
    """All that the samples of a cell depend on."""

    seed: int
    model: Entry
    sigma: float | None
    n: int

    def seeds(self, start: int, stop: int, purpose: str = "replications") -> np.ndarray:
        name = json.dumps([purpose, self.seed, self.model.identity, self.sigma, self.n])
        return _seeds.from_name(name, start, stop)


@dataclass(frozen=True)
class Failure:
    """An exception in a user's code, in a form that travels without that code."""

    entry: str
    replication: int | None
    frames: list[tuple[str, int | None, str, None]]
    error: str

    @classmethod
    def of(cls, entry: str, replication: int | None, error: BaseException) -> "Failure":
        frames = [
            (frame.filename, frame.lineno, frame.name, None)
            for frame in traceback.extract_tb(error.__traceback__)
            if not frame.filename.startswith(_OUR_FOLDERS)
        ]
        return cls(entry, replication, frames, "".join(traceback.format_exception_only(error)))

    def traceback(self) -> str:
        """With source lines where this machine has the files."""
        lines = traceback.StackSummary.from_list(self.frames).format()  # type: ignore[arg-type]
        header = ["Traceback (most recent call last):\n"] if lines else []
        return "".join([*header, *lines, self.error]).rstrip()


def width(method: Method) -> int:
    """How many numbers a method gives."""
    return 1 if method[1] is None else 2


def replicate(
    source: Source, methods: Sequence[Method], start: int, stop: int
) -> tuple[np.ndarray, Failure | None]:
    """One row for each number that the methods give, and one column a replication.

    If a user's code fails, the columns end before that replication.
    """
    model, seeds = source.model.build(), source.seeds(start, stop)
    tools = [_Tool(*method) for method in methods]
    out = np.empty((sum(map(width, methods)), stop - start))
    step = max(1, BATCH // max(source.n, *(tool.resamples for tool in tools)))
    for first in range(0, seeds.size, step):
        batch = _Batch(start + first, seeds[first : first + step])
        samples = batch.draw(source, model)
        row = 0
        for tool, method in zip(tools, methods, strict=True) if samples else ():
            tool.fill(batch, samples, out[row : row + width(method), first : first + step])
            row += width(method)
        if batch.failure:
            return out[:, : first + batch.good], batch.failure
    return out, None


class _Batch:
    """Replications that are computed together. A failure cuts the batch short."""

    def __init__(self, start: int, seeds: np.ndarray) -> None:
        self.start, self.seeds, self.good = start, seeds, seeds.size
        self.failure: Failure | None = None

    def each(self, entry: str, action: Callable[[int], None]) -> None:
        for row in range(self.good):
            try:
                action(row)
            except (Exception, SystemExit) as error:
                self.good, self.failure = row, Failure.of(entry, self.start + row, error)
                return

    def draw(self, source: Source, model: Any) -> Any:
        if draws_batches(model):
            x, y = model._draw(source.n, source.sigma, self.seeds)
            return Samples(x, y, self.seeds)
        x, y = np.empty((2, self.seeds.size, source.n))

        def draw(row: int) -> None:
            x[row], y[row] = draw_one(model, source.n, source.sigma, self.seeds[row])

        self.each(f"model {source.model.label}", draw)
        good = slice(self.good)
        return Samples(x[good], y[good], self.seeds[good]) if self.good else None


class _Tool:
    """A method, ready to use. Built-ins take a batch at once, and users' code a row at a time."""

    def __init__(self, estimator: Entry, interval: Entry | None) -> None:
        built = estimator.build()
        self.estimator = built if isinstance(built, Estimator) else _giving_a_number(built)
        self.interval = interval.build() if interval else None
        self.level = interval.parameters["confidence_level"] if interval else math.nan
        self.resamples = self.interval.n_resamples if isinstance(self.interval, Interval) else 0
        self.users = " with ".join(
            f"{entry.kind} {entry.label}"
            for entry in (interval, estimator)
            if entry and entry.source
        )

    def fill(self, batch: _Batch, samples: Samples, out: np.ndarray) -> None:
        def one(row: int) -> None:
            out[:, row : row + 1] = self._apply(samples.row(row))

        if self.users:
            batch.each(self.users, one)
        else:
            out[:, : samples.rows] = self._apply(samples)

    def _apply(self, samples: Samples) -> np.ndarray:
        if self.interval is None:
            return samples.estimates(self.estimator)
        if isinstance(self.interval, Interval):
            return self.interval.limits(samples, self.estimator, self.level)[:2]
        rng = _seeds.generator(samples.seeds[0], streams.INTERVAL)
        x, y = samples.x[0].copy(), samples.y[0].copy()
        limits = self.interval(x, y, self.estimator, self.level, rng)
        try:
            low, high = map(_number, limits)
        except (TypeError, ValueError):
            raise TypeError(f"an interval must return (low, high), not {limits!r:.200}") from None
        if low > high:
            raise ValueError(f"an interval must return (low, high), but {low} > {high}")
        return np.array([[low], [high]])


def _number(value: Any) -> float:
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "biuf":
        raise TypeError(f"an estimator must return one number, not {value!r:.200}")
    return float(array.item())


def _giving_a_number(estimator: Callable[..., Any]) -> Callable[..., float]:
    return lambda x, y, rng: _number(estimator(x, y, rng))


def true_xi(seed: int, entry: Entry, sigma: float | None) -> Truth | Failure:
    """From the model if it knows, and otherwise by simulation."""
    model = entry.build()
    try:
        try:
            if hasattr(model, "true_xi"):
                return Truth(_number(model.true_xi(sigma)), 0.0, "exact")
        except NotImplementedError:
            pass
        return _simulated(_large_estimates(Source(seed, entry, sigma, TRUTH_N), model))
    except (Exception, SystemExit) as error:
        return Failure.of(f"model {entry.label}", None, error)


def _large_estimates(source: Source, model: Any) -> Iterator[float]:
    for seed in source.seeds(0, _TRUTH_SAMPLES.stop, "true_xi"):
        x, y = draw_one(model, source.n, source.sigma, seed)
        yield Samples(x[None], y[None], np.array([seed])).estimates(Estimator())[0]


def _simulated(estimates: Iterator[float]) -> Truth:
    values: list[float] = []
    for value in estimates:
        if math.isnan(value):
            return Truth(math.nan, 0.0, "simulated")
        values.append(value)
        if len(values) in _TRUTH_SAMPLES:
            error = float(np.std(values, ddof=1)) / math.sqrt(len(values))
            if error <= 0.9 * TRUTH_ERROR:  # a margin, since the error is itself an estimate
                return Truth(float(np.mean(values)), error, "simulated")
    raise ArithmeticError(
        f"{len(values)} samples of {TRUTH_N:,} pairs leave a standard error above {TRUTH_ERROR}"
    )
