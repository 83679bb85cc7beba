"""Estimators that are judged against something other than ξ, and their intervals."""

import math

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sweeps import chunks_of, xicalc

import pipeline
from pipeline import InputError, Study
from pipeline.store.reading import open_store
from pipeline.sweep.planning.plan import plan_for
from pipeline.tables.filters import select

CODE = """
import numpy as np

def slope(x, y, rng):
    return x @ y / (x @ x)

def around(x, y, estimator, confidence_level, rng):
    estimate = estimator(x, y, rng)
    return estimate - 0.2, estimate + 0.2

def rho(model, sigma):
    return model.rho

def broken(model, sigma):
    return 1 / 0

def infinite(model, sigma):
    return np.inf
"""
NORMAL = {"name": "bivariate_normal", "rho": 0.6}


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(CODE)

    def make(target=None, **settings):
        slope = {"name": "mine.py:slope"} | ({} if target is None else {"target": target})
        usual = {"models": [NORMAL], "n": 30, "replications": 50, "estimators": [slope]}
        return Study(**usual | settings)

    return make


def lacking(study, store):
    return plan_for(study, open_store(store)).truths


def test_a_changed_target_judges_the_same_replications_anew(run, study, store):
    first = run(study(intervals="mine.py:around")).compute()
    chunks, xi = chunks_of(store), first.true_xi.item()
    for target, name, value in [
        (0.5, "0.5", 0.5),
        ("mine.py:rho", "rho", 0.6),
        ("Limit", "limit", 0.6),
        (None, "xi", xi),
    ]:
        [row] = pipeline.summary_table(run(study(target, intervals="mine.py:around"))).itertuples()
        assert (row.judged_against, row.true_xi) == (name, xi)
        assert abs(row.true_value - value) <= 4 * row.true_value_mcse < 0.01
        assert (row.true_value_mcse > 0) == (name == "limit")
        errors = first.estimate.values.ravel() - row.true_value
        expected = errors.mean(), np.mean(errors**2), np.mean(abs(errors) <= 0.2)
        assert_allclose((row.bias, row.mse, row.coverage), expected)
        assert_allclose(row.bias_mcse**2, errors.var(ddof=1) / 50 + row.true_value_mcse**2)
    assert chunks_of(store) == chunks


def test_an_edited_target_function_is_asked_again(run, study, tmp_path):
    assert run(study("mine.py:rho")).true_value == 0.6
    (tmp_path / "mine.py").write_text(CODE.replace("model.rho", "model.rho / 2"))
    assert run(study("mine.py:rho")).true_value == 0.3


def test_a_target_function_that_simulates_gives_the_same_in_every_run(run, study):
    def simulated(model, sigma):
        return np.random.random()  # noqa: NPY002

    assert run(study(simulated)).true_value == run(study(simulated)).true_value


def test_a_limit_is_kept_until_its_estimator_is_edited(run, study, store, tmp_path, client):
    before = run(study("limit")).true_value.values.item()
    assert lacking(study("limit", n=[30, 40]), store) == []
    (tmp_path / "mine.py").write_text(CODE.replace("(x @ x)", "(x @ x) + (len(x) > 50)"))
    cube = pipeline.run(study("limit"), store, client, quiet=True, same_results="slope")
    assert_allclose(cube.true_value, before + 1)
    (tmp_path / "mine.py").write_text(CODE)
    assert (
        pipeline.run(study("limit"), store, client, quiet=True, redo="slope").true_value == before
    )


def test_xi_is_simulated_only_once_an_estimator_needs_it(run, study, store):
    def line(n, sigma, rng):
        x = rng.random(n)
        return x, x

    cube = run(study(1, models=line, sigma=0))
    assert cube.true_xi.isnull() and pipeline.summarize(cube).bias == 0
    assert lacking(study(models=line, sigma=0), store) == [(0, 0)]


def test_a_precision_is_judged_again_for_a_new_target(run, study, tmp_path):
    settings = {
        "intervals": "mine.py:around",
        "precision": {"coverage": 0.01},
        "replications": 9000,
    }
    assert run(study(50, **settings)).sizes["replication"] < 1500
    fresh = run(study(0.6, **settings), tmp_path / "fresh.zarr")
    assert fresh.sizes["replication"] > 1500
    assert run(study(0.6, **settings)).equals(fresh)


@pytest.mark.parametrize("target", [math.nan, math.inf, 10**400, "nan", True, "limes", [0.5], {}])
def test_a_target_that_is_none_is_refused(study, target):
    with pytest.raises(InputError, match='slope: target must be "xi", "limit", a finite number'):
        study(target)


@pytest.mark.parametrize(
    ("name", "cause"), [("broken", "line .*ZeroDivisionError"), ("infinite", "finite number")]
)
def test_a_target_function_that_fails_is_refused_before_anything_is_made(
    run, study, store, name, cause
):
    with pytest.raises(InputError, match=f"target {name} of the estimator slope failed.*{cause}"):
        run(study(f"mine.py:{name}"))
    assert not store.exists()


def test_a_function_with_an_argument_of_that_name_gets_the_key(study):
    def estimator(x, y, rng, target):
        return target

    def interval(x, y, estimator, confidence_level, rng, estimators):
        return 0, estimators

    made = study(
        estimators={"name": estimator, "target": 0.5}, intervals={"name": interval, "estimators": 3}
    )
    assert (made.estimators[0].parameters, made.estimators[0].target) == ({"target": 0.5}, None)
    assert (made.intervals[0].parameters["estimators"], made.intervals[0].estimators) == (3, None)


def test_a_study_keeps_its_targets_and_pairs_through_a_dump(study):
    estimators = [
        {"name": "raw", "target": "mine.py:rho"},
        {"name": "normalized", "target": 0},
        {"name": "mine.py:slope", "target": "limit"},
    ]
    made = study(estimators=estimators, intervals={"name": "normal", "estimators": "RAW"})
    again = Study(**made.model_dump())
    assert [e.target for e in again.estimators] == [e.target for e in made.estimators]
    assert [[e.label for e in pair] for pair in again.methods("interval")] == [["raw", "normal"]]


@pytest.mark.parametrize(
    ("interval", "cause"),
    [
        ({"name": "normal", "estimators": ["slop"]}, "no estimator 'slop'.*slope"),
        ({"name": "normal", "estimators": []}, "one or more labels"),
        ({"name": "calibrated", "estimators": ["slope"]}, "works only with"),
        ("calibrated", "works only with"),
    ],
)
def test_an_interval_without_its_estimators_is_refused(study, interval, cause):
    with pytest.raises(InputError, match=cause):
        study(intervals=[interval])


def test_pairs_that_were_not_asked_for_are_neither_computed_nor_listed(run, study, tmp_path):
    def pairs(cube):
        rows = pipeline.summary_table(cube)
        return [tuple(row) for row in rows[["estimator", "interval"]].fillna("").to_numpy()]

    estimators = ["raw", "mine.py:slope", {"name": "mine.py:slope", "label": "alone"}]
    intervals = ["calibrated", {"name": "mine.py:around", "estimators": ["slope"]}]
    cube = run(study(estimators=estimators, intervals=intervals))
    assert pairs(cube) == [("raw", "calibrated"), ("slope", "around"), ("alone", "")]
    assert_array_equal(cube.interval_done.sum("replication").squeeze(), [[50, 0], [0, 50], [0, 0]])
    assert pairs(cube.sel(estimator="slope")) == [("slope", "around")]
    assert pairs(select(cube, ["interval=around"])) == [("slope", "around")]
    both = {"interval": ("calibrated", "around")}
    with pytest.raises(InputError, match="both estimator= and interval="):
        pipeline.summary_table(pipeline.compare(cube, **both))
    across = pipeline.compare(cube, estimator=("raw", "slope"), **both)
    assert pipeline.summary_table(across)["interval_valid"].tolist() == [50]
    other = run(study(estimators="raw", intervals="mine.py:around"), tmp_path / "other.zarr")
    parts = [one.drop_vars("interval_done") for one in (cube, other)]
    merged = xr.merge(parts, join="outer", compat="no_conflicts")
    grown = run(study(estimators="raw", intervals="mine.py:around"))
    assert set(pairs(merged)) == set(pairs(grown)) == {*pairs(cube), ("raw", "around")}


@pytest.mark.slow
def test_spearman_with_a_fisher_interval_covers_its_own_value(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numpy as np\n"
        "def fisher(x, y, estimator, confidence_level, rng):\n"
        "    z, half = np.arctanh(estimator(x, y, rng)), 1.96 * (1.06 / (len(x) - 3)) ** 0.5\n"
        "    return np.tanh(z - half), np.tanh(z + half)\n"
    )
    (tmp_path / "study.toml").write_text(
        'models = [{ name = "bivariate_normal", rho = 0.6 }]\nn = 50\nreplications = 4000\n'
        'estimators = ["normalized", "spearman"]\n'
        'intervals = ["calibrated", { name = "mine.py:fisher", estimators = ["spearman"] }]\n'
    )
    said = xicalc("run", "study.toml", "--store", "out", cwd=tmp_path).stderr
    assert "calibrated goes only with normalized" in said
    _, row = pipeline.summary_table(tmp_path / "out").itertuples()
    limit = 6 / np.pi * np.arcsin(0.3)
    mean = 6 / np.pi / 51 * (np.arcsin(0.6) + 48 * np.arcsin(0.3))  # Moran's formula
    assert abs(row.true_value - limit) < 4 * row.true_value_mcse < 0.005
    assert abs(row.bias - (mean - limit)) < 4 * row.bias_mcse
    assert abs(row.coverage - 0.945) < 4 * row.coverage_mcse


def test_a_limit_that_drifts_or_does_not_exist_is_told(client, store, capsys):
    estimators = [
        {"name": lambda x, y, rng: len(x) ** -0.5, "label": "slow", "target": "limit"},
        {"name": lambda x, y, rng: math.log(len(x)), "label": "endless", "target": "limit"},
    ]
    cube = pipeline.run(Study(models=8, n=9, replications=5, estimators=estimators), store, client)
    said = capsys.readouterr().err
    assert "slow still drifts with n" in said and "endless does not settle" in said
    assert list(pipeline.summary_table(cube).bias.isna()) == [False, True]


@pytest.mark.parametrize("other", [0.7, "xi"])
def test_replications_with_different_targets_are_not_pooled(threads, tmp_path, other):
    def joined_with(target):
        cubes = []
        for seed, own in enumerate([0.1, target]):
            estimator = {"name": "pearson", "target": own}
            study = Study(
                models="linear", sigma=0.5, n=10, replications=20, seed=seed, estimators=estimator
            )
            cubes.append(pipeline.run(study, tmp_path / f"{seed}.zarr", threads, quiet=True))
        return xr.concat(cubes, "replication", data_vars="all", coords="all")

    assert pipeline.summary_table(joined_with(0.1))["true_value"].item() == 0.1
    with pytest.raises(InputError, match=r"have the true values 0\.1 and 0\.(7 |3818)"):
        pipeline.summary_table(joined_with(other))
