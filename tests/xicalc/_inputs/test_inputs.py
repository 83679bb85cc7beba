import datetime
import decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xicalc

RNG = np.random.default_rng(0)
X = RNG.permutation(40)
Y = (X // 8 + RNG.integers(0, 3, 40)) % 6
EXPECTED = xicalc.xi(X * 1.0, Y * 1.0)
DAY = np.datetime64("2020-01-01", "ns")


def reversed_names(values):
    names = [f"level {100 - v}" for v in range(values.max() + 1)]
    return pd.Categorical.from_codes(values, names, ordered=True)


FORMS = {
    "list": lambda v: v.tolist(),
    "tuple": tuple,
    "float32": lambda v: v.astype(np.float32),
    "float16": lambda v: v.astype(np.float16),
    "uint8": lambda v: v.astype(np.uint8),
    "big endian": lambda v: v.astype(">f8"),
    "long double": lambda v: 1 + v * np.finfo(np.longdouble).eps,
    "strided": lambda v: np.repeat(v * 1.0, 3)[::3],
    "backwards": lambda v: (v[::-1] * 1.0)[::-1],
    "read-only": lambda v: np.broadcast_to(v * 1.0, v.shape),
    "column": lambda v: v[:, None],
    "series with another index": lambda v: pd.Series(v, index=RNG.permutation(v.size)),
    "frame": lambda v: pd.DataFrame({"a": v}),
    "nullable": lambda v: pd.Series(v, dtype="Int64"),
    "nullable floats": lambda v: pd.array(v / 2, dtype="Float32"),
    "ordered categorical": lambda v: pd.Series(reversed_names(v)),
    "frame of a categorical": lambda v: pd.DataFrame({"a": reversed_names(v)}),
    "nanoseconds": lambda v: DAY + v.astype("m8[ns]"),
    "time zones": lambda v: pd.Series(DAY + v.astype("m8[ns]")).dt.tz_localize("UTC"),
    "periods": lambda v: pd.PeriodIndex.from_ordinals(v, freq="M"),
    "durations": lambda v: v.astype("m8[s]"),
    "dates": lambda v: [datetime.date.fromordinal(1000 + i) for i in v.tolist()],
    "decimals": lambda v: [1 + decimal.Decimal(i).scaleb(-20) for i in v.tolist()],
    "past 2**53": lambda v: v + 2**62,
    "past 2**53 and far apart": lambda v: np.where(v == 0, -(2**63), v + 2**62),
    "past 2**63": lambda v: v.astype(np.uint64) + np.uint64(2**63),
    "past 2**64": lambda v: [2**70 + i for i in v.tolist()],
    "past 2**53 among floats": lambda v: [2**60 + i if i else 0.5 for i in v.tolist()],
    "nullable past 2**53": lambda v: pd.array(v + 2**62, dtype="Int64"),
    "infinities": lambda v: np.select([v == 0, v == v.max()], [-np.inf, np.inf], v),
    "signed zeros": lambda v: np.where(v == 2, RNG.choice([0.0, -0.0], v.size), v - 2.0),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_ordered_data_gives_the_same_value(form):
    x, y = FORMS[form](X), FORMS[form](Y)
    for pair in ((x, Y), (X, y), (x, y)):
        assert_array_equal(np.ravel(xicalc.xi(*pair)), [EXPECTED])


@pytest.mark.parametrize("form", [np.array, list, lambda v: pd.array(v, dtype="boolean")])
def test_booleans(form):
    assert xicalc.xi(X, form(Y > 2)) == xicalc.xi(X, (Y > 2) * 1.0)


GAPS = np.arange(40) % 7 == 3
WITH_GAPS = {
    "NaN": np.where(GAPS, np.nan, Y),
    "negative NaN": np.where(GAPS, -np.nan, Y),
    "None": [None if gap else y for gap, y in zip(GAPS, Y, strict=True)],
    "NA": pd.Series(Y + 2**62, dtype="Int64").mask(GAPS),
    "NA among objects": pd.Series(Y, dtype=object).mask(GAPS, pd.NA),
    "NaT": np.where(GAPS, np.datetime64("NaT", "ns"), DAY + Y.astype("m8[ns]")),
    "categorical": pd.Series(reversed_names(Y)).mask(GAPS),
    "masked": np.ma.masked_array(Y, GAPS),
}


@pytest.mark.parametrize("form", WITH_GAPS)
def test_missing_values_follow_nan_policy(form):
    y = WITH_GAPS[form]
    assert np.isnan([xicalc.xi(X, y), xicalc.xi(y, X), xicalc.xi_max(y)]).all()
    assert xicalc.xi(X, y, nan_policy="omit") == xicalc.xi(X[~GAPS], Y[~GAPS])
    assert xicalc.xi_max(y, nan_policy="omit") == xicalc.xi_max(Y[~GAPS])
    with pytest.raises(ValueError, match="y has missing values"):
        xicalc.xi(X, y, nan_policy="raise")


def test_each_column_omits_its_own_rows():
    table = np.column_stack([Y, WITH_GAPS["NaN"], np.full(40, np.nan)])
    assert_array_equal(xicalc.xi(X, table), [EXPECTED, np.nan, np.nan])
    with pytest.warns(RuntimeWarning, match="too few rows .* 1 of 3"):
        found = xicalc.xi(X, table, nan_policy="omit")
    assert_array_equal(found, [EXPECTED, xicalc.xi(X[~GAPS], Y[~GAPS]), np.nan])


def test_omitting_gives_each_slice_its_own_result_across_many_batches():
    rng = np.random.default_rng(1)
    x, table = rng.random(2000), rng.random((2000, 120))
    table[rng.random(table.shape) < 0.0005] = np.nan
    expected = [xicalc.xi(x[~np.isnan(y)], y[~np.isnan(y)]) for y in table.T]
    assert_array_equal(xicalc.xi(x, table, nan_policy="omit"), expected)


@pytest.mark.parametrize("nan_policy", ["propagate", "omit"])
def test_a_users_estimator_never_sees_a_missing_value(nan_policy):
    def estimator(x, y, rng):
        assert not np.isnan(y).any()
        return y.mean()

    table = np.column_stack([Y, WITH_GAPS["NaN"]])
    found = xicalc.confidence_interval(X, table, estimator=estimator, nan_policy=nan_policy)
    assert_array_equal(np.isnan(found.low), [False, nan_policy == "propagate"])


@pytest.mark.parametrize(
    "function", [xicalc.xi, xicalc.confidence_interval, xicalc.independence_test]
)
def test_constant_y_gives_nan_and_one_warning(function):
    with pytest.warns(RuntimeWarning, match="y is constant") as caught:
        result = function(X, np.ones((40, 2000)))
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert np.isnan(result[0]).all()


def test_two_rows_cannot_be_normalized():
    assert xicalc.xi([1, 2], [3, 4], estimator="raw") == 0
    with pytest.warns(RuntimeWarning, match="two rows"):
        assert np.isnan(xicalc.xi([1, 2], [3, 4]))


@pytest.mark.parametrize(
    ("x", "y", "options", "cause"),
    [
        ([1, 2, 3], [1, 2, 3, 4], {}, "same length.* 3 .* 4"),
        ([1], [1, 2, 3, 4], {}, "same length"),
        ([1], [1], {}, "too few rows"),
        ([], [], {}, "too few rows"),
        ([1, 2, np.nan], [np.nan, 2, 3], {"nan_policy": "omit"}, "too few rows"),
        (["1", "2", "3"], [1, 2, 3], {}, "x holds text"),
        ([1, 2, 3], pd.Series(["a", "b", "c"]), {}, "y holds text"),
        ([1, 2, 3], pd.DataFrame({"a": [1, 2, 3], "b": list("abc")}), {}, "column 'b' .* text"),
        ([1, 2, 3], pd.Categorical([1, 2, 3]), {}, "unordered categorical"),
        ([1, 2, 3], [1j, 2j, 3j], {}, "no order"),
        (1.0, 2.0, {}, "sequence"),
        (np.ones((5, 2)), np.ones((5, 3)), {}, "do not broadcast"),
        (X * 1.0, Y * 1.0, {"estimator": "normalised"}, "Did you mean 'normalized'"),
        (X * 1.0, Y * 1.0, {"ties": "first"}, "unknown ties"),
        (X * 1.0, Y * 1.0, {"nan_policy": "drop"}, "unknown nan_policy"),
        (X * 1.0, Y * 1.0, {"axis": 1}, "axis 1"),
    ],
)
def test_bad_input_names_its_cause(x, y, options, cause):
    with pytest.raises(ValueError, match=cause):
        xicalc.xi(x, y, **options)


def test_one_x_against_thousands_of_columns():
    table = np.random.default_rng(1).normal(size=(40, 3000))
    expected = [xicalc.xi(X, column) for column in table.T]
    for found in (
        xicalc.xi(X, table),
        xicalc.xi(X[:, None], np.asfortranarray(table)),
        xicalc.xi(X, table.T, axis=1),
        xicalc.xi(X[None], table.T, axis=-1),
        xicalc.xi(pd.Series(X), pd.DataFrame(table)),
    ):
        assert_array_equal(found, expected)


def test_all_pairs_of_a_table():
    table = np.random.default_rng(2).normal(size=(30, 5))
    expected = [[xicalc.xi(a, b) for b in table.T] for a in table.T]
    assert_array_equal(xicalc.xi(table[:, :, None], table[:, None, :]), expected)


def test_a_frame_of_mixed_types_keeps_each_order():
    frame = pd.DataFrame(
        {name: FORMS[name](Y) for name in ("past 2**53", "nanoseconds", "float32")}
    )
    frame["levels"] = reversed_names(Y)
    assert_allclose(xicalc.xi(X, frame), [EXPECTED] * 4)


def test_axis_none_flattens_and_no_columns_give_no_results():
    assert xicalc.xi(X.reshape(5, 8), Y.reshape(8, 5), axis=None) == EXPECTED
    assert xicalc.xi(X, np.empty((40, 0))).shape == (0,)


def test_the_data_is_left_as_it_was():
    x, y = X * 1.0, Y * 1.0
    xicalc.confidence_interval(x, y)
    assert_array_equal([x, y], [X, Y])
    assert x.flags.writeable
