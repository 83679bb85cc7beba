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
    """All parameters of a model, with their defaults for those not given."""
    known = {key: p.default for key, p in inspect.signature(MODELS[name]).parameters.items()}
    for key in parameters:
        if key not in known:
            raise ValueError(f"{name} has no parameter {key!r}. {checks.suggestion(key, known)}")
    return known | parameters


def model(name_or_number: str | int, **parameters: Any) -> Model:
    """Make a built-in model: a joint distribution of X and Y whose true ξ is known.

    Use one to see how an estimator, interval or test behaves, alone or in a study. For a
    distribution that is not listed here, see `AdditiveModel`, `TableModel` and `Model`.

    Parameters
    ----------
    name_or_number : str or int
        A name from the Notes. The ten models of the paper [1]_ also go by their numbers.
    **parameters
        The model's parameters, as listed in the Notes with their defaults.

    Returns
    -------
    Model
        ``sample(n, sigma, rng)`` draws n pairs, and ``true_xi(sigma)`` gives the population value
        of ξ. A model without σ ignores `sigma`.

    Raises
    ------
    ValueError
        If the name or a parameter is unknown, or a parameter is out of range.

    See Also
    --------
    AdditiveModel : Y = f(X) + σ·ε for any f, X and ε.
    TableModel : Any discrete joint distribution.
    Model : The base class, for everything else.

    Notes
    -----
    Unless a line says otherwise, X is uniform on (−1, 1) and ε is standard normal. A grid of m has
    m equally likely, equally spaced values from −1 to 1. The paper's models are:

    1. "linear": Y = X + σε.
    2. "quadratic": Y = X² + σε.
    3. "sine": Y = sin(2πX) + σε.
    4. "bernoulli_product": Y = XZ, where X is 1 with chance ``p=0.4`` and Z with chance
       ``p_prime=0.5``, and both are 0 otherwise. It has no σ.
    5. "discrete_linear": as 1, with X on a grid of ``m=6``, and ε the number of heads among
       ``m_prime=2`` fair coins, scaled to mean 0 and variance 1.
    6. "discrete_quadratic": as 2, with the X and ε of 5.
    7. "discrete_sine": as 3, with the X and ε of 5.
    8. "independent_uniform": Y is uniform too. It has no σ.
    9. "independent_discrete": X is on a grid of ``m=3`` and Y on one of ``m_prime=6``. It has no σ.
    10. "independent_binomial": X is binomial with ``m=3`` and ``p=0.5``, and Y with ``m_prime=6``
        and ``p_prime=0.3``. It has no σ.

    In the alternatives of Chatterjee's power study [2]_, σ is his noise level λ, from 0 to 1. A
    larger σ adds more noise by the same formula.

    - "chatterjee_linear": Y = 0.5X + 3σε.
    - "chatterjee_step": Y = f(X) + 10σε, where f is −3, 2, −4 and −3 on the four quarters.
    - "chatterjee_w": Y = abs(abs(X) − 0.5) + 0.75σε.
    - "chatterjee_sinusoid": Y = cos(8πX) + 3σε.
    - "chatterjee_circle": Y = ±√(1 − X²) + 0.9σε, with a random sign.
    - "chatterjee_heteroskedastic": Y = 3(3 − 2σ)ε where abs(X) < 0.5, and 3σε elsewhere. At σ = 1,
      X and Y are independent, and a larger σ counts as 1.

    "bivariate_normal" has standard normal X and Y with correlation ``rho=0.5``, and no σ. Its ξ is
    3/π · arcsin((1 + ρ²)/2) − 1/2.

    References
    ----------
    .. [1] C. Dalitz, J. Arning and S. Goebbels (2024). A simple bias reduction for Chatterjee's
       correlation. Journal of Statistical Theory and Practice 18, 51.
    .. [2] S. Chatterjee (2021). A new coefficient of correlation. Journal of the American
       Statistical Association 116, 2009-2022.

    Examples
    --------
    The estimate from a large sample is close to the true value.

    >>> from xicalc import xi
    >>> sine = model("sine")
    >>> round(sine.true_xi(sigma=0.5), 6)
    0.461851
    >>> x, y = sine.sample(100_000, sigma=0.5, rng=1)
    >>> print(xi(x, y).round(2))
    0.46

    Parameters are given by name.

    >>> round(model("bivariate_normal", rho=0.8).true_xi(), 3)
    0.418
    """
    name = model_name(name_or_number)
    parameters = model_parameters(name, parameters)
    made = MODELS[name](**parameters)
    made._built_in = name, parameters
    return made


def built_in_origin(model: Any) -> tuple[str, dict[str, Any]] | None:
    """The name and parameters of a model that `model` made, and None for any other object."""
    return model._built_in if isinstance(model, Model) else None
