"""Make entries from what a study lists: a name, an object, or a table, perhaps with `vary`."""

import contextlib
import dataclasses
import hashlib
import itertools
import json
import math
import unicodedata
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pipeline.settings.lenient_parsing import as_list, number, table, word
from pipeline.study.entry import BUILT_IN, Entry, drawn_fingerprint
from pipeline.study.targets import could_be_a_target, parse_target
from pipeline.study.user_code import entries as user_entries
from pipeline.study.user_code import loading
from xicalc import batch, checks

MAX_ENTRIES = 1000
MAX_LABEL = 200

_FIELDS = {field.name for field in dataclasses.fields(Entry)}


def parse(
    kind: str, given: Any, folder: Path, defaults: Mapping[str, Any], room: int
) -> list[Entry]:
    """The entries that one item of a list stands for, of which there may be `room` at most."""
    if isinstance(given, Mapping) and given.keys() == _FIELDS:  # from `Study.model_dump`
        dumped = Entry(**given)
        has_code = isinstance(dumped.code or dumped.target_code, bytes)
        given = dumped if has_code else dumped.as_written()
    if isinstance(given, Entry):
        return [given]
    options = table(given, ("name", "label")) if isinstance(given, Mapping) else {"name": given}
    if "name" not in options:
        raise ValueError(f"an entry needs a name, and this one has only {list(options)}")
    name, label = options.pop("name"), options.pop("label", None)
    inherited: dict[str, Any] = {}
    if built_in := batch.built_in_origin(name):
        name, inherited = built_in
    is_model_object = kind == "model" and hasattr(name, "sample")
    is_users = loading.is_reference(name) or callable(name) or is_model_object
    try:
        with loading.loaded(name, folder) if is_users else contextlib.nullcontext() as users:
            obj = users.obj if users else None
            vary = _take_vary(options, obj, room)
            fields = _take_own_fields(kind, options, obj, folder)
            entries = []
            for values in itertools.product(*vary.values()):
                keys = inherited | options | dict(zip(vary, values, strict=True))
                if users:
                    entries.append(user_entries.make(kind, users, defaults, keys))
                else:
                    entries.append(_built_in(kind, word(number(name)), defaults, keys))
    except ValueError as error:
        shown = label or getattr(name, "__name__", name)
        is_about_the_name = str(error).startswith("unknown")
        raise ValueError(str(error) if is_about_the_name else f"{shown}: {error}") from None
    label = entries[0].label if label is None else _checked_label(label)
    return [_labelled(dataclasses.replace(e, **fields), label, sorted(vary)) for e in entries]


def _our_key(
    name: str, options: dict[str, Any], obj: Any, could_be_ours: Callable[[Any], bool]
) -> str | None:
    """How the options spell one of our keys, unless they lack it or mean it for the user's code."""
    key = next((key for key in options if word(key) == name), None)
    if key is None or user_entries.takes(obj, key, could_be_ours(options[key])):
        return None
    return key


def _take_own_fields(kind: str, options: dict[str, Any], obj: Any, folder: Path) -> dict[str, Any]:
    """Remove an estimator's `target` or an interval's `estimators`, and return them as fields."""
    if kind == "estimator" and (key := _our_key("target", options, obj, could_be_a_target)):
        return parse_target(options.pop(key), folder)
    if kind == "interval" and (key := _our_key("estimators", options, obj, _are_labels)):
        labels = options.pop(key)
        if not _are_labels(labels):
            raise ValueError(f"estimators must list one or more labels, not {labels!r}")
        return {"estimators": tuple(map(_checked_label, as_list(labels)))}
    return {}


def _are_labels(given: Any) -> bool:
    return bool(labels := as_list(given)) and all(isinstance(label, str) for label in labels)


def _take_vary(options: dict[str, Any], obj: Any, room: int) -> dict[str, list[Any]]:
    """Remove `vary` from the options, and return its lists. Their product is never made here."""
    key = _our_key("vary", options, obj, lambda value: isinstance(value, Mapping))
    if key is None:
        return {}
    given = options.pop(key)
    if not (isinstance(given, Mapping) and given and all(isinstance(k, str) for k in given)):
        raise ValueError("vary must be a table of lists, such as { p = [0.1, 0.4] }")
    vary = {k: as_list(values) for k, values in (given if obj else table(given)).items()}
    fixed = options if obj else table(options)
    for parameter, values in vary.items():
        if word(parameter) in ("name", "label", *user_entries.OWN_KEYS):
            raise ValueError(f"{parameter} is not a parameter, so it cannot vary")
        if parameter in fixed:
            raise ValueError(f"{parameter} is given both as one value and in vary")
        if not values:
            raise ValueError(f"vary lists no value for {parameter}")
    count = math.prod(map(len, vary.values()))
    if count > room:
        made = f"{count:,}" if count < 10**12 else f"about 1e{math.log10(count):.0f}"
        raise ValueError(f"vary makes {made} entries, and the limit for a list is {MAX_ENTRIES:,}")
    return vary


def _labelled(entry: Entry, label: str, varied: list[str]) -> Entry:
    """A varied entry is labelled by its own values alone, so that the lists can grow later."""
    if not varied:
        return dataclasses.replace(entry, label=label)
    values = ", ".join(f"{key}={as_text(entry.parameters[key])}" for key in varied)
    full = f"{label}({values})"
    if len(full) > MAX_LABEL:
        full = f"{full[: MAX_LABEL - 10]}… {hashlib.sha256(full.encode()).hexdigest()[:8]}"
    return dataclasses.replace(
        entry, label=_checked_label(full), family=label, varied=tuple(varied)
    )


def as_text(value: Any) -> str:
    """The value of a parameter as a label shows it."""
    return (
        value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, sort_keys=True)
    )


def _checked_label(label: Any) -> str:
    if not (isinstance(label, str) or checks.is_number(label)):
        raise ValueError(f"a label must be text, not {label!r}")
    text = unicodedata.normalize("NFC", str(label)).strip()
    if not 0 < len(text) <= MAX_LABEL:
        raise ValueError(f"a label must have 1 to {MAX_LABEL} characters, not {len(text)}")
    if any(unicodedata.category(c) in ("Cc", "Cs") and c not in "\t\n" for c in text):
        raise ValueError(f"the label {text!r} has a control character")
    return text


def _in_one_spelling(value: Any) -> Any:
    """A built-in's parameter, so that 6, 6.0 and "6" name the same model."""
    if isinstance(value, Mapping):
        return {key: _in_one_spelling(item) for key, item in table(value).items()}
    value = word(number(value))
    if isinstance(value, list | tuple):
        raise ValueError(
            f"{value!r} is neither a number nor a name. For an entry with each of its values, "
            "put it in a table `vary`"
        )
    if not (value is None or isinstance(value, str | int | float)):
        raise ValueError(f"{value!r} is neither a number nor a name")
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _built_in(kind: str, name: Any, defaults: Mapping[str, Any], given: dict[str, Any]) -> Entry:
    parameters = _in_one_spelling(given)
    if kind == "model":
        name = batch.model_name(name)
        entry = Entry(kind, name, name, batch.model_parameters(name, parameters))
        return dataclasses.replace(
            entry, uses_sigma=entry.build().uses_sigma, fingerprint=drawn_fingerprint(entry)
        )
    method = BUILT_IN[kind][checks.one_of(kind, name, BUILT_IN[kind])]
    inherited = {key: value for key, value in defaults.items() if key in method.defaults}
    return Entry(kind, name, name, method.options(inherited | parameters))
