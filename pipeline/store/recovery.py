"""Find out from the chunks themselves what a store holds, where its journal is damaged or lost."""

from collections.abc import Iterator

import numpy as np

from pipeline.schema import KINDS
from pipeline.store import chunk_format
from pipeline.store.problems import ERROR, Problem, Problems
from pipeline.store.progress import MethodKey, Progress, Span, runs
from pipeline.store.reading import Snapshot
from pipeline.store.shards import Shard


def from_chunks(found: Snapshot) -> tuple[Progress, Problems]:
    """What the chunks hold, and how often it failed. Messages and warnings are not in them.

    So the results of users' code are computed again where there is no journal yet, as after an
    early kill. Behind a damaged journal they may be many, and are kept.
    """
    manifest, progress, failures = found.manifest, Progress(), Problems()
    for shard, method, rows in _chunks(found):
        is_users = any(entry.source for entry in manifest.entries_behind(shard.cell, method))
        if is_users and not found.damaged_journal:
            continue
        first, held = (
            shard.number * manifest.chunk,
            np.logical_and.reduce(~chunk_format.is_pending(rows)),
        )
        for start, stop in runs(held):
            progress.add(Span(shard.cell, (method,), first + start, first + stop))
        if failed := (first + np.flatnonzero(held & chunk_format.is_failed(rows[0]))).tolist():
            failures.add(Problem(shard.cell, method, ERROR, "", "", len(failed), failed[0]))
    return progress, failures


def _chunks(found: Snapshot) -> Iterator[tuple[Shard, MethodKey, np.ndarray]]:
    """The values of each method that has sound chunks of all its variables, one row for each."""
    manifest, shards = found.manifest, list(found.shards.existing(found.manifest))
    found.shards.sync(shards)  # whoever wrote them may not have come to that
    for shard in (shard for shard in shards if shard.is_of_first_variable):
        files = [found.shards.read(shard._replace(variable=v)) for v in KINDS[shard.kind].variables]
        for method in (method for method in files[0] if manifest.keeps(shard.cell, method)):
            rows = [chunk_format.decode(chunks.get(method), manifest.chunk) for chunks in files]
            if not any(row is None for row in rows):
                yield shard, method, np.array(rows)
