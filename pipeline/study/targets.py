"""True values as a study states them: an estimator's target, and a model's true ξ."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pipeline.settings.lenient_parsing import number, table, word
from pipeline.study.entry import BUILT_IN, Entry
from pipeline.study.user_code import loading
from pipeline.study.user_code.fingerprint import pack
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
    names_a_function = callable(given) or loading.is_reference(given)
    return names_a_function or is_number(number(given)) or str(word(given)) in (XI, LIMIT)


def parse_target(given: Any, folder: Path) -> dict[str, Any]:
    """The fields of an entry that hold the target which a study gives."""
    if callable(given) or loading.is_reference(given):
        with loading.loaded(given, folder) as users:
            if not callable(users.obj):
                raise ValueError(f"the target {users.name} must be a function of (model, sigma)")
            packed = pack(users.obj, users.origin)
        target = {"name": users.name, "fingerprint": packed.fingerprint}
        return {"target": target, "target_code": packed.code}
    value = word(number(given))
    if is_number(value) and abs(value) <= sys.float_info.max:
        return {"target": float(value)}
    if isinstance(value, str) and value in (XI, LIMIT):
        return {"target": value}
    raise ValueError(
        'target must be "xi", "limit", a finite number or a function of (model, sigma), such as '
        f'"mine.py:truth", not {given!r}'
    )


def with_xi_by_sigma(model: Any, sigma: list[Any]) -> Any:
    """A model as a study lists it, with a table by σ in place of a list of true ξ."""
    if not isinstance(model, Mapping):
        return model
    model = table(model, ["true_xi"])
    if isinstance(model.get("true_xi"), list | tuple):
        if len(model["true_xi"]) != len(sigma):
            raise ValueError(f"models: true_xi must list one value for each of {sigma}")
        model["true_xi"] = dict(zip(map(str, sigma), model["true_xi"], strict=True))
    return model


def stated_xi(model: Entry, sigmas: Sequence[float | None]) -> dict[float | None, float]:
    """True ξ at these σ, as far as the model's entry states it."""
    stated = model.true_xi
    if stated is None:
        return {}
    by_sigma = stated if isinstance(stated, Mapping) else dict.fromkeys(sigmas, stated)
    pairs = [(number(sigma), number(value)) for sigma, value in by_sigma.items()]
    for sigma, value in pairs:
        if not (is_number(value) and 0 <= value <= 1) or isinstance(sigma, str):
            raise ValueError(
                f"models: true_xi must be a number from 0 to 1, a list of them that follows sigma, "
                f'or a table such as {{ "0.1" = 0.84 }}, not {stated!r}'
            )
    return {sigma: float(value) for sigma, value in pairs if sigma in sigmas}
