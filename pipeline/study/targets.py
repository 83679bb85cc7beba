"""What an estimator is judged against: ξ, its own limit, a number or a user's function."""

import sys
from pathlib import Path
from typing import Any

from pipeline.settings.lenient_parsing import number, word
from pipeline.study.entry import BUILT_IN, Entry
from pipeline.study.user_code import loading
from pipeline.study.user_code.fingerprint import Origin
from xicalc.checks import is_number

XI, LIMIT = "xi", "limit"


def target_of(estimator: Entry) -> Any:
    """XI, LIMIT, a number, or a dict with the name and the fingerprint of a user's function."""
    if estimator.target is not None:
        return estimator.target
    built_in = None if estimator.source else BUILT_IN["estimator"].get(estimator.name)
    return built_in.target if built_in else XI


def target_name(estimator: Entry) -> str:
    target = target_of(estimator)
    if not isinstance(target, dict):
        return str(target).removesuffix(".0")
    return f"{target['name']}()" if target["name"] in (XI, LIMIT) else target["name"]


def could_be_a_target(given: Any) -> bool:
    names_a_function = callable(given) or (isinstance(given, str) and ":" in given)
    return names_a_function or is_number(number(given)) or str(word(given)) in (XI, LIMIT)


def parse_target(given: Any, folder: Path) -> dict[str, Any]:
    """The fields of an entry that hold the target which a study gives."""
    if isinstance(given, str) and ":" in given:
        with loading.loaded(given, folder) as (function, origin):
            return _function_target(function, given.rpartition(":")[2].strip(), origin)
    if callable(given):
        return _function_target(given, getattr(given, "__name__", type(given).__name__), Origin())
    value = word(number(given))
    if is_number(value) and abs(value) <= sys.float_info.max:
        return {"target": float(value)}
    if isinstance(value, str) and value in (XI, LIMIT):
        return {"target": value}
    raise ValueError(
        'target must be "xi", "limit", a finite number or a function of (model, sigma), such as '
        f'"mine.py:truth", not {given!r}'
    )


def _function_target(function: Any, name: str, origin: Origin) -> dict[str, Any]:
    if not callable(function):
        raise ValueError(f"the target {name} must be a function of (model, sigma)")
    packed = loading.pack(function, origin)
    return {"target": {"name": name, "fingerprint": packed.fingerprint}, "target_code": packed.code}
