"""Remove an entry from a store, with all its results."""

import contextlib
from collections.abc import Sequence

from pipeline import interrupts
from pipeline.display import Display
from pipeline.errors import DamagedStoreError, InputError
from pipeline.schema import ENTRY_AXES, KINDS
from pipeline.store.files import Location
from pipeline.store.lease import lease
from pipeline.store.manifest import Manifest
from pipeline.store.reading import Snapshot, open_store
from pipeline.store.writing import recording
from pipeline.study.labels import as_labels, matching, named
from pipeline.sweep.planning.discarding import discarded, indices_of
from pipeline.sweep.precision import Precision, from_the_start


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
        manifest = _after_dropping(found, _to_drop(found.manifest, labels))
        with recording(found.files, key, manifest, found):
            pass
        before = f"{', '.join(labels)} was dropped before, and its disk space is free."
        for line in discarded(found, manifest) or [before]:
            display.say(line)


def _to_drop(manifest: Manifest, labels: list[str]) -> set[tuple[str, int]]:
    """A label that was dropped means nothing now, so that the same command can be repeated."""
    shown = [entry for axis in ENTRY_AXES for entry in manifest.shown(axis)]
    meant = [matching(manifest.all_entries, label) for label in labels]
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
        kept, cells = found.with_manifest(manifest), manifest.request.checkpoints
        manifest = manifest.with_request(Precision().advance(kept, cells))
    return manifest
