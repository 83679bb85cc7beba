import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pipeline
from pipeline import InputError, plots
from pipeline.plots.canvas import render

STUDY = {
    "models": [
        4,
        1,
        {"name": "independent_binomial", "vary": {"p": [0.2, 0.5], "p_prime": [0.3, 0.6]}},
        {"name": "bivariate_normal", "vary": {"rho": [0.8, 0, 0.4]}},
    ],
    "sigma": [0.1, 0.5],
    "n": [10, 20, 80],
    "intervals": ["normal", {"name": "m_out_of_n", "vary": {"m": [4, 6]}}],
    "tests": [{"name": "permutation", "vary": {"neighbors": [1, 3]}}],
    "alpha": 0.1,
    "replications": 40,
    "n_resamples": 30,
}


@pytest.fixture(scope="module")
def cube(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("plots") / "out.zarr"
    return pipeline.run(pipeline.Study(**STUDY), store, client, quiet=True)


@pytest.fixture(scope="module")
def table(cube):
    return pipeline.summary_table(cube)


def points(ax, line=0):
    return np.array(ax.containers[line].lines[0].get_data(), float)


def test_a_cube_its_summary_and_its_table_give_the_same_figure(cube):
    part = cube.sel(model="linear", sigma=0.5, estimator="normalized")
    summary = pipeline.summarize(part).compute()
    for source in (part, summary, pipeline.summary_table(part)):
        (ax,) = plots.mean_against_n(source).axes
        assert_allclose(points(ax), [summary.n, summary["mean"]])
        assert_allclose(ax.lines[-1].get_ydata(), float(summary.true_xi))
        bars = ax.collections[0].get_segments()
        assert_allclose([np.ptp(bar[:, 1]) for bar in bars], 4 * summary.bias_mcse)
        (ax,) = plots.coverage_against_n(source).axes
        assert_allclose(points(ax)[1], summary.coverage.sel(interval="normal"))
        assert_allclose(ax.lines[-1].get_ydata(), 0.95)
        (ax,) = plots.power_curve(source).axes
        assert_allclose(points(ax, 1)[1], summary.rejection.isel(test=1))
        assert_allclose(ax.lines[-1].get_ydata(), 0.1)


@pytest.mark.parametrize("highest", [0.8, 0.935])
def test_the_true_value_and_the_estimates_stay_clear_of_the_panels_edge(highest):
    rows = pd.DataFrame({"n": [10, 20], "mean": [0.1, highest], "mean_mcse": 1e-3, "true_xi": 0.9})
    bottom, top = plots.mean_against_n(rows).axes[0].get_ylim()
    assert top - max(0.9, highest) > 0.03 * (top - bottom)


def test_entries_that_differ_in_the_parameter_form_one_line(table):
    rows = table[table["n"] == 20]
    normal = rows.dropna(subset="rho").sort_values("rho")
    (ax,) = plots.power_curve(rows, x="rho").axes
    assert ax.get_title() == "bivariate_normal, n = 20"
    assert_allclose(points(ax).T, normal.loc[normal["neighbors"] == 1, ["rho", "rejection"]])
    (ax,) = plots.mean_against_n(rows, x="rho").axes
    assert_allclose(ax.lines[-1].get_ydata(), normal["true_xi"].unique())
    assert [ax.get_title() for ax in plots.mse_against_xi(rows, x="p").axes] == [
        f"independent_binomial(p_prime={p_prime}), n = 20" for p_prime in (0.3, 0.6)
    ]


def test_a_parameter_of_a_method_can_be_the_axis(table):
    rows = table[(table["model"] == "bernoulli_product") & (table["n"] == 80)]
    (ax,) = plots.width_against_n(rows[rows["estimator"] == "raw"], x="m").axes
    assert len(ax.containers) == 1
    assert_allclose(points(ax).T, rows.query("estimator == 'raw' and m > 0")[["m", "width"]])
    assert_allclose(points(plots.power_curve(rows).axes[0])[0], [1, 3])


def test_coverage_panels_share_their_axis_and_a_models_sigma_stay_together(table):
    figure = plots.coverage_against_n(table)
    assert len({ax.get_ylim() for ax in figure.axes}) == 1
    assert figure.axes[0].get_ylim()[0] < table["coverage"].min()
    first, second = (ax.get_position() for ax in figure.axes if "linear" in ax.get_title())
    assert first.y0 == second.y0 and 0 < second.x0 - first.x1 < first.width


def test_the_heat_map_tells_low_coverages_apart():
    rows = pd.DataFrame({"model": "m", "n": [1, 2, 3, 4], "coverage": [0.9, 0.6, 0.3, 0]})
    figure = plots.coverage_heatmap(rows.assign(coverage_mcse=0.01, confidence_level=0.9))
    (image,) = figure.axes[0].images
    assert_allclose(image.get_array()[0], rows["coverage"] - 0.9)
    brightness = image.to_rgba(image.get_array())[0, :, :3].mean(axis=1)
    assert (np.diff(brightness) < -0.1).all()


def test_zip_plots_share_their_axis_and_count_as_the_summary_does(cube):
    cell = cube.sel(model="bernoulli_product", sigma=0.5, n=10, estimator="normalized")
    summary, figure = pipeline.summarize(cell).compute(), plots.zip_plot(cell)
    for ax, coverage, error in zip(
        figure.axes, summary.coverage.values, summary.coverage_mcse.values, strict=True
    ):
        assert f"{coverage:.3f} ± {error:.3f}" in ax.get_title()
        assert ax.get_xlim()[0] <= cell.low.min() and ax.get_xlim() == figure.axes[0].get_xlim()
    assert render(figure, "png").startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("bend", "text"), [(0, "γ = −{:.3f} ± 0.001"), (40, "γ ≈ −{:.2f}, curved")]
)
def test_an_exponent_has_no_error_where_the_points_curve(bend, text):
    n = np.array([20, 50, 100, 200, 500, 1000, 2000, 5000])
    rows = pd.DataFrame({"n": n, "variance": (1 + bend / n) / n, "valid": 100_000})
    slope = np.polyfit(np.log(n), np.log(rows["variance"]), 1)[0]
    assert plots.variance_against_n(rows).axes[0].texts[0].get_text() == text.format(-slope)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda cube: plots.power_curve(cube, x="roh"), "rho"),
        (lambda cube: plots.mean_against_n(cube, x="neighbors"), "not 'neighbors'"),
        (lambda cube: plots.power_curve(cube.drop_dims("test")), "a study with tests"),
        (lambda cube: plots.power_curve(cube.isel(model=0), x="sigma"), "has a σ"),
        (lambda cube: plots.mean_against_n(cube.estimate), "not a DataArray"),
        (lambda cube: plots.zip_plot(cube), "the limit is 60"),
        (lambda cube: plots.zip_plot(pipeline.summarize(cube)), "replications"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_the_cause(cube, draw, message):
    with pytest.raises(InputError, match=message):
        draw(cube.isel(n=[0]))


def test_a_join_keeps_the_level_of_its_tests(cube):
    cell = cube.isel(model=[1], sigma=[1], n=[0])
    without_tests = cell.drop_dims("test").drop_attrs(deep=False)
    summary = pipeline.summarize(xr.merge([without_tests, cell], compat="override"))
    assert summary.alpha == 0.1
    assert_allclose(summary.rejection, (cell.pvalue <= 0.1).mean("replication"))


def test_a_dimension_that_a_join_adds_gets_panels_of_its_own(cube):
    part = cube.sel(model="linear", sigma=0.5, estimator="raw", interval="normal").compute()
    halves = [part.isel(replication=slice(k, None, 2)).drop_vars("replication") for k in (0, 1)]
    joined = xr.concat(halves, pd.Index(["even", "odd"], name="half"))
    for source in (joined, joined.stack(cell=("half", "n"))):
        axes = plots.mean_against_n(source).axes
        for ax, name, half in zip(axes, ("even", "odd"), halves, strict=True):
            assert ax.get_title().startswith(f"half = {name}, linear")
            assert_allclose(points(ax), [half.n, half.estimate.mean("replication")])
    assert plots.coverage_heatmap(joined).axes[0].images[0].get_array().shape == (2, 3)
    assert plots.zip_plot(joined.sel(n=10)).axes[1].get_title().startswith("half = odd\nlinear")
    whole = xr.concat([half.sel(n=10) for half in halves], "replication", data_vars="all")
    assert plots.zip_plot(whole).axes[0].get_title().endswith("of 40 cover")


def test_figures_take_selections_that_drop_or_spread_labels(cube):
    part = cube.sel(model="linear", sigma=0.5, estimator="raw", interval="normal", drop=True)
    expected = [part.n, part.estimate.mean("replication")]
    one_test = part.isel(test=0, drop=True)
    for source in (one_test, part.where(part.neighbors == 3, drop=True)):
        assert_allclose(points(plots.mean_against_n(source).axes[0]), expected)
    assert plots.coverage_heatmap(one_test).axes[0].images[0].get_array().shape == (1, 3)


def test_swapped_and_stacked_dimensions_give_the_same_table_and_zip_plot(cube):
    part = cube.isel(model=[0, 1], n=[0], estimator=[0], interval=[1, 2])
    table, titles = pipeline.summary_table(part), [a.get_title() for a in plots.zip_plot(part).axes]
    for source in (part.swap_dims(interval="m"), part.stack(cell=("model", "sigma", "n"))):
        pd.testing.assert_frame_equal(pipeline.summary_table(source), table, check_dtype=False)
        drawn = [ax.get_title() for ax in plots.zip_plot(source).axes]
        assert all(any(one.endswith(title) for one in drawn) for title in titles)


def test_a_row_number_in_front_of_a_table_does_not_repeat_its_points(table):
    rows = table.query("model == 'linear' and sigma == 0.5").reset_index()
    assert_allclose(points(plots.variance_against_n(rows).axes[0])[0], [10, 20, 80])


def test_power_cannot_be_drawn_against_an_unknown_true_xi(table):
    with pytest.raises(InputError, match="true ξ is unknown"):
        plots.power_curve(table.assign(true_xi=np.nan), x="true_xi")


@pytest.mark.parametrize(
    ("plot", "measure", "axis"),
    [
        (plots.mean_against_n, "mean", "estimator"),
        (plots.mse_against_xi, "mse", "estimator"),
        (plots.width_against_n, "width", "interval"),
        (plots.coverage_against_n, "coverage", "interval"),
        (plots.power_curve, "rejection", "test"),
    ],
)
def test_a_difference_is_drawn_in_view_with_its_paired_error(cube, plot, measure, axis):
    part = cube.sel(model="linear", sigma=0.5)
    part = part if axis == "estimator" else part.sel(estimator="raw")
    for order in ([0, 1], [1, 0]):
        difference = pipeline.compare(part, **{axis: part[axis].values[order]}).compute()
        (ax,) = plot(difference, x="n").axes
        bars = ax.collections[0].get_segments()
        assert_allclose([np.ptp(bar[:, 1]) for bar in bars], 4 * difference[f"{measure}_mcse"])
        assert ax.get_ylim()[0] <= difference[measure].min()


def test_each_estimator_is_drawn_against_its_own_target():
    noise = np.random.default_rng(0).normal(0, 0.05, (2, 2, 100))
    truth = xr.DataArray([[0.2, 0.7], [0.1, 0.4]], dims=("sigma", "estimator"))
    estimate = truth + xr.DataArray(noise, dims=("sigma", "estimator", "replication"))
    cube = xr.Dataset(
        {"estimate": estimate, "true_value": truth, "true_xi": truth.isel(estimator=0)},
        {
            "sigma": [1.0, 2.0],
            "estimator": ["raw", "rho"],
            "judged_against": ("estimator", ["xi", "limit"]),
        },
    )
    cube = cube.assign(low=estimate - 0.1, high=estimate + 0.1)
    figure = plots.mean_against_n(cube, x="sigma")
    *_, of_xi, of_rho = figure.axes[0].lines
    assert_allclose([of_xi.get_ydata(), of_rho.get_ydata()], truth.T)
    assert of_rho.get_color() == figure.axes[0].containers[1].lines[0].get_color()
    assert "rho (target: limit)" in [text.get_text() for text in figure.legends[0].get_texts()]
    for x, label, places in (
        ("true_value", "true value", [0.4, 0.7]),
        ("true_xi", "true ξ", [0.1, 0.2]),
    ):
        figure = plots.mse_against_xi(cube, x=x)
        assert figure.get_supxlabel() == label
        assert_allclose(points(figure.axes[0], 1)[0], places)
    axes = plots.zip_plot(cube.sel(sigma=1)).axes
    assert [ax.lines[0].get_xdata()[0] for ax in axes] == [0.2, 0.7]
    assert ["target: limit" in ax.get_title() for ax in axes] == [False, True]
