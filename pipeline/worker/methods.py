"""Bring built-in methods and users' functions into one form: from a batch to named values."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pipeline.schema import KINDS
from pipeline.study.entry import BUILT_IN, Entry
from pipeline.worker.failures import Guard, OutOfRangeError
from pipeline.worker.isolation import current_call
from pipeline.worker.randomness import SeededCalls, rng_for, seed_shared
from pipeline.worker.sampling import Batch
from xicalc import batch

#: The entries of one method, in the order of its kind's axes. For an interval, that is its
#: estimator and then itself.
Entries = tuple[Entry, ...]


class BoundMethod:
    """A method with its options and its estimator, ready to be applied to batches."""

    def __init__(self, entries: Entries) -> None:
        self.entries = entries
        *others, self.entry = entries
        self.variables = KINDS[self.entry.kind].variables
        #: The user's code in it, as errors name it. Empty if all is built in.
        self.users_code = " with ".join(str(entry) for entry in entries[::-1] if entry.source)
        #: How many values it keeps for each sample while it works.
        self.work = 0 if self.entry.source else self.entry.parameters.get("n_resamples", 0)
        self.work *= bool(others)
        self._arguments: list[Any] = [_as_estimator(other, self.entry) for other in others]
        if "confidence_level" in KINDS[self.entry.kind].arguments and self.entry.source:
            self._arguments.append(self.entry.parameters["confidence_level"])

    def apply(self, drawn: Batch, guard: Guard) -> np.ndarray:
        """One row a variable and one column a sample. Where the user's code fails, it is NaN."""
        samples = drawn.samples
        if not self.users_code:
            return self._built_in(samples)
        out = np.full((len(self.variables), samples.rows), np.nan)
        replications = drawn.replications.tolist()

        def all_rows() -> None:
            out[:] = self._as_a_batch(samples)

        def as_a_batch_of_one(row: int, _: None) -> None:
            out[:, row : row + 1] = self._as_a_batch(samples.row(row))

        name = self.users_code
        if self.entry.source and not self.entry.vectorized:
            calls = SeededCalls(self.entries, samples.seeds, self._plain_call(samples, out))
            guard.each(name, replications, calls.make, arguments=calls.rngs)
        elif not (self.entry.vectorized and guard.together(name, replications, all_rows)):
            guard.each(name, replications, as_a_batch_of_one, arguments=itertools.repeat(None))
        return out

    def _as_a_batch(self, samples: batch.Samples) -> np.ndarray:
        """Call vectorized code, or a built-in interval with a user's estimator."""
        seed_shared(self.entries, samples.seeds[0])
        if self.entry.vectorized:
            return _call_vectorized(self.entry, samples)
        return self._built_in(samples)

    def _built_in(self, samples: batch.Samples) -> np.ndarray:
        function = BUILT_IN[self.entry.kind][self.entry.name].function
        values = function(samples, *self._arguments, **self.entry.parameters)
        return np.array([values[name] for name in self.variables])

    def _plain_call(self, samples: batch.Samples, out: np.ndarray) -> Callable[..., None]:
        """What fills one column of `out` from a user's function."""
        function, checked, arguments = self.entry.build(), _CHECKS[self.entry.kind], self._arguments
        x, y = np.asarray(samples.x, np.float64), np.asarray(samples.y, np.float64)
        columns = out[0] if len(out) == 1 else out.T

        def call(row: int, rng: np.random.Generator) -> None:
            columns[row] = checked(function(x[row].copy(), y[row].copy(), *arguments, rng))

        return call


def _as_estimator(entry: Entry, interval: Entry) -> Any:
    """An estimator as intervals take it."""
    estimator = entry.build()
    if not entry.source:
        return estimator

    def begin_call() -> None:
        if not interval.source:  # the time limit of a user's interval includes its estimator
            current_call.begin_next()

    def vectorized(samples: batch.Samples) -> np.ndarray:
        begin_call()
        return _call_vectorized(entry, samples)

    def plain(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> float:
        begin_call()
        return _estimate(estimator(x, y, rng))

    return batch.BatchEstimator(vectorized) if entry.vectorized else plain


def _call_vectorized(entry: Entry, samples: batch.Samples) -> np.ndarray:
    rng = rng_for(entry, samples.seeds[0])
    returned = entry.build()(samples.x.astype(np.float64), samples.y.astype(np.float64), rng)
    values = np.asarray(getattr(returned, "pvalue", returned) if entry.kind == "test" else returned)
    if values.shape not in ((samples.rows,), (samples.rows, 1)) or values.dtype.kind not in "biuf":
        raise TypeError(
            f"a vectorized {entry.kind} must return one number for each row of x, which has shape "
            f"{samples.x.shape}, not {returned!r:.200}"
        )
    values = values.ravel()
    for extreme in (np.fmin.reduce(values), np.fmax.reduce(values)):
        _CHECKS[entry.kind](extreme)
    return values.astype(np.float64)


def as_number(value: Any, what: str) -> float:
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "biuf":
        raise TypeError(f"{what} must return one number, not {value!r:.200}")
    return float(array.item())


def _estimate(value: Any) -> float:
    return value if isinstance(value, float) else as_number(value, "an estimator")


def _limits(limits: Any) -> Sequence[float]:
    try:
        low, high = (as_number(limit, "an interval") for limit in limits)
    except (TypeError, ValueError):
        raise TypeError(f"an interval must return (low, high), not {limits!r:.200}") from None
    if low > high:
        raise ValueError(f"an interval must return (low, high), but {low} > {high}")
    return low, high


def _pvalue(value: Any) -> float:
    """A result of `scipy.stats` or of `independence_test` stands for its p-value."""
    value = getattr(value, "pvalue", value)
    pvalue = value if isinstance(value, float) else as_number(value, "a test")
    if not isinstance(value, float) and np.asarray(value).dtype == bool:
        raise OutOfRangeError(f"a test must return a p-value, not the decision {value}")
    if pvalue < 0 or pvalue > 1:
        raise OutOfRangeError(f"a test must return a p-value from 0 to 1, not {float(pvalue)!r}")
    return pvalue


#: From what a user's function returns to the values of its kind's variables.
_CHECKS: dict[str, Callable[[Any], Any]] = {
    "estimator": _estimate,
    "interval": _limits,
    "test": _pvalue,
}
