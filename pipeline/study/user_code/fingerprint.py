"""A digest of a user's object and of all the code and data that it refers to.

It is exact: nothing is rounded or sampled, and an object counts with all that pickling would save.
What a library saves may change with its version, so a fingerprint names the versions on which it
depends, and only fingerprints of the same versions can be compared.

Functions, constants and arrays depend on none. Their digests are those of release 1.1, which
`test_fingerprint.py` pins. Comments, docstrings, layout and unrelated functions do not count.
"""

import dis
import enum
import functools
import hashlib
import importlib.machinery
import itertools
import re
import sys
import sysconfig
import types
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from pipeline.study.user_code import pickling
from pipeline.study.user_code.function_text import bytecode_text, function_text, nested_code

_LIBRARIES = {"builtins", "xicalc", "pipeline", "numpy", "scipy", "numba"}
_GLOBAL_LOADS = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"}
_SEEDING = re.compile("seed|default_rng|random_state|Random|Generator")


class Origin(NamedTuple):
    """Where a user's object was loaded from."""

    #: This package counts as the user's even if it is installed.
    package: str | None = None
    #: Paths below this folder count from there, so that a project can move.
    folder: Path | None = None


class Packed(NamedTuple):
    """A user's object as workers get it, and what a store knows it by. See `Entry`."""

    code: bytes
    fingerprint: str
    fingerprint_versions: dict[str, str]
    mentions_seed: bool


def pack(obj: Any, origin: Origin) -> Packed:
    """The object as it is now, with the user's modules by value, and its fingerprint."""
    walk = _Walk(origin)
    try:
        with warnings.catch_warnings(action="ignore"):
            digest = walk.digest(obj)[:16]
    except RecursionError:
        raise ValueError("the data that it refers to is nested too deeply") from None
    try:
        code = pickling.dumps(obj, walk.modules)
    except Exception as error:
        raise ValueError(f"it cannot be sent to workers: {error}") from None
    return Packed(code, digest, walk.versions, walk.mentions_seed)


class _Walk:
    """One pass over all that an object refers to."""

    def __init__(self, origin: Origin) -> None:
        self.package, self.folder = origin
        #: The names of the user's modules that were met on the way.
        self.modules: set[str] = set()
        self.versions: dict[str, str] = {}
        self.mentions_seed = False
        self._depths: dict[int, int] = {}  # of the objects that are being digested
        self._seen: dict[int, tuple[Any, str]] = {}  # holds the object, so its id stays its own

    def digest(self, obj: Any) -> str:
        if obj is None or type(obj) in (bool, float, complex, bytes):
            return repr(obj)
        if type(obj) is int:
            return hex(obj)
        if id(obj) in self._depths:
            return f"{len(self._depths) - self._depths[id(obj)]} levels up"
        if id(obj) not in self._seen:
            self._depths[id(obj)] = len(self._depths)
            text = "\0".join(self._parts(obj))
            del self._depths[id(obj)]
            self._seen[id(obj)] = obj, hashlib.sha256(text.encode(errors="replace")).hexdigest()
        return self._seen[id(obj)][1]

    def _is_users(self, module_name: str | None) -> bool:
        top = (module_name or "").partition(".")[0]
        if top in _LIBRARIES or (top != self.package and _is_installed(module_name or "")):
            return False
        self.modules.add(module_name or "")
        return True

    def _depend_on(self, module_name: str) -> None:
        self.versions["python"] = sysconfig.get_python_version()
        package = module_name.partition(".")[0]
        version = getattr(sys.modules.get(package), "__version__", None)
        if version and not self._is_users(module_name):
            self.versions[package] = str(version)

    def _parts(self, obj: Any) -> Iterator[str]:
        kind = type(obj)
        if kind is str or isinstance(obj, PurePath):
            yield self._text(obj)
        elif kind in (list, tuple):
            yield from (kind.__name__, *map(self.digest, obj))
        elif kind in (set, frozenset):
            yield from ("set", *sorted(map(self.digest, obj)))
        elif kind in (dict, types.MappingProxyType):
            yield from ("dict", *map(self.digest, obj.items()))
        elif kind in (np.ndarray, np.memmap) or isinstance(obj, np.generic):
            yield from self._array(np.asarray(obj))
        elif isinstance(obj, types.ModuleType):
            yield obj.__name__
            if self._is_users(obj.__name__):
                yield from self._named(vars(obj))
        elif kind is types.FunctionType and self._is_users(obj.__globals__.get("__name__")):
            yield from self._function(obj)
        elif kind is functools.partial:
            yield hashlib.sha256(b"functools.partial").hexdigest()
            yield self.digest((obj.func, obj.args, sorted(obj.keywords.items())))
        elif _module_of(kind).startswith("pipeline."):  # it only holds the user's function
            yield self.digest(list(vars(obj).values()))
        elif isinstance(obj, type) and self._is_users(_module_of(obj)):
            yield from self._class(obj)
        elif name := self._library_name(obj):
            yield name
        else:
            self._depend_on(_module_of(kind))
            yield from (self.digest(kind), self.digest(_saved_state(obj)))

    def _text(self, text: str | PurePath) -> str:
        path = PurePath(text)
        if self.folder and path.is_relative_to(self.folder):
            return f"./{path.relative_to(self.folder).as_posix()}"
        return ascii(text if isinstance(text, str) else path.as_posix())

    def _array(self, array: np.ndarray) -> Iterator[str]:
        yield from ("array", str(array.shape))
        if array.dtype.names:  # the bytes between fields are arbitrary
            yield self.digest({name: array[name] for name in array.dtype.names})
        elif array.dtype.hasobject:
            yield self.digest(array.tolist())
        elif array.dtype.char in "gG":  # and so are the last bytes of a long double
            yield self.digest(array.astype(str))
        else:
            yield from (array.dtype.str, hashlib.sha256(array.tobytes()).hexdigest())

    def _library_name(self, obj: Any) -> str | None:
        """The name under which a library offers an object, if it does."""
        if name := pickling.global_generator_name(obj):  # it is seeded for each call
            self._depend_on(name)
            return name
        module, name = _module_of(obj), getattr(obj, "__name__", None)
        if not isinstance(name, str) or self._is_users(module):
            return None
        if isinstance(obj, type) or getattr(sys.modules.get(module), name, None) is obj:
            self._depend_on(module)
            return f"{module}:{getattr(obj, '__qualname__', name)}"
        return None

    def _function(self, function: types.FunctionType) -> Iterator[str]:
        text = function_text(function.__code__)
        if text is None:
            self._depend_on("builtins")
            text = bytecode_text(function.__code__)
        self.mentions_seed |= bool(_SEEDING.search(text))
        yield text
        yield self.digest([function.__defaults__, function.__kwdefaults__])
        yield from self._named(vars(function))
        codes = list(nested_code(function.__code__))
        steps = [step for code in codes for step in dis.get_instructions(code)]
        steps = [step for step in steps if step.opname != "EXTENDED_ARG"]
        loaded, used_whole = set(), set()
        for step, following in itertools.pairwise(steps):
            if step.opname == "IMPORT_NAME":
                self._refuse_if_beside(step.argval.partition(".")[0], function)
            if step.opname in _GLOBAL_LOADS:
                loaded.add(step.argval)
            if _is_load(step) and following.opname not in ("LOAD_ATTR", "LOAD_METHOD"):
                used_whole.add(step.argval)
        used = _picked(function.__globals__, loaded)
        attributes = {name for code in codes for name in code.co_names}
        yield from self._used(used | _closure_values(function), attributes, used_whole, [])

    def _refuse_if_beside(self, module: str, function: types.FunctionType) -> None:
        """A module that is imported at the call would be neither sent nor seen to change."""
        found = importlib.machinery.PathFinder.find_spec(module, [str(self.folder or Path.cwd())])
        if found and found.origin and module not in _LIBRARIES:
            raise ValueError(
                f"{function.__name__} imports your module {module} when it is called, so workers "
                "would not get it. Move that import to the top of the file"
            )

    def _used(
        self, values: Mapping[str, Any], attributes: set[str], used_whole: set[str], path: list[str]
    ) -> Iterator[str]:
        """What a function's names stand for. Of a module, only the attributes that it names count.

        If the function passes the module itself on, all of the module counts.
        """
        for name, value in sorted(values.items()):
            is_module = isinstance(value, types.ModuleType) and self._is_users(value.__name__)
            if not is_module or name in used_whole:
                yield from (name, self.digest(value))
            elif value.__name__ not in path:
                named = _picked(vars(value), attributes)
                inner = self._used(named, attributes, used_whole, [*path, value.__name__])
                yield from (name, "(", *inner, ")")

    def _named(self, values: Mapping[str, Any]) -> Iterator[str]:
        for name in sorted(name for name in values if not _is_dunder(name)):
            yield from (name, self.digest(values[name]))

    def _class(self, cls: type) -> Iterator[str]:
        """Of the names with double underscores only methods count: the rest is bookkeeping."""
        yield from (cls.__name__, self.digest(cls.__bases__), self.digest(type(cls)))
        for name, member in sorted(vars(cls).items()):
            if not _is_dunder(name) or callable(member) or hasattr(member, "__get__"):
                yield from (name, self.digest(member))


def _saved_state(obj: Any) -> Any:
    """What pickling would save of an object, less the values of its cached properties."""
    if isinstance(obj, types.FunctionType):  # made by a library, perhaps around a user's data
        return bytecode_text(obj.__code__), obj.__defaults__, _closure_values(obj)
    if isinstance(obj, enum.Enum):  # only its name is pickled
        return vars(obj)
    if isinstance(obj, functools.cached_property):
        return obj.func
    if hasattr(type(obj), "get_knots") and hasattr(obj, "_eval_args"):
        # SciPy's UnivariateSpline keeps work arrays whose unused ends are arbitrary memory.
        rest = {
            key: value for key, value in vars(obj).items() if key not in ("_data", "_eval_args")
        }
        return obj.get_knots(), obj.get_coeffs(), rest
    if hasattr(type(obj), "_reduce_states"):  # compiled by Numba, which adds a random identifier
        return {key: value for key, value in obj._reduce_states().items() if key != "uuid"}
    try:
        reduce = cloudpickle.Pickler.dispatch_table.get(type(obj))
        parts = reduce(obj) if reduce else obj.__reduce_ex__(4)
    except Exception:  # if workers need it, packing will fail and say why
        return None
    if isinstance(parts, str):
        return parts, getattr(obj, "__wrapped__", None)
    make, arguments, state, items, pairs = [*parts, None, None, None][:5]
    if isinstance(obj, set | frozenset):
        arguments = set(obj)
    if type(state) is dict and all(type(key) is str for key in state):
        state = {
            key: state[key]
            for key in sorted(state)
            if key != "__doc__"
            and not isinstance(getattr(type(obj), key, None), functools.cached_property)
        } or None
    return make, arguments, state, [*(items or ())], [*(pairs or ())]


def _closure_values(function: types.FunctionType) -> dict[str, Any]:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return {name: cell.cell_contents for name, cell in cells if cell != types.CellType()}


@functools.cache
def _is_installed(module_name: str) -> bool:
    if module_name.partition(".")[0] in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(module_name), "__file__", None)
    if file is None or module_name == "__main__":
        return False
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return bool(installed) or Path(file).is_relative_to(sysconfig.get_path("stdlib"))


def _picked(namespace: Mapping[str, Any], names: set[str]) -> dict[str, Any]:
    return {key: value for key, value in namespace.items() if key in names and not _is_dunder(key)}


def _module_of(obj: Any) -> str:
    module = getattr(obj, "__module__", None)
    return module if isinstance(module, str) else "builtins"  # compiled code may not say


def _is_dunder(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _is_load(step: dis.Instruction) -> bool:
    return step.opname in _GLOBAL_LOADS or step.opname in ("LOAD_DEREF", "LOAD_ATTR")
