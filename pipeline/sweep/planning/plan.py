"""Planning: from a study and what is stored to the new manifest and what is missing."""

import dataclasses
import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from pipeline.errors import InputError
from pipeline.schema import ENTRY_AXES
from pipeline.store.manifest import Manifest, Pair, Request, TruthKey
from pipeline.store.problems import ERROR, Problems
from pipeline.store.progress import Cell, Progress, Span, size
from pipeline.study.entry import Entry
from pipeline.study.spec import Study
from pipeline.sweep.code_checks.edits import differences, family_differences
from pipeline.sweep.planning.true_values import kept_truths, state_true_xi, stated_by_functions
from pipeline.sweep.precision import from_the_start


@dataclasses.dataclass(frozen=True)
class Plan:
    manifest: Manifest
    #: What each cell lacks. Those that lack most come first, so interruptions starve none.
    spans: list[list[Span]]
    #: The true values that are still to be found.
    truths: list[TruthKey]
    on_error: str = "stop"
    #: Whether the manifest's checkpoints are to be followed until every cell has stopped.
    seeks_precision: bool = False
    #: What is stored already.
    progress: Progress = dataclasses.field(default_factory=Progress)
    time_limit: float | None = None

    @property
    def has_work(self) -> bool:
        return bool(self.spans or self.truths or self.seeks_precision)

    @property
    def results(self) -> int:
        return sum(span.results for spans in self.spans for span in spans)


def plan(
    study: Study,
    stored: Manifest | None,
    progress: Progress,
    problems: Problems | None = None,
    same_results: Collection[Entry] = (),
) -> Plan:
    """Raises InputError if the study would give other numbers than those stored.

    The code of the study's entries in `same_results` may differ from what is stored.
    """
    old = stored or Manifest(study.seed)
    old = old.without(_mended(old, study, progress, problems or Problems()))
    manifest = _grown(old, study, same_results)
    return Plan(
        manifest,
        missing_spans(manifest, progress),
        manifest.lacking_truths(),
        study.on_error,
        not manifest.request.is_settled,
        progress,
        study.time_limit,
    )


def missing_spans(manifest: Manifest, progress: Progress) -> list[list[Span]]:
    spans = (manifest.request.missing(cell, progress) for cell in manifest.requested_cells())
    return sorted(filter(None, spans), key=lambda missing: -sum(span.results for span in missing))


def spans_up_to_the_cap(planned: Plan) -> list[Span]:
    """The most that a plan can come to compute."""
    request = planned.manifest.request
    if not planned.seeks_precision:
        return [span for spans in planned.spans for span in spans]
    return [
        span
        for cell, checkpoint in request.checkpoints.items()
        if not checkpoint.verdict
        for span in planned.progress.missing(cell, request.methods, request.replications)
    ]


def counterparts(manifest: Manifest, study: Study) -> Iterator[tuple[int, Entry, Entry]]:
    """For each entry of the study whose label is in the store: its index, stored entry, and it."""
    for axis in ENTRY_AXES:
        stored = manifest.entries[axis]
        index = {stored[i].label: i for i in manifest.order[axis]}
        for entry in study.entries(axis):
            if entry.label in index:
                yield index[entry.label], stored[index[entry.label]], entry


def with_code(manifest: Manifest, study: Study) -> Manifest:
    """The manifest with the code of the study's entries, which a store does not hold."""
    entries = {axis: list(listed) for axis, listed in manifest.entries.items()}
    for index, stored, entry in counterparts(manifest, study):
        entries[entry.kind][index] = dataclasses.replace(stored, code=entry.code)
    return dataclasses.replace(manifest, entries={k: tuple(v) for k, v in entries.items()})


def _mended(
    old: Manifest, study: Study, progress: Progress, problems: Problems
) -> set[tuple[str, int]]:
    """Users' entries that have changed and have no result to lose, since they always failed."""
    changed = {
        (entry.kind, index)
        for index, stored, entry in counterparts(old, study)
        if entry.source and any(differences(stored, entry))
    }
    for cell, method, ranges in progress.series() if changed else ():
        if size(ranges) > problems.total(cell, method, ERROR):
            changed -= {("model", cell[0]), *method.entries}
    return changed


def _grown(old: Manifest, study: Study, same_results: Collection[Entry]) -> Manifest:
    clashes = [f"seed: {old.seed} in the store, {study.seed} now"] if old.seed != study.seed else []
    entries = {axis: list(listed) for axis, listed in old.entries.items()}
    index_of = {}
    for index, stored, entry in counterparts(old, study):
        clashes += differences(stored, entry, ignore_code=entry in same_results)
        entries[entry.kind][index], index_of[entry.kind, entry.label] = entry, index
    for entry in itertools.chain.from_iterable(map(study.entries, ENTRY_AXES)):
        if (entry.kind, entry.label) not in index_of:
            index_of[entry.kind, entry.label] = len(entries[entry.kind])
            entries[entry.kind].append(entry)
    asked = {
        axis: tuple(index_of[axis, entry.label] for entry in study.entries(axis))
        for axis in ENTRY_AXES
    }
    n, asked_n = _extend(old.n, study.n)
    sigma, asked_sigma = _extend(old.sigma, study.sigma)
    if not all(model.uses_sigma for model in study.models):
        sigma, _ = _extend(sigma, [None])
    paired = {tuple(index_of[e.kind, e.label] for e in pair) for pair in study.methods("interval")}
    grid = asked, asked_sigma, asked_n, study.replications, study.precision
    request = Request(*grid, unpaired=frozenset(_pairs(asked) - paired))
    order = {axis: _order(old.order[axis], asked[axis]) for axis in ENTRY_AXES}
    manifest = dataclasses.replace(
        old,
        entries={axis: tuple(listed) for axis, listed in entries.items()},
        sigma=sigma,
        n=n,
        alpha=study.alpha,
        request=request,
        order=order,
        unpaired=frozenset(_pairs(order) - (_pairs(old.order) - old.unpaired) - paired),
        truths=kept_truths(old, entries),
    )
    clashes += [*family_differences(old, study), *state_true_xi(manifest, study)]
    if clashes:
        raise InputError(
            "the study differs from what the store holds, and old and new results must not mix:\n"
            + "".join(f"  {clash}\n" for clash in clashes[:20])
            + "Undo the change, give a changed entry a new label, or use a new store. "
            "--redo LABEL replaces an entry's results. If an edit to your code changes no result, "
            "--same-results LABEL checks that and keeps them."
        )
    manifest.truths.update(stated_by_functions(manifest, study.time_limit))
    return manifest.with_request(_with_checkpoints(manifest, old))


def _pairs(indices: dict[str, tuple[int, ...]]) -> set[Pair]:
    return set(itertools.product(indices["estimator"], indices["interval"]))


def _with_checkpoints(new: Manifest, old: Manifest) -> Request:
    """Each cell goes on from where it was, unless its true values or the rule have changed."""
    if not new.request.precision:
        return new.request

    def rule(manifest: Manifest) -> Any:
        request = manifest.request
        return request.precision, request.replications, set(request.methods), manifest.alpha

    def true_values(manifest: Manifest, cell: Cell) -> Any:
        return [manifest.true_value(*cell[:2], i) for i in new.request.entries["estimator"]]

    known = old.request.checkpoints if rule(old) == rule(new) else {}
    known = {c: at for c, at in known.items() if true_values(old, c) == true_values(new, c)}
    checkpoints = {
        cell: known.get(cell, first) for cell, first in from_the_start(new).checkpoints.items()
    }
    return dataclasses.replace(new.request, checkpoints=checkpoints)


def _extend(axis: Sequence[Any], wanted: Sequence[Any]) -> tuple[tuple[Any, ...], tuple[int, ...]]:
    """The axis with new values at its end, and the indices of all that are wanted."""
    index = {value: i for i, value in enumerate(dict.fromkeys([*axis, *wanted]))}
    return tuple(index), tuple(index[value] for value in wanted)


def _order(shown: tuple[int, ...], asked: tuple[int, ...]) -> tuple[int, ...]:
    """A study sets the order, unless it only picks from what is there."""
    return shown if set(asked) < set(shown) else tuple(dict.fromkeys([*asked, *shown]))
