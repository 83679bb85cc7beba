"""What every model offers."""

import abc
from typing import Any

import numpy as np

from xicalc import _seeds, checks
from xicalc._inputs import as_ordered
from xicalc._kernels import streams

Sample = tuple[np.ndarray, np.ndarray]

_FLOAT = np.dtype(np.float64)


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
    return checks.count("n", n, 1, 2**31 - 1)


def draws_batches(model: Any) -> bool:
    """False for a user's subclass of a table that has its own `sample`."""
    return getattr(type(model), "sample", None) is BatchedModel.sample


def draw_batch(model: Any, n: int, sigma: float | None, seeds: np.ndarray) -> Sample:
    """One sample for each seed, in rows, from a model for which `draws_batches` is true."""
    return model._draw(n, sigma, seeds)


def draw_one(model: Any, n: int, sigma: float | None, seed: np.uint64) -> Sample:
    """The sample that a seed stands for, from anything with a `sample` method."""
    if draws_batches(model):
        x, y = model._draw(n, sigma, np.array([seed]))
        return x[0], y[0]
    return checked_sample(model.sample(n, sigma, _seeds.generator(seed, streams.SAMPLE)), n)


def checked_sample(drawn: Any, n: int) -> Sample:
    """What a user's model returned, as two flat arrays of n numbers with the same order."""
    try:
        x, y = drawn
    except (TypeError, ValueError):
        raise ValueError(f"a model must return (x, y), not {type(drawn).__name__}") from None
    are_floats = type(x) is type(y) is np.ndarray and x.dtype is y.dtype is _FLOAT
    if are_floats and x.shape == y.shape == (n,):
        return x, y
    x, y = as_ordered(x, "x"), as_ordered(y, "y")
    if not all(len(array) == array.size == n for array in (x, y)):
        raise ValueError(f"a model must return n = {n} pairs, not shapes {x.shape} and {y.shape}")
    return x.ravel(), y.ravel()
