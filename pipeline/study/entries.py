"""The entries of `models`, `estimators` and `intervals`: parsing them, and building them."""

import dataclasses
import functools
import hashlib
import inspect
import json
import pickle
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import xicalc
from pipeline.study import lenient_parsing, usercode
from pipeline.study.fingerprint import Origin
from xicalc import checks
from xicalc._intervals import INTERVALS as METHODS
from xicalc._models import registry as paper
from xicalc._models.base import draw_one
from xicalc._resampling import Resampling as Interval
from xicalc._samples import Estimator

MAX_LABEL = 200

#: The arguments that a user's plain function takes.
_ARGUMENTS = {
    "model": ("n", "sigma", "rng"),
    "estimator": ("x", "y", "rng"),
    "interval": ("x", "y", "estimator", "confidence_level", "rng"),
}
#: Keys of a user's entry that are ours, and so are not passed on.
_OWN_KEYS = {
    "model": ("true_xi", "uses_sigma"),
    "estimator": (),
    "interval": ("confidence_level",),
}


@dataclass(frozen=True)
class Entry:
    """A model, estimator or interval. The fields that compare are those that decide its numbers."""

    kind: str
    label: str
    name: str
    parameters: dict[str, Any] = field(hash=False)
    #: Of a user's code, or of what a built-in model draws.
    fingerprint: str | None = None
    uses_sigma: bool = False
    #: Where a user's code came from. None for a built-in.
    source: str | None = field(default=None, compare=False)
    #: A user's object, pickled. It goes to workers and never into a store.
    code: bytes | None = field(default=None, compare=False, repr=False)
    #: As the study states it: a number, a list that follows `sigma`, or a table by σ.
    true_xi: Any = field(default=None, compare=False, repr=False)

    def to_json(self) -> dict[str, Any]:
        kept = ("label", "name", "parameters", "fingerprint", "uses_sigma", "source")
        return {key: getattr(self, key) for key in kept}

    @functools.cached_property
    def identity(self) -> str:
        """Name and parameters, without the label."""
        return json.dumps([self.name, self.parameters], sort_keys=True)

    def build(self) -> Any:
        """The model, estimator or interval itself."""
        return _build(self.kind, self.identity, self.code)


@functools.lru_cache(maxsize=256)
def _build(kind: str, identity: str, code: bytes | None) -> Any:
    if code is not None:
        return pickle.loads(code)
    name, parameters = json.loads(identity)
    if kind == "model":
        return xicalc.model(name, **parameters)
    if kind == "estimator":
        return Estimator(name, **parameters)
    return Interval(name, parameters["m"], parameters["n_resamples"])


def drawn_fingerprint(model: Entry) -> str:
    """A digest of one sample of a built-in model, which shows if this version draws otherwise."""
    x, y = draw_one(model.build(), 4096, 0.5, np.uint64(0))
    return hashlib.sha256(np.stack([x, y]).astype("<f2").tobytes()).hexdigest()[:16]


def parse(kind: str, given: Any, folder: Path, defaults: Mapping[str, Any]) -> Entry:
    """An entry from a name, an object, or a table of `name`, `label` and parameters."""
    if isinstance(given, Entry):
        return given
    options = (
        lenient_parsing.table(given, ("name", "label"))
        if isinstance(given, Mapping)
        else {"name": given}
    )
    if "name" not in options:
        raise ValueError(f"an entry needs a name, and this one has only {list(options)}")
    name, label = options.pop("name"), options.pop("label", None)
    if built_in := isinstance(name, xicalc.Model) and name._built_in:
        name, options = built_in[0], built_in[1] | options
    try:
        if isinstance(name, str) and ":" in name:
            with usercode.loaded(name, folder) as (obj, origin):
                short = name.rpartition(":")[2].strip()
                entry = _users(kind, obj, short, options, defaults, origin)
            entry = dataclasses.replace(entry, source=name)
        elif callable(name) or (kind == "model" and hasattr(name, "sample")):
            inner = name.func if isinstance(name, functools.partial) else name
            short = getattr(inner, "__name__", type(inner).__name__)
            entry = _users(kind, name, short, options, defaults, Origin())
        else:
            entry = _built_in(
                kind,
                lenient_parsing.word(lenient_parsing.number(name)),
                lenient_parsing.table(options),
                defaults,
            )
    except ValueError as error:
        shown = label or getattr(name, "__name__", name)
        raise ValueError(
            f"{error}" if "unknown" in f"{error}"[:7] else f"{shown}: {error}"
        ) from None
    return entry if label is None else dataclasses.replace(entry, label=_label(label))


def _label(label: Any) -> str:
    if not (isinstance(label, str) or checks.is_number(label)):
        raise ValueError(f"a label must be text, not {label!r}")
    text = unicodedata.normalize("NFC", str(label)).strip()
    if not 0 < len(text) <= MAX_LABEL:
        raise ValueError(f"a label must have 1 to {MAX_LABEL} characters, not {len(text)}")
    if any(unicodedata.category(c) in ("Cc", "Cs") and c not in "\t\n" for c in text):
        raise ValueError(f"the label {text!r} has a control character")
    return text


def _plain(value: Any) -> Any:
    """A built-in's parameter in one spelling, so that 6, 6.0 and "6" name the same model."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in lenient_parsing.table(value).items()}
    value = lenient_parsing.word(lenient_parsing.number(value))
    if not (value is None or isinstance(value, str | int | float)):
        raise ValueError(f"{value!r} is neither a number nor a name")
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _with_defaults(given: dict[str, Any], known: Mapping[str, Any]) -> dict[str, Any]:
    for key in given:
        if key not in known:
            raise ValueError(f"it has no parameter {key!r}. {checks.suggestion(key, known)}")
    return {**known, **given}


def _built_in(kind: str, name: Any, given: dict[str, Any], defaults: Mapping[str, Any]) -> Entry:
    if kind == "model":
        name = paper.model_name(name)
        entry = Entry(kind, name, name, paper.model_parameters(name, _plain(given)))
        return dataclasses.replace(
            entry, uses_sigma=entry.build().uses_sigma, fingerprint=drawn_fingerprint(entry)
        )
    if kind == "estimator":
        name = Estimator(name).name
        parameters = _with_defaults(_plain(given), {"ties": "random"})
    else:
        name = checks.one_of("interval", name, METHODS)
        parameters = _with_defaults(_plain(given), {"m": None, **defaults})
        checks.probability("confidence_level", parameters["confidence_level"])
    entry = Entry(kind, name, name, parameters)
    entry.build()
    return entry


@dataclass(frozen=True)
class _FunctionModel:
    sample: Callable[..., Any]


def _users(
    kind: str,
    obj: Any,
    name: str,
    given: dict[str, Any],
    defaults: Mapping[str, Any],
    origin: Origin,
) -> Entry:
    given = lenient_parsing.table(given, _OWN_KEYS[kind])
    ours = {key: given.pop(key) for key in _OWN_KEYS[kind] if key in given}
    try:
        parameters = json.loads(json.dumps(given, allow_nan=False, default=np.generic.item))
    except (TypeError, ValueError):
        raise ValueError("parameters must be finite numbers, text, lists or tables") from None
    made = _bound(kind, obj, parameters)
    uses_sigma = ours.get("uses_sigma", kind == "model" and getattr(made, "uses_sigma", True))
    if not isinstance(uses_sigma, bool):
        raise ValueError(f"uses_sigma must be true or false, not {uses_sigma!r}")
    if kind == "interval":
        level = lenient_parsing.number(ours.get("confidence_level", defaults["confidence_level"]))
        parameters = parameters | {
            "confidence_level": checks.probability("confidence_level", level)
        }
    code, fingerprint, _ = usercode.pack(made, origin)
    return Entry(
        kind, name, name, parameters, fingerprint, uses_sigma, "Python", code, ours.get("true_xi")
    )


def _bound(kind: str, obj: Any, parameters: dict[str, Any]) -> Any:
    """The user's object with its parameters filled in, checked against how it will be called."""
    if isinstance(obj, type):
        try:
            obj, parameters = obj(**parameters), {}
        except Exception as error:
            raise ValueError(f"making one failed: {type(error).__name__}: {error}") from None
    is_model = kind == "model" and hasattr(obj, "sample")
    if is_model and parameters:
        raise ValueError(f"a model object takes no parameters, such as {next(iter(parameters))!r}")
    function, form = obj.sample if is_model else obj, ", ".join(_ARGUMENTS[kind])
    if not callable(function):
        raise ValueError(f"it must be a function of ({form}), not a {type(obj).__name__}")
    try:
        inspect.signature(function).bind(*_ARGUMENTS[kind], **parameters)
    except TypeError as error:
        raise ValueError(f"it cannot be called with ({form}): {error}") from None
    except ValueError:  # compiled code may have no signature
        pass
    if is_model:
        return obj
    function = functools.partial(function, **parameters) if parameters else function
    return _FunctionModel(function) if kind == "model" else function
