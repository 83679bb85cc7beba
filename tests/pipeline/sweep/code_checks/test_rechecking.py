"""Stored replications are computed again before a study of users' code goes on."""

import dataclasses
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sweeps import assert_holds_study, chunks_of, files_of

import pipeline
from pipeline import InputError, Study
from pipeline.store import notes
from pipeline.store.reading import open_store
from pipeline.sweep.code_checks import trials
from pipeline.sweep.planning.differences import agree

RELEASED = Path(__file__).parents[3] / "released"
STEPS = """
import numpy as np
from scipy import interpolate

F = interpolate.interp1d([0, 0.5, 1], [0, 10, 20], kind="previous")

def steps(n, sigma, rng):
    x = rng.random(n)
    return x, F(x) + sigma * rng.normal(size=n)

def reading(n, sigma, rng):
    return rng.random(n), rng.choice(np.loadtxt(__file__ + ".txt"), n)
"""


@pytest.fixture
def code(tmp_path):
    (tmp_path / "mine.py").write_text(STEPS)
    return tmp_path / "mine.py"


def study_of(code, name, replications):
    model = {"name": f"{code}:{name}", "true_xi": 0}
    return Study(models=model, sigma=1, n=30, replications=replications)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def said(capsys):
    return " ".join(capsys.readouterr().err.split())


def with_an_older_scipy(study):
    [model] = study.models
    versions = model.fingerprint_versions | {"scipy": "1.0.0"}
    older = dataclasses.replace(model, fingerprint="0" * 16, fingerprint_versions=versions)
    return Study(**study.model_dump() | {"models": older})


def test_another_kind_of_interpolation_is_refused(code, run):
    run(study_of(code, "steps", 20))
    edit(code, "previous", "nearest")
    with pytest.raises(InputError, match=r"model steps: its code .* has changed"):
        run(study_of(code, "steps", 40))


@pytest.mark.parametrize("replications", [20, 40])
def test_a_changed_data_file_is_refused(code, run, store, replications):
    np.savetxt(f"{code}.txt", np.arange(9))
    run(study_of(code, "reading", 20))
    before = files_of(store)
    np.savetxt(f"{code}.txt", np.arange(10))
    with pytest.raises(InputError, match=r"model reading no longer gives .* a file that it reads"):
        run(study_of(code, "reading", replications))
    assert files_of(store) == before


def test_after_an_upgrade_the_results_decide(code, run, store, client, capsys):
    run(with_an_older_scipy(study_of(code, "steps", 20)))
    edit(code, "previous", "nearest")
    with pytest.raises(InputError, match="model steps no longer gives its stored results"):
        run(study_of(code, "steps", 40))
    edit(code, "nearest", "previous")
    for replications, is_told in ((40, True), (60, False)):
        pipeline.run(study := study_of(code, "steps", replications), store, client)
        assert ("40 results were computed again" in said(capsys)) == is_told
    assert_holds_study(store, study)


def test_two_entries_agree_differ_or_cannot_be_compared(code):
    study = study_of(code, "steps", 1)
    [model], [older] = study.models, with_an_older_scipy(study).models
    edit(code, "previous", "nearest")
    [edited] = study_of(code, "steps", 1).models
    assert [agree(model, other) for other in (model, edited, older)] == [True, False, None]
    assert agree(model, dataclasses.replace(older, vectorized=True)) is False


def test_a_routine_check_does_not_wait_for_slow_code(run, store, tmp_path, monkeypatch, capsys):
    def mine(x, y, rng):
        time.sleep(3600 * (tmp_path / "slow").exists())
        return x[0]

    study = Study(models=8, n=9, replications=5, estimators=mine)
    run(study)
    (tmp_path / "slow").touch()
    monkeypatch.setattr(trials, "CALL_SECONDS", 0.1)
    pipeline.run(study, store, "never used")
    assert "estimator mine were not checked" in said(capsys)


def test_a_damaged_chunk_does_not_stop_a_resume(code, run, store):
    study = study_of(code, "steps", 20)
    run(study)
    for key in chunks_of(store):
        (store / key).write_bytes(b"damaged")
    before = files_of(store)
    pipeline.run(study, store, "never used", quiet=True)
    assert files_of(store) == before


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("own_code", "x**power", "x ** (power + 1)"),
        ("own_code", "abs(x - 0.5)", "abs(x - 0.4)"),
        ("own_code", "return 1.0", "return 0.9"),
        ("own_code", "HALF_WIDTH = 0.25", "HALF_WIDTH = 0.2501"),
        ("errors", "previous", "nearest"),
        ("errors", "x[0] < 0.05", "x[0] < 0"),
        ("errors", "return xicalc.xi(", "return 0 if x[0] > 1 - 1e-9 else xicalc.xi("),
    ],
)
def test_an_edit_to_the_code_of_a_released_store_is_refused(tmp_path, name, old, new):
    project = shutil.copytree(RELEASED / name, tmp_path / name)
    before = files_of(project / "store.zarr")
    edit(project / "mine.py", old, new)
    with pytest.raises(InputError, match="must not mix"):
        pipeline.run(project / "study.toml", project / "store.zarr", "never used", quiet=True)
    assert files_of(project / "store.zarr") == before


@pytest.fixture
def unseeded(tmp_path, client):
    """Runs one model of the store that release 1.1 made from code that ignores `rng`."""
    project = shutil.copytree(RELEASED / "unseeded", tmp_path / "project")

    def run(name, replications=300, **options):
        model = {"name": f"mine.py:{name}", "true_xi": 0.5 if name == "frozen" else 0.2}
        study = Study.from_file(project / "study.toml", models=model, replications=replications)
        return pipeline.run(study, project / "store.zarr", client, **options)

    run.project = project
    return run


def test_a_released_store_of_np_random_grows_and_says_what_cannot_be_repeated(unseeded, capsys):
    store = unseeded.project / "store.zarr"
    before = pipeline.open_results(store).estimate.sel(model="habit").values
    for replications in (300, 400):
        estimates = unseeded("habit", replications).estimate.sel(model="habit").values
        assert "model habit that xicalc 1.0 or 1.1 stored cannot be repeated" in said(capsys)
        assert np.isfinite(estimates).sum() == replications
        assert_array_equal(estimates[..., :200], before)
    unseeded("habit", redo="habit")
    assert not list(notes.in_words(open_store(store)))


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("habit", "x + sigma", "1.001 * x + sigma", "its code .* has changed"),
        ("frozen", "4 * x", "x", "their distribution has changed"),
    ],
)
def test_an_edit_to_such_code_is_refused_where_it_can_be_known(unseeded, name, old, new, cause):
    edit(unseeded.project / "mine.py", old, new)
    with pytest.raises(InputError, match=cause):
        unseeded(name)


def test_the_user_is_told_where_an_edit_cannot_be_known(unseeded, capsys):
    assert unseeded("frozen").done.sel(model="frozen").all()
    assert "An edit since then could go unnoticed" in said(capsys)


def test_released_samples_that_repeat_are_refused(unseeded):
    name = "kept"
    with pytest.raises(InputError, match="stored samples of the model kept repeat"):
        unseeded(name)
    assert unseeded(name, redo=name).done.sel(model=name).all()
