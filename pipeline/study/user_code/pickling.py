"""Pickle a user's object for workers, so that they can seed every generator that it draws from.

A generator in a pickle would start from the same state on each worker, and so repeat its numbers.
The global ones of `np.random` and `random`, which SciPy's distributions also hold, therefore travel
by name. Any others are listed after the object.
"""

import functools
import io
import marshal
import pickle
import random
import sys
import types
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

_GLOBAL_GENERATORS = {
    "numpy.random": np.random.random.__self__,  # type: ignore[attr-defined]
    "random": random.random.__self__,  # type: ignore[attr-defined]
}


class Loaded(NamedTuple):
    obj: Any
    #: Those that it keeps, be it in a global, a closure, a default or an attribute.
    generators: list[Any]


def dumps(obj: Any, users_modules: set[str]) -> bytes:
    """The object, with the user's modules by value."""
    names = users_modules - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        out = io.BytesIO()
        pickler = _Pickler(out)
        pickler.dump(obj)
        pickler.dump(pickler.generators)  # as references into the first pickle
        return out.getvalue()
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@functools.lru_cache(maxsize=256)
def loads(code: bytes) -> Loaded:
    unpickler = pickle.Unpickler(io.BytesIO(code))
    return Loaded(unpickler.load(), unpickler.load())


def global_generator_name(obj: Any) -> str | None:
    return next((name for name, generator in _GLOBAL_GENERATORS.items() if obj is generator), None)


def _global_generator(name: str) -> Any:
    return _GLOBAL_GENERATORS[name]


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.generators: list[Any] = []

    def reducer_override(self, obj: Any) -> Any:
        # cloudpickle drops the file name from code, and tracebacks need it.
        if isinstance(obj, types.CodeType):
            return marshal.loads, (marshal.dumps(obj),)
        if type(obj) is functools.cached_property:  # in Python 3.11 it holds a lock
            return functools.cached_property, (obj.func,), {"attrname": obj.attrname}
        if isinstance(obj, np.random.Generator | np.random.RandomState | random.Random):
            if name := global_generator_name(obj):
                return _global_generator, (name,)
            self.generators.append(obj)
        return super().reducer_override(obj)
