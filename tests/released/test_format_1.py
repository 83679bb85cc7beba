"""Stores that release 1.0.0 wrote. Never make them again: they stand for what users have."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.testing import assert_array_equal
from sweeps import assert_holds_study, files_of, killed_at_every_write

import pipeline
from pipeline import Study

BUILT_INS, OWN_CODE = (Path(__file__).with_name(name) for name in ("built_ins", "own_code"))


def copy_of(kept, folder):
    return shutil.copytree(kept / "store.zarr", folder / "store.zarr")


def assert_has_the_released_bits(cube):
    for name, values in np.load(OWN_CODE / "grown.npz").items():
        assert_array_equal(cube[name].values.view(np.uint64), values.view(np.uint64))


def test_a_store_of_built_ins_opens_and_grows(tmp_path, client):
    store = copy_of(BUILT_INS, tmp_path)
    assert pipeline.verify(store, quiet=True).damaged == []
    assert_holds_study(store, Study.from_file(BUILT_INS / "study.toml"))
    stored = xr.open_zarr(store).estimate.values
    larger = Study.from_file(BUILT_INS / "study.toml", replications=9, n=[12, 15], sigma=[0.5, 0.2])
    pipeline.run(larger, store, client, quiet=True)
    assert_holds_study(store, larger)
    assert_array_equal(xr.open_zarr(store).estimate[tuple(map(slice, stored.shape))], stored)


def test_reading_verifying_and_resuming_a_finished_store_change_nothing(tmp_path):
    store = copy_of(OWN_CODE, tmp_path)
    before = files_of(store)
    assert pipeline.verify(store, quiet=True).damaged == []
    cube = pipeline.run(Study.from_file(OWN_CODE / "study.toml", replications=6), store, quiet=True)
    released, rows = pd.read_csv(OWN_CODE / "summary.csv"), pipeline.summary_table(cube)
    # The release gave an error of 0 to a coverage of 0 or 1, which was wrong.
    released["coverage_mcse"] = released["coverage_mcse"].where(
        released["coverage"] % 1 > 0, rows["coverage_mcse"]
    )
    pd.testing.assert_frame_equal(rows[released.columns], released, check_dtype=False, rtol=1e-12)
    assert files_of(store) == before


def test_a_store_of_own_code_grows_to_the_released_bits(tmp_path, client):
    store = copy_of(OWN_CODE, tmp_path)
    assert_has_the_released_bits(pipeline.run(OWN_CODE / "study.toml", store, client, quiet=True))
    assert pipeline.verify(store, quiet=True).damaged == []


def test_a_store_of_own_code_takes_tests(tmp_path, client):
    store = copy_of(OWN_CODE, tmp_path)
    study = Study.from_file(OWN_CODE / "study.toml", tests="asymptotic")
    assert_has_the_released_bits(pipeline.run(study, store, client, quiet=True))
    assert_holds_study(store, study)
    assert xr.open_zarr(store).attrs["format_version"] == 3


def test_a_kill_at_any_write_of_the_move_to_the_new_format_loses_nothing(tmp_path, threads):
    before = pipeline.open_results(BUILT_INS / "store.zarr")[["estimate", "low", "high"]].compute()
    study = Study.from_file(
        BUILT_INS / "study.toml", models="sine", intervals=[], tests="asymptotic"
    )

    def run(store):
        return pipeline.run(study, store, threads, quiet=True)

    for store in killed_at_every_write(tmp_path, BUILT_INS / "store.zarr", run):
        assert pipeline.open_results(store)[list(before)].equals(before)
        assert xr.open_zarr(store).estimate.count() == before.estimate.count()
        assert pipeline.verify(store, quiet=True).damaged == []
        assert run(store).test_done.sel(model="sine").all()
