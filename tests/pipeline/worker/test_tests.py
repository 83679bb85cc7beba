"""Studies of tests: built-in ones and users'."""

import os

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy import stats
from sweeps import assert_holds_study, chunks_of, in_process

import pipeline
from pipeline import InputError, RunError, Study

GRID = {"models": ["linear", 8], "sigma": 0.5, "n": 20, "replications": 40}


def spearman(x, y, rng):
    return stats.spearmanr(x, y).pvalue


def test_p_values_are_stored_for_built_ins_and_users_functions(run, store, small_chunks):
    ten = {"name": "permutation", "neighbors": 10, "n_resamples": 99, "label": "ten"}
    study = Study(**GRID, tests=["asymptotic", ten, spearman])
    cube = run(study)
    assert cube.pvalue.dims == ("model", "sigma", "n", "test", "replication")
    assert list(cube.test.values) == ["asymptotic", "ten", "spearman"] and cube.test_done.all()
    assert_holds_study(store, study)
    x, y = pipeline.replay(store, "linear", replication=33)
    pvalues = cube.pvalue.sel(model="linear", replication=33).squeeze().values
    assert pvalues[0] == pytest.approx(stats.chatterjeexi(x, y).pvalue, rel=1e-9)
    assert pvalues[2] == spearman(x, y, None)
    assert_array_equal(xr.open_zarr(store).pvalue[0, 0], cube.pvalue[0, 0])


def test_a_study_may_have_only_tests_and_alpha_may_change(run, store):
    study = GRID | {"estimators": [], "tests": "auto"}
    cube = run(study)
    assert "estimate" not in cube and "estimator" not in cube.dims and cube.alpha == 0.05
    chunks = chunks_of(store)
    again = pipeline.run(Study(**study, alpha=0.01), store, client="never used", quiet=True)
    assert again.alpha == 0.01 and chunks_of(store) == chunks


def test_a_function_that_gives_no_p_value_is_refused_before_anything_is_made(tmp_path):
    (tmp_path / "mine.py").write_text("def percent(x, y, rng):\n    return 50.0\n")
    (tmp_path / "study.toml").write_text("models = 8\nn = 9\ntests = 'mine.py:percent'")
    messages = in_process("run", "study.toml", "--store", "out", code=2, cwd=tmp_path).stderr
    assert "test percent" in messages and "replication 0" in messages and "50.0" in messages
    assert "Traceback" not in messages and not (tmp_path / "out").exists()


def test_a_wrong_p_value_that_comes_late_is_bad_input_too(run, store):
    def negative_on_workers(x, y, rng):
        return np.nan if os.getpid() == here else -0.1

    here = os.getpid()
    with pytest.raises(InputError, match=r"negative_on_workers failed at .* replication \d+"):
        run(GRID | {"tests": negative_on_workers})


def test_the_power_template_is_a_study(tmp_path):
    (tmp_path / "power.toml").write_text(in_process("template", "power").stdout, encoding="utf-8")
    study = Study.from_file(tmp_path / "power.toml")
    assert len({model.name for model in study.models}) == 6 and len(study.tests) == 7


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("function", "cause"),
    [(lambda x, y, rng: x[..., 0], "from 0 to 1"), (lambda x, y, rng: x[..., 0] < 0, "decision")],
)
def test_what_is_no_p_value_is_never_recorded(run, store, function, cause, vectorized):
    with pytest.raises(InputError, match=cause):
        run(GRID | {"tests": {"name": function, "vectorized": vectorized}, "on_error": "record"})
    assert not store.exists()


def test_true_xi_is_simulated_only_once_a_method_needs_it(run, store):
    def small(n, sigma, rng):
        return rng.random((2, min(n, 20)))

    study = GRID | {"models": small, "tests": "asymptotic"}
    cube = run(study | {"estimators": [], "precision": {"rejection": 0.1}})
    assert cube.true_xi.isnull().all() and pipeline.status(store)["complete"]
    with pytest.raises(InputError, match=r"finding true ξ of model small, .* failed"):
        pipeline.dry_run(Study(**study, precision={"bias": 0.1}), store)
    with pytest.raises(RunError, match="finding true ξ failed"):
        run(study)
    assert run(study | {"models": {"name": small, "true_xi": 0}}).true_xi == 0
