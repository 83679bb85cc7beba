"""The built-in models by name."""

import inspect
from collections.abc import Callable
from typing import Any

from xicalc import checks
from xicalc._models.alternatives import ALTERNATIVES
from xicalc._models.base import Model
from xicalc._models.paper import PAPER_MODELS

MODELS: dict[str, Callable[..., Model]] = {**PAPER_MODELS, **ALTERNATIVES}


def model_name(name_or_number: Any) -> str:
    if checks.is_number(name_or_number):
        number = checks.count("a model's number", name_or_number, 1, len(PAPER_MODELS))
        return list(PAPER_MODELS)[number - 1]
    return checks.one_of("model", name_or_number, MODELS)


def model_parameters(name: str, parameters: dict[str, Any]) -> dict[str, Any]:
    """All parameters of a model, with the paper's values for those not given."""
    known = {key: p.default for key, p in inspect.signature(MODELS[name]).parameters.items()}
    for key in parameters:
        if key not in known:
            raise ValueError(f"{name} has no parameter {key!r}. {checks.suggestion(key, known)}")
    return known | parameters


def model(name_or_number: str | int, **parameters: Any) -> Model:
    """One of the paper's ten models.

    Parameters
    ----------
    name_or_number
        1 "linear", 2 "quadratic", 3 "sine", 4 "bernoulli_product", 5 "discrete_linear",
        6 "discrete_quadratic", 7 "discrete_sine", 8 "independent_uniform",
        9 "independent_discrete" or 10 "independent_binomial".
    **parameters
        `p` and `p_prime` for models 4 and 10, `m` and `m_prime` for 5 to 7, 9 and 10. The defaults
        are the paper's.

    Returns
    -------
    Model
        With ``sample(n, sigma, rng)`` and ``true_xi(sigma)``. Models 4 and 8 to 10 ignore σ.

    Examples
    --------
    >>> round(model("sine").true_xi(0.5), 6)
    0.461851
    >>> x, y = model(4, p=0.2).sample(100, rng=1)
    """
    name = model_name(name_or_number)
    parameters = model_parameters(name, parameters)
    made = MODELS[name](**parameters)
    made._built_in = name, parameters
    return made


def built_in_origin(model: Any) -> tuple[str, dict[str, Any]] | None:
    """The name and parameters of a model that `model` made, and None for any other object."""
    return model._built_in if isinstance(model, Model) else None
