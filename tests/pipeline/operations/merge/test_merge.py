"""A merged store equals a single run, says what it lacks, and refuses what must not mix."""

import contextlib
import dataclasses
import math
import shutil
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from sweeps import (
    assert_same_cube,
    chunks_of,
    dying_at,
    files_of,
    in_process,
    killed_at_every_write,
)

import pipeline
from pipeline import InputError, Study
from pipeline.operations.merge import copying as merging
from pipeline.store.chunk_writing import Values
from pipeline.store.lease import lease
from pipeline.store.manifest import Checkpoint
from pipeline.store.notes import caveats_in_words
from pipeline.store.progress import Span
from pipeline.store.reading import open_store
from pipeline.store.writing import recording

RELEASED = Path(__file__).parents[3] / "released"
SMALL = {"models": "linear", "sigma": 0.5, "n": 10, "replications": 40, "estimators": "raw"}


def fussy(x, y, rng):
    if x[0] < -0.7:
        raise ValueError("the first x is small")
    if x[0] > 0.7:
        raise ValueError("the first x is large")
    if x[1] < 0:
        warnings.warn("the second x is negative", stacklevel=1)
    return float(np.mean(x * y))


FUSSY = SMALL | {"estimators": fussy, "on_error": "record"}


@pytest.fixture
def make(threads, tmp_path):
    def make(name, study, part=None, **options):
        store = tmp_path / f"{name}.zarr"
        pipeline.run(Study(**study), store, threads, part=part, quiet=True, **options)
        return store

    return make


@pytest.fixture
def parts(make):
    def parts(study, count, which=None):
        return [make(f"{k}of{count}", study, (k, count)) for k in which or range(1, count + 1)]

    return parts


@contextlib.contextmanager
def writing_to(store):
    found = open_store(store)
    with (
        lease(found.files, print) as key,
        recording(found.files, key, found.manifest, found) as writer,
    ):
        yield writer


def change_estimator(store, **fields):
    with writing_to(store) as writer:
        [entry] = writer.manifest.entries["estimator"]
        entries = writer.manifest.entries | {"estimator": (dataclasses.replace(entry, **fields),)}
        writer.manifest = dataclasses.replace(writer.manifest, entries=entries)


def assert_same_store(merged, single):
    assert_same_cube(pipeline.open_results(merged), pipeline.open_results(single))
    first, second = (pipeline.status(s) | {"store": 0, "runs": 0} for s in (merged, single))
    assert first == second
    assert pipeline.verify(merged, quiet=True).damaged == []


def assert_refused(stores, output, match):
    with pytest.raises(InputError, match=match):
        pipeline.merge(stores, output)
    assert not output.exists()


def test_no_folder_is_made_where_a_zip_file_is_meant(tmp_path):
    assert_refused([RELEASED / "built_ins/store.zarr"], tmp_path / "all.zip", "xicalc pack")


def test_parts_equal_a_single_run_with_errors_warnings_and_runs(make, parts, store, small_chunks):
    study = FUSSY | {
        "models": ["linear", "independent_uniform"],
        "estimators": ["normalized", {"name": fussy, "target": 0.25}],
        "intervals": [{"name": "normal", "n_resamples": 5, "estimators": ["normalized"]}],
        "tests": "asymptotic",
        "alpha": 0.1,
    }
    inputs, single = parts(study, 3), make("single", study)
    before = [files_of(one) for one in inputs]
    merged = pipeline.merge([*reversed(inputs), inputs[0]], store)
    assert_same_store(store, single)
    assert len(merged["problems"]) >= 3
    assert [files_of(one) for one in inputs] == before
    runs = [run for one in inputs for run in pipeline.status(one)["runs"]]
    assert sorted(merged["runs"], key=str) == sorted(runs, key=str)
    assert {k: v[0] for k, v in chunks_of(store).items()} == {
        k: v[0] for k, v in chunks_of(single).items()
    }
    timed = [sum(t for _, t in open_store(one).timings.values()) for one in [*inputs, inputs[0]]]
    assert sum(t for _, t in open_store(store).timings.values()) == pytest.approx(sum(timed))


def test_it_names_missing_parts_and_either_way_of_finishing_works(make, parts, store, capsys):
    inputs, single = parts(SMALL, 4, [1, 3]), make("single", SMALL)
    unfinished = parts(SMALL, 4, [4])[0]
    shutil.rmtree(unfinished / "_xicalc" / "journal")
    merged = pipeline.merge([*inputs, unfinished], store)
    assert (merged["complete"], merged["done"], merged["total"]) == (False, 20, 40)
    said = capsys.readouterr().err
    assert "Still missing: 20 results in 1 cell." in said
    assert "not given: 2/4" in said
    assert "unfinished: 4/4" in said

    shutil.copytree(store, store.with_name("resumed.zarr"))
    assert_same_store(make("resumed", SMALL), single)
    pipeline.merge(parts(SMALL, 4), store)
    assert_same_store(store, single)

    before = files_of(store)
    assert files_of(make("out", SMALL)) == before
    larger = SMALL | {"n": [5, 10], "replications": 50}
    assert_same_store(make("out", larger), make("single", larger))


def test_a_precision_keeps_its_verdicts_also_with_an_empty_or_absent_part(make, parts, store):
    study = SMALL | {"n": [10, 40], "replications": 1500, "precision": {"bias": 0.003}}
    inputs, single = parts(study, 3), make("single", study)
    assert pipeline.status(inputs[2])["total"] == 0
    assert not pipeline.merge([inputs[0], inputs[2]], store)["complete"]
    assert Checkpoint(1000) in open_store(store).manifest.request.checkpoints.values()
    pipeline.merge(inputs, store)
    assert_same_store(store, single)
    checkpoints = open_store(store).manifest.request.checkpoints
    assert checkpoints == open_store(single).manifest.request.checkpoints
    assert {at.verdict for at in checkpoints.values()} == {"precise", "capped"}


def test_colleagues_studies_are_matched_by_label_and_value(make, store, capsys, request):
    whole = SMALL | {
        "models": ["linear", "sine", "independent_uniform"],
        "sigma": [0.1, 0.5],
        "n": [10, 20],
        "estimators": ["raw", "normalized"],
        "tests": "asymptotic",
    }
    single = make("single", whole)
    ours = make("ours", whole | {"n": 20, "estimators": ["spearman", "raw", "normalized"]})
    pipeline.drop(ours, "spearman", quiet=True)
    request.getfixturevalue("small_chunks")
    theirs = SMALL | {"models": ["independent_uniform", "sine"], "sigma": [0.5, 0.1], "n": [20, 10]}
    merged = pipeline.merge([make("theirs", theirs | {"alpha": 0.2}), ours], store)
    assert merged["complete"]
    assert "come from 2 studies" in capsys.readouterr().err
    cube = pipeline.open_results(store)
    assert list(cube.model.values) == whole["models"]
    assert cube.attrs["alpha"] == 0.05
    assert cube.done.sel(model="sine", n=10, estimator="raw").all()
    assert not cube.done.sel(model="linear", n=10).any()
    assert_same_store(make("out", whole), single)


def test_status_follows_the_study_that_is_unfinished(make, parts, store):
    larger = make("larger", SMALL | {"n": [20, 30]})
    merged = pipeline.merge([larger, *parts(SMALL, 2, [1])], store)
    assert (merged["complete"], merged["total"] - merged["done"]) == (False, 20)


def test_overlaps_count_once_or_are_called_a_lower_bound(make, parts, tmp_path, capsys):
    single, halves, thirds = make("single", FUSSY), parts(FUSSY, 2), parts(FUSSY, 3, [2])
    pilot = make("pilot", FUSSY | {"replications": 30})
    pipeline.merge([pilot, *thirds, *halves], tmp_path / "exact")
    assert_same_store(tmp_path / "exact", single)
    assert "too low" not in capsys.readouterr().err

    [cell] = pipeline.merge([pilot, halves[1]], tmp_path / "bound")["cells"]
    assert "In 1 cell, the counts of warnings" in capsys.readouterr().err
    [exact], [in_pilot] = (pipeline.status(one)["cells"] for one in (single, pilot))
    assert cell["errors"] == exact["errors"] > in_pilot["errors"]
    assert in_pilot["warnings"] <= cell["warnings"] < exact["warnings"]


@pytest.mark.parametrize("name", ["built_ins", "own_code", "errors", "precision"])
def test_a_released_store_becomes_a_sharded_one(name, store):
    old = RELEASED / name / "store.zarr"
    before = files_of(old)
    merged = pipeline.merge(old, store)
    assert_same_cube(pipeline.open_results(store), pipeline.open_results(old))
    assert merged == pipeline.status(old) | {"store": str(store), "format_version": 3}
    assert open_store(store).manifest.sharded
    assert sorted(p[2:] for p in open_store(store).problems) == sorted(
        p[2:] for p in open_store(old).problems
    )
    assert files_of(old) == before


def test_a_store_that_a_run_holds_gives_what_is_recorded(make, store):
    running = make("running", SMALL)
    with lease(open_store(running).files, print):
        assert not pipeline.merge([running], store)["running"]
    assert_same_store(store, running)


def moment(power):
    def mine(x, y, rng):
        return float(np.mean(x * y**power))

    return mine


def cloud(n, sigma, rng, shift=0, scale=1):
    return rng.random(n), shift + scale * rng.random(n)


@pytest.mark.parametrize(
    ("key", "ours", "theirs", "cause"),
    [
        ("seed", 1, 2, r"seed is 1 in .*ours.zarr, and 2 in .*theirs.zarr"),
        (
            "estimators",
            {"name": "raw", "label": "mine"},
            {"name": "normalized", "label": "mine"},
            r"estimator mine: name is raw in .*ours.zarr, normalized in .*theirs.zarr",
        ),
        (
            "estimators",
            moment(1),
            moment(2),
            "estimator mine: its code in .* is not the same",
        ),
        ("estimators", "raw", {"name": "raw", "target": 0.5}, "raw: target is xi in .*, 0.5 in"),
        (
            "models",
            {"name": cloud, "true_xi": 0.0},
            {"name": cloud, "true_xi": 0.1},
            r"true_xi is 0.0 \(stated\) in .*, 0.1 \(stated\) in",
        ),
        (
            "models",
            {"name": cloud, "true_xi": 0.0, "scale": 2, "vary": {"shift": [1]}},
            {"name": cloud, "true_xi": 0.0, "scale": 3, "vary": {"shift": [2]}},
            "model cloud: scale is 2 in .*, 3 in",
        ),
    ],
    ids=["seed", "name", "code", "target", "true_xi", "family"],
)
def test_a_clash_is_refused_with_its_cause(make, store, key, ours, theirs, cause):
    inputs = make("ours", SMALL | {key: ours}), make("theirs", SMALL | {key: theirs, "n": 20})
    assert_refused(inputs, store, cause)


def test_code_from_other_versions_needs_an_overlap_to_vouch_for_it(make, store):
    ours, theirs = make("ours", FUSSY), make("theirs", FUSSY | {"n": 20})
    change_estimator(theirs, fingerprint="of 1.1", fingerprint_versions=None)
    assert_refused([ours, theirs], store, "cannot be compared.*--same-results")
    overlapping = make("overlapping", FUSSY | {"n": 20, "replications": 10})
    assert pipeline.merge([ours, theirs, overlapping], store)["done"] == 80
    make("theirs", FUSSY | {"n": 20}, same_results="fussy")
    assert pipeline.merge([ours, theirs], store.with_name("again"))["done"] == 80


def test_target_functions_of_one_name_need_a_common_true_value_if_their_code_differs(make, store):
    def judged_against(value, sigma):
        def truth(model, sigma):
            return value if sigma > 0.5 else 0.0

        return SMALL | {"estimators": {"name": "raw", "target": truth}, "sigma": sigma}

    ours = make("ours", judged_against(1.0, 0.5))
    apart = make("apart", judged_against(2.0, 1))
    assert_refused([ours, apart], store, "raw: the code of its target in .* is not the same")
    overlapping = make("overlapping", judged_against(2.0, [0.5, 1]))
    assert pipeline.merge([ours, overlapping], store)["done"] == 80


def test_a_caveat_in_any_input_is_kept(make, store):
    ours, theirs = make("ours", FUSSY), make("theirs", FUSSY | {"n": 20})
    change_estimator(theirs, caveat="unrepeatable")
    remarks = pipeline.merge([ours, theirs], store).remarks
    assert set(caveats_in_words(open_store(theirs).manifest)) & set(remarks)


def test_an_overlap_that_differs_in_one_bit_is_refused(make, store):
    ours, theirs = make("ours", SMALL), make("theirs", SMALL)
    with writing_to(theirs) as writer:
        [(cell, method, _)] = writer.progress.series()
        value = writer.snapshot().values("estimate", cell, method, 17, 18)
        writer.add(Values(Span(cell, (method,), 17, 18), [np.nextafter(value, 1)[None]]))
    cause = "ours.zarr and .*theirs.zarr differ .* replication 17 of the estimator raw, at model"
    assert_refused([ours, theirs], store, cause)
    assert "differ where" in in_process("merge", ours, theirs, "--output", store, code=2).stderr


@pytest.mark.parametrize("pattern", ["estimate/c.*", "_xicalc/journal/*", "**/*.json"])
def test_a_damaged_input_is_refused(make, store, pattern):
    damaged = make("damaged", SMALL)
    for path in damaged.glob(pattern):
        path.write_bytes(path.read_bytes()[:-1])
    assert_refused([damaged], store, "damaged.zarr.* damaged")


def test_an_output_that_would_change_other_data_is_refused(make, tmp_path):
    ours, other = make("ours", SMALL), make("other", SMALL)
    (tmp_path / "link").symlink_to(ours)
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "thesis.tex").write_text("mine")
    pipeline.merge([ours], tmp_path / "grown.zarr")
    grown, before = make("grown", SMALL | {"replications": 41}), files_of(tmp_path)
    for output, cause in [
        (ours, "outside the inputs"),
        (tmp_path / "link" / "inner", "outside the inputs"),
        (other, "holds another store"),
        (grown, "holds another store"),
        (tmp_path / "notes", "not an xicalc store"),
    ]:
        with pytest.raises(InputError, match=cause):
            pipeline.merge([ours], output)
    assert files_of(tmp_path) == before
    assert_refused([], tmp_path / "new", "at least one")
    assert_refused([tmp_path / "absent"], tmp_path / "new", "no store at")


@pytest.mark.parametrize("has_earlier_merge", [False, True])
def test_after_a_kill_at_any_write_the_same_call_finishes(make, tmp_path, has_earlier_merge):
    inputs = [make("ours", FUSSY), make("theirs", FUSSY | {"n": 20, "replications": 10})]
    whole, start = pipeline.merge(inputs, tmp_path / "whole"), tmp_path / "start"
    start.mkdir()
    earlier = pipeline.merge(inputs[:1], start)["runs"] if has_earlier_merge else None
    for store in killed_at_every_write(tmp_path, start, lambda at: pipeline.merge(inputs, at)):
        with contextlib.suppress(InputError):
            state = pipeline.status(store)
            assert not state["complete"] or state["done"] == 50 or state["runs"] == earlier
        assert pipeline.merge(inputs, store) == whole | {"store": str(store)}
        assert pipeline.verify(store, quiet=True).damaged == []


def test_memory_is_bounded_and_each_shard_is_written_once(parts, store, monkeypatch):
    inputs = parts(SMALL | {"n": 3, "replications": 1 << 20}, 3)
    monkeypatch.setattr(merging, "_MOST_RESULTS", 1 << 15)
    tracemalloc.start()
    try:
        with dying_at(math.inf) as changes:
            assert pipeline.merge(inputs, store)["complete"]
        assert tracemalloc.get_traced_memory()[1] < 4 << 20  # half of the values
    finally:
        tracemalloc.stop()
    assert next(changes) < len(files_of(store)) + 10
