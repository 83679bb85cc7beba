import collections
import math
from fractions import Fraction

import numba
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xicalc
from xicalc._batches import seeding
from xicalc._kernels.random import draws, streams


@pytest.mark.parametrize(
    ("name", "sigma", "expected"),
    [  # from an independent quadrature, stable to 1e-13, and from exact fractions
        ("linear", 0.01, 0.983165662161),
        ("linear", 2, 0.0435138541348),
        ("quadratic", 0.01, 0.946515934174),
        ("quadratic", 0.5, 0.155548919367),
        ("sine", 0.01, 0.975927498065),
        ("sine", 0.7, 0.333444657706),
        ("sine", 0, 1),
        ("bernoulli_product", None, 0.375),
        ("discrete_linear", 0.3, 0.560592850915),
        ("discrete_quadratic", 0.7, 0.141342756184),
        ("discrete_sine", 0.5, 0.448336252189),
        ("discrete_sine", 0, 1),
        ("independent_uniform", None, 0),
        ("independent_discrete", None, 0),
        ("independent_binomial", None, 0),
    ],
)
def test_true_xi_of_the_papers_models(name, sigma, expected):
    assert xicalc.model(name).true_xi(sigma) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("sigma", [0.001, 0.03, 1, 100])
def test_quadrature_against_closed_forms(sigma):
    gaussian = 3 / math.pi * math.asin((1 + 1 / (1 + sigma**2)) / 2) - 0.5
    assert xicalc.AdditiveModel(lambda x: x, stats.norm()).true_xi(sigma) == pytest.approx(
        gaussian, abs=1e-10
    )
    for number, same in [
        (1, xicalc.AdditiveModel(lambda x: x)),
        (2, xicalc.AdditiveModel(lambda x: x, stats.beta(0.5, 1))),
        (3, xicalc.AdditiveModel(lambda x: x, stats.arcsine(-1, 2))),
    ]:
        assert xicalc.model(number).true_xi(sigma) == pytest.approx(same.true_xi(sigma), abs=1e-10)


@pytest.mark.parametrize(("number", "power"), [(5, 1), (6, 2)])
@pytest.mark.parametrize(("m", "m_prime"), [(2, 1), (6, 4), (11, 1), (11, 9), (7, 16)])
@pytest.mark.parametrize("sigma", ["0", "0.001", "0.1", "0.2", "0.3", "0.32", "1", "100"])
def test_values_that_are_equal_on_paper_are_equal_in_the_code(number, power, m, m_prime, sigma):
    table = collections.Counter()
    for x in (Fraction(2 * i, m - 1) - 1 for i in range(m)):
        for k in range(m_prime + 1):
            y = x**power + Fraction(sigma) * (2 * k - m_prime) / math.isqrt(m_prime)
            table[x, y] += Fraction(math.comb(m_prime, k), m * 2**m_prime)
    model, values = xicalc.model(number, m=m, m_prime=m_prime), {float(y) for _, y in table}
    expected = plain.true_xi(table) if len(values) > 1 else math.nan
    assert model.true_xi(float(sigma)) == pytest.approx(expected, abs=1e-12, nan_ok=True)
    drawn = np.unique(model.sample(5000, float(sigma), rng=0)[1])
    assert (np.diff(drawn) > 1e-9).all()
    assert np.abs(drawn[:, None] - list(values)).min(axis=1).max() < 1e-12


def test_sines_that_are_equal_on_paper():
    # sin(2πx) on 13 points is 0 five times and ±√3/2 four times each. The noise is 0 or ±√3.
    table = collections.Counter()
    for i, level in enumerate([0, 1, 1, 0, -1, -1] * 2 + [0]):
        for step, p in ((-2, 1), (0, 2), (2, 1)):
            table[i, level + step] += Fraction(p, 52)
    found = xicalc.model(7, m=13).true_xi(math.sqrt(1.5))
    assert found == pytest.approx(plain.true_xi(table), abs=1e-12)


USERS = {
    "kink": xicalc.AdditiveModel(np.abs, stats.norm(), stats.laplace()),
    "scalar f": xicalc.AdditiveModel(lambda x: x if x > 0 else 0, noise=stats.uniform()),
    "heavy tails": xicalc.AdditiveModel(np.sin, stats.expon(), stats.cauchy()),
    "discrete x": xicalc.AdditiveModel(np.sqrt, stats.poisson(3)),
    "discrete noise": xicalc.AdditiveModel(lambda x: x, noise=stats.bernoulli(0.5)),
    "both discrete": xicalc.AdditiveModel(lambda x: x / 10, stats.poisson(3), stats.randint(0, 4)),
    "new distributions": xicalc.AdditiveModel(np.exp, stats.Normal(), stats.Uniform(a=0, b=3)),
    "table": xicalc.TableModel([1, 2], [0, 5, 7], [[0.3, 0.1, 0.0], [0.1, 0.2, 0.3]]),
}


@pytest.mark.parametrize("name", [*range(1, 11), *USERS])
def test_large_samples_approach_true_xi(name):
    model, rng = USERS.get(name) or xicalc.model(name), np.random.default_rng(1)
    values = [xicalc.xi(*model.sample(20_000, 0.3, rng), rng=rng) for _ in range(30)]
    assert abs(np.mean(values) - model.true_xi(0.3)) < 4.5 * stats.sem(values)


def test_an_integral_that_does_not_apply_is_refused():
    with pytest.raises(ArithmeticError, match="positive probability"):
        xicalc.AdditiveModel(np.sign, noise=stats.bernoulli(0.5)).true_xi(0.3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: xicalc.model("sinus"), "Did you mean 'sine'"),
        (lambda: xicalc.model(11), "from 1 to 10"),
        (lambda: xicalc.model(4, pprime=0.2), "Did you mean 'p_prime'"),
        (lambda: xicalc.model(4, p=1.5), "p must lie"),
        (lambda: xicalc.model(5, m=1), "m must be from 2"),
        (lambda: xicalc.model(5, m=10**6, m_prime=10**3), "limit"),
        (lambda: xicalc.model(1).sample(10), "needs sigma"),
        (lambda: xicalc.model(1).true_xi(-1), "not negative"),
        (lambda: xicalc.TableModel([0, 1], [0, 1], [[1, 1], [1, 1]]), "add up to 1"),
        (lambda: xicalc.TableModel([0, 1], [0, 1, 2], np.full((3, 2), 1 / 6)), "a row for each x"),
        (lambda: xicalc.AdditiveModel(np.sin, x="norm"), "scipy.stats"),
    ],
)
def test_bad_models_name_their_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_the_generator_is_numpys_sfc64():
    @numba.njit
    def first_words(seed):
        state, words = streams.begin(seed, 1), np.empty(50, np.uint64)
        start = np.array(state)
        for i in range(50):
            state, words[i] = streams.bits(state)
        return start, words

    start, words = first_words(np.uint64(3))
    reference = np.random.SFC64()
    reference.state = reference.state | {"state": {"state": start}}
    assert_array_equal(words, reference.random_raw(50))


@pytest.mark.parametrize("n", [2, 4000])
def test_draws_have_their_distributions_within_and_across_streams(n):
    x, z = draws.uniform_and_normal(seeding.from_name("test", 0, 4_000_000 // n), n, 1.0)
    edges = np.r_[-np.inf, -4.2, np.linspace(-3.9, 3.9, 300), 4.2, np.inf]
    counts = np.histogram(z, edges)[0]
    assert stats.chisquare(counts, z.size * np.diff(stats.norm.cdf(edges))).pvalue > 1e-4
    for other in (stats.norm.cdf(z) * 2 - 1, np.roll(x, 1, axis=0)):
        counts = np.histogram2d(x.ravel(), other.ravel(), 30, [[-1, 1]] * 2)[0]
        assert stats.chisquare(counts.ravel()).pvalue > 1e-4


def test_a_table_is_drawn_with_its_probabilities():
    x, y = xicalc.model(10).sample(10**6, rng=1)
    expected = np.outer(stats.binom.pmf(range(4), 3, 0.5), stats.binom.pmf(range(7), 6, 0.3))
    assert (
        stats.chisquare(np.bincount((7 * x + y).astype(int)), 10**6 * expected.ravel()).pvalue
        > 1e-4
    )


def test_the_polynomial_is_the_sine():
    x = np.linspace(-1, 1, 100_001)
    assert_allclose(draws.sine_of_turns(x), np.sin(2 * np.pi * x), rtol=0, atol=2e-15)
