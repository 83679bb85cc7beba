"""A disk cache of compiled kernels that is safe wherever the package is installed.

By default Numba's cache sits beside the source, misses edits to a callee in another file, and
raises where nothing is writable. Ours lives in a folder of this user and this host. That is named
after the source of all kernels, so no entry can be stale. Any trouble with the cache only costs a
compilation.
"""

import contextlib
import functools
import gc
import hashlib
import logging
import os
import platform
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import event

#: Kernels that only draw samples. They compile in a moment, which needs no explanation.
_QUICK_MODULES = ("draws.", "streams.")

_thread_lock = threading.RLock()


def compile_on_first_use(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """``numba.njit(**options)(function)``, with its machine code kept in our cache."""
    if numba.config.DISABLE_JIT:
        return functools.wraps(function)(lambda *_: check_compiler())
    name = kernel_name(function)
    dispatcher = _with_cache(function, options) or numba.njit(**options)(function)
    load_or_compile = dispatcher.compile

    def compile_safely(signature: Any) -> Any:
        if not name.startswith(_QUICK_MODULES) and not has_compiled(name):
            _explain_the_wait()
        # The event lets a study leave the wait out of a method's time.
        with event.trigger_event("xicalc:compiling"), _one_compiler_at_a_time(name):
            # A damaged entry fails before compiling, and a full disk after it. Numba keeps what
            # it has compiled, so the third attempt gets past both.
            for _ in range(2):
                try:
                    return load_or_compile(signature)
                except numba.TypingError:
                    raise
                except Exception:
                    _discard(name)
            return load_or_compile(signature)

    dispatcher.compile = compile_safely
    return dispatcher


def check_compiler() -> None:
    """Raise RuntimeError if Numba is switched off. The kernels cannot run as plain Python."""
    if numba.config.DISABLE_JIT:
        raise RuntimeError(
            "xicalc needs Numba's compiler, and NUMBA_DISABLE_JIT switches it off. Unset that "
            "variable. To debug a compiled function of your own, call its .py_func, or remove its "
            "decorator."
        )


def kernel_name(function: Callable[..., Any]) -> str:
    return f"{function.__module__.rpartition('.')[2]}.{function.__name__}"


def has_compiled(name: str) -> bool:
    """Whether the cache holds the kernel `module.function`."""
    return any(path.suffix == ".nbc" for path in _files_of(name))


def is_compiling() -> bool:
    """Whether a process of this user on this machine is compiling a kernel for the cache.

    It answers at once. Where there are no file locks, as on Windows, the answer is always False.
    """
    with _file_lock("compiling", "LOCK_EX", "LOCK_NB") as is_taken:
        return is_taken


@functools.cache
def cache_folder() -> Path | None:
    """The first usable place for compiled code, or None if there is none."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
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


def _cache_bases() -> Iterator[Path]:
    for variable in ("XICALC_CACHE_DIR", "NUMBA_CACHE_DIR"):
        if chosen := os.environ.get(variable):
            yield Path(chosen)
    with contextlib.suppress(RuntimeError):  # no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "xicalc"
    with contextlib.suppress(OSError):
        yield Path(tempfile.gettempdir())


def _with_cache(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """A dispatcher that caches in our folder, or None if it cannot."""
    folder, before = cache_folder(), numba.config.CACHE_DIR
    if folder is None:
        return None
    try:
        numba.config.CACHE_DIR = str(folder)
        dispatcher = numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError):  # there is no source file, or no place to write
        return None
    finally:
        numba.config.CACHE_DIR = before
    return dispatcher if Path(dispatcher.stats.cache_path).is_relative_to(folder) else None


def _files_of(name: str) -> list[Path]:
    """The cache's index and machine code for the kernel `module.function`."""
    if folder := cache_folder():
        with contextlib.suppress(OSError):
            return list(folder.glob(f"*/{name}-*.nb?"))
    return []


def _discard(name: str) -> None:
    for path in _files_of(name):
        with contextlib.suppress(OSError):
            path.unlink()


@contextlib.contextmanager
def _one_compiler_at_a_time(name: str) -> Iterator[None]:
    """Let one worker compile a kernel. Others that need it wait, and then load what it saved."""
    with _thread_lock, _file_lock(name, "LOCK_EX"), contextlib.ExitStack() as stack:
        if not has_compiled(name):
            stack.enter_context(_file_lock("compiling", "LOCK_SH"))  # for `is_compiling` to see
        if gc.isenabled():  # Numba makes millions of objects, and searching them takes time
            gc.disable()
            stack.callback(gc.enable)
        yield


@contextlib.contextmanager
def _file_lock(file_name: str, *flags: str) -> Iterator[bool]:
    """Lock a file of the cache where the system can, and tell whether another process has it."""
    is_taken = False
    with contextlib.ExitStack() as stack:
        if folder := cache_folder():
            try:
                import fcntl

                file = stack.enter_context((folder / file_name).open("w"))
                fcntl.flock(file, sum(getattr(fcntl, flag) for flag in flags))
            except (ImportError, OSError) as error:
                is_taken = isinstance(error, BlockingIOError)
        yield is_taken


@functools.cache
def _explain_the_wait() -> None:
    """Say it once. Unless the program has set up logging, this goes to standard error."""
    if _is_worker():
        return
    how_often = (
        "Later runs on this machine reuse the result."
        if cache_folder()
        else "To keep the result for later runs, set XICALC_CACHE_DIR to a folder you can write to."
    )
    logging.getLogger("xicalc").warning(
        "xicalc is compiling its kernels, which can take half a minute. %s", how_often
    )


def _is_worker() -> bool:
    """Whether this process works for a pool or a Dask cluster, where many would say the same."""
    multiprocessing, distributed = map(sys.modules.get, ("multiprocessing", "distributed"))
    if multiprocessing and multiprocessing.parent_process():
        return True
    with contextlib.suppress(ValueError):  # raised outside a task
        return bool(distributed and distributed.get_worker())
    return False
