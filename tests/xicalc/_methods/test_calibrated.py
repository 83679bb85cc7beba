from types import SimpleNamespace

import numpy as np
import plain_interval
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xicalc
from xicalc import batch
from xicalc._kernels.calibrated import influence
from xicalc._methods import calibrated as _calibrated

X, Y = xicalc.model("linear").sample(120, 0.5, rng=1)
TIES = ["random", "average"]


def calibrated(x, y, **options):
    return xicalc.confidence_interval(x, y, method="calibrated", **options)


def coverage(x, y, xi, **options):
    """The shares of rows whose 90% interval lies above ξ, holds it, and lies below it."""
    varied = np.ptp(y * 1.0, axis=1) > 0
    found = calibrated(x[varied], y[varied], confidence_level=0.9, axis=1, rng=1, **options)
    above, below = np.mean(found.low > xi), np.mean(found.high < xi)
    return above, 1 - above - below, below


def draw(model, sigma, n, rows, **parameters):
    model = xicalc.model(model, **parameters)
    return *batch.draw_batch(model, n, sigma, batch.seeds("coverage", 0, rows)), model.true_xi(
        sigma
    )


@st.composite
def small_samples(draw):
    """One sample with few, some or no ties, in which y may follow x."""
    n = draw(st.integers(8, 18))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    x = rng.integers(draw(st.sampled_from([1, 3, 12, 10**6])), size=n)
    curve = np.sin(draw(st.sampled_from([0, 1, 6, 20])) * x / (x.max() + 1))
    y = curve + draw(st.sampled_from([0, 0.1, 1])) * rng.normal(size=n)
    y = draw(st.sampled_from([y, np.rint(2 * y), 1.0 * (y > np.quantile(y, 0.8))]))
    assume(np.ptp(y) > 0)
    return batch.Samples(1.0 * x[None], y[None], np.array([n], np.uint64))


def named(row):
    """A row of the kernel's results, with the names of its columns."""
    columns = {name: i for name, i in vars(influence).items() if name.isupper() and i < len(row)}
    fields = {name.lower(): row[i] for name, i in columns.items()}
    return SimpleNamespace(**fields | {"lags": row[influence.FIRST_LAG :]})


@given(small_samples())
def test_the_statistics_equal_their_sums_over_pairs(samples):
    order = samples.x_order()[0]
    expected = plain_interval.statistics(samples.x[0, order], samples.y[0, order])
    found = named(_calibrated._statistics(samples, "random")[0])
    if expected.concentration == 0:  # no point has influence, so the ratio is one of roundings
        found.concentration = 0
    for name, value in vars(expected).items():
        assert_allclose(getattr(found, name), value, rtol=1e-9, atol=1e-12, err_msg=name)


@given(small_samples(), st.sampled_from(TIES), st.sampled_from([0.5, 0.9, 0.999]))
def test_the_limits_follow_the_formula_and_leave_room_within_the_range(samples, ties, level):
    estimator = batch.built_in_estimator("raw", ties=ties)
    found = batch.INTERVALS["calibrated"].function(samples, estimator, confidence_level=level)
    statistics = named(_calibrated._statistics(samples, ties)[0])
    expected = plain_interval.limits(statistics, samples.n, level, ties)
    assert_allclose([found["low"][0], found["high"][0]], expected, atol=1e-9)
    assert -1 <= found["low"] < found["high"] <= 1


@pytest.mark.parametrize("curve", [lambda x: np.cos(8 * np.pi * x), lambda x: 4 * (2 * x % 1)])
@pytest.mark.parametrize(("n", "noise"), [(50, 0.3), (200, 0.3), (2000, 0.01)])
def test_the_limits_follow_the_formula_on_a_fast_wave_and_a_sawtooth(n, noise, curve):
    rng = np.random.default_rng(n)
    x = rng.uniform(-1, 1, n)
    y = rng.normal(curve(x), noise)
    row = _calibrated._statistics(batch.Samples(x[None], y[None], batch.seeds("", 0, 1)), "random")
    assert_allclose(calibrated(x, y)[1:3], plain_interval.limits(named(row[0]), n, 0.95, "random"))


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize(
    ("model", "sigma"),
    [("sine", 0.7), ("discrete_linear", 0.7), ("linear", 0.1), ("bernoulli_product", None)],
)
def test_it_misses_as_often_as_it_says_on_each_side(model, sigma, ties):
    rows = 3000
    above, _, below = coverage(*draw(model, sigma, 600, rows), ties=ties)
    assert_allclose([above, below], 0.05, atol=4 * np.sqrt(0.05 * 0.95 / rows))


@pytest.mark.parametrize("sigma", [0.1, 0.7])
@pytest.mark.parametrize("model", ["quadratic", "sine", "discrete_sine", "independent_uniform"])
def test_it_covers_in_small_samples(model, sigma):
    assert 0.87 < coverage(*draw(model, sigma, 50, 4000))[1] < 0.96


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize(("p", "p_prime"), [(0.02, 0.5), (0.005, 0.5), (0.1, 0.05), (1, 0.01)])
def test_it_covers_with_rare_events(p, p_prime, ties):
    sample = draw("bernoulli_product", None, 1000, 1000, p=p, p_prime=p_prime)
    assert coverage(*sample, ties=ties)[1] > 0.87


@pytest.mark.parametrize("n", [30, 500])
@pytest.mark.parametrize("digits", [1, 12])
@pytest.mark.parametrize(
    "curve", [np.exp, np.abs, np.sign, lambda x: np.sin(6 * x), lambda x: x % 1]
)
def test_it_reaches_one_without_noise(curve, digits, n):
    x = np.random.default_rng(1).uniform(-1, 1, (200, n)).round(digits)
    assert coverage(x, curve(x), 1)[1] > 0.95


def test_it_widens_where_the_sample_cannot_follow_the_curve():
    rng = np.random.default_rng(1)
    x = rng.uniform(-1, 1, (1001, 50))
    many = rng.uniform(-1, 1, 200_000)
    xi = xicalc.xi(many, rng.normal(np.cos(8 * np.pi * many), 0.3))
    y = rng.normal(np.cos(8 * np.pi * x), 0.3)
    assert xicalc.xi(x, y, axis=1).mean() < xi - 0.3
    assert coverage(x, y, xi)[1] > 0.87


def test_it_allows_for_a_stretch_in_which_the_curve_is_too_fast():
    def chirp(x):
        return rng.normal(np.sin(7 / (np.abs(x) + 0.2)), 0.3)

    rng = np.random.default_rng(1)
    x, many = rng.uniform(-1, 1, (2000, 200)), rng.uniform(-1, 1, 400_000)
    assert coverage(x, chirp(x), xicalc.xi(many, chirp(many)))[1] > 0.87


@pytest.mark.parametrize("n", [50, 100, 200])
def test_faint_noise_is_not_taken_for_none(n):
    assert coverage(*draw("linear", 0.003, n, 500))[1] > 0.87


def test_it_allows_for_categories_that_occur_once():
    rng = np.random.default_rng(1)
    model = xicalc.TableModel(range(40), range(8), rng.dirichlet([0.1] * 8, 40) / 40)
    x, y = batch.draw_batch(model, 100, None, batch.seeds("categories", 0, 2000))
    assert coverage(x, y, model.true_xi())[1] > 0.87


@pytest.mark.filterwarnings("ignore::xicalc.DependentRowsWarning")  # the rows alternate
def test_one_repeated_x_with_a_fixed_y_does_not_make_the_rest_look_noiseless():
    x, y = np.random.default_rng(1).random((2, 1000)) * (np.arange(1000) % 2)
    found = calibrated(x, y, rng=1)
    assert found.high - found.low < 0.15


@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.parametrize("events", [[500], [0], [200, 700], [500, 501]])
def test_one_or_two_events_leave_xi_wide_open(events, flip):
    found = calibrated(np.arange(1000), np.isin(np.arange(1000), events) ^ flip)
    assert -0.1 < found.low < 0.1 and 0.6 < found.high <= 1


def test_averaged_ties_depend_on_neither_seed_nor_row_order_and_are_narrower():
    x, y = np.rint(2 * X), np.rint(4 * Y)
    found = calibrated(x, y, ties="average", rng=1)
    order = np.random.default_rng(1).permutation(len(x))
    assert calibrated(x[order], y[order], ties="average", rng=2) == found
    random = calibrated(x, y, rng=1)
    assert found.high - found.low < random.high - random.low
    assert calibrated(X, Y, ties="average")[1:] == calibrated(X, Y)[1:]


def test_the_limits_are_the_same_for_both_estimators_and_depend_only_on_ranks():
    raw, normalized = calibrated(X, Y, estimator="raw"), calibrated(np.exp(X), Y**3)
    assert raw[1:] == normalized[1:] and raw.m == 120
    assert (raw.estimate, normalized.estimate) == (
        xicalc.xi(X, Y, estimator="raw"),
        xicalc.xi(X, Y),
    )


def test_a_higher_level_gives_a_wider_interval():
    x, y, _ = draw("sine", 0.5, 30, 300)
    found = [calibrated(x, y, axis=1, confidence_level=c) for c in (0.01, 0.8, 0.95, 0.9999)]
    assert (np.diff([f.low for f in found], axis=0) <= 0).all()
    assert (np.diff([f.high for f in found], axis=0) >= 0).all()


def test_a_large_sample_keeps_its_precision():
    """With y = x·coin for rare x, the variance is that of a binomial share among the events."""
    x, y = xicalc.model("bernoulli_product", p=0.01).sample(2_000_000, rng=1)
    found = calibrated(x, y, rng=1)
    assert_allclose(found.high - found.low, 2 * 1.96 * np.sqrt(0.25 / y.sum()), rtol=0.03)


def test_it_broadcasts_and_follows_nan_policy():
    table = np.column_stack([Y, np.where(np.arange(120) < 40, np.nan, Y), np.ones(120)])
    with pytest.warns(RuntimeWarning, match="y is constant in 1 of 3"):
        found, omitted = calibrated(X, table), calibrated(X, table, nan_policy="omit")
    assert_array_equal(found.low, [calibrated(X, Y).low, np.nan, np.nan])
    assert omitted.high[1] == calibrated(X[40:], Y[40:]).high
    assert_array_equal(omitted.m[:2], [120, 80])


@pytest.mark.parametrize(
    ("n", "options", "cause"),
    [
        (120, {"estimator": lambda x, y, rng: 0.0}, "only with the estimators 'raw' and"),
        (120, {"m": 10}, "takes no m"),
        (120, {"n_resamples": -1}, "n_resamples"),
        (7, {}, "at least 8"),
    ],
)
def test_what_it_cannot_do_is_refused(n, options, cause):
    with pytest.raises(ValueError, match=cause):
        calibrated(X[:n], Y[:n], **options)
