"""Which stored results go when an entry is redone or dropped."""

from collections.abc import Iterable, Sequence

from pipeline.store.manifest import Manifest
from pipeline.store.progress import size
from pipeline.store.reading import Snapshot
from pipeline.study.entry import Entry
from pipeline.study.labels import named
from pipeline.text import plural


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


def indices_of(manifest: Manifest, entries: Iterable[Entry]) -> set[tuple[str, int]]:
    """The axis and the index of the stored entry with each one's label, if there is one."""
    wanted = {(entry.kind, entry.label) for entry in entries}
    return {
        (axis, index)
        for axis, indices in manifest.order.items()
        for index in indices
        if (axis, manifest.entries[axis][index].label) in wanted
    }


def discarded(found: Snapshot, manifest: Manifest) -> list[str]:
    """A sentence for each entry that a new manifest drops, which says what goes with it."""
    gone = {
        (axis, index)
        for axis, indices in found.manifest.order.items()
        for index in indices
        if manifest.entries[axis][index].dropped
    }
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
