import contextlib
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import xicalc
from xicalc import DependentRowsWarning, batch
from xicalc._dependent_rows import signs
from xicalc._kernels.compiling import first_calls
from xicalc._kernels.independence.row_signs import row_signs

CALLS = {
    "test": xicalc.independence_test,
    "interval": lambda x, y: xicalc.confidence_interval(x, y, method="calibrated"),
    "pairwise": lambda x, y: xicalc.pairwise(pd.concat([x, y], axis=1)),
}


def series(phi, *shape, seed=0):
    noise = np.random.default_rng(seed).normal(size=(*shape[:-1], shape[-1] + 200))
    return signal.lfilter([1], [1, -phi], noise)[..., 200:]


def copied(*shape):
    values, count = series(0, *shape), shape[-1] // 20
    values[..., :count] = values[..., -count:]
    return values


def warnings_of(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="ignore") as caught:
        warnings.simplefilter("always", DependentRowsWarning)
        call(*arguments, **options)
    return caught


def share_warned(xs, ys):
    pairs = zip(xs, ys, strict=True)
    return np.mean([len(warnings_of(xicalc.independence_test, x, y)) for x, y in pairs])


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize(
    ("columns", "advice"), [(series(0.95, 2, 400), "differences"), (copied(2, 400), "drop_dupl")]
)
def test_one_warning_names_the_columns_and_points_at_the_call(call, columns, advice):
    (caught,) = warnings_of(call, pd.Series(columns[0], name="a"), pd.Series(columns[1], name="b"))
    assert "'a', 'b'" in str(caught.message) and advice in str(caught.message)
    assert caught.filename == __file__
    assert pickle.loads(pickle.dumps(caught.message)).findings == caught.message.findings


def test_only_the_columns_concerned_are_named_even_with_gaps():
    table = pd.DataFrame(series(0.95, 3, 400).T, columns=list("abc")).assign(b=series(0, 400))
    table.loc[::17, "c"] = np.nan
    (caught,) = warnings_of(xicalc.pairwise, table)
    assert (caught.message.serial, caught.message.copied) == (["a", "c"], [])
    (caught,) = warnings_of(
        xicalc.independence_test, table["a"], table[["b", "c"]], nan_policy="omit"
    )
    assert caught.message.serial == ["a", "c"]


@pytest.mark.parametrize(
    "columns",
    [series(0.9, 2, 200, 200), series(-0.9, 2, 200, 200), copied(2, 200, 200),
     copied(2, 50, 1000).round(2), series(0.9, 2, 200, 200).round()],
)  # fmt: skip
def test_series_and_copies_are_found(columns):
    assert share_warned(*columns) >= 0.9


@pytest.mark.parametrize("n", [40, 300])
@pytest.mark.parametrize(
    "shape",
    [
        lambda a, b: (a.round(2), (a + 0.01 * b).round(2)),
        lambda a, b: (a.round(2), np.sin(1000 * a.round(2))),
        lambda a, b: (a.round(2), np.maximum(a, b).round(2)),
        lambda a, b: (a * (a > 0), b * (a > 0)),
        lambda a, b: (a > 2, a > 2),
        lambda a, b: (np.exp(a.round(2)), a + b / 5 > 0),
        lambda a, b: (np.sort(a), np.sort(a) ** 2 + b / 10),
        lambda a, b: (series(0.99, *a.shape, seed=1), b),
    ],
    ids=["rounded", "function", "often equal", "zeros", "rare", "flag", "sorted", "one series"],
)
def test_rows_that_only_seem_dependent_give_no_warning(shape, n):
    assert share_warned(*shape(*series(0, 2, 200, n))) == 0


def test_a_table_sorted_by_a_measurement_is_no_series_but_trends_over_dates_are():
    size, first, second = series(0, 3, 300)
    size = np.sort(size)
    table = {"size": size, "first": size + first / 3, "second": size + second / 3}
    assert not warnings_of(xicalc.pairwise, table)
    assert warnings_of(xicalc.pairwise, table | {"size": pd.bdate_range("2020", periods=300)})
    walks = {"first": first.cumsum(), "second": second.cumsum()}
    assert warnings_of(xicalc.pairwise, table | walks)


def test_copies_show_beside_a_discrete_column_and_in_a_coarsely_rounded_table():
    x, y = copied(2, 200, 400)
    assert share_warned(x, y > 0) >= 0.9 and share_warned(y.round(), x) >= 0.9
    (caught,) = warnings_of(xicalc.pairwise, copied(8, 400).T.round(1))
    assert caught.message.copied == list(range(8))


@pytest.mark.parametrize("columns", [4, 6, 12])
def test_rows_of_a_discrete_table_may_repeat(columns):
    answers = series(0, columns, 2000).round().clip(-1, 1)
    counts = np.random.default_rng(0).poisson(0.1, answers.shape)
    for table in (answers, np.vstack([answers, answers.sum(axis=0)]), counts):
        assert not warnings_of(xicalc.pairwise, table.T)


@pytest.mark.parametrize("digits", [(12, 12), (2, 2), (12, 0), (0, 0)])
def test_the_checks_run_as_python_give_their_compiled_answers(digits):
    for x, y in (copied(2, 2, 600), series(0.9, 2, 2, 600), np.sort(series(0, 2, 2, 600))):
        both = batch.Samples(x.round(digits[0]), y.round(digits[1]), batch.seeds("", 0, 2))
        one = both.take(slice(1))
        found = first_calls.run_in_python(row_signs, one.x_sorted, one.y_sorted, one.x, one.y)
        assert_array_equal(found[:, 0], signs(both)[:, 0])


def test_xi_and_batches_are_silent_and_the_shift_test_minds_only_copies():
    x, y = series(0.95, 2, 1, 400)
    assert not warnings_of(xicalc.xi, x, y, axis=1)
    assert not warnings_of(batch.TESTS["auto"].function, batch.Samples(x, y, batch.seeds("", 0, 1)))
    assert not warnings_of(xicalc.independence_test, x[0], y[0], method="shift")
    assert warnings_of(xicalc.independence_test, *copied(2, 400), method="shift")


@pytest.mark.parametrize(("ties", "digits"), [("random", 12), ("average", 12), ("average", 0)])
@pytest.mark.parametrize("y_digits", [12, 0])
def test_the_shift_test_counts_the_shifts_that_reach_xi(ties, digits, y_digits):
    for x, y in series(0.5, 10, 2, 40):
        x, y = x.round(digits), y.round(y_digits)
        shifted = [xicalc.xi(x, np.roll(y, k), estimator="raw", ties=ties) for k in range(40)]
        found = xicalc.independence_test(x, y, method="shift", ties=ties)
        assert_allclose(found, [shifted[0], np.mean(np.array(shifted) >= shifted[0] - 1e-12)])


@pytest.mark.parametrize(("digits", "n_resamples"), [(12, 9999), (12, 39), (0, 39)])
def test_the_shift_test_holds_its_level_where_the_usual_one_fails(digits, n_resamples):
    x, y = series(0.95, 2, 2000, 500).round(digits)
    options = {"axis": 1, "rng": 1, "ties": "average", "n_resamples": n_resamples}
    pvalues = xicalc.independence_test(x, y, method="shift", **options).pvalue
    assert_allclose(np.mean(pvalues <= 0.05), 0.05, atol=3 * np.sqrt(0.05 * 0.95 / 2000))
    assert pvalues.min() == 1 / min(500, n_resamples + 1)
    with pytest.warns(DependentRowsWarning):
        assert np.mean(xicalc.independence_test(x, y, **options).pvalue <= 0.05) > 0.3


@pytest.mark.parametrize("time_series", [False, True])
def test_pairwise_gives_what_the_single_calls_give(time_series):
    x, y = series(0.9, 2, 300).round(1)
    method = "shift" if time_series else "auto"
    with contextlib.nullcontext() if time_series else pytest.warns(DependentRowsWarning):
        row = xicalc.pairwise({"x": x, "y": y}, estimator="raw", time_series=time_series).iloc[0]
        test = xicalc.independence_test(x, y, method=method, ties="average", rng=0)
    assert_array_equal([row["xi"], row["pvalue"]], test)
    assert np.isnan(row["low"]) == np.isnan(row["high"]) == time_series


def test_bad_options_are_refused():
    table = {"x": range(20), "y": range(20)}
    with pytest.raises(ValueError, match="unknown estimator 'spearman'"):
        xicalc.pairwise(table, estimator="spearman")
    with pytest.raises(ValueError, match="True or False"):
        xicalc.pairwise(table, time_series="date")
    with pytest.raises(ValueError, match="only neighbors = 1"):
        xicalc.independence_test(**table, method="shift", neighbors=2)
