"""Small experiments that show where users' code takes its random numbers from.

They run in the child process of the client. A call that raises is left out: the run reports it.
"""

import collections
import dataclasses
import itertools
import time
from collections.abc import Iterator, Sequence

import numpy as np

from pipeline.study.user_code import pickling
from pipeline.worker import randomness
from pipeline.worker.failures import Guard
from pipeline.worker.methods import BoundMethod, Entries
from pipeline.worker.sampling import Batch, Source

_MOST_CALLS = 16
#: So many samples show that a model picks its seed from 100,000 or fewer.
_MOST_CALLS_FOR_SEEDS = 1000
_SECONDS = 0.25


def is_repeatable(source: Source, method: Entries | None, start: int = 0) -> bool:
    """Whether a method, or else the model, gives the same when loaded anew and run in reverse."""

    def outcome(first: int) -> bytes:
        if method is None:
            return _as_bytes(_draw(source, first))
        if first not in batches:
            batches[first] = _draw(source, first, method)
        return _apply(method, batches[first]).tobytes()

    batches: dict[int, Batch] = {}
    outcomes = {first: outcome(first) for first in _a_few_calls(source, start, method)}
    pickling.loads.cache_clear()
    return all(outcome(first) == outcomes[first] for first in reversed(outcomes))


def was_repeatable(source: Source, method: Entries | None, start: int) -> bool:
    """The same in releases 1.0 and 1.1, which seeded nothing but `rng`."""
    with randomness.unseeded():
        return is_repeatable(source, method, start)


def repetition(source: Source) -> str | None:
    """What a model repeats: a key of `trials.REPEATS`, "constant", or None for nothing.

    A fixed design is no repetition, and neither are discrete samples that agree by chance.
    """
    most = _MOST_CALLS_FOR_SEEDS if source.model.mentions_seed else _MOST_CALLS
    batches = [_draw(source, first) for first in _a_few_calls(source, 0, most=most)]
    batches = [drawn for drawn in batches if drawn.samples.rows]
    if len(batches) < 2:
        return None
    counts = collections.Counter(map(_as_bytes, batches))
    commonest = max(batches, key=lambda drawn: counts[_as_bytes(drawn)])
    if counts[_as_bytes(commonest)] > len(batches) / 2:
        if commonest.samples.constant_y.all() or _draws_what_it_is_given(source):
            return None
        return "seed" if source.model.mentions_seed else "constant"
    if all(drawn.samples.rows > 8 and _has_equal_rows(drawn) for drawn in batches):
        return "rows"
    if not source.model.mentions_seed:
        return None
    if counts[_as_bytes(commonest)] > 1 and np.unique(commonest.samples.y).size >= 20:
        return "few seeds"
    return "noise" if _has_fixed_noise(source, batches[:4]) else None


def samples_in_turn(source: Source, methods: Sequence[Entries], start: int) -> list[bytes]:
    """Four samples, with the methods applied to each before the next is drawn."""
    samples = []
    for first in itertools.islice(itertools.count(start, _group_size(source)), 4):
        drawn = _draw(source, first)
        samples.append(_as_bytes(drawn))
        for method in methods:
            _apply(method, drawn)
    return samples


def _group_size(source: Source, method: Entries | None = None) -> int:
    is_vectorized = source.model.vectorized or (method and method[-1].vectorized)
    return source.vectorized_size if is_vectorized else 1


def _a_few_calls(
    source: Source, start: int, method: Entries | None = None, most: int = _MOST_CALLS
) -> Iterator[int]:
    """The first replication of each call: two calls, and more while there is time."""
    size = _group_size(source, method)
    firsts = itertools.count(start - start % size, size)
    yield next(firsts)  # this one also loads the code
    deadline = time.monotonic() + _SECONDS
    for first in itertools.islice(firsts, most - 1):
        yield first
        if time.monotonic() > deadline:
            return


def _draw(source: Source, first: int, method: Entries | None = None) -> Batch:
    stop = first + _group_size(source, method)
    return source.draw(first, source.seeds(first, stop), Guard("record", range(first, stop)))


def _apply(method: Entries, drawn: Batch) -> np.ndarray:
    if not drawn.samples.rows:
        return np.empty(0)
    wanted = range(drawn.replications[0], drawn.replications[-1] + 1)
    return BoundMethod(method).apply(drawn, Guard("record", wanted))


def _as_bytes(drawn: Batch) -> bytes:
    return drawn.samples.x.tobytes() + drawn.samples.y.tobytes()


def _has_equal_rows(drawn: Batch) -> bool:
    return all((values == values[0]).all() for values in (drawn.samples.x, drawn.samples.y))


def _draws_what_it_is_given(source: Source) -> bool:
    """Whether the model moves one of its generators on, other than by setting a fixed seed."""

    def next_numbers(seed: np.uint64, after_a_call: bool) -> np.ndarray:
        rng = randomness.rng_for(source.model, seed)
        randomness.seed_shared([source.model], seed)
        if after_a_call:
            source.draw_with(seed, rng)
        generators = [rng, *randomness.shared_generators([source.model])]
        return np.array([generator.random() for generator in generators])

    seed, other_seed = source.seeds(0, 2)
    after = next_numbers(seed, after_a_call=True)
    has_moved = after != next_numbers(seed, after_a_call=False)
    follows_the_seed = after != next_numbers(other_seed, after_a_call=True)
    return bool((has_moved & follows_the_seed).any())


def _has_fixed_noise(source: Source, batches: list[Batch]) -> bool:
    """Whether x is random, and yet a change of σ moves y alike in every replication."""
    if source.sigma is None or np.array_equal(batches[0].samples.x, batches[1].samples.x):
        return False
    quieter, shifts = dataclasses.replace(source, sigma=source.sigma / 2), []
    for drawn in batches:
        first = int(drawn.replications[0])
        guard = Guard("record", range(first, first + drawn.samples.rows))
        other = quieter.draw(first, drawn.samples.seeds, guard).samples
        if not np.array_equal(other.x, drawn.samples.x):
            return False
        shifts.append(drawn.samples.y[0] - other.y[0])
    rounding = 1e-9 * np.abs(batches[0].samples.y).max()
    return bool(np.ptp(shifts[0]) > rounding and np.ptp(shifts, axis=0).max() <= rounding)
