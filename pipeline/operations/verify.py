"""Check every stored chunk, and compute the damaged ones again."""

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

from pipeline import interrupts
from pipeline.display import Display
from pipeline.errors import InputError, require_compiler
from pipeline.store.files import Location, live_at
from pipeline.store.lease import lease
from pipeline.store.manifest import Manifest
from pipeline.store.notes import caveats_in_words
from pipeline.store.problems import ERROR
from pipeline.store.progress import Progress, Span, size
from pipeline.store.reading import Snapshot, open_store
from pipeline.store.writing import recording
from pipeline.study.entry import drawn_fingerprint
from pipeline.study.spec import Study, as_study
from pipeline.sweep.code_checks.rechecking import recheck
from pipeline.sweep.planning.differences import counterparts
from pipeline.sweep.planning.plan import Plan, plan_for
from pipeline.sweep.scheduling.execution import Connect, connection, execute, with_this_run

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
    study: Study | Location | None = None,
    client: "Client | None" = None,
    quiet: bool = False,
) -> Verification:
    """Check every stored chunk against its checksum, and repair the store if asked.

    Resuming a run does not look for damage, so this is the way to find it before you rely on a
    store, for example after copying it. A repair gives exactly the numbers that were lost, unless
    they came from code of yours that cannot be repeated.

    Parameters
    ----------
    store
        A path or an ``s3://`` URL.
    repair
        Whether to compute what is damaged again. Nothing else is rewritten.
    study
        A study or its file. It is needed to repair results of your own code,
        since a store holds none.
    client, quiet
        As in `run`.

    Returns
    -------
    Verification
        `checked` is the number of chunks that were read, `damaged` lists the damaged files, and
        `repaired` tells whether they have been mended.

    See Also
    --------
    status : How far a store has come, without reading its chunks.

    Examples
    --------
    >>> import pipeline
    >>> pipeline.verify("out.zarr", quiet=True).damaged
    []
    """
    connect = connection(client, None) if repair else None
    return check(store, None if study is None else as_study(study), connect, Display(quiet))


def check(
    store: Location, study: Study | None, connect: Connect | None, display: Display
) -> Verification:
    """`verify`, which repairs if it can `connect`."""
    if connect:
        require_compiler()
        live_at(store)  # refuses a zip file, which cannot be repaired
    found = open_store(store)
    checked, chunks, lost = _scan(found, display)
    damaged = chunks + found.damaged_journal + _damaged_documents(store, found)
    if not damaged or connect is None:
        return Verification(checked, damaged, repaired=False)
    with interrupts.raising(), lease(found.files, display.say) as key:
        found = open_store(store)
        manifest = _with_code(found, study, lost, display)
        time_limit = study.time_limit if study else None
        planned = Plan(manifest, found.progress, time_limit=time_limit, lost=lost)
        with recording(found.files, key, with_this_run(planned), found) as writer:
            if any(problem.severity == ERROR for problem in writer.problems):
                planned = dataclasses.replace(planned, on_error="record")
            execute(planned, writer, connect, display)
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
    """How many chunks were read, the damaged files, and the results that are lost with them."""
    checked, damaged, lost = 0, set(), Progress()
    with display.progress(sum(span.results for span in found.progress.spans())):
        for shard, parts in found.all_parts():
            chunks = found.shards.read(shard)
            checked += len(parts)
            for method, part in parts.items():
                if found.checked(chunks.get(method), shard, part) is None:
                    damaged.add(found.shards.key(shard))
                    for bounds in part:
                        lost.add(Span(shard.cell, (method,), *bounds))
                if shard.is_of_first_variable:
                    display.advance(size(part))
    return checked, sorted(damaged), lost


def _with_code(found: Snapshot, study: Study | None, lost: Progress, display: Display) -> Manifest:
    """The manifest, with the code that the lost results need, checked to be the same code."""
    manifest = found.manifest
    if study is not None:
        planned = plan_for(study, found)
        caveats = recheck(found, planned.manifest, display.say, study.time_limit)
        for line in caveats_in_words(planned.with_caveats(caveats).manifest):
            display.say(line)
        codes = {stored: entry.code for _, stored, entry in counterparts(manifest, study)}
        manifest = manifest.with_entries(lambda e: dataclasses.replace(e, code=codes.get(e)))
    needed = {
        entry
        for cell, method, _ in lost.series()
        for entry in manifest.entries_behind(cell, method)
    }
    for entry in needed:
        if entry.source and entry.code is None:
            raise InputError(
                f"repairing needs your {entry} ({entry.source}), and a store "
                "holds no code. Name a study that has it, with --study."
            )
        if entry.fingerprint and not entry.source and entry.fingerprint != drawn_fingerprint(entry):
            raise InputError(
                f"this version of xicalc draws {entry.label} differently from the one that stored "
                "it. Repair the store with that version: `xicalc status` names it."
            )
    return manifest
