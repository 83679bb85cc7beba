import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import xicalc
from xicalc import batch

SCIPY = {"pearson": stats.pearsonr, "spearman": stats.spearmanr, "kendall": stats.kendalltau}
RIVALS = [*SCIPY, "dcor", "hoeffding"]
#: How x and y are made from continuous values.
TIES = {
    "none": (np.positive, np.positive),
    "x": (np.round, np.positive),
    "both": (np.round, np.round),
    "flags": (lambda x: 1.0 * (x > 0), lambda y: 1.0 * (y > 0.5)),
}


def drawn(ties, rows, n, slope):
    x, noise = np.random.default_rng(n).normal(size=(2, rows, n))
    x, y = TIES[ties][0](x), TIES[ties][1](slope * x + noise)
    varies = (np.ptp(x, axis=1) > 0) & (np.ptp(y, axis=1) > 0)
    return batch.Samples(x[varies], y[varies], batch.seeds("rivals", 0, varies.sum()))


def plain_dcor(x, y):
    def centred(values):
        d = np.abs(values[:, None] - values)
        return d - d.mean(axis=0) - d.mean(axis=1)[:, None] + d.mean()

    a, b = centred(x), centred(y)
    return np.sqrt(max((a * b).mean(), 0) / np.sqrt((a * a).mean() * (b * b).mean()))


def plain_hoeffding(x, y):
    """Hollander and Wolfe's form, on the scale of SAS and of R's Hmisc."""
    n, r, s = len(x), stats.rankdata(x), stats.rankdata(y)
    q = 0.75 + (np.heaviside(x[:, None] - x, 0.5) * np.heaviside(y[:, None] - y, 0.5)).sum(axis=1)
    d1, d3 = ((q - 1) * (q - 2)).sum(), ((r - 2) * (s - 2) * (q - 1)).sum()
    d2 = ((r - 1) * (r - 2) * (s - 1) * (s - 2)).sum()
    return 30 * ((n - 2) * (n - 3) * d1 + d2 - 2 * (n - 2) * d3) / np.prod(n - np.arange(5.0))


PLAIN = {"dcor": plain_dcor, "hoeffding": plain_hoeffding}


@pytest.mark.parametrize("name", SCIPY)
@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize(("n", "slope"), [(4, 0), (33, 0.3), (34, -0.3), (34, 500), (300, 0.2)])
def test_correlations_and_their_pvalues_are_scipys(name, ties, n, slope):
    samples = drawn(ties, 12, n, slope)
    expected = np.array(
        [tuple(SCIPY[name](*row)) for row in zip(samples.x, samples.y, strict=True)]
    )
    found = batch.TESTS[name].function(samples)
    assert_allclose(batch.ESTIMATORS[name].function(samples)["estimate"], found["statistic"])
    assert_allclose(found["statistic"], expected[:, 0], atol=1e-14)
    # At a correlation of 1, rounding decides between a p-value of 0 and a tiny one.
    perfect = (np.abs(expected[:, 0]) > 1 - 1e-14) & (name != "kendall")
    assert_allclose(found["pvalue"][~perfect], expected[~perfect, 1], rtol=1e-7)
    assert (found["pvalue"][perfect] < 1e-14).all()


@pytest.mark.parametrize("name", PLAIN)
@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("n", [5, 64, 101])
def test_the_fast_statistics_equal_their_definitions(name, ties, n):
    samples = drawn(ties, 6, n, 0.5)
    expected = list(map(PLAIN[name], samples.x, samples.y))
    assert_allclose(batch.TESTS[name].function(samples)["statistic"], expected, atol=1e-10)


def test_hoeffdings_d_is_his_u_statistic():
    samples = drawn("none", 1, 7, 1)
    fives = np.array(list(itertools.permutations(range(7), 5))).T

    def kernel(values):
        below = 1 * (values[fives[1:]] <= values[fives[0]])
        return (below[0] - below[1]) * (below[2] - below[3])

    expected = 30 * np.mean(kernel(samples.x[0]) * kernel(samples.y[0])) / 4
    assert_allclose(batch.TESTS["hoeffding"].function(samples)["statistic"], expected)


@pytest.mark.parametrize("name", PLAIN)
@pytest.mark.parametrize("ties", TIES)
def test_permutation_pvalues_approach_those_of_all_permutations(name, ties):
    samples, count = drawn(ties, 4, 6, 0.5), 20_000
    found = batch.TESTS[name].function(samples, n_resamples=count)["pvalue"]
    for x, y, pvalue in zip(samples.x, samples.y, found, strict=True):
        orders = set(itertools.permutations(y))  # with ties, each stands for equally many
        values = np.array([PLAIN[name](x, np.array(order)) for order in orders])
        exact = np.mean(values >= PLAIN[name](x, y) - 1e-7)
        assert abs(pvalue - exact) <= 4 * np.sqrt(exact * (1 - exact) / count)


def test_permutations_that_differ_only_by_rounding_count_as_equal():
    """One event gives the same statistic at mirrored places, and a larger one further out."""
    n, count = 10, 5000
    x, y = np.tile(0.1 * np.arange(n), (n, 1)), np.eye(n)
    samples = batch.Samples(x, y, batch.seeds("rivals", 0, n))
    found = batch.TESTS["dcor"].function(samples, n_resamples=count)["pvalue"]
    exact = 2 * np.minimum(np.arange(1, n + 1), np.arange(n, 0, -1)) / n
    assert_allclose(found, exact, atol=4 * np.sqrt(0.25 / count))


@pytest.mark.parametrize("name", PLAIN)
@pytest.mark.parametrize("ties", TIES)
def test_permutation_tests_hold_their_level(name, ties):
    samples = drawn(ties, 2000, 30, 0)
    pvalues = batch.TESTS[name].function(samples, n_resamples=19)["pvalue"]
    excess = (np.mean(pvalues <= 0.05) - 0.05) / np.sqrt(0.05 * 0.95 / samples.rows)
    assert pvalues.min() == 1 / 20 and excess < 3
    assert excess > -3 or ties == "flags"


@pytest.mark.parametrize("name", RIVALS)
def test_constant_and_missing_values_give_nan_and_scale_changes_nothing(name):
    x, y = np.tile(np.random.default_rng(0).normal(size=(2, 1, 20)), (1, 7, 1))
    x[0], y[1], x[2, 3], y[3, 4] = 0.1, 0.1, np.nan, np.nan
    x[5], y[5], x[6] = x[5] * 1e200, y[5] * 1e-200, x[6] + 1e6
    samples = batch.Samples(x, y, np.zeros(7, np.uint64))
    for values in batch.TESTS[name].function(samples).values():
        assert np.isnan(values[:4]).all()
        assert_allclose(values[5:], values[4], equal_nan=False)


@pytest.mark.parametrize("name", SCIPY)
@pytest.mark.parametrize("interval", ["normal", "bca"])
def test_resampling_intervals_take_a_rival_as_they_take_scipys_function(name, interval):
    samples, method = drawn("x", 2, 25, 0.5), batch.INTERVALS[interval].function
    ours = method(samples, batch.built_in_estimator(name), n_resamples=30)
    theirs = method(samples, lambda x, y, _: SCIPY[name](x, y)[0], n_resamples=30)
    assert_allclose([ours["low"], ours["high"]], [theirs["low"], theirs["high"]], equal_nan=False)


@pytest.mark.parametrize(
    ("function", "option"),
    [
        (xicalc.xi, "estimator"),
        (xicalc.confidence_interval, "estimator"),
        (xicalc.bootstrap_distribution, "estimator"),
        (xicalc.independence_test, "method"),
    ],
)
def test_the_librarys_functions_neither_take_nor_offer_a_rival(function, option):
    with pytest.raises(ValueError, match="only for studies"):
        function(range(20), range(20), **{option: "spearman"})
    with pytest.raises(ValueError, match="Choose from") as refusal:
        function(range(20), range(20), **{option: "?"})
    assert "spearman" not in str(refusal.value)
