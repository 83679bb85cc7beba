"""Discard the results of an entry: to drop it from a store, or to compute it again."""

from collections.abc import Iterable, Sequence

from pipeline import interrupts
from pipeline.display import Display
from pipeline.errors import InputError
from pipeline.schema import ENTRY_AXES, KINDS
from pipeline.store.files import Location
from pipeline.store.lease import lease
from pipeline.store.manifest import Manifest
from pipeline.store.progress import size
from pipeline.store.reading import Snapshot, open_store
from pipeline.store.writing import recording
from pipeline.study.entry import Entry
from pipeline.text import plural
from xicalc.checks import suggestion


def drop(store: Location, label: str, *, quiet: bool = False) -> None:
    """Remove a model, estimator, interval or test from a store, and free its disk space.

    All other results stay as they are. An estimator takes its intervals with it. If the process is
    killed, the entry is either still whole or gone, and the same call finishes the job.

    Parameters
    ----------
    store
        A path or an ``s3://`` URL.
    label
        The entry's label. If two lists share it, put the kind in front: ``"test:mine"``. The label
        of an entry with `vary` stands for all the entries that it made.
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
    >>> pipeline.drop("out.zarr", "my_estimator")  # doctest: +SKIP
    """
    display, found = Display(quiet), open_store(store)
    _to_drop(found.manifest, label)  # refuse before anything is written
    with interrupts.raising(), lease(found.files, display.say) as key:
        found = open_store(store)
        gone = _to_drop(found.manifest, label)
        with recording(found.files, key, found.manifest.without(gone), found):
            pass
        for line in discarded(found, gone) or [f"{label} was dropped before. Its disk is free."]:
            display.say(line)


def _to_drop(manifest: Manifest, label: str) -> set[tuple[str, int]]:
    shown = [entry for axis in ENTRY_AXES for entry in manifest.shown(axis)]
    everything = [entry for listed in manifest.entries.values() for entry in listed]
    if not _matches(shown, label) and _matches(everything, label):
        return set()
    gone = indices_of(manifest, named(shown, [label], "the store"))
    left = manifest.without(gone).order
    if not (left["model"] and any(all(map(left.get, kind.axes)) for kind in KINDS.values())):
        raise InputError(
            f"dropping {label} would leave no results. Delete the store instead, or replace the "
            "entry's results with --redo."
        )
    return gone


def _matches(entries: Sequence[Entry], name: str) -> list[Entry]:
    """The entries that have this label, or else those of which it is the family."""
    for key in ("label", "family"):
        for prefix in (lambda entry: "", lambda entry: f"{entry.kind}:"):
            labelled = (entry for entry in entries if getattr(entry, key))
            if found := [e for e in labelled if prefix(e) + getattr(e, key) == name.strip()]:
                return found
    return []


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
