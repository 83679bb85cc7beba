"""Whole files under a root, on a disk or on S3. A write is all or nothing, and durable."""

import contextlib
import errno
import os
import re
import shutil
import urllib.parse
import urllib.request
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.errors import InputError, RunError

Location = str | os.PathLike[str]


class LeaseLostError(RunError):
    """The folder of the run that wanted to write is gone."""

    def __init__(self, message: str = "another run has taken over the store") -> None:
        super().__init__(message)


def at(location: Location) -> "Files":
    """The files at a path or URL. A path is made absolute, since workers may run elsewhere."""
    text = os.fspath(location)
    scheme = re.match(r"([a-zA-Z][a-zA-Z0-9+.-]+)://", text)
    if scheme is None:
        if not text.strip() or "\0" in text:
            raise InputError(f"{text!r} is not a path for a store")
        return DiskFiles(str(Path(os.path.expanduser(text)).absolute()))  # noqa: PTH111
    if scheme[1].lower() == "file":
        return at(urllib.request.url2pathname(urllib.parse.urlsplit(text).path))
    if scheme[1].lower() != "s3":
        raise InputError(f"a store is a path or an s3:// URL, not {scheme[0]}")
    rest = text[scheme.end() :].strip("/")
    if not rest or re.search(r"^[^/]*[:@]|[?#]", rest):
        raise InputError(
            "an S3 store is named s3://bucket/path and nothing more. "
            "Credentials go in the environment or in AWS's own files."
        )
    return S3Files(f"s3://{rest}")


@dataclass(frozen=True)
class DiskFiles:
    root: str

    def read(self, key: str) -> bytes | None:
        with _explained(self.root, "read"):
            try:
                return Path(self.root, key).read_bytes()
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                return None

    def names(self, key: str = "") -> list[str]:
        """What a folder holds. A file in the folder's place shows as holding itself."""
        with _explained(self.root, "read"):
            try:
                return sorted(path.name for path in Path(self.root, key).iterdir())
            except FileNotFoundError:
                return []
            except NotADirectoryError:
                return ["."]

    def make_folder(self, key: str) -> None:
        with _explained(self.root, "write to"):
            Path(self.root, key).mkdir(parents=True, exist_ok=True)

    def write(self, key: str, data: bytes, lease: str) -> None:
        """Write beside the file `lease`, then rename. Once that folder is gone, nothing lands."""
        folder, target = Path(self.root, lease).parent, Path(self.root, key)
        partial = folder / f"{uuid.uuid4().hex}.partial"
        with _explained(self.root, "write to"):
            try:
                with partial.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                if target.parent != folder:
                    target.parent.mkdir(parents=True, exist_ok=True)
                partial.replace(target)
            except OSError as error:
                # A folder that is being removed loses its files first.
                emptied = isinstance(error, FileNotFoundError) and not partial.exists()
                with contextlib.suppress(OSError):
                    partial.unlink()
                if emptied or not folder.exists():
                    raise LeaseLostError from None
                raise
        with contextlib.suppress(OSError):  # not every system can sync a folder
            handle = os.open(target.parent, os.O_RDONLY)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)

    def create(self, key: str, data: bytes) -> None:
        """Write a lease, which has no lease to go by."""
        self.make_folder(key.rpartition("/")[0])
        self.write(key, data, lease=key)

    def remove(self, key: str) -> None:
        """Remove a file or a folder, if it is there."""
        path = Path(self.root, key)
        with _explained(self.root, "write to"):
            while path.is_dir():
                try:
                    shutil.rmtree(path)
                except OSError as error:  # a dying run's worker may still be writing there
                    if error.errno not in (errno.ENOTEMPTY, errno.ENOENT):
                        raise
            if path.is_file():  # and not a folder that its owner has just made again
                path.unlink(missing_ok=True)

    def free_bytes(self) -> int | None:
        existing = next(p for p in (Path(self.root), *Path(self.root).parents) if p.exists())
        return shutil.disk_usage(existing).free


@dataclass(frozen=True)
class S3Files:
    """Each process finds its own credentials, so none travel with a task."""

    root: str

    @contextlib.contextmanager
    def _s3(self, action: str) -> Iterator[Any]:
        try:
            import s3fs
            from botocore.exceptions import BotoCoreError, ClientError, NoCredentialsError
        except ImportError:
            raise InputError(
                "a store on S3 needs the s3 extra. In xicalc's folder, run: pip install '.[s3]'"
            ) from None
        try:
            # With more concurrency, s3fs asks for each object's size before it reads it.
            yield s3fs.S3FileSystem(use_listings_cache=False, max_concurrency=1)
        except InputError:
            raise
        except (OSError, ValueError, BotoCoreError, ClientError) as error:
            cause = re.sub(r"//[^/\s]*@", "//", str(error))  # an endpoint's URL may hold a password
            if isinstance(error, NoCredentialsError | PermissionError):
                cause += (
                    ". The client and every worker need credentials of their own, such as "
                    "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or ~/.aws/credentials."
                )
            raise RunError(f"cannot {action} the store {self.root}: {cause}") from None

    def read(self, key: str) -> bytes | None:
        with self._s3("read") as s3, contextlib.suppress(FileNotFoundError):
            return s3.cat_file(f"{self.root}/{key}")
        return None

    def names(self, key: str = "") -> list[str]:
        path = f"{self.root}/{key}".rstrip("/")
        with self._s3("read") as s3:
            try:
                names = s3.ls(path, detail=False)
            except FileNotFoundError as error:
                if "NoSuchBucket" in str(error.__cause__):
                    bucket = self.root.split("/")[2]
                    raise InputError(f"there is no bucket {bucket!r}. Create it first.") from None
                return []
        rests = (name[len(path) - len("s3://") :] for name in names)
        return sorted({rest.strip("/") or "." for rest in rests if rest != "/"})

    def write(self, key: str, data: bytes, lease: str) -> None:
        if self.read(lease) is None:
            raise LeaseLostError
        self.create(key, data)

    def create(self, key: str, data: bytes) -> None:
        with self._s3("write to") as s3:
            s3.pipe_file(f"{self.root}/{key}", data)

    def remove(self, key: str) -> None:
        with self._s3("write to") as s3:
            for name in s3.find(f"{self.root}/{key}"):
                s3.rm_file(name)

    def free_bytes(self) -> int | None:
        return None


Files = DiskFiles | S3Files


@contextlib.contextmanager
def _explained(root: str, action: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = getattr(error, "strerror", None) or error
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        hint = " (the disk is full)" if full else ""
        raise RunError(f"cannot {action} the store {root}: {cause}{hint}") from None
