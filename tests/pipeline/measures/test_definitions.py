"""The measures and their errors, on cubes that are made in memory."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pipeline
from pipeline import InputError
from pipeline.measures.definitions import term_of
from pipeline.schema import KINDS
from pipeline.sweep import precision

MEASURES = ("mean", "variance", "bias", "mse", "rmse", "empirical_se", "coverage", "width")


@pytest.fixture(scope="module")
def studies():
    """1,500 independent studies, of two methods whose results are skewed and correlated."""
    shared, own = np.random.default_rng(0).gamma(3, 0.05, (2, 1500, 600))
    dims = ("study", "replication")
    estimate = xr.concat(
        [xr.DataArray(v, dims=dims) for v in (0.3 + shared, 0.33 + 0.8 * shared + 0.2 * own)],
        "estimator",
    )
    half = (0.3 * estimate).expand_dims(interval=["plain"])
    variables = {"estimate": estimate, "low": estimate - half, "high": estimate + half}
    variables["pvalue"] = (1.3 * (estimate - 0.3)).rename(estimator="test").clip(0, 1)
    return xr.Dataset(variables | {"true_xi": 0.4}, {"estimator": ["a", "b"], "test": ["s", "t"]})


def assert_errors_are_the_spread(result, names):
    # The sd of 1,500 nearly normal values has a relative error of 1.8%.
    for name in names:
        reported = np.sqrt((result[f"{name}_mcse"] ** 2).mean("study"))
        assert_allclose(reported, result[name].std("study"), rtol=0.07, err_msg=name)


def test_errors_hold_for_estimates_that_are_not_normal(studies):
    summary = pipeline.summarize(studies, alpha=0.1).compute()
    assert_errors_are_the_spread(summary, [*MEASURES, "rejection"])
    assert_allclose(summary.rmse**2, summary.mse)
    assert_allclose(summary.empirical_se, studies.estimate.std("replication", ddof=1))
    assert_allclose(summary.rejection, (studies.pvalue <= 0.1).mean("replication"))


@pytest.mark.parametrize(
    ("axis", "labels", "names"), [("estimator", "ba", MEASURES), ("test", "ts", ["rejection"])]
)
def test_paired_errors_are_the_spread_of_the_differences(studies, axis, labels, names):
    result = pipeline.compare(studies, **{axis: tuple(labels)}, alpha=0.1).compute()
    assert axis not in result.coords
    assert_errors_are_the_spread(result, names)
    summary = pipeline.summarize(studies, 0.1).compute()
    first, second = (summary.sel({axis: label}) for label in labels)
    for name in names:
        assert_allclose(result[name], first[name] - second[name], atol=1e-14)


def test_a_comparison_uses_the_pairs_in_which_both_are_defined(studies):
    cube = studies.isel(study=0).copy(deep=True).assign(true_xi_mcse=0.01)
    cube.estimate[0, :100] = cube.estimate[1, 50:130] = np.nan
    cube["done"] = cube.estimate.replication < 1000
    cube["done"] = cube.done.broadcast_like(cube.estimate)
    result = pipeline.compare(cube, estimator=("a", "b")).compute()
    assert (result.replications, result.valid) == (600, 470)
    a, b = cube.estimate.values[:, 130:] - 0.4
    assert_allclose(result.bias_mcse, np.std(a - b, ddof=1) / np.sqrt(470))
    assert_allclose(result.mse, np.mean(a**2 - b**2))
    paired = np.std(a**2 - b**2, ddof=1) / np.sqrt(470)
    assert_allclose(result.mse_mcse, np.hypot(paired, 2 * 0.01 * np.mean(a - b)))


@pytest.mark.parametrize("count", [2, 100, 5000])
def test_a_share_is_never_certain_and_its_error_keeps_to_the_stopping_rule(count):
    rejections = np.arange(count) < np.array([0, 1, count // 2, count])[:, None]
    cube = xr.Dataset({"pvalue": (("cell", "replication"), np.where(rejections, 0.05, 0.06))})
    errors = pipeline.summarize(cube).rejection_mcse.values
    assert_allclose(errors[[0, 1, 3]], 1 / count)
    bounds = [precision.error_bound(precision.power_sums(1.0 * r), True) for r in rejections]
    assert (errors <= np.array(bounds) * (1 + 1e-12)).all()


def test_constant_estimates_have_no_error_and_an_unknown_xi_leaves_the_variance():
    values = np.stack([np.full(1001, 0.3), np.arange(1001) % 2])
    cube = xr.Dataset(
        {"estimate": (("cell", "replication"), values), "true_xi": ("cell", [0.7, np.nan])}
    )
    constant, coin = (pipeline.summarize(cube).compute().isel(cell=i) for i in (0, 1))
    assert all(constant[f"{name}_mcse"] < 1e-15 for name in MEASURES[:6])
    assert coin.variance_mcse > 0
    assert_array_equal([coin.bias, coin.mse, coin.rmse, coin.mse_mcse], np.nan)


def test_an_interval_covers_a_true_value_at_either_of_its_limits():
    limits = {"estimate": [0.5] * 4, "low": [0.4, 0, 0.4, 0.41], "high": [1, 0.4, 0.4, 1]}
    cube = xr.Dataset({name: ("replication", values) for name, values in limits.items()})
    assert pipeline.summarize(cube.assign(true_xi=0.4)).coverage == 3 / 4


def test_the_variance_of_a_fair_coin_has_the_error_that_the_binomial_law_gives():
    """All squared deviations are equal, so the delta method's first order gives no error."""
    count, heads = 1000, np.arange(1001)
    chances, variances = (
        stats.binom.pmf(heads, count, 0.5),
        heads * (count - heads) / (count * (count - 1)),
    )
    cube = xr.Dataset({"estimate": ("replication", np.arange(count) % 2.0), "true_xi": 0.5})
    summary = pipeline.summarize(cube).compute()
    for name, values in {"variance": variances, "empirical_se": np.sqrt(variances)}.items():
        spread = np.sqrt(chances @ (values - chances @ values) ** 2)
        assert_allclose(summary[f"{name}_mcse"], spread, rtol=0.005)


def test_a_p_value_equal_to_alpha_rejects():
    """A test with 19 permutations has no smaller one."""
    cube = xr.Dataset({"pvalue": ("replication", np.arange(1, 21) / 20)})
    assert pipeline.summarize(cube, alpha=0.05).rejection == 1 / 20


def test_a_series_longer_than_a_tile_is_pooled_exactly():
    values = np.random.default_rng(1).normal(1e6, 1, 100_000)
    values[40_000:90_000] = np.nan
    cube = xr.Dataset({"estimate": ("replication", values), "true_xi": 1e6})
    summary = pipeline.summarize(cube.chunk(replication=70_000)).compute()
    assert summary.valid == summary.replications == 50_000
    assert_allclose(summary.variance, np.nanvar(values, ddof=1), rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "takes two estimators"),
        ({"estimator": ("a", "b"), "test": ("s", "t")}, "takes two estimators"),
        ({"estimator": "ab"}, "must be two labels"),
        ({"estimator": ("a", "b", "a")}, "must be two labels"),
        ({"estimator": ("a", "c")}, "no estimator 'c'"),
        ({"test": ("s", "t"), "alpha": 5}, "alpha must be a number between 0 and 1"),
    ],
)
def test_a_bad_comparison_is_refused(studies, options, cause):
    with pytest.raises(InputError, match=cause):
        pipeline.compare(studies, **options)


@pytest.fixture
def rivals(studies):
    truths = {"true_value": [0.4, 0.45], "true_value_mcse": [0.03, 0.04]}
    cube = studies.isel(study=0).assign({name: ("estimator", v) for name, v in truths.items()})
    return cube.assign(true_xi_mcse=0.03).assign_coords(
        judged_against=("estimator", ["xi", "limit"])
    )


def test_the_errors_of_two_targets_add_in_a_comparison(rivals):
    result = pipeline.compare(rivals, estimator=("a", "b")).compute()
    differences = rivals.estimate.values[0] - 0.4 - (rivals.estimate.values[1] - 0.45)
    assert_allclose(result.bias, differences.mean())
    assert_allclose(result.bias_mcse**2, differences.var(ddof=1) / 600 + 0.05**2)
    assert result.judged_against == "xi and limit" and result.true_value.isnull()


def test_true_xi_counts_for_those_estimators_whose_target_it_is(rivals):
    assert_array_equal(pipeline.summarize(rivals.assign(true_xi=0.1)).true_value, [0.1, 0.45])
    without = rivals.drop_vars(["true_value", "true_value_mcse"])
    assert pipeline.summarize(without.sel(estimator="a")).true_value == 0.4
    with pytest.raises(InputError, match="needs true_value"):
        pipeline.summarize(without)


def test_a_precision_and_a_summary_measure_the_same(studies):
    cube = studies.isel(study=0, estimator=0, interval=0, test=0).where(lambda c: c.estimate < 0.6)
    summary = pipeline.summarize(cube.assign(true_xi=0.4), alpha=0.1).compute()
    for kind in KINDS.values():
        for name in kind.precision:
            terms = term_of(name, [cube[v].values for v in kind.variables], 0.4, 0.1)
            assert_allclose(np.nanmean(terms), summary[name])
