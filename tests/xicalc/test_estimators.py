import collections
import math

import numpy as np
import plain
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xicalc
from xicalc._batches.ordering import sort_rows
from xicalc._batches.samples import Estimator, Samples
from xicalc._kernels.compiling import first_calls
from xicalc._kernels.estimates import estimate
from xicalc._kernels.sort import clumps, lanes, sorting

ESTIMATORS = ["raw", "normalized"]
few = st.integers(0, 3).map(float)
anything = st.floats(allow_nan=False)


@st.composite
def pairs(draw, x=anything, y=anything | few, least=3, most=40, distinct_x=True):
    n = draw(st.integers(least, most))
    xs = draw(st.lists(x, min_size=n, max_size=n, unique_by=(lambda v: v) if distinct_x else None))
    ys = draw(st.lists(y, min_size=n, max_size=n))
    assume(len(set(ys)) > 1)
    return xs, ys


@given(pairs(), st.sampled_from(ESTIMATORS))
def test_both_routes_follow_equation_1(pair, estimator):
    x, y = pair
    batched = xicalc.xi([x], [y], estimator=estimator, axis=1)[0]
    assert batched == pytest.approx(plain.xi(x, y, estimator), abs=1e-14)
    assert xicalc.xi(np.array(x), np.array(y), estimator=estimator) == batched


@given(pairs())
def test_theorem_2(pair):
    x, y = pair
    bound = xicalc.xi_max(y)
    assert bound == pytest.approx(plain.xi(y, y, "raw"), abs=1e-14)
    assert bound > 0
    along_x = [b for _, b in sorted(zip(x, y, strict=True))]
    is_monotone = along_x in (sorted(y), sorted(y, reverse=True))
    raw = xicalc.xi(x, y, estimator="raw")
    assert raw == bound if is_monotone else raw < bound
    if len(set(y)) == len(y):
        assert bound == pytest.approx((len(y) - 2) / (len(y) + 1))


@given(pairs(x=few | anything, distinct_x=False))
def test_theorem_3(pair):
    raw, normalized = (xicalc.xi(*pair, estimator=name, rng=0) for name in ESTIMATORS)
    assert abs(normalized) <= 1
    assert np.sign(normalized) == np.sign(raw)
    assert raw < 0 or normalized >= raw


def test_the_cutoff_applies_in_the_papers_example():
    x, y = range(7), [0, 1, 0, 1, 0, 1, 0]
    assert xicalc.xi(x, y, estimator="raw") / xicalc.xi_max(y) < -1
    assert xicalc.xi(x, y) == -1


SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "heavy tails": lambda rng, size: rng.standard_cauchy(size) ** 3,
    "all exponents": lambda rng, size: (
        rng.choice([-1, 1], size) * 2 ** rng.uniform(-1070, 1020, size)
    ),
    "clumps": lambda rng, size: rng.integers(0, 3, size) + 1e-13 * rng.normal(size=size),
    "many clumps": lambda rng, size: rng.integers(-40, 40, size) + 1e-8 * rng.normal(size=size),
    "clumps and strays": lambda rng, size: np.where(
        rng.random(size) < 0.001,
        rng.choice([-np.inf, -1e308, 0.5, 1.5, 1e308, np.inf], size),
        rng.integers(0, 3, size) + 1e-9 * rng.standard_cauchy(size),
    ),
    "nested clumps": lambda rng, size: 1 + 2.0 ** -rng.integers(0, 50, size) * rng.random(size),
    "few values": lambda rng, size: rng.integers(-2, 3, size) * 1.0,
    "few values until the last": lambda rng, size: np.where(
        np.arange(np.prod(size)).reshape(size) < np.prod(size) - 300, 1, rng.random(size)
    ),
    "many values": lambda rng, size: rng.integers(-127, 128, size) * 2.0**40,
    "rounded": lambda rng, size: rng.normal(size=size).round(2),
    "mostly zero": lambda rng, size: rng.normal(size=size) * (rng.random(size) < 0.2),
    "infinities": lambda rng, size: rng.choice([-np.inf, -0.0, 0.0, 5e-324, np.inf], size),
    "constant": lambda rng, size: np.ones(size),
}


@pytest.mark.parametrize("n", [2, 23, 64, 65, 300, 1025, 4096, 16384, 16385, 300_000])
@pytest.mark.parametrize("shape", SHAPES)
def test_sorting_is_exact_and_stable(shape, n):
    values = SHAPES[shape](np.random.default_rng(n), (max(1, 35_000 // n), n))
    found = sort_rows(values)
    assert_array_equal(found.order, np.argsort(values, kind="stable"))
    assert_array_equal(found.ranks(), np.sort(stats.rankdata(values, "max", axis=1)))


@pytest.mark.parametrize("n", [20, 600, 20_000])
@pytest.mark.parametrize("shape", ["normal", "clumps", "few values"])
def test_a_missing_value_marks_its_own_row_only(shape, n):
    values = SHAPES[shape](np.random.default_rng(n), (300 if n == 20 else 9, n))
    values[4, n // 2] = np.nan
    found = sort_rows(values)
    assert_array_equal(np.flatnonzero(found.missing), [4])
    expected = np.argsort(values, kind="stable")
    assert_array_equal(found.order[~found.missing], expected[~found.missing])


@pytest.mark.parametrize("shape", ["clumps", "many clumps"])
def test_clumps_are_found_and_get_keys_that_tell_their_values_apart(shape):
    rng = np.random.default_rng(0)
    values, packed = SHAPES[shape](rng, 30_000), np.empty(30_000, np.uint32)
    values.flags.writeable = False  # as `sort_rows` passes them
    assert clumps.looks_clumped(values) and clumps.pack(values, 100, packed)
    assert not sorting.is_too_coarse(values, 100, np.sort(packed.reshape(-1, 100)).ravel())
    values = SHAPES["normal"](rng, 30_000)
    values.flags.writeable = False
    assert not clumps.looks_clumped(values)


@pytest.mark.parametrize("n", [2, 3, 200, first_calls.LONGEST_ROW])
@pytest.mark.parametrize("shape", SHAPES)
def test_python_answers_first_calls_with_the_bits_of_the_kernels(shape, n):
    rng = np.random.default_rng(n)
    x, y = rng.random(n), SHAPES[shape](rng, n)
    x_sorted, y_sorted = (sort_rows(np.stack([values, values])) for values in (x, y))
    in_numpy = sorting.sort_in_numpy(y[None])
    assert_array_equal(in_numpy.order[0], y_sorted.order[0])
    assert_array_equal(in_numpy.ranks()[0], y_sorted.ranks()[0])
    assert in_numpy.kinds[0] == y_sorted.kinds[0]
    expected = estimate.estimates(x_sorted, y_sorted)[:, 0]
    found = first_calls.run_in_python(estimate.estimates, x_sorted.take(slice(1)), in_numpy)
    if np.isnan(expected).any():
        assert found is None
    else:
        assert found[:, 0].tobytes() == expected.tobytes()
    assert_array_equal([estimate._one_estimate_in_python(x, y, i, None) for i in (0, 1)], expected)


def test_python_notices_missing_values_and_leaves_ties_in_x_to_the_kernel():
    whole, missing = np.arange(5.0), np.array([1, np.nan, 1, 2, np.nan])
    assert sorting.sort_in_numpy(missing[None]).kinds == [sorting.MISSING]
    assert np.isnan(estimate._one_estimate_in_python(whole, missing, 0, None))
    assert estimate._one_estimate_in_python(missing, whole, 0, None) is None
    assert estimate._one_estimate_in_python(whole // 2, whole, 0, None) is None


@given(st.integers(8, 20), st.integers(8, 70) | st.integers(8, 4096), st.integers(1, 32))
def test_the_sorting_network_takes_any_number_and_length_of_rows(rows, n, bits):
    keys = ~np.random.default_rng(n).integers(0, 2**bits, (rows, n), np.uint32)
    expected = np.sort(keys)
    lanes.sort_rows(keys.reshape(-1), n)
    assert_array_equal(keys, expected)


@pytest.mark.parametrize("n", [50, 900, 20_000])
@pytest.mark.parametrize("shape", list(SHAPES)[:-1])
def test_raw_equals_scipy_where_x_has_no_ties(shape, n):
    rng = np.random.default_rng(1)
    x, y = rng.random(n), SHAPES[shape](rng, n)
    expected = stats.chatterjeexi(x, y).statistic
    assert xicalc.xi(x, y, estimator="raw") == pytest.approx(expected, abs=1e-12)


@given(pairs(x=few, y=st.integers(0, 6), most=7, distinct_x=False), st.sampled_from(ESTIMATORS))
def test_average_is_the_mean_over_all_orders(pair, estimator):
    found = xicalc.xi(*pair, estimator=estimator, ties="average")
    assert found == pytest.approx(plain.averaged(*pair, estimator), abs=1e-13)


def test_ties_in_x_are_broken_uniformly():
    x, y, count = [0, 0, 0, 1, 1, 2, 2, 2, 2], [1, 5, 9, 2, 7, 3, 4, 8, 6], 100_000
    exact = collections.Counter(round(float(v), 9) for v in plain.raw_in_every_order(x, y))
    drawn = xicalc.xi(np.tile(x, (count, 1)), y, estimator="raw", axis=1, rng=1).round(9)
    observed = [(drawn == value).sum() for value in exact]
    expected = [count * ways / exact.total() for ways in exact.values()]
    assert stats.chisquare(observed, expected).pvalue > 1e-4


@given(
    pairs(x=st.integers(0, 6), y=st.integers(0, 5), least=4, most=14, distinct_x=False),
    st.sampled_from(ESTIMATORS),
    st.sampled_from(["random", "average"]),
)
def test_the_jackknife_equals_leaving_each_row_out(pair, name, ties):
    x, y = (np.array(values, float) for values in pair)
    samples, estimator = Samples(x[None], y[None], np.array([7], np.uint64)), Estimator(name, ties)
    if ties == "random":
        x = np.argsort(samples.x_order()[0])
    expected = [estimator(np.delete(x, i), np.delete(y, i)) for i in range(len(x))]
    assert_allclose(np.sort(samples.jackknife(estimator)[0]), np.sort(expected), atol=1e-12)


def test_anscombes_quartet():
    """Data: Anscombe (1973). Values: R package XICOR 0.4.1, and enumeration for set IV."""
    x = [10, 8, 13, 9, 11, 14, 6, 4, 12, 7, 5]
    y = [
        [8.04, 6.95, 7.58, 8.81, 8.33, 9.96, 7.24, 4.26, 10.84, 4.82, 5.68],
        [9.14, 8.14, 8.74, 8.77, 9.26, 8.10, 6.13, 3.10, 9.13, 7.26, 4.74],
        [7.46, 6.77, 12.74, 7.11, 7.81, 8.84, 6.08, 5.39, 8.15, 6.42, 5.73],
        [6.58, 5.76, 7.71, 8.84, 8.47, 7.04, 5.25, 12.50, 5.56, 7.91, 6.89],
    ]
    found = xicalc.xi(
        [x, x, x, [8] * 7 + [19] + [8] * 3], y, estimator="raw", ties="average", axis=1
    )
    assert_allclose(found, [0.275, 0.6, 0.725, 0.0375])


@pytest.mark.parametrize("levels", [1, 5])
def test_rows_sorted_by_x_and_y_show_no_dependence(levels):
    rng, n = np.random.default_rng(2), 4000
    x, y = rng.integers(0, levels, n), rng.random(n)
    x, y = x[np.lexsort((y, x))], y[np.lexsort((y, x))]
    for ties in ("random", "average"):
        assert abs(xicalc.xi(x, y, ties=ties, rng=3)) < 4 * math.sqrt(0.4 / n)


@pytest.mark.parametrize("n", [30, 3000])
def test_the_same_rng_gives_the_same_value(n):
    x, y = np.arange(n) % 3 * 1.0, np.random.default_rng(0).random(n)
    assert xicalc.xi(x, y, rng=5) == xicalc.xi(list(x), list(y), rng=np.random.default_rng(5))
    assert len({xicalc.xi(x, y, rng=seed) for seed in range(10)}) > 1


def test_twenty_million_float32_rows():
    n = 20_000_000
    x = np.arange(n, dtype=np.uint32)
    y = (x % 4).astype(np.float32)
    # Steps of n/4, n/4, n/4 and 3n/4 in turn, and l is n/4, n/2, 3n/4 and n equally often.
    jumps, spread = 6 * (n // 4) ** 2 - 3 * n // 4, (n // 4) ** 3 * (3 + 4 + 3)
    assert spread > 2**64
    assert xicalc.xi(x, y, estimator="raw") == pytest.approx(
        1 - n * jumps / (2 * spread), abs=1e-12
    )
