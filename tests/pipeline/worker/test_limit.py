"""The limit of an estimator, from its means at three sizes."""

import math

import numpy as np
import pytest

from pipeline import Study
from pipeline.worker.estimator_limit import Mean, limit_of, sample_counts, simulated_limit
from pipeline.worker.failures import Failure


def limit(function, on_error="stop", **keys):
    study = Study(models="bivariate_normal", n=20, estimators={"name": function, **keys})
    return simulated_limit(0, study.models[0], None, study.estimators[0], on_error, None, None)


def limits_with_bias(bias):
    """Of 2,000 simulations of an estimator that tends to 0, with a variance of 1/n."""
    counts = sample_counts(Study(models=8, n=9, estimators=lambda x, y, rng: 0).estimators[0])
    rng, errors = np.random.default_rng(0), {n: (n * r) ** -0.5 for n, r in counts.items()}
    found = [
        limit_of([Mean(rng.normal(bias(n), error), error) for n, error in errors.items()])
        for _ in range(2000)
    ]
    return np.array([truth[:2] for truth in found]).T


@pytest.mark.parametrize("factor", [0, 0.03, 0.3, 3])
@pytest.mark.parametrize("power", [1, 0.5, 0.33])
def test_the_error_of_a_limit_covers_the_drift_that_is_left(factor, power):
    values, errors = limits_with_bias(lambda n: factor * n**-power)
    assert np.isnan(values).mean() < 0.005
    assert (abs(values) > 4 * errors).mean() < 0.01


def test_a_mean_that_does_not_settle_has_no_limit():
    assert np.isnan(limits_with_bias(math.log)[0]).all()
    assert math.isnan(limit(lambda x, y, rng: x @ y).value)


def test_a_drift_without_noise_is_extrapolated_and_not_exact():
    found = limit(lambda x, y, rng: 0.3 + len(x) ** -0.5)
    assert found.value == pytest.approx(0.3) and found.error > 2160**-0.5
    assert limit(lambda x, y, rng: 0.3).value == 0.3


def test_an_estimator_gets_samples_that_suit_quadratic_memory():
    assert limit(lambda x, y, rng: np.full(len(x), x.size <= 2160), vectorized=True).value == 1


def test_an_estimator_may_fail_on_small_samples_but_not_on_large_ones():
    assert limit(lambda x, y, rng: 1 + 0 * x[100]).value == 1
    assert isinstance(limit(lambda x, y, rng: 1 / (len(x) < 1000)), Failure)
    assert math.isnan(limit(lambda x, y, rng: 1 / (len(x) < 1000), "record").value)
