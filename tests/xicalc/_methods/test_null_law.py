"""The default test where the normal limit fails, against enumeration and exact laws."""

import itertools
import math

import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import xicalc
from xicalc import batch
from xicalc._methods import null_law


def all_placements(n, events):
    """Every way to put these values among zeros, one in each column."""
    places = np.array(list(itertools.permutations(range(n), len(events))))
    y = np.zeros((len(places), n))
    np.put_along_axis(y, places, events, axis=1)
    y = y[np.lexsort(y.T[::-1])]
    return y[np.r_[True, np.diff(y, axis=0).any(axis=1)]].T


def exact_pvalues(statistics):
    return stats.rankdata(-statistics.round(10), "max") / statistics.size


def averaged(x, y, **options):
    return xicalc.independence_test(x, y, ties="average", **options)


@pytest.mark.parametrize("x", [range(7), [0, 0, 0, 1, 1, 1, 1], [0, 1, 1, 1, 2, 3, 3]])
@pytest.mark.parametrize("events", [[1, 1, 2], [-1, 1, 2, 3, 4], [-2, -1, -1]])
def test_the_variance_is_that_of_all_permutations(x, events):
    x, y = np.array(x, float), all_placements(7, events)
    values = 7 * xicalc.xi(x, y, estimator="raw", ties="average")
    samples = batch.Samples(x[None], y.T[:1], batch.seeds("any", 0, 1))
    assert null_law.null_shape(samples, "average").sd == pytest.approx(values.std())


@pytest.mark.parametrize(
    ("pairs", "triangles", "scale"), [(0.3, 0, 0.3), (0.1, 0.5, 0.5), (0.02, 1.5, 1.1)]
)
@pytest.mark.parametrize("step", [0, 0.5])
def test_the_saddlepoint_is_that_of_a_gamma_plus_a_normal(pairs, triangles, scale, step):
    """The gamma has all of the skewness, and the normal makes up the variance."""
    n, sd, power = 100, 2, (pairs + triangles) / (2 * scale**3)
    normal = 1 - power * scale**2

    def tail(t):
        def exponent(s):  # the cumulant generating function, less s·t
            return normal * s**2 / 2 - power * (math.log(1 - scale * s) + scale * s) - s * t

        best = optimize.minimize_scalar(exponent, bounds=(-50, 1 / scale), options={"xatol": 1e-9})
        w = np.sign(t) * math.sqrt(-2 * best.fun)
        u = best.x * math.sqrt(normal + power / (1 / scale - best.x) ** 2)
        return stats.norm.sf(w + math.log(u / w) / w)

    t = np.array([-1, 0.5, 2, 4, 7])
    shape = null_law.NullShape(sd, pairs, triangles, scale**3 / 8, step, *[None] * 4)
    found = null_law.skewed_pvalues(t * sd / n, shape, n)
    assert_allclose(found, [tail(value) for value in t - 0.3 * step], rtol=1e-6)


@pytest.mark.parametrize("x", [range(9), [0, 0, 0, 0, 1, 2, 2, 2, 3]])
@pytest.mark.parametrize("y", [range(9), [0, 0, 0, 0, 0, 0, 1, 1, 2], [0, 1, 1, 1, 1, 1, 1, 2, 2]])
def test_the_skewness_is_that_of_pairs_and_triangles_of_rows(x, y):
    """W and h are the matrices of the module `null_moments`, written out."""
    x, y = np.array(x, float), np.array(y, float)
    apart, sizes = np.abs(x[:, None] - x), (x[:, None] == x).sum(axis=1)
    w = (apart == 0) * (1 - np.eye(9)) * 2 / sizes + (apart == 1) / np.outer(sizes, sizes)
    below = y[:, None] < y
    centred = below - below.mean(axis=0)
    h = centred @ centred.T / below.var(axis=0).sum()
    samples = batch.Samples(x[None], y[None], batch.seeds("any", 0, 1))
    shape = null_law.null_shape(samples, "average")
    pairs, cubes = np.triu(w**3).sum() * np.mean(h**3), np.trace(h @ h @ h) / 9**3
    triangles = max(np.trace(w @ w @ w) - 2**3, 0) * cubes  # less W's eigenvalue for the mean
    found = np.ravel([shape.pair_skewness, shape.triangle_skewness, shape.eigenvalue_cubes])
    assert_allclose(found * shape.sd**3, [pairs, triangles, cubes])


@pytest.mark.parametrize("events", [[1], [1, 1, 1], [-1, -1]])
def test_rare_flags_get_the_exact_p_value(events):
    found = xicalc.independence_test(np.arange(40), all_placements(40, events))
    assert_allclose(found.pvalue, exact_pvalues(found.statistic), rtol=1e-10)


@pytest.mark.parametrize(
    "x",
    [np.arange(36), np.arange(36) // 18, np.arange(36) // 2, np.arange(36) ** 3 // 9000],
    ids=["distinct", "two groups", "pairs", "uneven groups"],
)
@pytest.mark.parametrize("events", [[1, 1, 2], [-3, -2, -1], [-1, 1, 1]])
def test_sparse_values_get_nearly_the_exact_p_value(x, events):
    y = all_placements(36, events)
    exact = exact_pvalues(xicalc.xi(x, y, estimator="raw", ties="average"))
    chosen = np.argsort(exact)[np.unique(np.geomspace(1, exact.size, 80).astype(int) - 1)]
    ratio = averaged(x, y[:, chosen]).pvalue / exact[chosen]
    assert ratio.min() > 1 / 1.5
    assert np.median(ratio) < 1.5


@pytest.mark.parametrize("groups", [2, 5])
def test_few_groups_follow_the_k_sample_cramer_von_mises_law(groups):
    """In the limit, nξ is Σ 6 / (π j)² (χ² − mean), with groups − 1 degrees of freedom each."""
    n, rng = 4000, np.random.default_rng(groups)
    x = np.arange(n) % groups
    y = rng.normal(size=(n, 12)) + (x == 0)[:, None] * np.linspace(0, 0.14, 12)
    found = averaged(x, y)
    weights, t = 6 / (np.pi * np.arange(1, 200)) ** 2, np.arange(0.005, 150, 0.01)
    z = 2j * np.outer(t, weights)
    transform = np.exp(-(groups - 1) / 2 * (np.log1p(-z) + z).sum(axis=1))
    turned = transform * np.exp(-1j * np.outer(n * found.statistic, t))
    limit = 0.5 + (turned.imag / t).sum(axis=1) * 0.01 / np.pi  # Gil-Pelaez's inversion
    assert limit.min() < 0.01
    assert_allclose(found.pvalue, limit, rtol=0.25)


def test_two_adjacent_events_are_not_a_discovery():
    y = np.isin(np.arange(1000), [500, 501])
    exact = (999 + 1) / math.comb(1000, 2)  # side by side, or one at each end
    assert xicalc.independence_test(np.arange(1000), y).pvalue == pytest.approx(exact)


@pytest.mark.parametrize("rounding", [1, 10, 100])
@pytest.mark.parametrize("values", [np.ones(30), np.arange(30) % 3 + 1, -1 - np.arange(30)])
def test_a_strong_sparse_signal_gets_a_tiny_p_value(values, rounding):
    y = np.zeros(600)
    y[np.random.default_rng(1).choice(50, 30, replace=False)] = values
    assert averaged(np.arange(600) // rounding, y).pvalue < 1e-12


def test_sparse_noise_gives_few_small_p_values():
    rng = np.random.default_rng(0)
    y = rng.poisson(np.geomspace(0.02, 1, 3000), (500, 3000))
    for x in (rng.random(500), rng.poisson(1, 500)):
        pvalues = averaged(x, y).pvalue
        for alpha in (0.5, 0.05, 0.001):
            assert (pvalues <= alpha).sum() <= stats.binom.isf(1e-4, 3000, 1.05 * alpha)


@pytest.mark.parametrize("n", [2, 3, 23, 100, 1000])
def test_the_default_is_the_normal_limit_for_distinct_and_evenly_tied_y(n):
    rng = np.random.default_rng(n)
    levels = [n] if n < 20 else [n, 2, 3, 5, 10]
    x, y = rng.random(n), np.column_stack([rng.permutation(n) % count for count in levels])
    assert_array_equal(
        xicalc.independence_test(x, y), xicalc.independence_test(x, y, method="asymptotic")
    )


def test_only_the_public_function_warns_and_it_counts_the_slices():
    x = np.arange(200.0)
    y = np.column_stack([x % 7, x % 50 == 0, x % 40 == 0])
    with pytest.warns(RuntimeWarning, match="too small in 2 of 3 slices") as caught:
        found = xicalc.independence_test(x, y, method="asymptotic")
    assert [warning.filename for warning in caught] == [__file__]
    samples = batch.Samples(np.tile(x, (3, 1)), y.T, batch.seeds("any", 0, 3))
    assert_array_equal(batch.TESTS["asymptotic"].function(samples)["pvalue"], found.pvalue)


def mixed_columns(n):
    rng = np.random.default_rng(3)
    counts = [rng.poisson(mean, n) for mean in (0.05, 0.3, 3)]
    return np.column_stack([*counts, rng.random(n), rng.random(n).clip(0, 0.1), np.arange(n) == 7])


def test_the_averaged_test_depends_on_neither_the_seed_nor_the_order_of_rows_nor_the_batch():
    table = mixed_columns(150)
    shuffled = np.random.default_rng(4).permutation(table)
    found = averaged(table[:, :, None], table[:, None], rng=1).pvalue
    for i, j in itertools.product(range(6), repeat=2):
        assert averaged(shuffled[:, i], shuffled[:, j], rng=2).pvalue == found[i, j]


@pytest.mark.parametrize("options", [{}, {"method": "permutation"}, {"neighbors": 4}])
def test_averaging_changes_nothing_without_ties_in_x(options):
    x, y, options = np.arange(150), mixed_columns(150), {**options, "n_resamples": 99, "rng": 1}
    assert_array_equal(averaged(x, y, **options), xicalc.independence_test(x, y, **options))


def test_averaged_permutations_approach_the_exact_p_value():
    x, y, count = [0, 0, 1, 1, 1, 2], [1, 2, 2, 4, 3, 5], 100_000
    found = averaged(x, y, method="permutation", n_resamples=count, rng=1)
    assert found.statistic == pytest.approx(float(plain.averaged(x, y, "raw")))
    every = xicalc.xi(
        x, np.array(list(itertools.permutations(y))).T, estimator="raw", ties="average"
    )
    exact = np.mean(every >= found.statistic - 1e-12)
    assert abs(found.pvalue - exact) < 4 * math.sqrt(exact / count)


@pytest.mark.parametrize("options", [{}, {"method": "permutation"}, {"neighbors": 2}])
@pytest.mark.parametrize("n", [3, 4, 50])
def test_constant_x_tells_nothing_and_undefined_slices_give_nan(n, options):
    rising = np.arange(n, dtype=float)
    y = np.column_stack([rising, rising > 0, np.ones(n), np.where(rising, rising, np.nan)])
    with pytest.warns(RuntimeWarning, match="y is constant"):
        found = averaged(np.zeros(n), y, n_resamples=99, **options)
    assert_array_equal(found.pvalue, [1, 1, np.nan, np.nan])
