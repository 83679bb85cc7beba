"""Read a store as it stands. Readers take no lock, and work during a run or after a kill."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.errors import DamagedStoreError, InputError
from pipeline.store import files as store_files
from pipeline.store import layout
from pipeline.store.files import Files, Location
from pipeline.store.manifest import FORMAT, Manifest
from pipeline.store.progress import Cell, Output, Progress, Span, within

MANIFEST = f"{layout.OWN}/manifest.json"
JOURNAL = f"{layout.OWN}/journal"


@dataclass(frozen=True)
class Snapshot:
    """A store at one moment."""

    files: Files
    manifest: Manifest
    progress: Progress
    #: The journal's files, and those of them that fail their checksum.
    journal: list[str]
    damaged_journal: list[str]

    def chunk(self, array: str, cell: Cell, output: Output, block: int) -> np.ndarray:
        """What the journal vouches for in a chunk. The rest is pending."""
        length = self.manifest.chunk
        first = block * length
        out = layout.empty_chunk(length)
        recorded = within(self.progress.of(cell, output), first, first + length)
        if not recorded:
            return out
        key = layout.chunk_key(array, cell, output, block)
        values = layout.decode(self.files.read(key), length)
        for start, stop in recorded:
            part = slice(start - first, stop - first)
            if values is None or layout.is_pending(values[part]).any():
                raise DamagedStoreError(
                    f"the chunk {key} of {self.files.root} ({self.manifest.describe(*cell)}) is "
                    "damaged or missing. `xicalc verify --repair` computes it again."
                )
            out[part] = values[part]
        return out

    def stale_documents(self) -> list[str]:
        """The files beside the results that are not as the manifest has them."""
        return [
            key for key, data in documents(self.manifest).items() if self.files.read(key) != data
        ]

    def is_mid_commit(self) -> bool:
        """Whether a writer is, or was killed, between the manifest and the root."""
        root = self.files.read(layout.ROOT)
        if root is None:
            return not self.journal
        first, last = _manifest_copies(self.files)
        return None not in (first, last) and first != last


def documents(manifest: Manifest) -> dict[str, bytes]:
    """The manifest, and then all that follows from it."""
    return {MANIFEST: layout.to_bytes(layout.seal(manifest.to_json()))} | layout.documents(manifest)


def open_store(location: Location) -> Snapshot:
    files = store_files.at(location)
    snapshot = find_store(files)
    if snapshot is None:
        state = "has not been set up yet" if files.names() else "does not exist or is empty"
        raise InputError(f"there is no store at {files.root}: it {state}")
    return snapshot


def find_store(files: Files) -> Snapshot | None:
    """The store, or None if one can be made here. Anything else in its place is refused."""
    # The journal comes first, since the manifest that is read after it names all its places.
    journal = _read_journal(files)
    copies = _manifest_copies(files)
    if content := copies[0] or copies[1]:
        spans = (
            Span(tuple(cell), tuple(map(tuple, outputs)), start, stop)
            for records in journal.values()
            for cell, outputs, start, stop in records or ()
        )
        damaged = [key for key, records in journal.items() if records is None]
        return Snapshot(files, Manifest.from_json(content), Progress(spans), list(journal), damaged)
    names = files.names()
    if names and layout.OWN not in names:
        raise InputError(f"{files.root} holds something that is not an xicalc store")
    if journal or set(names) - {layout.OWN}:
        if any(_manifest_copies(files)):  # it was made while we looked
            return find_store(files)
        raise DamagedStoreError(
            f"both copies of the manifest of {files.root} ({MANIFEST} and {layout.ROOT}) are "
            "damaged or missing, so its chunks cannot be told apart. Restore one from a backup."
        )
    return None


def _manifest_copies(files: Files) -> list[Any]:
    attributes = _parse(files.read(layout.ROOT)).get("attributes")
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


def _read_journal(files: Files) -> dict[str, Any]:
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


def _unseal(document: Any) -> Any:
    content = document.get("content") if isinstance(document, dict) else None
    return content if document == layout.seal(content) else None
