"""The models on which the calibrated interval is measured.

The constants of the interval were chosen on PAPER, STANDARD, HARDER, ROUGH, NOISELESS and RARE.
HELD_OUT and HELD_OUT_ROUGH played no part in that, and say what to expect of other data.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

import xicalc
from xicalc import batch

Generator = np.random.Generator
DrawX = Callable[[Generator, tuple[int, int]], np.ndarray]
DrawY = Callable[[Generator, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Conditional:
    """A law of X, and a law of Y given X."""

    x: DrawX
    y: DrawY
    known_xi: float | None = None

    def draw(self, rng: Generator, rows: int, n: int) -> tuple[np.ndarray, np.ndarray]:
        x = self.x(rng, (rows, n))
        return x.astype(float), self.y(rng, x).astype(float)

    def true_xi(self) -> float:
        """If it is not known, the mean estimate of eight samples of 500,000 rows."""
        if self.known_xi is not None:
            return self.known_xi
        x, y = self.draw(np.random.default_rng(0), 8, 500_000)
        return float(xicalc.xi(x, y, ties="average", axis=1).mean())


@dataclass(frozen=True)
class BuiltIn:
    """One of the paper's models, at one noise level."""

    model: xicalc.Model
    sigma: float | None = None

    def draw(self, rng: Generator, rows: int, n: int) -> tuple[np.ndarray, np.ndarray]:
        seeds = rng.integers(2**64, size=rows, dtype=np.uint64)
        return batch.draw_batch(self.model, n, self.sigma, seeds)

    def true_xi(self) -> float:
        return self.model.true_xi(self.sigma)


Models = dict[str, Conditional | BuiltIn]


def uniform(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.uniform(-1, 1, shape)


def normal(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape)


def levels(count: int) -> DrawX:
    return lambda rng, shape: rng.integers(count, size=shape)


def noisy(x: DrawX, curve: Callable[[np.ndarray], np.ndarray], sd: float) -> Conditional:
    """A curve with normal noise. Without noise, ξ is 1."""
    return Conditional(x, lambda rng, x: rng.normal(curve(x), sd), None if sd else 1.0)


def binary(x: DrawX, chance: Callable[[np.ndarray], np.ndarray]) -> Conditional:
    return Conditional(x, lambda rng, x: rng.random(x.shape) < chance(x))


def mixture(x: DrawX, share: float, first: DrawY, second: DrawY) -> Conditional:
    """Y follows `first` in a share of the rows, and `second` in the others."""
    return Conditional(
        x, lambda rng, x: np.where(rng.random(x.shape) < share, first(rng, x), second(rng, x))
    )


def bivariate_normal(rho: float) -> Conditional:
    return noisy(normal, lambda x: rho * x, np.sqrt(1 - rho * rho))


def _paper() -> Models:
    models: Models = {}
    for curve in ("linear", "quadratic", "sine"):
        for name in (curve, f"discrete_{curve}"):
            for sigma in (0.1, 0.7):
                models[f"{name} {sigma}"] = BuiltIn(xicalc.model(name), sigma)
    independent = [f"independent_{kind}" for kind in ("uniform", "discrete", "binomial")]
    return models | {n: BuiltIn(xicalc.model(n)) for n in ("bernoulli_product", *independent)}


PAPER = _paper()

STANDARD: Models = {
    **{f"gaussian_{rho}": bivariate_normal(rho) for rho in (0.3, 0.7, 0.95, 0.995)},
    "step": noisy(uniform, lambda x: np.take([-3, 2, -4, -3], np.digitize(x, [-0.5, 0, 0.5])), 1),
    "w_shape": noisy(uniform, lambda x: np.abs(np.abs(x) - 0.5), 0.075),
    "eight_periods": noisy(uniform, lambda x: np.cos(8 * np.pi * x), 0.3),
    "cauchy_noise": Conditional(uniform, lambda rng, x: x + rng.standard_cauchy(x.shape) / 10),
    "circle": Conditional(
        uniform,
        lambda rng, x: rng.normal(np.copysign(np.sqrt(1 - x**2), uniform(rng, x.shape)), 0.09),
    ),
    "funnel": Conditional(uniform, lambda rng, x: rng.normal(0, x + 1)),
    "logistic": binary(normal, expit),
    "steep_logistic": binary(normal, lambda x: expit(5 * x)),
    "rare_logistic": binary(normal, lambda x: expit(2 * x - 3)),
    "poisson": Conditional(normal, lambda rng, x: rng.poisson(np.exp(x))),
    "four_groups": noisy(levels(4), lambda x: np.take([0, 2, 1, 4], x), 1),
    "rounded": Conditional(
        lambda rng, shape: np.rint(rng.normal(0, 10, shape)),
        lambda rng, x: np.rint(rng.normal((x + rng.uniform(-0.5, 0.5, x.shape)) / 2, 2)),
    ),
    "floor_at_zero": Conditional(uniform, lambda rng, x: rng.normal(x, 0.3).clip(0)),
    "contaminated": mixture(uniform, 0.7, lambda _, x: x**2, lambda rng, x: rng.random(x.shape)),
    "half_noise": Conditional(
        uniform, lambda rng, x: np.where(x > 0, rng.normal(x, 0.02), uniform(rng, x.shape))
    ),
}

HARDER: Models = {
    "skewed_noise": Conditional(uniform, lambda rng, x: x + rng.exponential(0.4, x.shape)),
    "uniform_noise": Conditional(uniform, lambda rng, x: x + uniform(rng, x.shape) / 3),
    "cross": mixture(
        uniform, 0.5, lambda rng, x: rng.normal(x, 0.1), lambda rng, x: rng.normal(-x, 0.1)
    ),
    "few_outliers": mixture(
        uniform, 0.9, lambda rng, x: rng.normal(x, 0.1), lambda rng, x: uniform(rng, x.shape)
    ),
    "sawtooth": noisy(uniform, lambda x: x % 1, 0.1),
    "one_jump": noisy(uniform, np.sign, 0.3),
    "bump": noisy(uniform, lambda x: np.exp(-20 * x**2), 0.15),
    "three_periods": noisy(uniform, lambda x: np.sin(3 * np.pi * x), 0.5),
    "two_groups": noisy(levels(2), lambda x: x, 1),
    "two_close_groups": noisy(levels(2), lambda x: x, 3),
    "thirty_levels": noisy(levels(30), lambda x: x, 5),
    "poisson_x": noisy(lambda rng, shape: rng.poisson(3, shape), np.sqrt, 0.3),
    "x_at_zero": noisy(lambda rng, shape: normal(rng, shape).clip(0), lambda x: x, 0.4),
    "likert": Conditional(levels(5), lambda rng, x: np.rint(rng.normal(x, 0.8)).clip(0, 4)),
    "three_classes": Conditional(
        normal, lambda rng, x: np.digitize(rng.normal(x, 0.5), [-0.5, 0.7])
    ),
    "zero_inflated": Conditional(
        uniform, lambda rng, x: (rng.random(x.shape) < 0.6) * rng.lognormal(2 * x, 0.5)
    ),
    "flipped_labels": binary(uniform, lambda x: np.where(x > 0, 0.9, 0.1)),
    "ceiling": Conditional(normal, lambda rng, x: np.minimum(rng.normal(x, 0.5), 0)),
    "independent_coin": Conditional(uniform, lambda rng, x: rng.random(x.shape) < 0.3, 0.0),
}

#: Curves with several jumps, or with turns that take a few hundred rows to follow.
ROUGH: Models = {
    **{
        f"{2 * rate:g} teeth {sd}": noisy(uniform, lambda x, rate=rate: rate * (x + 1) % 1, sd)
        for rate, sds in ((1, [0.03]), (1.5, [0.05, 0.15]), (2, [0.05, 0.15, 0.3]), (3, [0.15]))
        for sd in sds
    },
    **{
        f"{2 * rate} stripes {sd}": noisy(uniform, lambda x, rate=rate: np.floor(rate * x) % 2, sd)
        for rate, sd in ((2, 0.1), (2, 0.4), (4, 0.3))
    },
    "shuffled_steps": noisy(uniform, lambda x: 3 * np.floor(4 * x) % 8, 0.7),
    "zigzag": noisy(uniform, lambda x: np.abs(2 * x % 1 - 0.5), 0.05),
    "doppler": noisy(uniform, lambda x: np.sin(2.205 * np.pi / (np.abs(x) + 0.2)), 0.3),
    "four_periods": noisy(uniform, lambda x: np.sin(4 * np.pi * x), 0.2),
    "binary_stripes": binary(uniform, lambda x: 0.08 + 0.84 * (np.floor(2 * x) % 2)),
}

NOISELESS: Models = {
    "line": noisy(uniform, lambda x: x, 0),
    "parabola": noisy(uniform, np.square, 0),
    "two_periods": noisy(uniform, lambda x: np.sin(2 * np.pi * x), 0),
    "w": noisy(uniform, lambda x: np.abs(np.abs(x) - 0.5), 0),
    "saw": noisy(uniform, lambda x: 1.5 * x % 1, 0),
    "threshold": noisy(uniform, lambda x: x > 0.3, 0),
    "stripes": noisy(uniform, lambda x: np.floor(2 * x) % 2, 0),
    "stairs": noisy(normal, np.rint, 0),
    "six_values": noisy(levels(6), lambda x: x * 5 % 7, 0),
    "twenty_values": noisy(levels(20), lambda x: x * 7 % 23, 0),
    "rounded_parabola": noisy(lambda rng, shape: np.rint(rng.normal(0, 20, shape)), np.square, 0),
}

RARE: Models = {
    **{
        f"product {p} {p_prime}": BuiltIn(xicalc.model("bernoulli_product", p=p, p_prime=p_prime))
        for p, p_prime in ((0.02, 0.5), (0.1, 0.1), (0.05, 0.3), (0.02, 0.9), (0.006, 0.5))
    },
    **{
        f"independent {p}": Conditional(uniform, lambda rng, x, p=p: rng.random(x.shape) < p, 0.0)
        for p in (0.003, 0.012, 0.03)
    },
    "tail": binary(normal, lambda x: expit(2 * x - 6)),
    "steep_tail": binary(normal, lambda x: expit(6 * x - 13)),
    "rare_zeros": binary(normal, lambda x: expit(1.5 * x + 4.5)),
    "sparse_counts": Conditional(normal, lambda rng, x: rng.poisson(np.exp(1.5 * x - 4.5))),
    "rare_amounts": Conditional(
        uniform, lambda rng, x: (rng.random(x.shape) < 0.4 * (x > 0.9)) * rng.random(x.shape)
    ),
}

HELD_OUT: Models = {
    "gamma_regression": Conditional(uniform, lambda rng, x: rng.gamma(3, np.exp(1.5 * x))),
    "student_noise": Conditional(normal, lambda rng, x: x + 0.3 * rng.standard_t(2, x.shape)),
    "damped_wave": noisy(uniform, lambda x: np.exp(-x) * np.cos(5 * x), 0.4),
    "broken_line": noisy(uniform, lambda x: np.where(x < 0.2, x, x - 0.8), 0.15),
    "staircase": noisy(uniform, lambda x: np.floor(2.5 * x), 0.4),
    "two_lines": mixture(
        uniform, 0.65, lambda rng, x: rng.normal(x, 0.15), lambda rng, x: rng.normal(x + 1, 0.15)
    ),
    "mostly_noise": mixture(
        normal, 0.35, lambda rng, x: rng.normal(x, 0.2), lambda rng, x: normal(rng, x.shape)
    ),
    "variance_jump": Conditional(uniform, lambda rng, x: rng.normal(0, np.where(x > 0, 5, 0.5))),
    "negative_binomial": Conditional(
        uniform, lambda rng, x: rng.negative_binomial(2, expit(-2 * x - 1))
    ),
    "dose_response": Conditional(levels(7), lambda rng, x: rng.binomial(10, expit(x - 3.0))),
    "geometric_x": Conditional(
        lambda rng, shape: rng.geometric(0.25, shape), lambda rng, x: rng.lognormal(np.log(x), 0.5)
    ),
    "twelve_categories": noisy(levels(12), lambda x: x * 5 % 12, 2.5),
    "binary_valley": binary(uniform, lambda x: 0.1 + 0.8 * x**2),
    "two_by_two": binary(levels(2), lambda x: 0.25 + 0.5 * x),
    "censored_times": Conditional(
        normal, lambda rng, x: np.minimum(rng.weibull(2, x.shape) * np.exp(x), 1.5)
    ),
    "heaped_ages": Conditional(
        lambda rng, shape: np.rint(rng.uniform(20, 80, shape)),
        lambda rng, x: 5 * np.rint(rng.normal(x / 5, 1.5)),
    ),
}

HELD_OUT_ROUGH: Models = {
    "uneven_blocks": noisy(
        uniform,
        lambda x: np.take([0, 3, -1, 2, 5, 1], np.digitize(x, [-0.7, -0.55, 0, 0.3, 0.75])),
        0.6,
    ),
    "wrapped_angle": Conditional(normal, lambda rng, x: rng.normal(4 * x, 0.5) % (2 * np.pi)),
    "chirp": noisy(uniform, lambda x: np.sin(6 * (x + 1) ** 2), 0.3),
    "sine_with_jumps": noisy(
        uniform, lambda x: np.sin(4 * x) - np.sign(x + 0.4) + np.sign(x - 0.45), 0.25
    ),
    "spikes": noisy(uniform, lambda x: np.exp(-40 * (1.5 * x % 1 - 0.5) ** 2), 0.12),
    "shift_counts": Conditional(
        uniform, lambda rng, x: rng.poisson(np.take([2, 12, 6], np.floor(3 * x).astype(int) % 3))
    ),
    "decays": Conditional(uniform, lambda rng, x: rng.lognormal(-3 * (1.7 * x % 1), 0.35)),
    "binary_bands": binary(normal, lambda x: np.where(np.sin(3 * x) > 0, 0.85, 0.1)),
    "rounded_ramps": noisy(
        lambda rng, shape: np.rint(200 * uniform(rng, shape)), lambda x: x % 130, 15
    ),
    "tangent": noisy(uniform, lambda x: np.tan(5 * x), 0.5),
}
