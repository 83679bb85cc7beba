"""A zip file reads like its store, is whole or absent, and is refused if it is not sound."""

import pickle
import shutil
import stat
import struct
import warnings
import zipfile
from pathlib import Path

import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal
from sweeps import assert_same_cube, files_of, in_process

import pipeline
from pipeline import DamagedStoreError, InputError, Study
from pipeline.operations import pack as packing
from pipeline.store.lease import lease
from pipeline.store.reading import open_store

RELEASED = Path(__file__).parents[2] / "released"
STUDY = {"models": "linear", "sigma": 0.5, "n": [10, 20], "replications": 40, "tests": "asymptotic"}
SHARD = "estimate/c.0.0.0.0.0"


@pytest.fixture(scope="module")
def original(threads, tmp_path_factory):
    store = tmp_path_factory.mktemp("original") / "out.zarr"
    pipeline.run(Study(**STUDY, estimators=["raw", "normalized"]), store, threads, quiet=True)
    return store


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "out.zarr")


@pytest.fixture
def packed(original, tmp_path):
    return pipeline.pack(original, tmp_path / "out.zip", quiet=True)


def assert_reads_like(packed, store):
    assert_same_cube(pipeline.open_results(packed), pipeline.open_results(store))
    assert pipeline.status(packed) == pipeline.status(store) | {"store": str(packed)}
    assert pipeline.verify(packed, quiet=True) == pipeline.verify(store, quiet=True)


def test_every_reader_takes_the_zip(packed, original, tmp_path):
    assert_reads_like(packed, original)
    where = {"model": "linear", "sigma": 0.5, "n": 10, "replication": 3}
    assert_array_equal(*(pipeline.replay(one, **where)[:2] for one in (packed, original)))
    assert "normalized" in pipeline.write_report(packed, tmp_path / "page.html").read_text("utf-8")
    with zarr.storage.ZipStore(packed, mode="r") as plain:
        assert xr.open_zarr(plain).load().identical(xr.open_zarr(original).load())
    pipeline.merge([packed], tmp_path / "live.zarr")
    assert_reads_like(packed, tmp_path / "live.zarr")


def test_the_commands_pack_and_summarize(original, tmp_path):
    assert in_process("pack", original, "--output", tmp_path / "new" / "a.zip").stdout == ""
    assert "normalized" in in_process("summary", tmp_path / "new" / "a.zip").stdout


@pytest.mark.parametrize("name", ["built_ins", "errors"])
def test_a_released_store_is_packed_in_its_own_format(name, tmp_path):
    old = RELEASED / name / "store.zarr"
    assert_reads_like(pipeline.pack(old, tmp_path / "old.zip"), old)


def test_a_cube_survives_pickling_and_threads_and_reads_the_directory_once(
    packed, original, monkeypatch
):
    cube, expected = pipeline.open_results(packed), pipeline.open_results(original)
    monkeypatch.delattr(zipfile, "ZipFile")
    copy = pickle.loads(pickle.dumps(cube)).compute(scheduler="threads", num_workers=8)
    assert_same_cube(copy, expected)
    assert_same_cube(*(one.sel(estimator=["normalized"]) for one in (cube, expected)))


def test_a_run_that_goes_on_leaves_no_trace(store, packed, threads, tmp_path, monkeypatch):
    before, write = pipeline.status(store), packing._write
    (store / "estimate" / "torn.partial").write_bytes(b"x")
    with lease(open_store(store).files, print):
        assert pipeline.pack(store, tmp_path / "held.zip").read_bytes() == packed.read_bytes()

    def grow_first(*arguments):
        pipeline.run(Study(**STUDY | {"replications": 60}), store, threads, quiet=True)
        write(*arguments)

    monkeypatch.setattr(packing, "_write", grow_first)
    pipeline.pack(store, packed)
    assert pipeline.status(packed) == before | {"store": str(packed)}
    assert pipeline.verify(packed, quiet=True).damaged == []


def test_large_files_use_zip64(original, tmp_path, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 1000)
    packed = pipeline.pack(original, tmp_path / "large.zip")
    assert b"PK\x06\x06" in packed.read_bytes()[-200:]
    assert_reads_like(packed, original)


def test_changes_are_refused_and_point_to_merge(packed, threads):
    before = packed.read_bytes()
    for change in (
        lambda: pipeline.run(Study(**STUDY | {"n": 30}), packed, threads, quiet=True),
        lambda: pipeline.drop(packed, "raw"),
    ):
        with pytest.raises(InputError, match=r"xicalc merge .*out\.zip --output"):
            change()
    assert packed.read_bytes() == before


@pytest.mark.parametrize("pattern", [SHARD, "_xicalc/journal/*"])
def test_a_damaged_store_leaves_the_earlier_zip_and_nothing_else(store, packed, tmp_path, pattern):
    [path] = store.glob(pattern)
    path.write_bytes(path.read_bytes()[:-1])
    before = files_of(tmp_path)
    with pytest.raises(InputError, match=r"out\.zarr is damaged"):
        pipeline.pack(store, packed)
    assert files_of(tmp_path) == before


def test_an_output_that_holds_something_else_is_kept(store, packed, tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    other = pipeline.pack(RELEASED / "built_ins" / "store.zarr", tmp_path / "other.zip")
    before = files_of(tmp_path)
    for output, cause in [
        (store / "inner.zip", "outside the store"),
        (tmp_path / "study.toml", "holds something else"),
        (tmp_path, "holds something else"),
        (other, "holds something else"),
        (tmp_path / "study.toml" / "a.zip", "cannot write"),
        ("s3://bucket/a.zip", "on a disk"),
    ]:
        with pytest.raises(InputError, match=cause):
            pipeline.pack(store, output)
    assert files_of(tmp_path) == before


def test_what_a_killed_pack_left_is_replaced(original, tmp_path):
    (tmp_path / ".out.zip.partial").write_bytes(b"PK")
    assert_reads_like(pipeline.pack(original, tmp_path / "out.zip"), original)
    assert [path.name for path in tmp_path.iterdir()] == ["out.zip"]


def test_a_store_zipped_by_hand_opens_and_so_does_a_folder_named_zip(store, tmp_path):
    by_hand = shutil.make_archive(tmp_path / "by_hand", "zip", tmp_path, store.name)
    assert_reads_like(by_hand, store)
    folder = store.rename(tmp_path / "folder.zip")
    pipeline.drop(folder, "raw", quiet=True)
    assert list(pipeline.open_results(folder).estimator.values) == ["normalized"]


def test_a_flipped_bit_is_damage(packed, original):
    data, shard = bytearray(packed.read_bytes()), (original / SHARD).read_bytes()
    data[data.index(shard) + len(shard) - 10] ^= 1
    packed.write_bytes(data)
    assert pipeline.verify(packed, quiet=True).damaged == [SHARD]
    with pytest.raises(DamagedStoreError):
        pipeline.open_results(packed).estimate.compute()
    with pytest.raises(InputError, match="unzip it and repair"):
        pipeline.verify(packed, repair=True, quiet=True)


@pytest.mark.parametrize("length", [0, 3, 5000, -1])
def test_a_truncated_zip_is_refused(packed, length):
    packed.write_bytes(packed.read_bytes()[:length])
    with pytest.raises(InputError, match="truncated"):
        pipeline.status(packed)


@pytest.mark.parametrize(
    ("name", "fields", "size", "cause"),
    [
        *(
            (name, {}, 1, "points outside")
            for name in ("../up", "a/../../up", "/root", "C:/drive", "..\\up")
        ),
        ("link", {"external_attr": stat.S_IFLNK << 16}, 1, "points outside"),
        (SHARD, {}, 1, "twice"),
        ("bomb", {"compress_type": zipfile.ZIP_DEFLATED}, 20_000_000, "100 times its size"),
        ("other", {"compress_type": zipfile.ZIP_BZIP2}, 1, "other than deflate"),
        ("second/_xicalc/manifest.json", {}, 1, "holds 2 stores"),
    ],
)
def test_a_member_that_no_store_has_is_refused(packed, name, fields, size, cause):
    member = zipfile.ZipInfo(name)
    for field, value in fields.items():
        setattr(member, field, value)
    with zipfile.ZipFile(packed, "a") as archive, warnings.catch_warnings(action="ignore"):
        archive.writestr(member, bytes(size))
    with pytest.raises(InputError, match=cause):
        pipeline.status(packed)


@pytest.mark.parametrize(
    ("position", "value", "cause"),
    [(42, 1 << 30, "points outside"), (42, 0, "overlaps"), (8, 1, "encrypted")],
)
def test_a_directory_with_a_bad_offset_or_flag_is_refused(packed, position, value, cause):
    data = bytearray(packed.read_bytes())
    struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + position, value)
    packed.write_bytes(data)
    with pytest.raises(InputError, match=cause):
        pipeline.status(packed)
