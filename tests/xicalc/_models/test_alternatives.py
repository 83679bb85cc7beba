"""Chatterjee's six alternatives and the bivariate normal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xicalc
from xicalc import batch

#: The mean and the standard deviation of Y given X, at λ = 0.2.
DEFINITIONS = {
    "chatterjee_linear": lambda x: (0.5 * x, 0.6),
    "chatterjee_step": lambda x: (np.select([x < -0.5, x < 0, x < 0.5], [-3, 2, -4], -3), 2),
    "chatterjee_w": lambda x: (abs(abs(x) - 0.5), 0.15),
    "chatterjee_sinusoid": lambda x: (np.cos(8 * np.pi * x), 0.6),
    "chatterjee_heteroskedastic": lambda x: (0, 3 * (2.4 * (abs(x) < 0.5) + 0.2)),
    "bivariate_normal": lambda x: (0.5 * x, 0.75**0.5),
}
NAMES = [*DEFINITIONS, "chatterjee_circle"]


@pytest.mark.parametrize("name", DEFINITIONS)
def test_samples_follow_the_definition(name):
    x, y = xicalc.model(name).sample(100_000, 0.2, rng=1)
    mean, sd = DEFINITIONS[name](x)
    assert stats.kstest((y - mean) / sd, "norm").pvalue > 1e-4
    law = stats.norm() if name == "bivariate_normal" else stats.uniform(-1, 2)
    assert stats.kstest(x, law.cdf).pvalue > 1e-4


def test_the_circle_has_its_radius_and_its_noise():
    x, exact = xicalc.model("chatterjee_circle").sample(10_000, 0, rng=1)
    noisy = xicalc.model("chatterjee_circle").sample(10_000, 0.5, rng=1)[1]
    assert_allclose(x**2 + exact**2, 1)
    assert stats.kstest((noisy - exact) / 0.45, "norm").pvalue > 1e-4


@pytest.mark.parametrize("sigma", [0, 0.2])
@pytest.mark.parametrize("name", NAMES)
def test_large_samples_approach_true_xi(name, sigma):
    model = xicalc.model(name)
    values = xicalc.xi(*batch.draw_batch(model, 20_000, sigma, batch.seeds(name, 0, 20)), axis=1)
    if (true_xi := model.true_xi(sigma)) == 1:
        assert values.min() > 1 - 3 * 16 / 20_000  # each of 16 monotone pieces costs at most 3/n
    else:
        assert abs(values.mean() - true_xi) < 4.5 * stats.sem(values)


@pytest.mark.parametrize("sigma", [0.01, 1, 5])
def test_true_xi_equals_that_of_the_same_law_written_otherwise(sigma):
    step = stats.rv_discrete(values=([-4, -3, 2], [0.25, 0.5, 0.25]))
    for name, same, scale in [
        ("chatterjee_linear", xicalc.model("linear"), 6),
        ("chatterjee_w", xicalc.model("linear"), 3),
        ("chatterjee_sinusoid", xicalc.model("sine"), 3),
        ("chatterjee_step", xicalc.AdditiveModel(lambda x: x, step), 10),
    ]:
        expected = same.true_xi(scale * sigma)
        assert xicalc.model(name).true_xi(sigma) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_a_sample_is_the_same_in_any_batch(name):
    seeds, model = batch.seeds("any", 0, 5), xicalc.model(name)
    x, y = batch.draw_batch(model, 11, 0.5, seeds)
    assert_array_equal(batch.draw_one(model, 11, 0.5, seeds[3]), (x[3], y[3]))


def test_the_ends_of_the_parameters():
    spread = xicalc.model("chatterjee_heteroskedastic")
    assert spread.true_xi(1) == spread.true_xi(2) == 0
    assert_array_equal(spread.sample(9, 1, rng=1), spread.sample(9, 2, rng=1))
    assert [xicalc.model("bivariate_normal", rho=r).true_xi() for r in (-1, 0, 1)] == [1, 0, 1]
    with pytest.raises(ValueError, match="rho must be a number from -1 to 1"):
        xicalc.model("bivariate_normal", rho=1.1)
