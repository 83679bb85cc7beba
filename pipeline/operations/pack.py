"""Write a store as one zip file."""

import contextlib
import os
import stat
import zipfile
from pathlib import Path

from pipeline import interrupts
from pipeline.display import Display, size_in_words
from pipeline.errors import DamagedStoreError, InputError
from pipeline.operations.verify import check
from pipeline.store import files as store_files
from pipeline.store.files import Location
from pipeline.store.metadata import documents
from pipeline.store.reading import Snapshot, open_store


def pack(store: Location, output: Location, *, quiet: bool = False) -> Path:
    """Write a store as one zip file, for a journal's supplement or to copy it off a cluster.

    Whatever reads a store reads the file directly, and so does ``zarr.storage.ZipStore``. The file
    appears only once it is whole and has been verified. During a run, it holds what was done when
    packing began.

    Parameters
    ----------
    store
        A path or an ``s3://`` URL.
    output
        The file to write. It may replace an earlier zip of the same store.
    quiet
        Whether to keep messages and the progress bar off standard error.

    Returns
    -------
    pathlib.Path
        The file.

    Raises
    ------
    InputError
        If the store is damaged, or the output holds something else or cannot be written.

    See Also
    --------
    merge : Turn the file back into a store that can grow.

    Examples
    --------
    >>> import pipeline
    >>> packed = pipeline.pack("out.zarr", "out.zip", quiet=True)
    >>> pipeline.status(packed)["complete"]
    True
    """
    display, (found, journal) = Display(quiet), _opened(store)
    path = _checked_output(output, found)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with interrupts.raising():
            path.parent.mkdir(parents=True, exist_ok=True)
            _write(partial, found, journal)
            if damaged := check(partial, None, None, display).damaged:
                raise _damage(found, damaged)
            partial.replace(path)
            store_files.DiskFiles(str(path.parent)).sync([path.name])
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
    if not found.manifest.is_complete(found.progress):
        display.say("The study is unfinished. The zip file holds what is done.")
    display.say(f"The store is packed in {path} ({size_in_words(path.stat().st_size)}).")
    return path


def _opened(store: Location) -> tuple[Snapshot, dict[str, bytes]]:
    """The store with its journal's files. A run may merge those meanwhile, but changes none."""
    while True:
        try:
            found = open_store(store)
        except DamagedStoreError as error:
            raise InputError(str(error)) from None
        if found.damaged_journal:
            raise _damage(found, found.damaged_journal)
        journal = {key: data for key in found.journal if (data := found.files.read(key))}
        if len(journal) == len(found.journal):
            return found, journal


def _damage(found: Snapshot, keys: list[str]) -> InputError:
    return InputError(
        f"{keys[0]} of {found.files.root} is damaged or missing, so nothing was packed. "
        "`xicalc verify --repair` mends the store."
    )


def _checked_output(output: Location, found: Snapshot) -> Path:
    files = store_files.at(output)
    if isinstance(files, store_files.S3Files):
        raise InputError(f"the zip file must go on a disk, and not to {files.root}")
    if store_files.lies_in(files, found.files):
        raise InputError(f"the output {files.root} must lie outside the store that is packed")
    if os.path.exists(files.root) and not _is_earlier_zip(files, found):  # noqa: PTH110
        raise InputError(f"{files.root} holds something else. Remove it, or name another output.")
    return Path(files.root)


def _is_earlier_zip(files: store_files.Files, found: Snapshot) -> bool:
    """Whether replacing a file loses nothing: it is of the same store, or cannot be unzipped."""
    if not isinstance(files, store_files.ZipFiles):
        return False
    try:
        return all(run in found.manifest.runs for run in open_store(files.root).manifest.runs)
    except (InputError, DamagedStoreError):
        return not zipfile.is_zipfile(files.root)


def _write(path: Path, found: Snapshot, journal: dict[str, bytes]) -> None:
    """Members are neither compressed again nor dated, so one store always gives the same file."""

    def add(key: str, data: bytes | None) -> None:
        member = zipfile.ZipInfo(key)
        member.external_attr = (stat.S_IFREG | 0o644) << 16
        archive.writestr(member, data or b"")

    path.unlink(missing_ok=True)  # which a killed pack has left
    with path.open("xb") as file:
        with zipfile.ZipFile(file, "w") as archive:
            for key, data in (documents(found.manifest, found.shards) | journal).items():
                add(key, data)
            for key in sorted(found.shards.key(shard) for shard, _ in found.all_parts()):
                add(key, found.files.read(key))
        file.flush()
        os.fsync(file.fileno())
