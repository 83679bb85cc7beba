"""Make an entry from a user's object, and check that it can be called as it will be."""

import functools
import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.schema import KINDS
from pipeline.settings.lenient_parsing import number, table, word
from pipeline.study.entry import Entry
from pipeline.study.user_code.fingerprint import pack
from pipeline.study.user_code.loading import UserObject
from xicalc import checks

#: Keys of an entry that are not parameters of the user's code.
OWN_KEYS = ("true_xi", "uses_sigma", "vectorized")
_MODEL_ARGUMENTS = ("n", "sigma", "rng")


@dataclass(frozen=True)
class _FunctionModel:
    """A plain function as a model."""

    sample: Callable[..., Any]


def make(kind: str, users: UserObject, defaults: Mapping[str, Any], given: dict[str, Any]) -> Entry:
    """An entry for the object, with the keys of its table in `given`."""
    own_keys = {"model": ["true_xi", "uses_sigma"], "interval": ["confidence_level"]}.get(kind, [])
    for key, value in given.items():
        could_be_ours = value is True and kind != "interval"
        if word(key) == "vectorized" and not takes(users.obj, key, could_be_ours):
            own_keys.append("vectorized")
    given = table(given, own_keys)
    own = {key: given.pop(key) for key in own_keys if key in given}
    try:
        parameters = json.loads(json.dumps(given, allow_nan=False, default=np.generic.item))
    except (TypeError, ValueError):
        raise ValueError("parameters must be finite numbers, text, lists or tables") from None
    vectorized = _flag("vectorized", own.get("vectorized", False))
    if vectorized and kind == "interval":
        raise ValueError("a model, an estimator or a test can be vectorized, but not an interval")
    made = _with_parameters(kind, users.obj, parameters, vectorized)
    uses_sigma = own.get("uses_sigma", kind == "model" and getattr(made, "uses_sigma", True))
    if kind == "interval":
        level = number(own.get("confidence_level", defaults["confidence_level"]))
        parameters |= {"confidence_level": checks.probability("confidence_level", level)}
    packed = pack(made, users.origin)
    return Entry(
        kind,
        users.name,
        users.name,
        parameters,
        uses_sigma=_flag("uses_sigma", uses_sigma),
        vectorized=vectorized,
        source=users.source,
        true_xi=own.get("true_xi"),
        **packed._asdict(),
    )


def takes(obj: Any, key: str, could_be_ours: bool) -> bool:
    """Whether a key that xicalc knows is meant for the user's object instead.

    It is if the object has an argument of that name, or if it takes any keyword and the value would
    mean nothing to xicalc.
    """
    arguments = _arguments(obj)
    takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values())
    return key in arguments or (takes_any and not could_be_ours)


def _arguments(obj: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(obj).parameters
    except (TypeError, ValueError):
        return {}


def _flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{key} must be true or false, not {value!r}")
    return value


def _objection(function: Any, *arguments: Any, **keywords: Any) -> TypeError | None:
    """Why the function cannot be called like this, if its signature shows a reason."""
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError as error:
        return error
    except ValueError:  # compiled code may have no signature
        pass
    return None


def _with_parameters(kind: str, obj: Any, parameters: dict[str, Any], vectorized: bool) -> Any:
    """The user's object with its parameters filled in."""
    arguments = _MODEL_ARGUMENTS if kind == "model" else KINDS[kind].arguments
    size = {"size": 1} if vectorized and kind == "model" else {}
    if isinstance(obj, type):
        obj, parameters = _made_by(obj, parameters), {}
    elif kind == "model" and (model := _model_from_function(obj, parameters, size)) is not None:
        obj, parameters = model, {}
    is_model = kind == "model" and hasattr(obj, "sample")
    if is_model and parameters:
        raise ValueError(f"a model object takes no parameters, such as {next(iter(parameters))!r}")
    function, form = obj.sample if is_model else obj, ", ".join([*arguments, *size])
    if not callable(function):
        raise ValueError(f"it must be a function of ({form}), not a {type(obj).__name__}")
    if size.keys() & parameters:
        raise ValueError("a vectorized model gets `size` from the sweep, so it cannot be set")
    if error := _objection(function, *arguments, **size, **parameters):
        raise ValueError(f"it cannot be called with ({form}): {error}")
    if is_model:
        return obj
    function = functools.partial(function, **parameters) if parameters else function
    return _FunctionModel(function) if kind == "model" else function


def _made_by(maker: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    try:
        return maker(**parameters)
    except (Exception, SystemExit) as error:
        raise ValueError(f"making one failed: {type(error).__name__}: {error}") from None


def _model_from_function(obj: Any, parameters: dict[str, Any], size: dict[str, int]) -> Any:
    """What a function such as ``wave(freq)`` returns, or None if `obj` draws samples itself."""
    if hasattr(obj, "sample") or not callable(obj):
        return None
    could_draw = not _objection(obj, *_MODEL_ARGUMENTS, **size, **parameters)
    names = _arguments(obj).keys()
    if error := _objection(obj, **parameters):
        if not could_draw and not names & set(_MODEL_ARGUMENTS):
            raise ValueError(
                f"it cannot be called with (n, sigma, rng), nor with its parameters alone: {error}"
            )
        return None
    if could_draw and (not names or names & {"n", "rng"}):
        return None
    try:
        made = _made_by(obj, parameters)
    except ValueError:
        if could_draw:
            return None
        raise
    if hasattr(made, "sample") or callable(made):
        return made
    if could_draw:
        return None
    raise ValueError(
        f"it must be a function of (n, sigma, rng), or return a model, not {type(made).__name__}"
    )
