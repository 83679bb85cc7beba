"""The files of a store as objects on S3.

S3 has no rename that could stop the writes of a run that has lost its lease. A write therefore
notes the object's version (its ETag), then checks the lease, and then puts the object on the
condition that it still has that version. A request that is delayed until after a takeover can then
neither bring back the lease nor replace anything that the next run has written.

Some providers refuse such conditions, and some ignore them. There a delayed heartbeat does bring
the lease's object back. So a lease has a second object, its grant, which is written only once.
"""

import contextlib
import io
import re
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Any

from pipeline.errors import InputError, LeaseLostError, RunError
from pipeline.shell import command_line
from pipeline.store.files.retry import T

_ATTEMPTS = 8
_PAUSE_SECONDS = 0.05

# The error codes of S3. The answer to a HEAD request has no body, and so only a number.
_CHANGED = {"PreconditionFailed", "412", "NoSuchKey", "404"}
_CONFLICT = {"ConditionalRequestConflict", "OperationAborted", "409"}
_UNSUPPORTED = {"NotImplemented", "501", "InvalidArgument", "InvalidRequest", "BadRequest", "400"}
_DENIED = {"AccessDenied", "403"}

_CREDENTIALS_HINT = (
    "The client and every worker need credentials of their own, such as "
    "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or ~/.aws/credentials."
)
_PERMISSIONS_HINT = (
    "Reading a store needs the permissions s3:ListBucket on the bucket and s3:GetObject on its "
    "objects. Writing also needs s3:PutObject and s3:DeleteObject."
)

#: The stores, each with a kind of condition, for which this process has stopped sending it.
_refused_conditions: set[tuple[str, str]] = set()


@dataclass(frozen=True)
class S3Files:
    """The objects below the URL `root`. The methods are described in `DiskFiles`.

    Each process finds its own credentials, so none travel with a task.
    """

    root: str

    def read(self, key: str) -> bytes | None:
        with self._s3("read") as s3, self._unless_missing(s3, key):
            return s3.cat_file(f"{self.root}/{key}")
        return None

    def read_with(self, key: str, reader: Callable[[IO[bytes]], T]) -> T | None:
        with self._s3("read") as s3, self._unless_missing(s3, key):
            from s3fs.utils import FileExpired

            with (
                contextlib.suppress(FileExpired),  # it was replaced between two requests
                s3.open(f"{self.root}/{key}", cache_type="none") as file,
            ):
                return reader(file)
            return reader(io.BytesIO(s3.cat_file(f"{self.root}/{key}")))
        return None

    def names(self, key: str = "") -> list[str]:
        path = f"{self.root}/{key}".rstrip("/")
        with self._s3("read") as s3:
            try:
                names = s3.ls(path, detail=False)
            except FileNotFoundError as error:
                if _code(error) == "NoSuchBucket":
                    bucket = self.root.split("/")[2]
                    raise InputError(f"there is no bucket {bucket!r}. Create it first.") from None
                return []
        rests = (name[len(path) - len("s3://") :] for name in names)
        return sorted({rest.strip("/") or "." for rest in rests if rest != "/"})

    def write(self, key: str, data: bytes, lease: str, sync: bool = True) -> None:
        with self._s3("write to") as s3:
            failed: list[dict[str, str]] = []
            for attempt in range(_ATTEMPTS):
                version = self._version(s3, key)
                lease_version = version if key == lease else self._version(s3, lease)
                if lease_version is None or self._version(s3, _grant(lease)) is None:
                    raise LeaseLostError
                kind, value = ("IfNoneMatch", "*") if version is None else ("IfMatch", version)
                condition = {kind: value}
                if failed.count(condition) == 2:  # it is true, and the provider keeps denying it
                    _refused_conditions.add((self.root, kind))
                if not value or (self.root, kind) in _refused_conditions:
                    s3.pipe_file(f"{self.root}/{key}", data)
                    return
                code = self._put_if(s3, key, data, condition)
                if code is None:
                    return
                if code not in _CONFLICT:
                    failed.append(condition)
                time.sleep(attempt * _PAUSE_SECONDS)
        raise RunError(f"cannot write to the store {self.root}: something else is changing {key}")

    def sync(self, keys: Iterable[str]) -> None:
        """An object is durable once it has been put."""

    def create(self, key: str, data: bytes) -> None:
        with self._s3("write to") as s3:  # no other run uses these keys, so they need no condition
            s3.pipe_file(f"{self.root}/{key}", data)
            s3.pipe_file(f"{self.root}/{_grant(key)}", b"granted")

    def remove(self, key: str) -> None:
        with self._s3("write to") as s3:
            for name in s3.find(f"{self.root}/{key}"):
                with contextlib.suppress(FileNotFoundError):
                    s3.rm_file(name)

    def free_bytes(self) -> int | None:
        return None

    def _version(self, s3: Any, key: str) -> str | None:
        """The ETag of an object, or None if there is no such object."""
        bucket, name, _ = s3.split_path(f"{self.root}/{key}")
        with self._unless_missing(s3, key):
            return s3.call_s3("head_object", Bucket=bucket, Key=name, **s3.req_kw).get("ETag", "")
        return None

    def _put_if(self, s3: Any, key: str, data: bytes, condition: dict[str, str]) -> str | None:
        """Put an object. If the condition is in the way, return the code of that error."""
        try:
            s3.pipe_file(f"{self.root}/{key}", data, **condition)
        except OSError as error:
            if _code(error) not in _CHANGED | _CONFLICT | _UNSUPPORTED:
                raise
            return _code(error)
        return None

    @contextlib.contextmanager
    def _unless_missing(self, s3: Any, key: str) -> Iterator[None]:
        """Suppress the error for a missing object.

        To those who may not list the whole bucket, S3 says "access denied" for one. If they may
        list the store, that settles it.
        """
        try:
            yield
        except FileNotFoundError:
            pass
        except PermissionError as error:
            if _code(error) not in _DENIED:
                raise
            bucket, name, _ = s3.split_path(f"{self.root}/{key}")
            found = s3.call_s3("list_objects_v2", Bucket=bucket, Prefix=name, MaxKeys=1)
            if any(entry["Key"] == name for entry in found.get("Contents", ())):
                raise

    @contextlib.contextmanager
    def _s3(self, action: str) -> Iterator[Any]:
        """Yield the file system, and explain its errors. It repeats failed requests by itself."""
        try:
            import s3fs
            from botocore.exceptions import BotoCoreError, ClientError, NoCredentialsError
        except ImportError:
            install = command_line(["pip", "install", ".[s3]"])
            raise InputError(
                f"a store on S3 needs the s3 extra. In xicalc's folder, run: {install}"
            ) from None
        try:
            # With more concurrency, s3fs asks for each object's size before it reads it.
            yield s3fs.S3FileSystem(use_listings_cache=False, max_concurrency=1)
        except InputError:
            raise
        except (OSError, ValueError, BotoCoreError, ClientError) as error:
            cause = re.sub(r"//[^/\s]*@", "//", str(error))  # an endpoint's URL may hold a password
            if _code(error) in _DENIED:
                cause = f"{cause.rstrip('.')}. {_PERMISSIONS_HINT}"
            elif isinstance(error, NoCredentialsError | PermissionError):
                cause = f"{cause.rstrip('.')}. {_CREDENTIALS_HINT}"
            raise RunError(f"cannot {action} the store {self.root}: {cause}") from None


def _grant(lease: str) -> str:
    return f"{lease.rpartition('/')[0]}/grant"


def _code(error: BaseException | None) -> str:
    """S3's code for an error, which s3fs keeps in the cause of the one that it raises."""
    while error is not None:
        if isinstance(response := getattr(error, "response", None), dict):
            return str(response.get("Error", {}).get("Code", ""))
        error = error.__cause__
    return ""
