"""Try users' code that is new to a store, before anything is written.

Trials are brief. Code that fails or is slow gets no verdict here, and the run reports its errors.
"""

import contextlib
import functools
import itertools
import math
import time
from collections.abc import Callable
from typing import Any

from pipeline.errors import InputError
from pipeline.store.manifest import Manifest
from pipeline.store.progress import MethodKey, Span
from pipeline.store.reading import Snapshot
from pipeline.study.entry import Entry
from pipeline.study.labels import listed
from pipeline.sweep.planning.plan import Plan
from pipeline.worker import randomness_probes
from pipeline.worker.failures import Failure
from pipeline.worker.isolation import parent
from pipeline.worker.sampling import Source
from pipeline.worker.simulate import replicate

#: A call that takes longer is not waited for, unless a decision hangs on it.
CALL_SECONDS = 5.0
#: After this long, no further entry is tried.
TOTAL_SECONDS = 15.0
_TEST_SECONDS = 0.5

#: By the kind and the label of an entry, a key of `notes.CAVEATS`.
Caveats = dict[tuple[str, str], str]
Say = Callable[[str], None]

_USE_RNG = "Take its random numbers from its argument rng, as in `noise = rng.normal(size=n)`."
#: Why a model is refused.
REPEATS = {
    "seed": f"gives the same sample again and again, as from a fixed seed. {_USE_RNG}",
    "few seeds": f"gives some samples twice, as from a short list of seeds. {_USE_RNG}",
    "noise": f"adds the same noise in every replication, as from a fixed seed. {_USE_RNG}",
    "rows": "gives the same sample in every row. Write `noise = rng.normal(size=(size, n))`.",
    "state": (
        "would repeat its samples: its random numbers start anew in each process, or one of your "
        f"methods sets their seed. {_USE_RNG}"
    ),
}


def check_randomness(planned: Plan, found: Snapshot | None, say: Say) -> Caveats:
    """Refuse a model that repeats its samples, and find the entries that cannot be repeated."""
    manifest, caveats = planned.manifest, Caveats()
    subjects = _subjects(manifest)
    if not subjects or _tried_before(manifest, found).issuperset(subjects):
        return caveats
    methods = [method for _, method in subjects.values() if method]
    deadline, untried = time.monotonic() + TOTAL_SECONDS, []
    for entry, (source, method) in subjects.items():
        if any((other.kind, other.label) in caveats for other in method or ()):
            continue  # an interval would be blamed for its estimator
        try:
            if time.monotonic() > deadline:
                raise NoVerdict(is_slow=True)
            if method is None:
                caveat = _check_model(source, methods, planned.time_limit)
            else:
                repeatable = probe(
                    entry, planned.time_limit, randomness_probes.is_repeatable, source, method
                )
                caveat = None if repeatable else "unrepeatable"
            if caveat:
                caveats[entry.kind, entry.label] = caveat
        except NoVerdict as reason:
            untried += [entry] if reason.is_slow else []
    if untried:
        say(f"It would take too long to check the random numbers of {listed(untried)}.")
    return caveats


class NoVerdict(Exception):
    """A trial was given up, since the code is slow or has failed."""

    def __init__(self, is_slow: bool) -> None:
        self.is_slow = is_slow


def give_up_if_slow(entry: str, replication: int | None, seconds: float) -> None:
    if seconds > CALL_SECONDS:
        raise NoVerdict(is_slow=True)


def probe(
    entry: Entry,
    time_limit: float | None,
    function: Callable[..., Any],
    *arguments: Any,
    watch: parent.Watch = give_up_if_slow,
) -> Any:
    """Call a function that runs users' code in the child process."""
    call = functools.partial(function, *arguments)
    result = parent.isolated(str(entry), call, time_limit, watch)
    if isinstance(result, Failure):
        raise NoVerdict(is_slow=False)
    return result


def _subjects(manifest: Manifest) -> dict[Entry, tuple[Source, tuple[Entry, ...] | None]]:
    """The study's entries of users' code, each with a cell and a method in which to try it."""
    request = manifest.request
    sizes = sorted(manifest.n[index] for index in request.n)
    n = next((n for n in sizes if n >= 20), sizes[-1])  # smaller samples often agree by chance
    sigma = max((manifest.sigma[index] or 0 for index in request.sigma), default=0) or 1.0
    models = [manifest.models[index] for index in request.entries["model"]]
    sources = [Source(manifest.seed, m, sigma if m.uses_sigma else None, n) for m in models]
    subjects: dict[Entry, Any] = {s.model: (s, None) for s in sources if s.model.source}
    for method in map(manifest.entries_of, request.methods):
        if method[-1].source:
            subjects.setdefault(method[-1], (sources[0], method))
    return subjects


def _tried_before(manifest: Manifest, found: Snapshot | None) -> set[Entry]:
    """The entries that have results to keep. Releases 1.0 and 1.1 made no such trials."""
    if found is None:
        return set()
    return {
        entry
        for cell, method, _ in found.progress.series()
        if manifest.keeps(cell, method)
        for entry in found.manifest.entries_behind(cell, method)
        if entry.fingerprint_versions is not None
    }


def _check_model(
    source: Source, methods: list[tuple[Entry, ...]], time_limit: float | None
) -> str | None:
    ask = functools.partial(probe, source.model, time_limit)
    verdict = ask(randomness_probes.repetition, source)
    if verdict not in REPEATS and not ask(randomness_probes.is_repeatable, source, None):
        # It draws from something that we cannot seed. Two workers must still differ.
        workers = []
        for start in (0, 1000):
            parent.end_child()
            workers.append(ask(randomness_probes.samples_in_turn, source, methods, start))
        first, second = workers
        repeats = first[1:] == second[1:] and len({*first, *second}) > 2
        verdict = "state" if repeats else "unrepeatable"
    if verdict in REPEATS:
        raise InputError(f"the {source.model} {REPEATS[verdict]}")
    return verdict


def check_pvalues(planned: Plan, found: Snapshot | None) -> None:
    """Refuse a user's test that is new to the store, if its first results are not p-values."""
    manifest = planned.manifest
    stored = {method for _, method, _ in found.progress.series()} if found else set()
    spans = sorted((spans[0] for spans in planned.spans), key=lambda s: manifest.n[s.cell[2]])
    for method in manifest.request.methods:
        is_users_test = method.kind == "test" and manifest.entries_of(method)[-1].source
        if is_users_test and method not in stored:
            with contextlib.suppress(NoVerdict):
                _try_briefly(planned, method, spans)


def _try_briefly(planned: Plan, method: MethodKey, spans: list[Span]) -> None:
    """In all cells in turn, with twice as many replications each time, until the time is up."""
    manifest = planned.manifest
    entries, deadline = manifest.entries_of(method), math.inf
    options = planned.on_error, planned.time_limit, give_up_if_slow
    for start, stop in itertools.pairwise([0, *(2**k for k in range(11))]):
        for span in (span for span in spans if start < span.stop):
            source = Source.of(manifest, span.cell)
            failure = replicate(source, [entries], start, min(stop, span.stop), *options).failure
            if failure and failure.is_bad_input:
                raise InputError(failure.explain(manifest.describe(*span.cell)))
            if failure or time.monotonic() > deadline:
                return
            deadline = min(deadline, time.monotonic() + _TEST_SECONDS)  # the first call loads code
