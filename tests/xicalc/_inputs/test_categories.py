"""Categories without an order, as x and as y."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xicalc

RNG = np.random.default_rng(0)
CODES = RNG.integers(0, 6, 60)
Y = CODES + RNG.normal(size=60)
CALLS = {
    "xi": xicalc.xi,
    "test": xicalc.independence_test,
    "normal": lambda *pair, **options: xicalc.confidence_interval(*pair, n_resamples=20, **options),
    "calibrated": lambda *pair, **options: xicalc.confidence_interval(
        *pair, method="calibrated", **options
    ),
    "bootstrap": lambda *pair, **options: xicalc.bootstrap_distribution(
        *pair, n_resamples=5, **options
    ),
}


def spellings(codes):
    """The same classes under other names, in other orders and in other containers."""
    names = np.array(list("qzamkc"))[codes].tolist()
    return [
        pd.Categorical(codes),
        pd.Categorical(-codes),
        pd.Series(pd.Categorical(names, [*"mzkcqa", "unused"])),
        pl.Series(names, dtype=pl.Categorical),
        pa.array(names).dictionary_encode(),
    ]


@pytest.mark.parametrize("ties", ["random", "average"])
@pytest.mark.parametrize("call", CALLS)
def test_names_and_order_of_categories_change_nothing(call, ties):
    for pairs in ([(x, Y) for x in spellings(CODES)], [(Y, y) for y in spellings(CODES // 3)]):
        first, *others = (CALLS[call](*pair, ties=ties, rng=3) for pair in pairs)
        assert np.isfinite(first).all()
        for other in others:
            assert_array_equal(other, first)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 5)), min_size=1, max_size=15))
def test_averaging_is_the_mean_over_all_orders_of_categories(rows):
    codes, y = np.array([*rows, (0, 0), (1, 5)]).T
    orders = np.array(list(itertools.permutations(range(4))))[:, codes].T
    raw = xicalc.xi(orders, y, estimator="raw", ties="average").mean()
    x = pd.Categorical(codes)
    assert_allclose(xicalc.xi(x, y, estimator="raw", ties="average"), raw, atol=1e-12)
    assert_allclose(xicalc.xi(x, y, ties="average"), max(raw / xicalc.xi_max(y), -1), atol=1e-12)


def test_sorted_rows_do_not_order_the_categories():
    y = np.arange(40)
    x = pd.Categorical(y // 2)
    draws = np.array([xicalc.xi(x, y, rng=seed) for seed in range(400)])
    error = draws.std() / np.sqrt(draws.size)
    assert abs(draws.mean() - xicalc.xi(x, y, ties="average")) < 4 * error
    assert draws.max() < xicalc.xi(y // 2, y, ties="average") - 0.2


def test_two_classes_give_what_either_order_gives():
    flag = CODES > 3
    found = xicalc.xi(Y, pd.Categorical(np.where(flag, "no", "yes")))
    assert_allclose([xicalc.xi(Y, flag), xicalc.xi(Y, ~flag)], found)


def test_a_frame_mixes_unordered_and_ordered_columns_with_gaps():
    frame = pd.DataFrame({"class": pd.Categorical(CODES), "number": CODES}).mask(
        Y[:, None] > [5, 5]
    )
    kept = Y <= 5
    expected = [xicalc.xi(x[kept], Y[kept], ties="average") for x in (pd.Categorical(CODES), CODES)]
    assert expected[0] != expected[1]
    assert_allclose(xicalc.xi(frame, Y, ties="average", nan_policy="omit"), expected)
    assert np.isnan(xicalc.xi(frame, Y, ties="average")).all()
    with pytest.raises(ValueError, match="6 classes at index 0"):
        xicalc.xi(Y, frame)
