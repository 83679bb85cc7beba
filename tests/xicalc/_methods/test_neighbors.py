"""Lin and Han's test with M neighbors."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import xicalc
from xicalc import batch
from xicalc._methods import neighbor_test


def plain_statistic(ranks, neighbors):
    n = len(ranks)
    total = sum(
        min(ranks[i], ranks[i + m if i + m < n else i])
        for i in range(n)
        for m in range(1, neighbors + 1)
    )
    return -2 + 6 * total / ((n + 1) * (n * neighbors + neighbors * (neighbors + 1) / 4))


def sorting_orders(values):
    """Every order that sorts the values."""
    groups = [np.flatnonzero(np.equal(values, value)) for value in np.unique(values)]
    return [np.concatenate(o) for o in itertools.product(*map(itertools.permutations, groups))]


def plain_averaged(x, y, neighbors):
    rankings = [np.argsort(order) + 1 for order in sorting_orders(y)]
    pairs = itertools.product(rankings, sorting_orders(x))
    return np.mean([plain_statistic(ranks[order].tolist(), neighbors) for ranks, order in pairs])


@pytest.mark.parametrize(
    ("y", "expected"),  # from the tests of Boost.Math
    [([1, 2, 3, 4], 10 / 19), ([4, 3, 2, 1], -34 / 95), ([1, 3, 2, 4], 2 / 5)],
)
def test_the_statistic_has_its_known_values(y, expected):
    assert xicalc.independence_test(range(4), y, neighbors=2).statistic == pytest.approx(expected)


@pytest.mark.parametrize("neighbors", [2, 4])
@pytest.mark.parametrize("x", [[4, 1, 2, 3, 5], [0, 0, 1, 2, 2], [1, 0, 1, 1, 1]])
@pytest.mark.parametrize("y", [[5, 1, 3, 2, 4], [2, 0, 0, 1, 2]])
def test_the_statistic_and_p_value_are_those_of_enumeration(x, y, neighbors):
    def larger(y):
        return max(plain_averaged(x, y, neighbors), plain_averaged(x, np.negative(y), neighbors))

    count, least = 40_000, larger(y) - 1e-12
    exact = np.mean([larger(order) >= least for order in set(itertools.permutations(y))])
    found = xicalc.independence_test(
        x, y, ties="average", neighbors=neighbors, n_resamples=count, rng=1
    )
    assert found.statistic == pytest.approx(plain_averaged(x, y, neighbors))
    assert abs(found.pvalue - exact) < 4 * math.sqrt(exact / count)


@pytest.mark.parametrize(("rho", "expected"), [(0, 0.05), (0.316, 0.81)])
def test_level_and_power_for_a_normal_pair(rho, expected):
    """The power is from 3,000 samples of an independent implementation."""
    seeds = batch.seeds("power", 0, 3000)
    x, y = batch.draw_batch(xicalc.model("bivariate_normal", rho=rho), 120, None, seeds)
    pvalues = batch.TESTS["auto"].function(batch.Samples(x, y, seeds), neighbors=10)["pvalue"]
    error = math.sqrt((2 if rho else 1) * expected * (1 - expected) / 3000)
    assert abs((pvalues <= 0.05).mean() - expected) < 4 * error


def test_shared_tables_neither_tie_rows_together_nor_share_one_error():
    seeds, test = batch.seeds("tables", 0, 400), batch.TESTS["permutation"].function
    x, y = (np.tile(v, (400, 1)) for v in xicalc.model("independent_uniform").sample(30, rng=1))
    pvalues = test(batch.Samples(x, y, seeds), neighbors=3, n_resamples=999)["pvalue"]
    p = pvalues.mean()
    assert pvalues.std() == pytest.approx(math.sqrt(p * (1 - p) / 999), rel=0.2)
    neighbor_test._null_tables.cache_clear()  # as in another process
    alone = test(batch.Samples(x[-2:], y[-2:], seeds[-2:]), neighbors=3, n_resamples=999)
    assert_array_equal(alone["pvalue"], pvalues[-2:])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"neighbors": 10}, "neighbors must be at most 9 for n = 10"),
        ({"neighbors": 0}, "neighbors must be from 1"),
        ({"neighbors": 2.5}, "neighbors must be a whole number"),
        ({"neighbors": 2, "method": "asymptotic"}, "choose 'auto' or 'permutation'"),
        ({"ties": "mean"}, "unknown ties"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        xicalc.independence_test(range(10), range(10), **options)


def test_a_slice_left_with_too_few_rows_gives_nan():
    y = np.column_stack([np.arange(10), [1, 2, 3, *[np.nan] * 7]])
    with pytest.warns(RuntimeWarning, match="too few rows"):
        found = xicalc.independence_test(range(10), y, neighbors=3, nan_policy="omit")
    assert_array_equal(np.isnan(found.pvalue), [False, True])
