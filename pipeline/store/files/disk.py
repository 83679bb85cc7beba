"""The files of a store in a folder, on a local or a network disk.

Every operation is repeated after a passing error. `Path.exists` and its relatives are avoided
where the answer matters, since they take some of those errors for "no".
"""

import contextlib
import errno
import itertools
import os
import shutil
import stat
import time
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from pipeline.errors import LeaseLostError, RunError
from pipeline.store.files.retry import T, passing, retried

#: These files are replaced while others read them, and much depends on whether they exist.
_OFTEN_REPLACED = ("lease.json", "manifest.json")
#: Where a rename is not atomic for other hosts, such a file gets this long to reappear.
_REAPPEAR_SECONDS = 0.03


@dataclass(frozen=True)
class DiskFiles:
    """The files below the folder `root`, which is an absolute path."""

    root: str

    def read(self, key: str) -> bytes | None:
        """The contents of a file, or None if there is no such file."""
        return self._attempt("read", lambda: _read(Path(self.root, key), Path.read_bytes))

    def read_with(self, key: str, reader: Callable[[IO[bytes]], T]) -> T | None:
        """What `reader` takes from one version of a file, or None if there is no such file."""

        def read(path: Path) -> T:
            with path.open("rb") as file:
                return reader(file)

        return self._attempt("read", lambda: _read(Path(self.root, key), read))

    def names(self, key: str = "") -> list[str]:
        """The sorted names in a folder: none if it is missing, and "." if it is a file."""
        return self._attempt("read", lambda: _names(Path(self.root, key)))

    def write(self, key: str, data: bytes, lease: str, sync: bool = True) -> None:
        """Write a file, or raise `LeaseLostError` if the lease with the key `lease` is gone.

        The data is written into the lease's folder and then renamed. So once another run has
        removed that folder, no write can land, however long it has been under way.

        Without `sync`, a power cut may bring back the old file until the method `sync` is called.
        """
        target, held = f"{self.root}/{key}", f"{self.root}/{lease}"
        self._attempt("write to", lambda: _write(target, data, held))
        if sync:
            self.sync([key])

    def sync(self, keys: Iterable[str]) -> None:
        """Make writes durable. That costs the same for one file of a folder as for all."""
        for folder in {key.rpartition("/")[0] for key in keys}:
            _sync_folder(Path(self.root, folder))

    def create(self, key: str, data: bytes) -> None:
        """Make a lease, which is the one write that needs no lease."""
        folder = Path(self.root, key).parent
        self._attempt("write to", lambda: _make_folder(folder))
        self.write(key, data, lease=key)

    def remove(self, key: str) -> None:
        """Remove a file, or a folder with all that it holds. It need not exist."""
        self._attempt("write to", lambda: _remove(Path(self.root, key)))

    def free_bytes(self) -> int | None:
        """The free space on the store's disk, or None if the disk does not tell."""
        root = Path(self.root)
        with contextlib.suppress(OSError, StopIteration):
            folder = next(path for path in (root, *root.parents) if _exists(path))
            return retried(lambda: shutil.disk_usage(folder).free)
        return None

    def _attempt(self, action: str, operation: Callable[[], T]) -> T:
        try:
            return retried(operation)
        except OSError as error:
            hint = " (the disk is full)" if error.errno in (errno.ENOSPC, errno.EDQUOT) else ""
            cause = error.strerror or error
            raise RunError(f"cannot {action} the store {self.root}: {cause}{hint}") from None


def _exists(path: Path) -> bool:
    try:
        retried(path.stat)
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def _is_really_missing(path: Path) -> bool:
    """Look again for a file that was not found. A network disk may have answered from its cache."""
    for pause in (0, _REAPPEAR_SECONDS) if path.name in _OFTEN_REPLACED else (0,):
        if pause and _exists(path.parent):
            time.sleep(pause)
        with contextlib.suppress(OSError):
            os.scandir(path.parent).close()  # opening a folder makes NFS check what it has cached
        if _exists(path):
            return False
    return True


def _read(path: Path, read: Callable[[Path], T]) -> T | None:
    try:
        return read(path)
    except (NotADirectoryError, IsADirectoryError):
        return None
    except FileNotFoundError as error:
        if _is_really_missing(path):
            return None
        raise passing(error) from None
    except PermissionError:
        if path.is_dir():  # this is how Windows refuses to read a folder
            return None
        raise


def _names(folder: Path) -> list[str]:
    try:
        return sorted(path.name for path in folder.iterdir())
    except NotADirectoryError:
        return ["."]
    except FileNotFoundError as error:
        if _is_really_missing(folder):
            return []
        raise passing(error) from None


def _make_folder(folder: Path) -> None:
    """Make a folder with its parents, so that a power cut cannot take them away again."""
    new = list(itertools.takewhile(lambda path: not _exists(path), (folder, *folder.parents)))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        # pathlib says this too if it could not look at the folder, or a rival has just removed it.
        with contextlib.suppress(FileNotFoundError):
            if not stat.S_ISDIR(folder.stat().st_mode):
                raise
    for path in new:
        _sync_folder(path.parent)


def _write(target: str, data: bytes, lease: str) -> None:
    """One attempt. Each writes the data anew, since a failed sync may have dropped it.

    With `pathlib` and buffered files, many small writes take at least a tenth longer.
    """
    folder = lease.rpartition("/")[0]
    partial = f"{folder}/{uuid.uuid4().hex}.partial"
    try:
        _write_synced(partial, data)
        try:
            _rename(partial, target)
        except FileNotFoundError:
            if Path(target).parent == Path(folder) or not _exists(Path(partial)):
                raise
            _make_folder(Path(target).parent)
            _rename(partial, target)
    except OSError as error:
        with contextlib.suppress(OSError):
            Path(partial).unlink()
        if isinstance(error, FileNotFoundError):
            if _is_really_missing(Path(lease)):
                raise LeaseLostError from None
            # NFS says this of a rename that has happened, if the first reply was lost.
            raise passing(error) from None
        if error.errno == errno.ESTALE and _is_really_missing(Path(folder)):
            raise LeaseLostError from None
        raise


def _write_synced(path: str, data: bytes) -> None:
    handle = os.open(path, os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)
    try:
        rest = memoryview(data)
        while rest:
            rest = rest[os.write(handle, rest) :]
        try:
            os.fsync(handle)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # it has no sync
                raise
    finally:
        os.close(handle)


def _rename(source: str, target: str) -> None:
    try:
        os.replace(source, target)  # noqa: PTH105
    except PermissionError as error:
        if os.access(Path(target).parent, os.W_OK):  # Windows, while a reader has the target open
            raise passing(error) from None
        raise


def _sync_folder(folder: Path) -> None:
    """Make a rename durable, on the systems that can."""

    def sync() -> None:
        with contextlib.suppress(PermissionError):  # Windows cannot open a folder
            handle = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)

    with contextlib.suppress(OSError):
        retried(sync)


def _remove(path: Path) -> None:
    try:
        if stat.S_ISDIR(path.lstat().st_mode):
            shutil.rmtree(path)
        else:
            path.unlink()
    except NotADirectoryError:
        return
    except FileNotFoundError as error:
        if not _is_really_missing(path):  # only a file within it has gone, by another's hand
            raise passing(error) from None
