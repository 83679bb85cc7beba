"""What the client writes while it holds a store: the manifest and the journal."""

import dataclasses
import time
import uuid
from collections.abc import Iterable

from pipeline.store import layout, reading
from pipeline.store.files import Files
from pipeline.store.manifest import Manifest, Truth
from pipeline.store.progress import Progress, Span

_FLUSH_SECONDS = 0.25


class Writer:
    """Records a chunk only after a worker has written it, so the journal never claims too much."""

    def __init__(
        self, files: Files, lease: str, manifest: Manifest, found: reading.Snapshot | None
    ) -> None:
        self.files, self.lease, self.manifest = files, lease, manifest
        self.progress = found.progress if found else Progress()
        self._journal = list(found.journal) if found else []
        self._new_spans: list[Span] = []
        self._new_truths: dict[tuple[int, int], Truth] = {}
        self._on_disk: dict[str, bytes] = {}
        self._next_flush = 0.0

    def commit(self) -> None:
        """Write the manifest, and whatever follows from it that is not in place."""
        self.manifest = dataclasses.replace(
            self.manifest, truths=self.manifest.truths | self._new_truths
        )
        for key, data in reading.documents(self.manifest).items():
            if (self._on_disk.get(key) or self.files.read(key)) != data:
                self.files.write(key, data, self.lease)
            self._on_disk[key] = data
        self._new_truths = {}

    def record(self, spans: Iterable[Span], truths: dict[tuple[int, int], Truth]) -> None:
        for span in spans:
            self._new_spans.append(span)
            self.progress.add(span)
        self._new_truths |= truths

    def flush_if_due(self) -> None:
        """Flush often, but spend at most a tenth of the time on it."""
        started = time.monotonic()
        if started >= self._next_flush and (self._new_spans or self._new_truths):
            self.flush()
            self._next_flush = started + max(_FLUSH_SECONDS, 10 * (time.monotonic() - started))

    def flush(self) -> None:
        if self._new_truths:
            self.commit()
        if len(self._journal) > 32 + len(self.progress.cells) // 1000:
            self.compact()
        elif self._new_spans:
            self._append(Progress(self._new_spans))

    def compact(self) -> None:
        """Replace the journal's files by one."""
        if self._new_spans or self._journal:
            self._append(self.progress)
            while len(self._journal) > 1:
                self.files.remove(self._journal.pop(0))

    def _append(self, progress: Progress) -> None:
        key = f"{reading.JOURNAL}/{uuid.uuid4().hex[:16]}.json"
        self.files.write(key, layout.to_bytes(layout.seal(list(progress.spans()))), self.lease)
        self._journal.append(key)
        self._new_spans = []

    def discard_unrecorded(self, old: Manifest) -> None:
        """Remove what a killed run may have left for entries whose code has since changed."""
        changed = [
            {
                i
                for i, entry in enumerate(getattr(old, key))
                if entry != getattr(self.manifest, key)[i]
            }
            for key in ("models", "estimators", "intervals")
        ]
        if not any(changed):
            return
        for cell, output in old.all_series():
            if any(
                place in places for place, places in zip((cell[0], *output), changed, strict=True)
            ):
                for array in layout.arrays_of(output):
                    self.files.remove(layout.series_key(array, cell, output))
