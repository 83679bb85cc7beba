"""The plan of a run: the store's new manifest, and what is missing from it."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from pipeline.errors import InputError
from pipeline.schema import ENTRY_AXES
from pipeline.store.manifest import Manifest, TruthKey
from pipeline.store.problems import ERROR
from pipeline.store.progress import Cell, Progress, Span, size
from pipeline.store.reading import Snapshot
from pipeline.study.entry import Entry
from pipeline.study.labels import named
from pipeline.study.spec import Study
from pipeline.sweep.planning import discarding, job_arrays
from pipeline.sweep.planning.differences import counterparts, differences, is_undecided
from pipeline.sweep.planning.growth import grown


class Edits(NamedTuple):
    """Labels of entries whose code may have changed since their results were stored."""

    #: Their results are discarded and computed again.
    redo: Sequence[str] = ()
    #: Their results are kept, if a few of them come out the same again.
    same_results: Sequence[str] = ()


NO_EDITS = Edits()


@dataclasses.dataclass(frozen=True)
class Plan:
    manifest: Manifest
    #: What is stored already.
    progress: Progress
    on_error: str = "stop"
    time_limit: float | None = None
    #: In a repair, the results that are lost. Nothing else is computed then.
    lost: Progress | None = None

    @property
    def is_repair(self) -> bool:
        return self.lost is not None

    @functools.cached_property
    def spans(self) -> list[list[Span]]:
        """What each cell lacks. Those that lack most come first, so interruptions starve none."""
        if self.lost is not None:
            by_cell = itertools.groupby(sorted(self.lost.spans()), key=lambda span: span.cell)
            return [list(spans) for _, spans in by_cell]
        missing = self.manifest.missing(self.progress)
        return sorted(missing, key=lambda spans: -sum(span.results for span in spans))

    @functools.cached_property
    def truths(self) -> list[TruthKey]:
        """The true values that are still to be found."""
        return [] if self.is_repair else self.manifest.lacking_truths()

    @functools.cached_property
    def open_cells(self) -> list[Cell]:
        """With a precision, the cells that have not stopped yet."""
        checkpoints = {} if self.is_repair else self.manifest.request.checkpoints
        return [cell for cell, checkpoint in checkpoints.items() if not checkpoint.verdict]

    @property
    def seeks_precision(self) -> bool:
        return bool(self.open_cells)

    @property
    def has_work(self) -> bool:
        return bool(self.truths or self.seeks_precision or self.spans)

    @property
    def results(self) -> int:
        return sum(span.results for spans in self.spans for span in spans)

    def spans_up_to_the_cap(self) -> list[Span]:
        """The most that the plan can come to compute."""
        request = self.manifest.request
        if not self.seeks_precision:
            return [span for spans in self.spans for span in spans]
        wholes = (Span(cell, request.methods, 0, request.replications) for cell in self.open_cells)
        return [span for whole in wholes for span in self.progress.missing(whole)]

    def with_caveats(self, caveats: Mapping[tuple[str, str], str]) -> Self:
        """`caveats` has them by the kind and the label of an entry."""

        def marked(entry: Entry) -> Entry:
            caveat = caveats.get((entry.kind, entry.label), entry.caveat)
            return dataclasses.replace(entry, caveat=caveat)

        return dataclasses.replace(self, manifest=self.manifest.with_entries(marked))


def plan_for(
    study: Study,
    found: Snapshot | None,
    edits: Edits = NO_EDITS,
    part: job_arrays.Part | None = None,
) -> Plan:
    """Raises InputError if the study would give other numbers than those stored."""
    redone, unchanged = (entries_named(study, labels) for labels in edits)
    for entry in unchanged:
        if entry in redone:
            raise InputError(f"the results of the {entry} cannot be both redone and kept")
        if not entry.source:
            raise InputError(f"--same-results is for your own code, and the {entry} is built in")
    old, progress = (
        (found.manifest, found.progress) if found else (Manifest(study.seed), Progress())
    )
    old = old.without(discarding.to_redo(old, _all_entries(study), edits.redo))
    to_recheck = [
        new for _, stored, new in counterparts(old, study) if is_undecided(old, stored, new)
    ]
    if found:
        old = old.without(_mended(old, study, found))
    manifest = grown(old, study, unchanged + to_recheck)
    if part:
        manifest = job_arrays.restricted(manifest, part)
    return Plan(manifest, progress, study.on_error, study.time_limit)


def entries_named(study: Study, labels: Sequence[str]) -> list[Entry]:
    return named(_all_entries(study), labels, "the study")


def _all_entries(study: Study) -> list[Entry]:
    return [entry for axis in ENTRY_AXES for entry in study.entries(axis)]


def _mended(old: Manifest, study: Study, found: Snapshot) -> set[tuple[str, int]]:
    """Users' entries that have changed and have no result to lose, since they always failed."""
    changed = {
        (entry.kind, index)
        for index, stored, entry in counterparts(old, study)
        if entry.source and any(differences(stored, entry))
    }
    for cell, method, ranges in found.progress.series() if changed else ():
        if size(ranges) > found.problems.total(cell, method, ERROR):
            changed -= {("model", cell[0]), *method.entries}
    return changed
