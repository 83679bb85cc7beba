"""What every model offers."""

import abc
import math
from typing import Any

import numpy as np

from xicalc import _options, _seeds
from xicalc._inputs import as_ordered
from xicalc._kernels import streams

Sample = tuple[np.ndarray, np.ndarray]

#: Outside this range a float cannot keep signal and noise apart well enough to tell ties.
SIGMA_RANGE = (1e-9, 1e6)


class Model(abc.ABC):
    """A joint distribution of X and Y, perhaps with a noise level σ.

    A subclass defines `sample`. It may define `true_xi`, and set `uses_sigma` to False.

    Examples
    --------
    >>> class Mirror(Model):
    ...     uses_sigma = False
    ...
    ...     def sample(self, n, sigma=None, rng=None):
    ...         x = np.random.default_rng(rng).normal(size=n)
    ...         return x, abs(x)
    ...
    ...     def true_xi(self, sigma=None):
    ...         return 1.0
    >>> Mirror().sample(5)[1].shape
    (5,)
    """

    uses_sigma: bool = True
    #: The name and parameters, if `xicalc.model` made it.
    _built_in: tuple[str, dict[str, Any]] | None = None

    @abc.abstractmethod
    def sample(self, n: int, sigma: float | None = None, rng: _seeds.Rng = None) -> Sample:
        """Draw n independent pairs, and return x and y."""

    def true_xi(self, sigma: float | None = None) -> float:
        """The value that ξₙ tends to, NaN if Y is constant. Without it, a study simulates one."""
        raise NotImplementedError(f"{type(self).__name__} does not define true_xi")


class BatchedModel(Model):
    """A model that draws whole batches, of which one sample is the special case."""

    def sample(self, n: int, sigma: float | None = None, rng: _seeds.Rng = None) -> Sample:
        """Draw n independent pairs, and return x and y."""
        x, y = self._draw(checked_n(n), sigma, _seeds.from_rng(rng, 1))
        return x[0], y[0]

    @abc.abstractmethod
    def _draw(self, n: int, sigma: float | None, seeds: np.ndarray) -> Sample:
        """One sample for each seed, in rows."""


def checked_n(n: Any) -> int:
    return _options.count("n", n, 1, 2**31 - 1)


def checked_sigma(sigma: Any) -> float:
    if sigma is None:
        raise ValueError("this model needs sigma, the scale of its noise")
    if not (_options.is_number(sigma) and 0 <= sigma < math.inf):
        raise ValueError(f"sigma must be a finite number that is not negative, not {sigma!r}")
    least, most = SIGMA_RANGE
    if sigma and not least <= sigma <= most:
        raise ValueError(f"sigma must be 0, or from {least:g} to {most:g}, not {sigma!r}")
    return float(sigma)


def draws_batches(model: Any) -> bool:
    """False for a user's subclass of a table that has its own `sample`."""
    return getattr(type(model), "sample", None) is BatchedModel.sample


def draw_one(model: Any, n: int, sigma: float | None, seed: np.uint64) -> Sample:
    """The sample that a seed stands for, from anything with a `sample` method."""
    if draws_batches(model):
        x, y = model._draw(n, sigma, np.array([seed]))
        return x[0], y[0]
    drawn = model.sample(n, sigma, _seeds.generator(seed, streams.SAMPLE))
    try:
        x, y = drawn
    except (TypeError, ValueError):
        raise ValueError(f"a model must return (x, y), not {type(drawn).__name__}") from None
    x, y = as_ordered(x, "x"), as_ordered(y, "y")
    if not all(len(array) == array.size == n for array in (x, y)):
        raise ValueError(f"a model must return n = {n} pairs, not shapes {x.shape} and {y.shape}")
    return x.ravel(), y.ravel()
