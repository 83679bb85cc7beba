"""Read a store as it stands. Readers take no lock, and work during a run or after a kill."""

import functools
import itertools
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from pipeline.errors import DamagedStoreError, InputError
from pipeline.schema import KIND_OF
from pipeline.store import chunk_format, journal
from pipeline.store import files as store_files
from pipeline.store.files import Files, Location
from pipeline.store.journal import Records, Timings
from pipeline.store.manifest import FORMAT, Manifest
from pipeline.store.metadata import MANIFEST, OWN, ROOT, documents, seal, shards_of
from pipeline.store.problems import Problems
from pipeline.store.progress import Cell, MethodKey, Progress, Ranges, chunk_numbers, within
from pipeline.store.shards import Chunks, Shard, Shards

JOURNAL = f"{OWN}/journal"


@dataclass(frozen=True)
class Snapshot:
    """A store at one moment."""

    files: Files
    manifest: Manifest
    progress: Progress
    problems: Problems
    timings: Timings
    #: The journal's files, and those of them that fail their checksum.
    journal: list[str]
    damaged_journal: list[str]

    @functools.cached_property
    def shards(self) -> Shards:
        return shards_of(self.files, self.manifest)

    def seconds(self, cell: Cell, method: MethodKey) -> float:
        """The CPU time of one replication of a series, or NaN if the store has no record of it."""
        replications, seconds = self.timings.get((cell, method), (0, 0.0))
        return seconds / replications if replications else np.nan

    def values(
        self, variable: str, cell: Cell, method: MethodKey, start: int, stop: int
    ) -> np.ndarray:
        """Replications `start` to `stop` of one variable of a series."""
        out = np.empty((1, stop - start))
        self.read_rows(out, variable, cell, [method], start)
        return out[0]

    def read_rows(
        self, out: np.ndarray, variable: str, cell: Cell, methods: Sequence[MethodKey], start: int
    ) -> None:
        """Fill a row of `out` for each method, with its replications from `start` on."""
        length, stop = self.manifest.chunk, start + out.shape[1]
        recorded = {m: within(self.progress.of(cell, m), start, stop) for m in methods}
        rows: dict[MethodKey, list[int]] = {}
        for row, method in enumerate(methods):
            rows.setdefault(method, []).append(row)
            if recorded[method] != ((start, stop),):
                out[row] = chunk_format.empty_chunk(1)
        for shard, parts in self._parts(variable, cell, recorded):
            first, chunks = shard.number * length, self._chunks(shard, parts)
            for method, ranges in parts.items():
                values = self.checked(chunks.get(method), shard, ranges)
                if values is None:
                    raise self._unreadable(self.shards.key(shard), cell, method)
                for row, (low, high) in itertools.product(rows[method], ranges):
                    out[row, low - start : high - start] = values[low - first : high - first]

    def all_parts(self) -> Iterator[tuple[Shard, dict[MethodKey, Ranges]]]:
        """Each shard of the store, with the replications that the journal says it has."""
        for (cell, known), variable in itertools.product(self.progress.cells.items(), KIND_OF):
            ranges = {method: known[method] for method in known if variable in method.variables}
            yield from self._parts(variable, cell, ranges)

    def _parts(
        self, variable: str, cell: Cell, ranges: Mapping[MethodKey, Ranges]
    ) -> Iterator[tuple[Shard, dict[MethodKey, Ranges]]]:
        """Each shard in which some replications of some methods lie, with its part of them."""
        length = self.manifest.chunk
        ends = {bounds for listed in ranges.values() for bounds in listed}
        for number in sorted({k for bounds in ends for k in chunk_numbers(*bounds, length)}):
            chunk = number * length, (number + 1) * length
            parts = {m: part for m in ranges if (part := within(ranges[m], *chunk))}
            for shard, methods in self.shards.grouped(variable, cell, parts, number).items():
                yield shard, {method: parts[method] for method in methods}

    def checked(self, chunk: bytes | None, shard: Shard, ranges: Ranges) -> np.ndarray | None:
        """The values of a chunk, or None if it is damaged or lacks any of these replications."""
        first = shard.number * self.manifest.chunk
        values = chunk_format.decode(chunk, self.manifest.chunk)
        if values is None:
            return None
        for start, stop in ranges:
            if chunk_format.is_pending(values[start - first : stop - first]).any():
                return None
        return values

    def _chunks(self, shard: Shard, methods: Collection[MethodKey]) -> Chunks:
        """The whole file takes one request, so it is read if all its methods are wanted."""
        stored = self.progress.cells[shard.cell]
        if all(method in methods for method in stored if method.kind == shard.kind):
            return self.shards.read(shard)
        return self.shards.read_some(shard, methods)

    def _unreadable(self, key: str, cell: Cell, method: MethodKey) -> DamagedStoreError:
        what = f"the chunk {key} of {self.files.root} ({self.manifest.describe(*cell)})"
        now = _manifest(self.files)
        if now and now.runs[:1] == self.manifest.runs[:1] and not now.keeps(cell, method):
            return DamagedStoreError(
                f"{what} was dropped or redone after the store was opened. Open it again."
            )
        return DamagedStoreError(
            f"{what} is damaged or missing. `xicalc verify --repair` computes it again."
        )

    def with_manifest(self, manifest: Manifest) -> Self:
        """The store under another manifest, without the results of the entries that it drops."""
        records = Records(list(self.progress.spans()), list(self.problems), self.timings)
        kept = _kept(manifest, records)
        return type(self)(self.files, manifest, *kept, self.journal, self.damaged_journal)

    def stale_documents(self) -> list[str]:
        """The files beside the results that are not as the manifest has them."""
        wanted = documents(self.manifest, self.shards)
        return [key for key, data in wanted.items() if self.files.read(key) != data]

    def is_mid_commit(self) -> bool:
        """Whether a writer is, or was killed, between the manifest and the root."""
        root = self.files.read(ROOT)
        if root is None:
            return not self.journal
        first, last = _manifest_copies(self.files)
        return None not in (first, last) and first != last


def open_store(location: Location) -> Snapshot:
    files = store_files.at(location)
    snapshot = find_store(files)
    if snapshot is None:
        state = "has not been set up yet" if files.names() else "does not exist or is empty"
        raise InputError(f"there is no store at {files.root}: it {state}")
    return snapshot


def find_store(files: Files) -> Snapshot | None:
    """The store, or None if one can be made here. Anything else in its place is refused."""
    # The journal comes first, since the manifest that is read after it has all its indices.
    records = _read_journal(files)
    if manifest := _manifest(files):
        kept = _kept(manifest, journal.from_json(r.content for r in records.values() if r))
        damaged = [key for key, record in records.items() if record is None]
        return Snapshot(files, manifest, *kept, list(records), damaged)
    names = files.names()
    if names and OWN not in names:
        raise InputError(f"{files.root} holds something that is not an xicalc store")
    if records or set(names) - {OWN}:
        if any(_manifest_copies(files)):  # it was made while we looked
            return find_store(files)
        raise DamagedStoreError(
            f"both copies of the manifest of {files.root} ({MANIFEST} and {ROOT}) are "
            "damaged or missing, so its chunks cannot be told apart. Restore one from a backup."
        )
    return None


def _kept(manifest: Manifest, records: Records) -> tuple[Progress, Problems, Timings]:
    """The journal may still have records of entries that the manifest has dropped."""
    spans, problems, timings = records
    if any(entry.dropped for entry in manifest.all_entries):
        spans = [
            span._replace(methods=tuple(m for m in span.methods if manifest.keeps(span.cell, m)))
            for span in spans
        ]
        problems = [p for p in problems if manifest.keeps(p.cell, p.method)]
        timings = {series: timing for series, timing in timings.items() if manifest.keeps(*series)}
    return Progress(spans), Problems(problems), timings


class _Document(NamedTuple):
    """One of our own JSON files, whose checksum is right."""

    content: Any
    version: int


def _manifest(files: Files) -> Manifest | None:
    document = next(filter(None, _manifest_copies(files)), None)
    return Manifest.from_json(*document) if document else None


def _manifest_copies(files: Files) -> list[_Document | None]:
    attributes = _parse(files.read(ROOT)).get("attributes")
    attributes = attributes if isinstance(attributes, dict) and "xicalc" in attributes else {}
    own = _parse(files.read(MANIFEST))
    for document in (own, attributes):
        version = document.get("format_version")
        if isinstance(version, int) and version > FORMAT:
            raise InputError(
                f"{files.root} has store format {version}, which is newer than format {FORMAT} "
                "that this xicalc knows. Upgrade xicalc."
            )
    return [_unseal(own), _unseal(attributes.get("xicalc"))]


def _read_journal(files: Files) -> dict[str, _Document | None]:
    names = files.names(JOURNAL)
    while True:
        keys = [f"{JOURNAL}/{name}" for name in names if name.endswith(".json")]
        found = {key: files.read(key) for key in keys if not key.startswith(f"{JOURNAL}/.")}
        before, names = names, files.names(JOURNAL) if None in found.values() else names
        if names == before:  # otherwise a writer has merged the files meanwhile
            return {key: _unseal(_parse(data)) for key, data in found.items()}


def _parse(data: bytes | None) -> dict[str, Any]:
    try:
        document = json.loads(data or b"")
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def _unseal(document: Any) -> _Document | None:
    if not isinstance(document, dict):
        return None
    content, version = document.get("content"), document.get("format_version", 0)
    is_sound = version in range(1, FORMAT + 1) and document == seal(content, int(version))
    return _Document(content, int(version)) if is_sound else None
