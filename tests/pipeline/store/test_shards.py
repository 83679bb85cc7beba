"""The files of results: how many there are, who can read them, and when they are durable."""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from sweeps import assert_holds_study, chunks_of

import pipeline
from pipeline import Study
from pipeline.store import chunk_format, disk_usage, files
from pipeline.store.manifest import CHUNK
from pipeline.store.reading import open_store
from pipeline.sweep.planning.plan import plan_for


def copies(name, count):
    return [{"name": name, "label": f"{name} {number}"} for number in range(count)]


def study_of(estimators, intervals, **more):
    methods = {"estimators": copies("raw", estimators), "intervals": copies("normal", intervals)}
    settings = {"models": 8, "n": [8, 9], "replications": 20, "n_resamples": 5, "tests": "auto"}
    return Study(**settings | methods | more)


@pytest.mark.parametrize(("estimators", "intervals", "each"), [(1, 1, 4), (8, 8, 4), (11, 2, 6)])
def test_a_cell_has_few_files_and_plain_xarray_reads_them(
    run, store, small_chunks, estimators, intervals, each
):
    study = study_of(estimators, intervals)
    estimate = disk_usage.estimate(files.at(store), *planned_spans(study))
    cube, plain = run(study), xr.open_zarr(store)
    assert len(chunks_of(store)) == each * 2 * 2  # cells, and chunks of replications
    assert abs(len(list(store.rglob("*"))) - estimate.files) <= 2
    for name in ("estimate", "low", "high", "pvalue", "true_value"):
        assert cube[name].notnull().all()
        assert_array_equal(plain[name], cube[name])


def planned_spans(study):
    planned = plan_for(study, None)
    return planned.manifest, [span for spans in planned.spans for span in spans]


@pytest.mark.parametrize("count", [1, 100, 511, 2000, 4100, 9000, 16_385, 30_000, CHUNK])
def test_no_chunk_is_larger_than_its_bound(count):
    values = chunk_format.empty_chunk(CHUNK)
    values[:count] = np.random.default_rng(count).integers(0, 2**62, count).view(float)
    study = Study(models=8, n=9, replications=count, estimators="raw")
    [bound] = disk_usage.estimate(files.at("s3://none"), *planned_spans(study)).by_method.values()
    assert len(chunk_format.encode(values)) + 1028 <= bound  # with the index


def test_one_method_is_read_without_the_others(run, store, monkeypatch):
    run(study_of(3, 0))
    found = open_store(store)
    [cell, _], method = found.progress.cells, found.manifest.request.methods[1]
    [(shard, _)] = found._parts("estimate", cell, {method: ((0, 20),)})
    expected = found.shards.read(shard)[method]
    monkeypatch.setattr(files.DiskFiles, "read", None)
    assert found.shards.read_some(shard, [method]) == {method: expected}
    assert_array_equal(
        found.values("estimate", cell, method, 0, 20), chunk_format.decode(expected, CHUNK)[:20]
    )


def test_a_damaged_index_is_never_followed(run, store, client):
    run(study := study_of(2, 0))
    path = store / "estimate/c.0.0.0.0.0"
    data = path.read_bytes()
    path.write_bytes(data[16:32] + data[:16] + data[32:])  # each entry leads to a sound chunk
    with pytest.raises(pipeline.DamagedStoreError):
        pipeline.open_results(store).estimate.isel(estimator=0).compute()
    pipeline.verify(store, repair=True, client=client, quiet=True)
    assert path.read_bytes() == data
    assert_holds_study(store, study)


def test_all_that_the_journal_claims_was_synced_before(store, threads, small_chunks, monkeypatch):
    """A power cut keeps a file if its data was synced before its rename, and its folder after."""
    synced, at_risk, claims = set(), set(), []
    fsync, replace = os.fsync, os.replace

    def noting_fsync(handle):
        path = Path(f"/proc/self/fd/{handle}").readlink()
        fsync(handle)
        synced.add(path)
        at_risk.difference_update([file for file in list(at_risk) if file.parent == path])

    def noting_replace(source, target):
        assert Path(source) in synced
        if Path(target).parent.name == "journal":
            claims.append(set(at_risk))
        replace(source, target)
        at_risk.update([Path(target)] if Path(target).name.startswith("c.") else [])

    monkeypatch.setattr(os, "fsync", noting_fsync)
    monkeypatch.setattr(os, "replace", noting_replace)
    pipeline.run(study_of(2, 1, replications=15), store, threads, quiet=True)
    assert claims and not any(claims) and len(chunks_of(store)) == 8


def test_dropping_a_method_frees_its_part_of_each_file(run, store, tmp_path):
    run(study_of(2, 2))
    pipeline.drop(store, ["raw 1", "normal 1"], quiet=True)
    run(study_of(1, 1), tmp_path / "fresh")
    contents = (
        {k: data for k, (data, _) in chunks_of(s).items()} for s in (store, tmp_path / "fresh")
    )
    assert next(contents) == next(contents)


def test_a_lost_journal_is_rebuilt_from_the_chunks_with_nothing_computed(run, store):
    run(study := study_of(2, 1))
    for path in (store / "_xicalc/journal").iterdir():
        path.unlink()
    pipeline.run(study, store, client="never used", quiet=True)
    assert_holds_study(store, study)
