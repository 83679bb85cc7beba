"""True ξ of a continuous Y by adaptive quadrature.

With F(t) = P(Y ≤ t) and G = P(Y ≤ t | X), Theorem 1 becomes

    ξ = 1 − 6 ∫ E[G (1 − G)] dF(t).

Integrating against dF needs no density, and F at a panel's ends shows all the mass within it, so
no narrow peak goes unseen. `scipy.integrate` has no such rule, and nesting its `quad` takes
minutes at small σ. Here all panels of a level are one array.

Products are summed by `einsum`, since the last digits of `@` depend on the processor.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

#: For an array of t, the arrays F(t) and E[G(1 − G)], and a bound on their error.
Profile = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, float]]

_TOLERANCE = 1e-12  # for one panel
_WORST_ERROR = 1e-5  # for ξ
_DEPTH = 48
_FIRST_PANELS = 32


def _rule(points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Chebyshev nodes on [0, 1], weights w for ∫a, S with a·S·b = ∫a db, and values → series."""
    degree, k = points - 1, np.arange(points)
    nodes = np.array([-math.cos(math.pi * j / degree) for j in k])
    halved = np.where(k % degree, 1.0, 0.5)
    series = chebyshev.chebvander(nodes, degree).T * np.outer(halved, halved) * 2 / degree
    areas = np.array([0.0 if j % 2 else 2 / (1 - j * j) for j in range(2 * points)])  # ∫Tⱼ
    products = (areas[k[:, None] + k] + areas[abs(k[:, None] - k)]) / 2  # ∫TₖTₗ
    stieltjes = np.einsum("ki,kl,lj->ij", series, products[:, :-1], chebyshev.chebder(series))
    return (nodes + 1) / 2, np.einsum("k,ki->i", areas[k], series) / 2, stieltjes, series


_NODES, _WEIGHTS, _STIELTJES, _SERIES = _rule(17)


def _weighted(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.einsum("pi,i->p", rows, weights)


def _roughness(values: np.ndarray) -> np.ndarray:
    """The last Chebyshev coefficients of each panel, which bound what the nodes cannot show."""
    return np.abs([_weighted(values, row) for row in _SERIES[-3:]]).sum(axis=0)


def _to_split(error: np.ndarray, depth: int, budget: int) -> np.ndarray:
    if depth == _DEPTH - 1:
        return np.zeros(error.size, bool)
    split = error > _TOLERANCE
    return split if split.sum() <= budget else error > np.partition(error, -budget)[-budget]


def xi_from_profile(profile: Profile, edges: np.ndarray) -> float:
    """ξ, given first panels that hold all but about 1e-7 of Y's mass."""
    start, width = edges[:-1], np.diff(edges)
    integral = total_error = 0.0
    for depth in range(_DEPTH):
        t = start[:, None] + width[:, None] * _NODES
        flat_cdf, flat_variance, inner_error = profile(t.ravel())
        cdf, variance = flat_cdf.reshape(t.shape), flat_variance.reshape(t.shape)
        mass = np.abs(cdf[:, -1] - cdf[:, 0])
        error = mass * (_roughness(cdf) + _roughness(variance))
        split = _to_split(error, depth, budget=64) & (error > mass * inner_error)
        parts = np.einsum("pi,ij,pj->p", variance, _STIELTJES, cdf - cdf[:, :1])
        integral += parts[~split].sum()
        total_error += (error + mass * inner_error)[~split].sum()
        if not split.any():
            break
        width = np.tile(width[split] / 2, 2)
        start = np.concatenate([start[split], start[split] + width[: split.sum()]])
    if not 6 * total_error < _WORST_ERROR:
        raise ArithmeticError(
            "the integral for true ξ does not converge. Y may take some value with positive "
            "probability, or f may vary too fast"
        )
    return float(min(max(1 - 6 * integral, 0.0), 1.0))


def mixture_profile(
    signal: Callable[[np.ndarray], np.ndarray],
    cdf_given_signal: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> Profile:
    """The profile of a Y that depends on signal(U), for U uniform on (0, 1)."""

    def profile(t: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        sums = np.zeros((3, t.size))
        owner, panel = np.divmod(np.arange(t.size * _FIRST_PANELS), _FIRST_PANELS)
        for depth in range(_DEPTH):
            width = 0.5**depth / _FIRST_PANELS
            distinct, which = np.unique(panel, return_inverse=True)  # many t share a panel
            u = np.clip((distinct[:, None] + _NODES) * width, 2.0**-53, 1 - 2.0**-53)
            g = cdf_given_signal(t[owner, None], signal(u)[which])
            variance = g * (1 - g)
            error = width * (_roughness(g) + _roughness(variance))
            split = _to_split(error, depth, budget=t.size * 256)
            parts = width * _weighted(g, _WEIGHTS), width * _weighted(variance, _WEIGHTS), error
            for total, part in zip(sums, parts, strict=True):
                total += np.bincount(owner[~split], part[~split], t.size)
            if not split.any():
                break
            owner = np.tile(owner[split], 2)
            panel = np.concatenate([2 * panel[split], 2 * panel[split] + 1])
        return sums[0], sums[1], float(sums[2].max())

    return profile


def finite_mixture_profile(
    signal: np.ndarray, weights: np.ndarray, noise_cdf: Callable[[np.ndarray], np.ndarray]
) -> Profile:
    """The profile of Y = signal[i] + noise, with i drawn by `weights`."""

    def profile(t: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        cdf, variance = np.zeros(t.size), np.zeros(t.size)
        for start in range(0, signal.size, 1024):
            part = slice(start, start + 1024)
            g = noise_cdf(t[:, None] - signal[part])
            cdf += _weighted(g, weights[part])
            variance += _weighted(g * (1 - g), weights[part])
        return cdf, variance, 0.0

    return profile
