"""Numba's options, and a disk cache that is safe wherever the package is installed.

Numba's own cache sits beside the source, misses edits to a callee in another file, and raises
where nothing is writable. Ours lives in a folder of this user and this host. Each module's part of
it is named after the module's source and all that it imports, so no entry can be stale. Any
trouble with the cache only costs a compilation.
"""

import contextlib
import functools
import hashlib
import os
import platform
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

Kernel = Callable[..., Any]

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def helper(function: Kernel) -> Kernel:
    """Compile a function that only other kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: Kernel) -> Kernel:
    """Compile a small helper into each of its callers."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def borrowing(function: Kernel) -> Kernel:
    """Compile a helper that makes no array, and calls nothing that does.

    It counts no references to the slices that it takes, which would cost more than a short row.
    """
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def kernel(function: Kernel) -> Kernel:
    """Compile a function that Python calls, on first use and once a machine."""
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    folder = cache_folder()
    if folder is None or numba.config.DISABLE_JIT:
        return dispatcher
    config = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder / _digest(_module_of(function)))
    try:
        dispatcher._cache = _ForgivingCache(function)
    except RuntimeError:  # Numba found no place to write, or no source file
        return dispatcher
    finally:
        config.CACHE_DIR = before
    dispatcher.compile = _one_process_at_a_time(folder)(dispatcher.compile)
    return dispatcher


@functools.cache
def cache_folder() -> Path | None:
    """The first usable place for compiled code, or None if there is none."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    user = os.getuid() if hasattr(os, "getuid") else 0
    name = f"xicalc-{user}-{platform.node()}-{digest.hexdigest()[:16]}"
    for base in _cache_bases():
        with contextlib.suppress(OSError):
            folder = base / name
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if folder.lstat().st_uid == user:  # the cache holds code: never load another user's
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


def has_compiled(name: str) -> bool:
    """Whether the cache holds the kernel `module.function`."""
    folder = cache_folder()
    module = name.partition(".")[0]
    return folder is not None and any((folder / _digest(module)).rglob(f"{name}-*.nbc"))


def _module_of(function: Kernel) -> str:
    return function.__module__.rpartition(".")[2]


@functools.cache
def _digest(module: str) -> str:
    """Of a kernel module's source, and of every kernel module that its imports name."""
    folder = Path(__file__).parent
    source = (folder / f"{module}.py").read_text(encoding="utf-8")
    imports = re.findall(r"^from xicalc\._kernels(\.\w+| import (?:\([^)]*\)|.*))", source, re.M)
    names = set(re.findall(r"\w+", " ".join(imports)))
    imported = [_digest(name) for name in sorted(names) if (folder / f"{name}.py").is_file()]
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()[:16]


def _cache_bases() -> Iterator[Path]:
    for variable in ("XICALC_CACHE_DIR", "NUMBA_CACHE_DIR"):
        if chosen := os.environ.get(variable):
            yield Path(chosen)
    with contextlib.suppress(RuntimeError):  # no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "xicalc"
    with contextlib.suppress(OSError):
        yield Path(tempfile.gettempdir())


class _ForgivingCache(FunctionCache):
    """Treats a damaged entry as a miss, and a full disk as no cache."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


_locked: set[Path] = set()


@contextlib.contextmanager
def _one_process_at_a_time(folder: Path) -> Iterator[None]:
    """Let one worker compile while the others wait, and then load what it saved."""
    with global_compiler_lock, contextlib.ExitStack() as stack:
        if folder not in _locked:  # a kernel that calls a kernel holds the lock already
            _locked.add(folder)
            stack.callback(_locked.remove, folder)
            with contextlib.suppress(ImportError, OSError):
                import fcntl

                fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX)
        yield
