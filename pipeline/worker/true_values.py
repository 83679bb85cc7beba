"""Find what estimators are judged against: true ξ, a limit, or what a user's function says."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pipeline.errors import InputError, UsersCodeError
from pipeline.store.manifest import NOT_NEEDED, SIMULATED, STATED, Manifest, Truth, TruthKey
from pipeline.study.entry import Entry
from pipeline.study.targets import target_name
from pipeline.worker.estimator_limit import sample_counts, simulated_limit
from pipeline.worker.failures import Failure
from pipeline.worker.isolation.parent import Watch, isolated
from pipeline.worker.methods import as_number
from pipeline.worker.randomness import seed_shared
from pipeline.worker.sampling import Source
from xicalc import batch

TRUTH_ERROR = 2e-4
#: The bias of ξ′ₙ falls like 1/n, to about 1e-5 at this size in the paper's models.
TRUTH_N = 500_000
TRUTH_SAMPLES = range(32, 2001)
_MOST_FAILURES_IN_A_ROW = 50
#: A crash or a time-out costs far more than an exception, so it counts as this many failures.
_WEIGHT_OF_A_CRASH = 17
#: The samples behind a true value are large, so a call gets this many times the study's limit.
_TIME_LIMIT_FACTOR = 10


@dataclass(frozen=True)
class TruthStep:
    """The work of finding one true value: true ξ, or the limit of an estimator."""

    indices: TruthKey
    seed: int
    model: Entry
    sigma: float | None
    #: None for true ξ.
    estimator: Entry | None
    #: Whether a method needs true ξ. Otherwise it is neither simulated nor worth a failure.
    needs_xi: bool
    #: What is to be found, in words.
    description: str

    @classmethod
    def of(cls, manifest: Manifest, key: TruthKey) -> Self:
        model, sigma, where = manifest.models[key[0]], manifest.sigma[key[1]], key[:2]
        estimator = manifest.entries["estimator"][key[2]] if len(key) > 2 else None
        what = f"the limit of the {estimator} for" if estimator else "true ξ of"
        description = f"{what} {manifest.describe(*where)}"
        needs_xi = manifest.needs_true_xi
        return cls(key, manifest.seed, model, sigma, estimator, needs_xi, description)

    @property
    def has_users_code(self) -> bool:
        return bool(self.model.source or (self.estimator and self.estimator.source))

    @property
    def seconds(self) -> float:
        """A guess at how long it takes."""
        if self.estimator:
            return 3.0
        return 1.0 if self.model.source else 0.03

    def perform(
        self, on_error: str, time_limit: float | None = None, watch: Watch | None = None
    ) -> Truth | Failure:
        """Users' code is run in a child process, one call at a time."""
        time_limit = _lengthened(time_limit)
        if self.estimator:
            cell = self.seed, self.model, self.sigma
            return simulated_limit(*cell, self.estimator, on_error, time_limit, watch)
        call = functools.partial(call_for, self.model, time_limit=time_limit, watch=watch)
        known = call(functools.partial(known_xi, self.model, self.sigma))
        if not (self.needs_xi or isinstance(known, Truth)):
            return Truth(math.nan, 0.0, NOT_NEEDED)
        source = Source(self.seed, self.model, self.sigma, TRUTH_N)
        return known or _simulated_xi(source, on_error, call)

    def error(self, where: str, failure: Failure) -> Exception:
        """What ends the run after a failure. `where` describes the model and σ."""
        if self.estimator:
            what, n = f"the limit of the {self.estimator}", max(sample_counts(self.estimator))
            how = f"It is simulated at up to n = {n:,}. You can give a number or a function as "
            how += "`target` instead."
        else:
            what = "true ξ"
            how = f"Unless the model knows it, it is simulated at n = {TRUTH_N:,}. You can state "
            how += "`true_xi` in the study instead."
        return UsersCodeError(
            f"finding {what} failed for {where}:\n{failure.traceback()}\n{how} "
            'With on_error = "record", samples that fail are left out.'
        )


def _lengthened(time_limit: float | None) -> float | None:
    return None if time_limit is None else _TIME_LIMIT_FACTOR * time_limit


def call_for(
    model: Entry, function: Callable[[], Any], time_limit: float | None, watch: Watch | None = None
) -> Any:
    """What a function returns, or a `Failure`. Only for a user's model is there a child process."""
    if model.source:
        return isolated(str(model), function, time_limit, watch)
    try:
        return function()
    except (ArithmeticError, ValueError) as error:
        return Failure.of(str(model), None, error)


def known_xi(entry: Entry, sigma: float | None) -> Truth | None:
    """What the model itself says, if it does."""
    model = entry.build()
    if not hasattr(model, "true_xi"):
        return None
    try:
        return Truth(as_number(model.true_xi(sigma), "true_xi"), 0.0, "exact")
    except NotImplementedError:
        return None


def large_estimate(source: Source, seed: np.uint64) -> float:
    x, y = source.draw_one(seed)
    samples = batch.Samples(x[None], y[None], np.array([seed]))
    return float(samples.estimates(batch.built_in_estimator("normalized"))[0])


def _simulated_xi(source: Source, on_error: str, call: Callable[..., Any]) -> Truth | Failure:
    """Under "record", samples that fail are left out, unless too many do so in a row."""
    values: list[float] = []
    failures = 0
    for seed in source.seeds(0, TRUTH_SAMPLES.stop, "true_xi"):
        value = call(functools.partial(large_estimate, source, seed))
        if isinstance(value, Failure):
            failures += _WEIGHT_OF_A_CRASH if value.ended_process else 1
            if on_error == "record" and failures < _MOST_FAILURES_IN_A_ROW:
                continue
            return value
        if math.isnan(value):
            return Truth(math.nan, 0.0, SIMULATED)
        values.append(value)
        failures = 0
        if len(values) in TRUTH_SAMPLES:
            error = float(np.std(values, ddof=1)) / math.sqrt(len(values))
            if error <= 0.9 * TRUTH_ERROR:  # a margin, since the error is itself an estimate
                return Truth(float(np.mean(values)), error, SIMULATED)
    why = f"{len(values)} samples of {TRUTH_N:,} pairs leave a standard error above {TRUTH_ERROR}"
    return Failure.of(str(source.model), None, ArithmeticError(why))


def from_target_function(manifest: Manifest, key: TruthKey, time_limit: float | None) -> Truth:
    """What an estimator's target function says of a model and σ. Raises InputError if it fails."""
    model, sigma, index = key
    estimator = manifest.entries["estimator"][index]
    name = f"target {target_name(estimator)} of the {estimator}"
    target = replace(estimator, code=estimator.target_code)
    source = Source(manifest.seed, manifest.models[model], manifest.sigma[sigma], TRUTH_N)
    value = isolated(name, functools.partial(_call_target, target, source), _lengthened(time_limit))
    if isinstance(value, Failure):
        where = manifest.describe(model, sigma)
        places = "".join(f" (line {line} of {file})" for file, line, *_ in value.frames[-1:])
        raise InputError(f"the {name} failed for {where}{places}: {value.error.strip()}")
    return Truth(value, 0.0, STATED)


def _call_target(target: Entry, source: Source) -> float:
    function, model = target.build(), source.model.build()
    seed_shared([source.model, target], source.seeds(0, 1, "target")[0])  # in case it simulates
    value = as_number(function(model, source.sigma), "a target")
    if not math.isfinite(value):
        raise ValueError(f"a target must return a finite number, not {value}")
    return value
