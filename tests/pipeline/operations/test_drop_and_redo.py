"""Redoing an entry, dropping it, and keeping its results after an edit."""

import fnmatch

import pytest
import xarray as xr
from sweeps import (
    assert_holds_study,
    assert_same_cube,
    chunks_of,
    files_of,
    in_process,
    killed_at_every_write,
)

import pipeline
from pipeline import DamagedStoreError, InputError, Study
from pipeline.commands.run import _forget_redo


def scaled(factor):
    return {"name": lambda x, y, rng: factor * x[0], "label": "mine"}


def model_with(slope):
    def line(n, sigma, rng):
        x = rng.random(n)
        return x, slope * x + rng.random(n)

    return {"name": line, "true_xi": slope / 10, "uses_sigma": False}


STUDY = {
    "models": [8, model_with(1)],
    "n": 9,
    "replications": 20,
    "estimators": [scaled(1), "raw"],
    "intervals": "normal",
    "n_resamples": 5,
    "tests": "asymptotic",
}


@pytest.mark.parametrize(
    ("label", "change", "results", "kept"),
    [
        ("mine", {"estimators": [scaled(2), "raw"]}, "80 results in 2 cells", "pvalue/*"),
        ("line", {"models": [8, model_with(2)]}, "100 results in 1 cell", "*/c.0.*"),
        ("interval:normal", {"confidence_level": 0.5}, "80 results in 2 cells", "[ep]*"),
    ],
)
def test_redo_gives_a_fresh_runs_numbers_and_touches_nothing_else(
    run, store, client, tmp_path, capsys, label, change, results, kept
):
    old = run(STUDY)
    before, edited = chunks_of(store), Study(**STUDY | change)
    with pytest.raises(InputError, match="--redo"):
        run(edited)
    cube = pipeline.run(edited, store, client, redo=label)
    assert results in capsys.readouterr().err
    assert_same_cube(cube, run(edited, tmp_path / "fresh"))
    after = chunks_of(store)
    untouched = dict(before.items() & after.items())
    assert len(after) == len(before) and untouched.keys() == set(fnmatch.filter(before, kept))
    with pytest.raises(DamagedStoreError, match="dropped or redone after the store was opened"):
        old.compute()


@pytest.mark.parametrize(
    ("label", "change"),
    [
        ("mine", {"estimators": "raw"}),
        ("line", {"models": 8}),
        ("normal", {"intervals": []}),
        ("asymptotic", {"tests": []}),
    ],
)
def test_drop_leaves_the_store_of_the_smaller_study(run, store, tmp_path, label, change):
    whole = run(STUDY).compute()
    pipeline.drop(store, label, quiet=True)
    assert_same_cube(pipeline.open_results(store), run(STUDY | change, tmp_path / "fresh"))
    assert len(chunks_of(store)) == len(chunks_of(tmp_path / "fresh"))
    assert pipeline.status(store)["complete"] and not pipeline.verify(store, quiet=True).damaged
    assert xr.open_zarr(store).estimate.count() == pipeline.open_results(store).estimate.count()
    assert_same_cube(run(STUDY), whole)


SMALL = {"models": 8, "n": 9, "replications": 5, "estimators": [scaled(1), "raw"]}


@pytest.mark.slow
@pytest.mark.parametrize("action", ["redo", "drop"])
def test_a_kill_at_any_write_never_mixes_old_with_new(tmp_path, threads, action):
    new = Study(**SMALL | {"estimators": [scaled(2), "raw"] if action == "redo" else "raw"})
    old = pipeline.run(Study(**SMALL), tmp_path / "old", threads, quiet=True).compute()

    def mend(store):
        if action == "drop":
            return pipeline.drop(store, "mine", quiet=True)
        return pipeline.run(new, store, threads, redo="mine", quiet=True)

    for store in killed_at_every_write(tmp_path, tmp_path / "old", mend):
        cube = pipeline.open_results(store).compute()
        assert cube.estimate.sel(estimator="raw").equals(old.estimate.sel(estimator="raw"))
        if "mine" in cube.estimator:
            ratios = (cube.estimate / old.estimate).sel(estimator="mine").fillna(2)
            assert set(ratios.values.ravel()) in ({1}, {2})
        assert pipeline.verify(store, quiet=True).damaged == []
        mend(store)
        assert_holds_study(store, new)
        assert xr.open_zarr(store).estimate.count() == len(new.estimators) * new.replications


def test_labels_that_are_unknown_shared_or_the_last_are_refused(run, store):
    shared = {"name": "asymptotic", "label": "mine"}
    run(SMALL | {"tests": shared})
    before = files_of(store)
    for label, cause in [
        ("rwa", "no entry 'rwa'. Did you mean 'raw'"),
        ("mine", "Write estimator:mine or test:mine"),
        ("independent_uniform", "would leave no results"),
    ]:
        with pytest.raises(InputError, match=cause):
            pipeline.drop(store, label)
    with pytest.raises(InputError, match="the study has no entry 'mine'"):
        pipeline.run(Study(**SMALL | {"estimators": "raw"}), store, redo="mine")
    assert files_of(store) == before


def test_the_command_drops_a_whole_family_and_says_so(run, store):
    run(SMALL | {"models": [8, {"name": 4, "vary": {"p": [0.5, 0.6]}}]})
    messages = in_process("drop", store, "bernoulli_product").stderr
    assert "Discarded the model bernoulli_product(p=0.6): 10 results in 1 cell." in messages
    cube = pipeline.open_results(store)
    assert list(cube.model.values) == ["independent_uniform"] and "p" not in cube.coords


def test_the_hint_to_resume_does_not_discard_again():
    words = ["run", "s.toml", "--redo", "a", "--store", "out", "--redo=b"]
    _forget_redo(words)
    assert words == ["run", "s.toml", "--store", "out"]


def test_an_edit_is_accepted_only_if_the_bits_agree(run, store, client):
    def edited(function):
        return Study(**STUDY | {"estimators": [{"name": function, "label": "mine"}, "raw"]})

    run(STUDY)
    before = files_of(store)
    with pytest.raises(InputError, match=r"does change results: estimate of mine at .*replication"):
        pipeline.run(edited(lambda x, y, rng: x[0] + 1e-15), store, client, same_results="mine")
    assert files_of(store) == before
    chunks, tidier = chunks_of(store), edited(lambda x, y, rng: float(x[0]))
    pipeline.run(tidier, store, "never used", same_results="mine", quiet=True)
    pipeline.run(tidier, store, "never used", quiet=True)
    assert chunks_of(store) == chunks
    assert pipeline.status(store)["runs"][-1]["same_results"] == ["estimator mine"]


def test_repeating_a_drop_never_takes_the_family_of_that_name(run, store):
    run(SMALL | {"models": [4, {"name": 4, "vary": {"p": [0.5, 0.6]}}, 8]})
    for _ in range(2):
        pipeline.drop(store, "bernoulli_product", quiet=True)
        assert pipeline.open_results(store).sizes["model"] == 3
    pipeline.drop(store, ["bernoulli_product(*)", "mine"], quiet=True)
    assert pipeline.open_results(store).estimate.shape[::3] == (1, 1)


def test_a_family_never_mixes_old_with_new(run, store, client):
    def family(function, values, **more):
        entry = {"name": function, "label": "mine", "vary": {"k": values}, **more}
        return Study(**SMALL | {"estimators": entry})

    def old(x, y, rng, k, shift=0):
        return k + shift

    run(family(old, [1, 2, 3]))
    with pytest.raises(InputError, match="mine: shift is the default in the store, 1 now"):
        run(family(old, [4], shift=1))
    mended = family(lambda x, y, rng, k: 100 * k, [1, 2])
    cube = pipeline.run(mended, store, client, redo="mine", quiet=True)
    assert list(cube.estimate.mean("replication").values.ravel()) == [100, 200]


def test_the_intervals_go_with_the_last_estimator(run, store):
    run(STUDY | {"estimators": "raw"})
    pipeline.drop(store, "raw", quiet=True)
    assert "interval" not in pipeline.open_results(store).dims
    assert pipeline.summary_table(store)["rejection"].notna().all()


def test_a_cell_is_no_longer_capped_for_what_is_dropped(run, store):
    run(
        SMALL
        | {"estimators": [scaled(9), "raw"], "replications": 1200, "precision": {"bias": 0.01}}
    )
    assert pipeline.status(store)["cells"][0]["capped"]
    pipeline.drop(store, "mine", quiet=True)
    status = pipeline.status(store)
    assert status["complete"] and not status["cells"][0]["capped"]
