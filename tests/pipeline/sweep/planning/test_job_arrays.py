import collections
import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sweeps import files_of

import pipeline
from pipeline import InputError, Study
from pipeline.store.reading import open_store
from pipeline.sweep.planning import job_arrays
from pipeline.sweep.planning.plan import plan_for


def all_shares(study, count):
    manifest = plan_for(study, None).manifest
    return manifest, [job_arrays.shares_of(manifest, (k, count)) for k in range(1, count + 1)]


@given(
    st.sets(st.integers(2, 10**5), min_size=1, max_size=6),
    st.integers(1, 50),
    st.integers(1, 20),
    st.booleans(),
)
def test_the_parts_hold_each_replication_once(sizes, replications, count, has_precision):
    precision = {"bias": 0.1} if has_precision else None
    study = Study(models=8, n=sorted(sizes), replications=replications, precision=precision)
    manifest, shares = all_shares(study, count)
    held = collections.Counter(
        (cell, k) for share in shares for cell, bounds in share.items() for k in range(*bounds)
    )
    assert held == dict.fromkeys(
        itertools.product(manifest.requested_cells(), range(replications)), 1
    )
    assert not has_precision or sum(map(len, shares)) == study.cells


def test_many_cheap_cells_are_not_cut_and_few_cells_are_shared_evenly():
    _, shares = all_shares(Study(models=8, n=range(100, 1100), replications=200), 4)
    assert sum(map(len, shares)) == 1000
    _, shares = all_shares(Study(models=8, n=[10, 10_000], replications=1600), 16)
    assert {share[0, 0, 1][1] - share[0, 0, 1][0] for share in shares} == {100}


def test_a_part_holds_its_share_of_a_single_run_and_resumes(run, client, tmp_path):
    study = Study(models=8, n=[9, 12], replications=30)
    whole, done = run(study).compute(), 0
    for k in (1, 2, 3):
        store = tmp_path / f"part-{k}"
        cube = pipeline.run(study, store, client, part=(k, 3), quiet=True)
        assert_array_equal(cube.estimate, whole.estimate.where(cube.done))
        status, before = pipeline.status(store), files_of(store)
        assert status["complete"] and status["part"] == [k, 3] and status["total"] == 40
        pipeline.run(study, store, "never used", part=(k, 3), quiet=True)
        assert files_of(store) == before
        done = done + cube.done
    assert (done == 1).all()
    assert run(study, store).done.all() and pipeline.status(store)["part"] is None


def test_a_part_with_no_cell_is_complete_at_once(store):
    study = Study(models=8, n=9, precision={"bias": 0.01})
    assert not pipeline.run(study, store, "never used", part=(2, 2), quiet=True).done.any()
    assert pipeline.status(store)["complete"]


@pytest.mark.parametrize(
    "given", ["0/4", "5/4", "3", "1/0", "a/b", "/4", "1/2/3", (1,), (1.5, 2), 7]
)
def test_a_bad_part_is_refused(given):
    with pytest.raises(InputError, match="K counts from 1"):
        job_arrays.checked(given)


def test_a_store_that_was_asked_for_the_whole_study_is_a_part_no_more(threads, store):
    def part_after_running(part):
        study = Study(models="linear", sigma=0.5, n=10, replications=40)
        pipeline.run(study, store, threads, part=part, quiet=True)
        return open_store(store).manifest.request.part

    asked = [(1, 2), (2, 2), None, (1, 2)]
    assert [part_after_running(part) for part in asked] == [(1, 2), (2, 2), None, None]
