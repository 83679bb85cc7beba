"""Read and write the files of a store, on a disk or on S3, and read them from a zip file.

All kinds have the same methods, which name a file by its key: its path below the store's root,
with forward slashes. A write is all or nothing, is durable, and needs the lease of a run.
"""

import os
import re
import urllib.parse
from pathlib import Path

from pipeline.errors import InputError, LeaseLostError
from pipeline.store.files.disk import DiskFiles
from pipeline.store.files.s3 import S3Files
from pipeline.store.files.zip import ZipFiles, is_zip

__all__ = [
    "DiskFiles",
    "Files",
    "LeaseLostError",
    "Location",
    "S3Files",
    "ZipFiles",
    "at",
    "lies_in",
    "live_at",
]

Location = str | os.PathLike[str]
Files = DiskFiles | S3Files | ZipFiles


def at(location: Location) -> Files:
    """The files at a path or URL. A path is made absolute, since workers may run elsewhere."""
    text = os.fspath(location)
    scheme = re.match(r"([a-zA-Z][a-zA-Z0-9+.-]+)://", text)
    if scheme is None:
        if not text.strip() or "\0" in text:
            raise InputError(f"{text!r} is not a path for a store")
        path = Path(os.path.expanduser(text)).absolute()  # noqa: PTH111
        return ZipFiles(str(path)) if is_zip(path) else DiskFiles(str(path))
    if scheme[1].lower() == "file":
        from urllib.request import url2pathname  # which is slow to import

        return at(url2pathname(urllib.parse.urlsplit(text).path))
    if scheme[1].lower() != "s3":
        raise InputError(f"a store is a path or an s3:// URL, not {scheme[0]}")
    rest = text[scheme.end() :].strip("/")
    if not rest or re.search(r"^[^/]*[:@]|[?#]", rest):
        raise InputError(
            "an S3 store is named s3://bucket/path and nothing more. "
            "Credentials go in the environment or in AWS's own files."
        )
    return S3Files(f"s3://{rest}")


def live_at(location: Location) -> Files:
    """`at` for a command that changes a store, which refuses a zip file before it does any work."""
    files = at(location)
    if isinstance(files, ZipFiles):
        files.refuse_changes()
    return files


def lies_in(inner: Files, outer: Files) -> bool:
    """Whether one place is the other or lies within it, also by way of links."""
    first, second = (
        Path(files.root if isinstance(files, S3Files) else os.path.realpath(files.root))
        for files in (inner, outer)
    )
    return first.is_relative_to(second)
