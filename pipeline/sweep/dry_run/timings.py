"""Time a few replications and true values in this process, for a dry run."""

import collections
import dataclasses
import functools
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.measures.definitions import SHARES, term_of
from pipeline.schema import KINDS
from pipeline.store import chunk_format
from pipeline.store.manifest import NOT_NEEDED, TruthKey
from pipeline.store.progress import Cell, MethodKey, Span
from pipeline.study.entry import Entry
from pipeline.sweep.planning.plan import Plan
from pipeline.sweep.precision import FIRST_CHECKPOINT, power_sums
from pipeline.worker import true_values
from pipeline.worker.estimator_limit import LimitSource, sample_counts
from pipeline.worker.failures import Failure
from pipeline.worker.sampling import Source
from pipeline.worker.simulate import Replicated, replicate

#: Each kind of cell is timed until one trial takes this long.
_TRIAL_SECONDS = 0.02
#: A larger n is not tried if one replication would take longer. Its time is scaled up instead.
_SLOWEST_SECONDS = 2.0
_MOST_SIZES = 5
_MOST_MODELS_OF_A_NAME = 4
_MOST_TRIALS = 60
#: Of the samples behind a limit, one in so many is drawn.
_LIMIT_SHARE = 100
#: True ξ is tried on one sample that is this many times smaller than those of a run.
_XI_SHARE = 10


class Timings:
    """Times a few models and σ, which stand for their neighbours, each at a few n.

    Other n are interpolated on log scales.
    """

    def __init__(self, planned: Plan) -> None:
        self.planned, self.manifest = planned, planned.manifest
        self._curves: dict[tuple[object, ...], tuple[list[int], np.ndarray]] = {}
        self._truths: dict[tuple[int, ...], np.ndarray] = {}
        self._rough: dict[TruthKey, float] = {}
        self._ratios: dict[MethodKey, list[float]] = collections.defaultdict(list)
        request, families = self.manifest.request, collections.defaultdict(list)
        for model in request.entries["model"]:
            entry = self.manifest.models[model]
            families[entry.name, entry.uses_sigma].append(model)
        self._model_for: dict[int, int] = {}
        for models in families.values():
            self._model_for |= _stand_ins(models, _MOST_MODELS_OF_A_NAME)
        # Without noise, y can have ties and methods then cost otherwise. So 0 stands for itself.
        noisy = [sigma for sigma in request.sigma if self.manifest.sigma[sigma]]
        trials = len(set(self._model_for.values())) * min(len(request.n), _MOST_SIZES)
        self._sigma_for = _stand_ins(noisy, max(1, min(3, _MOST_TRIALS // trials)))

    def seconds(self, cell: Cell, methods: tuple[MethodKey, ...]) -> np.ndarray:
        """The CPU and the wall time of one replication: a row for each method, and for drawing."""
        cell = self._model_for[cell[0]], self._sigma_for.get(cell[1], cell[1]), cell[2]
        key = (*cell[:2], methods)
        if key not in self._curves:
            self._curves[key] = self._curve(cell, methods)
        (sizes, seconds), n = self._curves[key], self.manifest.n[cell[2]]
        logs = np.log(np.maximum(seconds, 1e-10))
        if n > sizes[-1]:
            slope = np.ones(logs.shape[1:])
            if len(sizes) > 1:
                slope = np.clip((logs[-1] - logs[-2]) / math.log(sizes[-1] / sizes[-2]), 0.5, 2)
            return seconds[-1] * (n / sizes[-1]) ** slope
        at_n = functools.partial(np.interp, math.log(n), np.log(sizes))
        return np.exp(np.apply_along_axis(at_n, 0, logs))

    def _curve(self, cell: Cell, methods: Sequence[MethodKey]) -> tuple[list[int], np.ndarray]:
        asked = sorted(self.manifest.n[index] for index in self.manifest.request.n)
        if len(asked) > _MOST_SIZES:
            wanted = np.geomspace(asked[0], asked[-1], _MOST_SIZES)
            asked = sorted({min(asked, key=lambda n: abs(math.log(n / size))) for size in wanted})
        sizes: list[int] = []
        seconds: list[np.ndarray] = []
        for n in asked:
            if sizes and seconds[-1][:, 1].sum() * n / sizes[-1] > _SLOWEST_SECONDS:
                break
            source = dataclasses.replace(Source.of(self.manifest, cell), n=n)
            result = self._timed(source, cell, methods)
            sizes.append(n)
            seconds.append(_seconds(result))
        return sizes, np.array(seconds)

    def _timed(self, source: Source, cell: Cell, methods: Sequence[MethodKey]) -> Replicated:
        """A trial may load or compile something, so a long one counts only if it is long twice."""
        entries = [self.manifest.entries_of(method) for method in methods]
        is_vectorized = any(entry.vectorized for entry in self.manifest.all_entries)
        count = source.vectorized_size if is_vectorized else 1
        most, is_repeat = min(self.manifest.request.replications, self.manifest.chunk), False
        while True:
            result = replicate(
                source, entries, 0, count, self.planned.on_error, self.planned.time_limit
            )
            if result.failure:
                where = self.manifest.describe(*cell[:2])
                raise InputError(result.failure.explain(f"{where}, n = {source.n}"))
            spent = result.wall_seconds.sum()
            is_long_enough = spent > _TRIAL_SECONDS or count >= most
            if is_long_enough and is_repeat:
                break
            is_repeat = is_long_enough
            if not is_long_enough:
                count = min(most, count * max(2, min(int(2 * _TRIAL_SECONDS / spent), 64)))
        for method, rows in zip(methods, result.values, strict=True):
            values = rows[0].copy()
            self._ratios[method].append(min(len(chunk_format.encode(values)) / values.nbytes, 1.0))
        return result

    def shrinkage(self) -> dict[MethodKey, float]:
        return {method: float(np.mean(ratios)) for method, ratios in self._ratios.items()}

    def truth_seconds(self, key: TruthKey) -> np.ndarray:
        """The CPU and the wall time for finding a true value."""
        stand_in = self._model_for[key[0]], *key[2:]
        if stand_in not in self._truths:
            self._truths[stand_in] = self._try_truth(key)[1]
        return self._truths[stand_in]

    def _try_truth(self, key: TruthKey) -> tuple[float, np.ndarray]:
        """Roughly the true value, and the CPU and the wall time that finding it will take."""
        step, limit = true_values.TruthStep.of(self.manifest, key), self.planned.time_limit
        if step.estimator:
            return _try_limit(step, step.estimator, limit)
        if not step.needs_xi:
            return math.nan, np.zeros(2)
        source = Source(step.seed, step.model, step.sigma, true_values.TRUTH_N // _XI_SHARE)
        found = true_values.call_for(step.model, functools.partial(_try_true_xi, source), limit)
        if not isinstance(found, Failure):
            return found
        if self.planned.on_error == "record":
            return math.nan, np.full(2, step.seconds)
        raise InputError(f"finding {step.description} failed: {found.error.strip()}")

    def expected_spans(self) -> list[Span]:
        """Up to where each cell is likely to stop, judging by a short trial of it."""
        cells = self.planned.open_cells
        stops = {cell: self._expected_stop(cell, max(10 / len(cells), 0.002)) for cell in cells}
        return [
            span._replace(stop=min(span.stop, stops[span.cell]))
            for span in self.planned.spans_up_to_the_cap()
            if span.start < stops.get(span.cell, 0)
        ]

    @np.errstate(invalid="ignore", over="ignore")
    def _expected_stop(self, cell: Cell, seconds: float) -> int:
        manifest, request = self.manifest, self.manifest.request
        tried = int(np.clip(seconds / self.seconds(cell, request.methods)[:, 1].sum(), 20, 1000))
        entries = [manifest.entries_of(method) for method in request.methods]
        source = Source.of(manifest, cell)
        result = replicate(source, entries, 0, tried, "record", self.planned.time_limit)
        needed = [float(FIRST_CHECKPOINT)]
        for method, values in zip(request.methods, result.values, strict=True):
            for measure, wanted in (request.precision or {}).items():
                if measure not in KINDS[method.kind].precision:
                    continue
                terms = term_of(measure, values, self._rough_truth(cell, method), manifest.alpha)
                count, total, squares, *_ = power_sums(terms)
                if measure in SHARES:  # so that a short trial without a miss shows some spread
                    count, total, squares = count + 1, total + 0.5, squares + 0.5
                variance = squares / count - (total / count) ** 2 if count > 1 else 0.0
                needed.append(1.15 * variance / wanted**2 * tried / max(count, 1))
        return math.ceil(min(np.nanmax(needed), request.replications))

    def _rough_truth(self, cell: Cell, method: MethodKey) -> float:
        """What a method is judged against: from the store, or else from a short trial."""
        estimator = dict(method.entries).get("estimator")
        if estimator is None:
            return math.nan
        key = self.manifest.truth_key(*cell[:2], estimator)
        known = self.manifest.true_value(*cell[:2], estimator)
        if known and known.source != NOT_NEEDED:
            return known.value
        if key not in self._rough:
            self._rough[key] = self._try_truth(key)[0]
        return self._rough[key]


def _stand_ins(items: list[int], most: int) -> dict[int, int]:
    """Cut the list into `most` parts, and let the middle of each part stand for it."""
    parts = np.array_split(items, most)
    return {int(item): int(part[part.size // 2]) for part in parts for item in part}


def _seconds(result: Replicated) -> np.ndarray:
    """The CPU and the wall time of one replication, in a row for each method and one for drawing.

    A method's CPU time has all the work that it shares with others, and its wall time only what
    was not done yet. So the smaller of the two is the CPU time that adds up.
    """
    cpu = np.minimum(result.seconds, result.wall_seconds)
    return np.column_stack([cpu, result.wall_seconds]) / max(result.replications, 1)


def _try_limit(
    step: true_values.TruthStep, estimator: Entry, time_limit: float | None
) -> tuple[float, np.ndarray]:
    seconds = np.zeros(2)
    for n, count in sample_counts(estimator).items():
        source = LimitSource(step.seed, step.model, step.sigma, n)
        if not seconds.any():  # the first call may load or compile something
            replicate(source, [(estimator,)], 0, 1, "record", time_limit)
        result = replicate(source, [(estimator,)], 0, count // _LIMIT_SHARE, "record", time_limit)
        seconds += _seconds(result).sum(axis=0) * count
    return float(np.median(result.values[0])), seconds


def _try_true_xi(source: Source) -> tuple[float, np.ndarray]:
    known, seconds = _second_call(lambda: true_values.known_xi(source.model, source.sigma))
    if known:
        return known.value, seconds
    [seed] = source.seeds(0, 1, "true_xi")
    estimate, seconds = _second_call(lambda: true_values.large_estimate(source, seed))
    return estimate, seconds * _XI_SHARE * true_values.TRUTH_SAMPLES.start


def _second_call(function: Callable[[], Any]) -> tuple[Any, np.ndarray]:
    """What it returns, with its CPU and wall time. The first call loads what it needs."""
    function()
    before = np.array([time.thread_time(), time.perf_counter()])
    return function(), np.array([time.thread_time(), time.perf_counter()]) - before
