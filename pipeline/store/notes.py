"""What deserves a reader's attention in a store: problems, caveats, limits and capped cells."""

import collections
import math
from collections.abc import Iterator

from pipeline.store.manifest import EXTRAPOLATED, Manifest
from pipeline.store.problems import ERROR, WARNING, Problem
from pipeline.store.progress import Cell
from pipeline.store.reading import Snapshot
from pipeline.study.labels import listed
from pipeline.text import plural

_MOST_LINES = 10

#: What is said of entries with each `Entry.caveat`.
CAVEATS = {
    "unrepeatable": (
        "The results of {} cannot be repeated: that code draws from a generator that xicalc cannot "
        "seed, or keeps something from one call to the next. Let it draw from its argument rng."
    ),
    "unseeded": (
        "The results of {} that xicalc 1.0 or 1.1 stored cannot be repeated, since that code does "
        "not draw from rng. If it keeps a generator or a frozen distribution, their random numbers "
        "may come more than once. --redo replaces them with sound results."
    ),
    "constant": (
        "Every replication of {} has the same sample, so the Monte Carlo errors leave out the "
        "sampling. If there should be noise, draw it from the argument rng."
    ),
}


def in_words(found: Snapshot, with_problems: bool = True) -> Iterator[str]:
    """All the notes, as a run, `status`, `summary` and the report show them."""
    yield from problems_in_words(found) if with_problems else ()
    yield from caveats_in_words(found.manifest)
    yield from limits_in_words(found.manifest)
    yield from capped_in_words(found.manifest, capped_cells(found.manifest))


def caveats_in_words(manifest: Manifest) -> Iterator[str]:
    for caveat, sentence in CAVEATS.items():
        if entries := [e for e in manifest.all_entries if e.caveat == caveat and not e.dropped]:
            yield sentence.format(listed(entries))


def limits_in_words(manifest: Manifest) -> Iterator[str]:
    """A sentence for each estimator whose limit was extrapolated or could not be found."""
    places = collections.defaultdict(list)
    for key, truth in sorted(manifest.truths.items()):
        is_unknown, is_drifting = math.isnan(truth.value), truth.source == EXTRAPOLATED
        if len(key) > 2 and (is_unknown or is_drifting):
            places[key[2], is_unknown, is_drifting].append(key[:2])
    for (index, is_unknown, is_drifting), (first, *others) in places.items():
        estimator = manifest.entries["estimator"][index]
        where = manifest.describe(*first) + (f" and {len(others):,} more" if others else "")
        if not is_unknown:
            yield (
                f"The {estimator} still drifts with n in the largest samples for {where}. Its "
                "limit is extrapolated, and the error includes the drift."
            )
        else:
            why = "does not settle as n grows" if is_drifting else "is undefined in large samples"
            yield (
                f"The {estimator} {why} for {where}. So it has no limit there, and no bias, MSE or "
                "coverage. You can give a number or a function as its `target`."
            )


def problems_by_cell(found: Snapshot) -> list[Problem]:
    """Each kept message once for each cell, with the errors first.

    A model's problem shows in every method, and an estimator's in its intervals. Of those records,
    this is the one with the most replications.
    """
    most: dict[tuple[object, ...], Problem] = {}
    for problem in sorted(found.problems, key=lambda p: (p.replications, -p.first)):
        if problem.message:
            most[problem.cell, problem.severity, problem.entry, problem.message] = problem
    return sorted(most.values(), key=lambda p: (p.severity != ERROR, p.cell, p.first))


def problems_in_words(found: Snapshot) -> Iterator[str]:
    """Each distinct message once, with its count and where it came up first."""
    alike = collections.defaultdict(list)
    for problem in problems_by_cell(found):
        alike[problem.severity, problem.entry, problem.message].append(problem)
    for severity, verb in ((ERROR, "failed"), (WARNING, "warned")):
        groups = [problems for key, problems in alike.items() if key[0] == severity]
        groups.sort(key=lambda problems: -sum(problem.replications for problem in problems))
        for first, *others in groups[:_MOST_LINES]:
            count = sum(problem.replications for problem in (first, *others))
            yield (
                f"The {first.entry} {verb} in {plural(count, 'replication')}"
                f"{f' of {len(others) + 1:,} cells' if others else ''}, first at "
                f"{found.manifest.describe(*first.cell)}, replication {first.first}: "
                f"{first.message}"
            )
        if len(groups) > _MOST_LINES or _has_unlisted(found, severity):
            yield (
                f"There are {severity}s with other messages too. `xicalc summary` counts them all, "
                "and `xicalc status --json` lists the messages that were kept."
            )
    if any(problem.severity == ERROR for problem in found.problems):
        yield "Failed replications are left out of the measures, which may bias them."


def _has_unlisted(found: Snapshot, severity: str) -> bool:
    unlisted: collections.Counter[object] = collections.Counter()
    for problem in found.problems:
        if problem.severity == severity:
            sign = -1 if problem.message else 1
            unlisted[problem.cell, problem.method] += sign * problem.replications
    return any(count > 0 for count in unlisted.values())


def capped_cells(manifest: Manifest) -> list[Cell]:
    """The cells that reached the cap on replications before they reached the precision."""
    checkpoints = manifest.request.checkpoints
    return [cell for cell, checkpoint in checkpoints.items() if checkpoint.verdict == "capped"]


def capped_in_words(manifest: Manifest, cells: list[Cell]) -> Iterator[str]:
    if cells:
        cap = plural(manifest.request.replications, "replication")
        yield f"{plural(len(cells), 'cell')} hit the cap of {cap} before the precision was reached:"
        yield from (f"  {manifest.describe(*cell)}" for cell in cells[:_MOST_LINES])
        if len(cells) > _MOST_LINES:
            yield f"  and {len(cells) - _MOST_LINES:,} more, which `xicalc status` marks"
