"""Read and check a cluster file. That needs no Dask, which is slow to import."""

import importlib.util
import inspect
import numbers
import os
import re
import ssl
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.clusters.cores import available_cores
from pipeline.errors import InputError
from pipeline.settings import lenient_parsing, limits
from pipeline.shell import command_line
from pipeline.text import read_text
from xicalc.checks import suggestion

_MOST_WORKERS = 100_000
USE_AN_ARRAY = (
    "Without SLURM or PBS, submit a job array of `xicalc run --part K/N`. "
    "`xicalc template sge-array` prints one for Grid Engine."
)


class Kind(NamedTuple):
    """A kind of cluster: its module in `launchers`, its extra, and the packages of that extra."""

    module: str
    extra: str = ""
    needs: tuple[str, ...] = ()


_QUEUE = Kind("batch.launcher", "jobqueue", ("dask_jobqueue", "cryptography"))
KINDS = {
    "laptop": Kind("laptop"),
    "ssh": Kind("ssh", "ssh", ("asyncssh", "cryptography")),
    "slurm": _QUEUE,
    "pbs": _QUEUE,
    "kubernetes": Kind("kubernetes", "kubernetes", ("dask_kubernetes", "cryptography")),
}


class Range(NamedTuple):
    """An adaptive number of workers: enough to finish in `target_duration`, within bounds."""

    minimum: int
    maximum: int
    target_duration: str | float | None = None


class Certificates(NamedTuple):
    """Paths of PEM files, or their contents. Client, scheduler and workers all show the same."""

    ca_file: str
    cert: str
    key: str


@dataclass(frozen=True)
class ClusterFile:
    """The contents of a cluster file. The defaults describe the cluster that needs no file."""

    kind: str = "laptop"
    workers: int | Range | None = None
    #: True makes certificates for this cluster alone.
    tls: bool | Certificates = False
    #: For Dask's launcher.
    options: dict[str, Any] = field(default_factory=dict)
    #: Why the cluster will have fewer workers than usual, if so.
    notice: str = ""

    def default_local_workers(self) -> int:
        """As many workers as keep busy the cores that this process may use."""
        return max(available_cores() // self.options.get("threads_per_worker", 1), 1)


def read(location: str | os.PathLike[str]) -> ClusterFile:
    """Read a cluster file, and check all but its `options`, which each launcher checks."""
    from pipeline.settings.yaml_file import read_yaml

    path = Path(os.path.expanduser(location))  # noqa: PTH111
    document = read_yaml(path, "cluster file")
    with limits.blaming(location):
        keys = known(document, ["kind", "workers", "tls", "options"], "key")
        kind = lenient_parsing.word(keys.get("kind"))
        if not isinstance(kind, str) or kind not in KINDS:
            problem = "`kind` is missing" if kind is None else f"unknown kind {kind!r}"
            hint = suggestion(kind or "", KINDS)
            if hint.startswith("Choose"):
                hint += f" {USE_AN_ARRAY}"
            raise InputError(f"{problem}. {hint}")
        return ClusterFile(
            kind,
            _workers(keys.get("workers")),
            _tls(keys.get("tls", kind != "laptop"), path.parent),
            table(keys.get("options"), "`options`"),
        )


def require_extra(kind: str) -> None:
    """Raise `InputError` unless the packages for this kind of cluster are installed."""
    _, extra, needs = KINDS[kind]
    if not all(map(importlib.util.find_spec, needs)):
        raise InputError(
            f"a cluster of kind {kind} needs the {extra} extra. "
            f"In xicalc's folder, run: {command_line(['pip', 'install', f'.[{extra}]'])}"
        )


def count(value: Any, name: str = "workers", least: int = 1) -> int:
    """The value as a whole number of workers, cores or threads, or else `InputError`."""
    number = lenient_parsing.number(value)
    is_whole = isinstance(number, numbers.Real) and not isinstance(number, bool) and number % 1 == 0
    if not is_whole or not least <= number <= _MOST_WORKERS:
        raise InputError(f"{name} must be from {least} to {_MOST_WORKERS:,}, not {value!r}")
    return int(number)


def table(given: Any, name: str) -> dict[str, Any]:
    """A mapping with its keys in their usual spelling, and without those left empty."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"{name} must hold lines of `key: value`, not {str(given)[:60]!r}")
    return {
        str(key): value
        for key, value in lenient_parsing.table(given or {}).items()
        if value is not None
    }


def known(given: Any, names: Collection[str], what: str) -> dict[str, Any]:
    """Like `table`, but a key that is not among `names` is an error, which calls it a `what`."""
    found = table(given, "the file" if what == "key" else f"the {what}s")
    for key in found.keys() - set(names):
        hint = suggestion(key, sorted(names))
        if key == "n_workers":
            hint = "The number of workers goes in `workers`, at the top of the file."
        elif what == "key" and hint.startswith("Choose"):
            hint += " Options for Dask's launcher go under `options`."
        raise InputError(f"unknown {what} {key!r}. {hint}")
    return found


def parameters(*launchers: Callable[..., Any]) -> set[str]:
    """The options that a file can give to these classes or functions."""
    ours = {"self", "n_workers", "security", "loop", "asynchronous"}
    return {
        name
        for launcher in launchers
        for name, parameter in inspect.signature(launcher).parameters.items()
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    } - ours


def _workers(given: Any) -> int | Range | None:
    if not isinstance(given, Mapping):
        return None if given is None else count(given)
    keys = known(given, Range._fields, "`workers` key")
    if "maximum" not in keys:
        raise InputError("an adaptive number of workers needs a `maximum`")
    minimum = count(keys.get("minimum", 0), "minimum", least=0)
    duration = keys.get("target_duration")
    if duration is not None and not re.fullmatch(
        r"(?=.*[1-9])\d+(\.\d+)? ?(ms|s|m|h|)", str(duration)
    ):
        raise InputError(f"target_duration must be a time such as 30s or 10m, not {duration!r}")
    return Range(minimum, count(keys["maximum"], "maximum", least=max(minimum, 1)), duration)


def _tls(given: Any, folder: Path) -> bool | Certificates:
    if not isinstance(given, Mapping):
        if str(given).lower() not in ("true", "false"):
            raise InputError(f"tls must be true, false, or ca_file, cert and key, not {given!r}")
        return str(given).lower() == "true"
    keys = known(given, Certificates._fields, "`tls` key")
    paths = []
    for name in Certificates._fields:
        if name not in keys:
            raise InputError(f"`tls` lacks `{name}`")
        path = folder / os.path.expanduser(str(keys[name]))  # noqa: PTH111
        if "-----BEGIN" not in read_text(path, f"TLS {name}"):
            raise InputError(f"the TLS {name} {path} is not a PEM file")
        paths.append(str(path.absolute()))
    files = Certificates(*paths)
    try:
        context = ssl.create_default_context(cafile=files.ca_file)
        context.load_cert_chain(files.cert, files.key, password="")
    except OSError as error:
        raise InputError(
            f"the TLS files cannot be used ({error}). "
            "The key must belong to the certificate, and have no passphrase."
        ) from None
    return files
