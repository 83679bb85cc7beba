"""Make one store from several stores of one seed.

All values are read once to check them before anything is written, and then again to copy them.
The journal is written last and in one file, so a merge that is killed has recorded nothing.
"""

import collections
import dataclasses
import functools
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pipeline import interrupts
from pipeline.display import Display
from pipeline.errors import DamagedStoreError, InputError
from pipeline.operations.merge.clashes import refuse_clashes
from pipeline.operations.merge.counts import Counts, Series, counted
from pipeline.operations.merge.inputs import Input, MergePlan
from pipeline.operations.status import Status, status
from pipeline.store import chunk_format, chunk_writing
from pipeline.store import files as store_files
from pipeline.store.chunk_writing import Values
from pipeline.store.files import Files, Location
from pipeline.store.lease import lease
from pipeline.store.progress import MethodKey, Span, within
from pipeline.store.reading import JOURNAL, Snapshot, find_store, open_store
from pipeline.store.writing import Writer
from pipeline.text import plural

#: About this many results are in memory at once, of at most this many shards.
_MOST_RESULTS, _MOST_SHARDS = 1 << 20, 256


def merge(stores: Iterable[Location], output: Location, *, quiet: bool = False) -> Status:
    """Make one store from stores of one seed: the parts of a study, or studies that overlap.

    It has the numbers of a single run, bit for bit, and can be resumed and grown. The inputs are
    never changed. If the process is killed, the same call finishes the job.

    Parameters
    ----------
    stores
        Paths, zip files or ``s3://`` URLs. They may be unfinished, and of any format.
    output
        A path or an ``s3://`` URL. It must be new, or an earlier merge of the same stores.
    quiet
        Whether to keep messages and the progress bar off standard error.

    Returns
    -------
    dict
        The `status` of the merged store. Its `complete` is false if something is still missing.

    Raises
    ------
    InputError
        If the stores differ in their seed, under one label or where they overlap, if one is
        damaged, or if the output holds something else. Nothing was written.

    See Also
    --------
    run : With ``part=(k, n)`` it computes one part of a study.
    pack : Write a store as one zip file.

    Examples
    --------
    >>> import pipeline
    >>> other = pipeline.Study(models="linear", sigma=0.5, n=[50, 100])
    >>> _ = pipeline.run(other, "other.zarr", quiet=True)
    >>> merged = pipeline.merge(["out.zarr", "other.zarr"], "all.zarr", quiet=True)
    >>> [cell["n"] for cell in merged["cells"]]
    [20, 50, 100]
    """
    display, files = Display(quiet), store_files.live_at(output)
    if files.root.lower().endswith(".zip"):
        raise InputError("merge makes a folder. Name one, and then zip it with `xicalc pack`.")
    try:
        plan = MergePlan(_opened(stores, files))
        refuse_clashes(plan)
        _earlier_merge(files, plan)  # refuse before anything is read or written
        results = sum(span.results for span in plan.progress.spans())
        with display.progress(2 * results):
            counts = counted(plan, _failures(plan, display))
            with interrupts.raising(), lease(files, display.say) as key:
                _write(files, key, plan, counts, display)
    except DamagedStoreError as error:
        raise InputError(str(error)) from None
    inputs = plural(len(plan.inputs), "store")
    display.say(f"Merged {inputs} into {files.root}: {plural(results, 'result')}.")
    if counts.uncertain:
        display.say(
            f"In {plural(len(counts.uncertain), 'cell')}, the counts of warnings and of each error "
            "message may be too low. The inputs overlap there in part, and do not record which "
            "replications gave a message. The totals of errors are exact."
        )
    for line in plan.missing_in_words():
        display.say(line)
    return status(output)


def _opened(stores: Iterable[Location], output: Files) -> list[Snapshot]:
    listed = [stores] if isinstance(stores, str | os.PathLike) else list(stores)
    if not listed:
        raise InputError("name at least one store to merge")
    for files in map(store_files.at, listed):
        if store_files.lies_in(output, files):
            raise InputError(
                f"the output must lie outside the inputs, which are never changed, and "
                f"{files.root} is an input. Name another output, or leave that input out."
            )
    opened = list(map(open_store, listed))
    for found in opened:
        if found.damaged_journal:
            raise InputError(
                f"the journal of {found.files.root} is damaged. `xicalc verify --repair` mends it."
            )
    return opened


def _earlier_merge(files: Files, plan: MergePlan) -> Snapshot | None:
    """The store at the output. It must have the same indices, and nothing that the inputs lack."""
    found = find_store(files)
    if found is None:
        return None
    old, new = found.manifest, plan.manifest
    axes: list[tuple[tuple, tuple]] = [(old.sigma, new.sigma), (old.n, new.n)]
    axes += [(old.entries[axis], new.entries[axis]) for axis in new.entries]
    if not (
        (old.seed, old.chunk, old.sharded) == (new.seed, new.chunk, new.sharded)
        and all(before == after[: len(before)] for before, after in axes)
        and all(run in new.runs for run in old.runs)
        and not any(map(plan.progress.missing, found.progress.spans()))
    ):
        raise InputError(
            f"the output {files.root} holds another store. Name a new output, and to keep that "
            "store's results, give it as an input too."
        )
    return found


def _failures(plan: MergePlan, display: Display) -> collections.Counter[Series]:
    """Read all values, which finds damage and differences, and count those that failed."""
    failures: collections.Counter[Series] = collections.Counter()
    for batch in _batches(plan, display):
        for span, rows, *_ in batch:
            for method, values in zip(span.methods, rows or (), strict=True):
                failures[span.cell, method] += int(chunk_format.is_failed(values[0]).sum())
    return failures


def _write(files: Files, key: str, plan: MergePlan, counts: Counts, display: Display) -> None:
    earlier = _earlier_merge(files, plan)
    if earlier and earlier.progress.cells != plan.progress.cells:
        files.remove(JOURNAL)  # or it might look complete before the new results are there
    writer = Writer(files, key, plan.manifest, earlier)
    writer.commit()
    for batch in _batches(plan, display):
        chunk_writing.write(writer.shards, key, batch)
    writer.progress, writer.problems = plan.progress, counts.problems
    writer.timings = counts.timings
    writer.compact()
    writer.put_right()


def _batches(plan: MergePlan, display: Display) -> Iterator[list[Values]]:
    """All merged values, in batches of whole shards."""
    read, spans, results = functools.partial(_combined, plan), [], 0
    with ThreadPoolExecutor(chunk_writing.THREADS, "xicalc-merge") as pool:
        for span, stored in _shards(plan):
            spans.append(span)
            results += span.results
            display.advance(stored)
            if results >= _MOST_RESULTS or len(spans) >= _MOST_SHARDS:
                yield list(pool.map(read, spans))
                spans, results = [], 0
        yield list(pool.map(read, spans))


def _shards(plan: MergePlan) -> Iterator[tuple[Span, int]]:
    """For each shard of the merged store, a span that covers its results, and their number."""
    merged = dataclasses.replace(
        plan.inputs[0].found, manifest=plan.manifest, progress=plan.progress
    )
    for shard, parts in merged.all_parts():
        if shard.is_of_first_variable:
            bounds = [pair for part in parts.values() for pair in part]
            span = Span(shard.cell, tuple(parts), min(bounds)[0], max(stop for _, stop in bounds))
            yield span, sum(stop - start for start, stop in bounds)


def _combined(plan: MergePlan, span: Span) -> Values:
    """What all inputs have of a span of one kind of method. The rest is pending."""
    (cell, methods, start, stop), variables = span, span.methods[0].variables
    values = np.tile(chunk_format.empty_chunk(stop - start), (len(variables), len(methods), 1))
    for one in plan.holders[cell]:
        rows = [i for i, m in enumerate(methods) if within(one.progress.of(cell, m), start, stop)]
        own = [one.own_methods[methods[row]] for row in rows]
        for variable, merged in zip(variables, values, strict=True) if rows else ():
            old, new = merged[rows], np.empty((len(rows), stop - start))
            one.found.read_rows(new, variable, one.own_cells[cell], own, start)
            in_both = ~chunk_format.is_pending(old) & ~chunk_format.is_pending(new)
            differs = in_both & (old.view(np.uint64) != new.view(np.uint64))
            if differs.any():
                row, column = np.argwhere(differs)[0].tolist()
                raise _difference(plan, one, span, methods[rows[row]], start + column)
            merged[rows] = np.where(chunk_format.is_pending(new), old, new)
    return Values(span, list(values.swapaxes(0, 1)))


def _difference(
    plan: MergePlan, later: Input, span: Span, method: MethodKey, replication: int
) -> InputError:
    holders, bounds = plan.holders[span.cell], (replication, replication + 1)
    first = next(one for one in holders if within(one.progress.of(span.cell, method), *bounds))
    entries = " with the ".join(map(str, reversed(plan.manifest.entries_of(method))))
    return InputError(
        f"{first.name} and {later.name} differ where they overlap: in replication {replication} of "
        f"the {entries}, at {plan.manifest.describe(*span.cell)}. The code, a library or a time "
        "limit was not the same, or the code draws random numbers that the seed does not set. "
        "`xicalc drop` removes an entry from one of the stores."
    )
