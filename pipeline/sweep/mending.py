"""Discard the results of an entry: to drop it from a store, or to compute it again."""

import contextlib
from collections.abc import Iterable, Sequence

from pipeline import interrupts
from pipeline.display import Display
from pipeline.errors import DamagedStoreError, InputError
from pipeline.schema import ENTRY_AXES, KINDS
from pipeline.store.files import Location
from pipeline.store.lease import lease
from pipeline.store.manifest import Manifest
from pipeline.store.progress import size
from pipeline.store.reading import Snapshot, open_store
from pipeline.store.writing import recording
from pipeline.study.entry import Entry
from pipeline.sweep.precision import Precision, from_the_start
from pipeline.text import plural
from xicalc.checks import suggestion


def drop(store: Location, label: str | Sequence[str], *, quiet: bool = False) -> None:
    """Remove a model, estimator, interval or test from a store, and free its disk space.

    All other results stay as they are. An estimator takes its intervals with it. If the process is
    killed, the entry is either still whole or gone, and the same call finishes the job.

    Parameters
    ----------
    store
        A path or an ``s3://`` URL.
    label
        The entry's label, or a list of labels. If two lists of the study share one, put the kind
        in front: ``"test:mine"``. The label of an entry with `vary` stands for all the entries that
        it made, and so does ``"label(*)"``.
    quiet
        Whether to keep the message that says what is discarded off standard error.

    Raises
    ------
    InputError
        If the store has no such entry, if nothing would be left, or if the store is in use.

    See Also
    --------
    run : With ``redo=label`` it replaces an entry's results by those of its present code.

    Examples
    --------
    >>> import pipeline
    >>> pipeline.drop("out.zarr", "raw", quiet=True)
    >>> list(pipeline.open_results("out.zarr").estimator.values)
    ['normalized']
    """
    display, found, labels = Display(quiet), open_store(store), as_labels(label)
    _to_drop(found.manifest, labels)  # refuse before anything is written
    with interrupts.raising(), lease(found.files, display.say) as key:
        found = open_store(store)
        gone = _to_drop(found.manifest, labels)
        with recording(found.files, key, _after_dropping(found, gone), found):
            pass
        before = f"{', '.join(labels)} was dropped before, and its disk space is free."
        for line in discarded(found, gone) or [before]:
            display.say(line)


def as_labels(labels: str | Sequence[str] | None) -> list[str]:
    return [labels] if isinstance(labels, str) else [str(label) for label in labels or ()]


def _to_drop(manifest: Manifest, labels: list[str]) -> set[tuple[str, int]]:
    """A label that was dropped means nothing now, so that the same command can be repeated."""
    shown = [entry for axis in ENTRY_AXES for entry in manifest.shown(axis)]
    meant = [_matches(manifest.all_entries, label) for label in labels]
    left = [
        k for k, found in zip(labels, meant, strict=True) if not found or set(found) & set(shown)
    ]
    gone = indices_of(manifest, named(shown, left, "the store"))
    order = manifest.without(gone).order
    possible = [kind for kind in KINDS.values() if all(map(order.get, kind.axes))]
    if not (order["model"] and possible):
        raise InputError(
            f"dropping {', '.join(labels)} would leave no results. Delete the store instead, or "
            "replace the results with --redo."
        )
    in_use = {"model", *(axis for kind in possible for axis in kind.axes)}
    return gone | {(axis, index) for axis in order.keys() - in_use for index in order[axis]}


def _after_dropping(found: Snapshot, gone: set[tuple[str, int]]) -> Manifest:
    """A cell may have gone on, or hit the cap, only for the precision of what is dropped."""
    manifest = found.manifest.without(gone)
    if not (gone and manifest.request.precision):
        return manifest
    manifest = manifest.with_request(from_the_start(manifest))
    with contextlib.suppress(DamagedStoreError):  # the next run then looks at the cells
        manifest = manifest.with_request(Precision().advance(found.with_manifest(manifest)))
    return manifest


def _matches(entries: Sequence[Entry], name: str) -> list[Entry]:
    """The entries that have this label, or else those of which it is the family."""
    name = name.strip()
    for key, wanted in (("label", name), ("family", name.removesuffix("(*)"))):
        for form in ("{1}", "{0}:{1}", "{0} {1}"):
            labelled = (entry for entry in entries if getattr(entry, key))
            if found := [e for e in labelled if form.format(e.kind, getattr(e, key)) == wanted]:
                return found
    return []


def to_redo(
    manifest: Manifest, entries: Sequence[Entry], names: Iterable[str]
) -> set[tuple[str, int]]:
    """What to discard for some labels of a study. A family goes whole, whatever the study lists."""
    gone = set()
    for name in names:
        chosen = named(entries, [name], "the study")
        gone |= indices_of(manifest, chosen)
        if not any(name.strip().endswith(entry.label) for entry in chosen):
            stored = manifest.shown(chosen[0].kind)
            gone |= indices_of(manifest, (e for e in stored if e.family == chosen[0].family))
    return gone


def named(entries: Sequence[Entry], names: Iterable[str], where: str) -> list[Entry]:
    """The entries that a user means by some labels."""
    chosen: list[Entry] = []
    for name in names:
        found = _matches(entries, name)
        if not found:
            labels = list(dict.fromkeys(entry.family or entry.label for entry in entries))[:50]
            raise InputError(f"{where} has no entry {name!r:.300}. {suggestion(name, labels)}")
        if len(kinds := dict.fromkeys(entry.kind for entry in found)) > 1:
            choices = " or ".join(f"{kind}:{name}" for kind in kinds)
            raise InputError(f"several entries have the label {name!r}. Write {choices}.")
        chosen += found
    return chosen


def indices_of(manifest: Manifest, entries: Iterable[Entry]) -> set[tuple[str, int]]:
    """The axis and the index of the stored entry with each one's label, if there is one."""
    wanted = {(entry.kind, entry.label) for entry in entries}
    return {
        (axis, index)
        for axis, indices in manifest.order.items()
        for index in indices
        if (axis, manifest.entries[axis][index].label) in wanted
    }


def discarded(found: Snapshot, gone: set[tuple[str, int]]) -> list[str]:
    """A sentence for each entry that says what goes with it."""
    results: dict[tuple[str, int], int] = dict.fromkeys(sorted(gone), 0)
    cells: dict[tuple[str, int], set[tuple[int, ...]]] = {key: set() for key in gone}
    for cell, method, ranges in found.progress.series() if gone else ():
        for key in gone.intersection([("model", cell[0]), *method.entries]):
            results[key] += size(ranges)
            cells[key].add(cell)
    intervals = ", those of its intervals included" * bool(found.manifest.order["interval"])
    return [
        f"Discarded the {found.manifest.entries[axis][index]}: {plural(count, 'result')} in "
        f"{plural(len(cells[axis, index]), 'cell')}{intervals if axis == 'estimator' else ''}."
        for (axis, index), count in results.items()
    ]
