"""Load the user's object that a study names."""

import contextlib
import functools
import importlib
import linecache
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.study.user_code.fingerprint import Origin
from pipeline.text import read_text
from xicalc.checks import suggestion


class UserObject(NamedTuple):
    obj: Any
    name: str
    #: The reference that led to it, or "Python" if the study was given the object itself.
    source: str
    origin: Origin


def is_reference(given: Any) -> bool:
    """Whether this is text like `file.py:object` or `package.module:object`."""
    return isinstance(given, str) and ":" in given


@contextlib.contextmanager
def loaded(given: Any, folder: Path) -> Iterator[UserObject]:
    """The object that is given, or the one that a reference names.

    What a file imports from beside itself is forgotten afterwards, so each study reads it anew.
    """
    if not is_reference(given):
        inner = given.func if isinstance(given, functools.partial) else given
        yield UserObject(
            given, getattr(inner, "__name__", type(inner).__name__), "Python", Origin()
        )
        return
    home, _, name = (part.strip() for part in given.rpartition(":"))
    path = _find(home, folder) if home.lower().endswith(".py") else None
    with _importing_from(path.parent if path else folder):
        try:
            with contextlib.redirect_stdout(sys.stderr):
                module = _run_file(path) if path else importlib.import_module(home)
        except (Exception, SystemExit) as error:
            raise ValueError(f"loading {home} failed{_where(error, home)}") from None
        try:
            found = functools.reduce(getattr, name.split("."), module)
        except AttributeError:
            public = [key for key in vars(module) if not key.startswith("_")]
            raise ValueError(f"{home} has no {name!r}. {suggestion(name, public)}") from None
        origin = Origin(None, path.parent) if path else Origin(home.partition(".")[0], folder)
        yield UserObject(found, name, given, origin)


def _find(name: str, folder: Path) -> Path:
    for spelling in (name, name.replace("\\", "/")):
        path = folder / Path(spelling).expanduser()
        if path.is_file():
            return path.absolute()
    raise ValueError(f"there is no file {folder / name}")


def _run_file(path: Path) -> types.ModuleType:
    source = read_text(path, "Python file")
    module = types.ModuleType(f"_xicalc_user_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    # Fingerprints and tracebacks look here, and must see what was run.
    linecache.cache[str(path)] = len(source), None, source.splitlines(keepends=True), str(path)
    exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    return module


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    before, writes = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    linecache.checkcache()
    try:
        yield
    finally:
        sys.dont_write_bytecode = writes
        sys.path.remove(str(folder))
        for name in set(sys.modules) - before:
            top = name.partition(".")[0]
            file = Path(getattr(sys.modules[name], "__file__", None) or folder / top)
            beside = file == folder / f"{top}.py" or file.is_relative_to(folder / top)
            is_new = top not in before and (folder / top).is_dir() | file.is_file()
            if top.startswith("_xicalc_user_") or (beside and is_new):
                del sys.modules[name]


def _where(error: BaseException, home: str) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename).name == Path(home).name]
    return f"{f' at line {lines[-1]}' if lines else ''}: {type(error).__name__}: {error}"
