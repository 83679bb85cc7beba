import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from pipeline.measures.power_law import fit_variance


def test_noise_alone_does_not_count_as_a_curve():
    rng, n = np.random.default_rng(0), np.array([20, 100, 500, 2500])
    variances = rng.chisquare(499, (200, 4)) / 499 / n
    laws = [fit_variance(pd.DataFrame({"n": n, "variance": v, "valid": 500})) for v in variances]
    assert sum(law.is_curved for law in laws) <= 2
    assert_allclose(np.std([law.exponent for law in laws]), laws[0].exponent_error, rtol=0.2)
