"""Check every stored chunk, and compute the damaged ones again."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pipeline import interrupts
from pipeline.display import Display
from pipeline.errors import DamagedStoreError, InputError
from pipeline.store import layout
from pipeline.store.files import Location
from pipeline.store.lease import lease
from pipeline.store.manifest import KINDS, Manifest
from pipeline.store.progress import Progress, Span, runs, within
from pipeline.store.reading import Snapshot, open_store
from pipeline.study.entries import drawn_fingerprint
from pipeline.study.spec import Study
from pipeline.sweep.backlog import method_of
from pipeline.sweep.plan import Plan, plan
from pipeline.sweep.runner import Connect, connection, execute, recording

if TYPE_CHECKING:
    from distributed import Client


class Verification(NamedTuple):
    """How many chunks were read, and the files that were damaged, by their path in the store."""

    checked: int
    damaged: list[str]
    repaired: bool


def verify(
    store: Location,
    *,
    repair: bool = False,
    study: Study | None = None,
    client: "Client | None" = None,
    quiet: bool = False,
) -> Verification:
    """Read every stored chunk and check it.

    Parameters
    ----------
    store
        A path or an ``s3://`` URL.
    repair
        Whether to compute what is damaged again. Nothing else is rewritten.
    study
        Needed to repair results of your own code, since a store holds none.
    client, quiet
        As in `run`.

    Returns
    -------
    Verification
        `checked`, `damaged` and `repaired`.
    """
    connect = connection(client, None) if repair else None
    return check(store, study, connect, Display(quiet))


def check(
    store: Location, study: Study | None, connect: Connect | None, display: Display
) -> Verification:
    """`verify`, which repairs if it can `connect`."""
    found = open_store(store)
    checked, chunks, lost = _scan(found, display)
    damaged = chunks + found.damaged_journal + _damaged_documents(store, found)
    if not damaged or connect is None:
        return Verification(checked, damaged, repaired=False)
    with interrupts.raising(), lease(found.files, display.say) as key:
        found = open_store(store)
        manifest = _with_code(found, study, lost)
        by_cell = itertools.groupby(sorted(lost.spans()), key=lambda span: span.cell)
        planned = Plan(manifest, [list(spans) for _, spans in by_cell], [])
        with recording(found.files, key, planned, found) as writer:
            if found.damaged_journal:
                writer.record(_spans_in_chunks(found), {})
            # Told what is recorded, the first piece of a chunk would heal all of it at once.
            execute(planned, Progress(), writer, connect, display)
    return Verification(checked, damaged, repaired=True)


def _damaged_documents(store: Location, found: Snapshot) -> list[str]:
    """A run may commit while we look, so only a difference that stays counts."""
    stale = set(found.stale_documents())
    for _ in range(3):
        if stale:
            found = open_store(store)
            stale &= set() if found.is_mid_commit() else set(found.stale_documents())
    return sorted(stale)


def _scan(found: Snapshot, display: Display) -> tuple[int, list[str], Progress]:
    length = found.manifest.chunk
    checked, damaged, lost = 0, [], Progress()
    with display.progress(sum(span.results for span in found.progress.spans())):
        for cell, known in found.progress.cells.items():
            for output, ranges in known.items():
                blocks = {b for a, z in ranges for b in range(a // length, (z - 1) // length + 1)}
                for block in sorted(blocks):
                    parts = within(ranges, block * length, (block + 1) * length)
                    spans = [Span(cell, (output,), *bounds) for bounds in parts]
                    for array in layout.arrays_of(output):
                        checked += 1
                        try:
                            found.chunk(array, cell, output, block)
                        except DamagedStoreError:
                            damaged.append(layout.chunk_key(array, cell, output, block))
                            for span in spans:
                                lost.add(span)
                    display.advance(sum(span.results for span in spans))
    return checked, damaged, lost


def _with_code(found: Snapshot, study: Study | None, lost: Progress) -> Manifest:
    """The manifest, with the code that the lost results need, checked to be the same code."""
    manifest = found.manifest
    if study is not None:
        plan(study, manifest, found.progress)  # refuses a study that differs
        ours = {entry: entry for key in KINDS for entry in getattr(study, key)}
        axes = {key: tuple(ours.get(e, e) for e in getattr(manifest, key)) for key in KINDS}
        manifest = dataclasses.replace(manifest, **axes)  # type: ignore[arg-type]
    needed = {
        entry
        for cell, known in lost.cells.items()
        for output in known
        for entry in (manifest.models[cell[0]], *method_of(manifest, output))
        if entry
    }
    for entry in needed:
        if entry.source and entry.code is None:
            raise InputError(
                f"repairing needs your {entry.kind} {entry.label} ({entry.source}), and a store "
                "holds no code. Name a study that has it, with --study."
            )
        if entry.fingerprint and not entry.source and entry.fingerprint != drawn_fingerprint(entry):
            raise InputError(
                f"this version of xicalc draws {entry.label} differently from the one that stored "
                "it. Repair the store with that version: `xicalc status` names it."
            )
    return manifest


def _spans_in_chunks(found: Snapshot) -> Iterator[Span]:
    """What the chunks themselves say they hold, for when the journal is damaged."""
    length = found.manifest.chunk
    for cell, output in found.manifest.all_series():
        arrays = layout.arrays_of(output)
        names = found.files.names(layout.series_key(arrays[0], cell, output))
        for block in map(int, filter(str.isdigit, names)):
            held = np.ones(length, bool)
            for array in arrays:
                data = found.files.read(layout.chunk_key(array, cell, output, block))
                values = layout.decode(data, length)
                held &= False if values is None else ~layout.is_pending(values)
            for start, stop in runs(held):
                yield Span(cell, (output,), block * length + start, block * length + stop)
