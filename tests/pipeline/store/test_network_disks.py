"""The errors of NFS and Windows, made by stand-ins for the calls that touch a store."""

import errno
import os
import shutil
import sys
import time
from pathlib import Path

import pytest

from pipeline import InputError, RunError
from pipeline.store import files, lease
from pipeline.store.files import retry

LEASE = "run/lease.json"

# Python runs this at the start of the client and of each worker.
FLAKY = """
import errno, os, random, sys

draws = random.Random(0)
ERRORS = {"open": [errno.ESTALE, errno.ENOENT], "os.rename": [errno.ESTALE, errno.EACCES]}
ERRORS |= dict.fromkeys(["os.listdir", "os.mkdir", "os.remove", "os.rmdir"], [errno.ESTALE])

def fail_sometimes(event, arguments):
    if event in ERRORS and "out.zarr" in str(arguments[0]) and draws.random() < 0.15:
        code = draws.choice(ERRORS[event])
        with open(os.environ["FAULTS"], "a") as log:
            print(event, file=log)
        raise OSError(code, os.strerror(code))

sys.addaudithook(fail_sometimes)
"""


@pytest.fixture
def store(tmp_path):
    store = files.at(tmp_path / "store")
    store.create(LEASE, b"{}")
    store.write("a/b", b"old", LEASE)
    return store


@pytest.fixture
def failing(monkeypatch):
    """Makes a function fail for its next calls, and returns the list of the calls that did."""

    def patch(owner, name, code, times=3, after_it_happened=False):
        real, failed = getattr(owner, name), []

        def stand_in(*arguments, **options):
            if len(failed) >= times:
                return real(*arguments, **options)
            failed.append(arguments)
            if after_it_happened:
                real(*arguments, **options)
            raise OSError(code, os.strerror(code))

        monkeypatch.setattr(owner, name, stand_in)
        return failed

    return patch


@pytest.mark.slow
def test_a_sweep_in_which_many_file_operations_fail_gives_the_same_bits(lab):
    (lab.folder / "sitecustomize.py").write_text(FLAKY)
    path = os.pathsep.join([str(lab.folder), *sys.path])
    lab.run("--workers", 1, env={"PYTHONPATH": path, "FAULTS": str(lab.folder / "faults")}).ends()
    assert {"open", "os.rename"} <= set((lab.folder / "faults").read_text().split())
    lab.assert_same_as_local()
    assert not files.at(lab.store).names(lease.RUNS)


@pytest.mark.parametrize("code", [errno.ESTALE, errno.EIO, errno.EACCES, errno.ENOENT])
def test_reading_and_listing_outlast_a_passing_error(store, failing, code):
    failing(Path, "read_bytes", code)
    failing(Path, "iterdir", code)
    assert (store.read("a/b"), store.names("a")) == (b"old", ["b"])
    assert (store.read("a/c"), store.read("a"), store.names("c")) == (None, None, [])


@pytest.mark.parametrize(
    ("owner", "name", "code", "after_it_happened"),
    [
        (os, "replace", errno.EACCES, False),
        (os, "replace", errno.ENOENT, True),
        (os, "replace", errno.ESTALE, True),
        (os, "fsync", errno.EIO, False),
        (os, "fsync", errno.ENOTSUP, False),
        (os, "open", errno.ESTALE, False),
    ],
)
def test_writing_outlasts_a_passing_error(store, failing, owner, name, code, after_it_happened):
    failed = failing(owner, name, code, after_it_happened=after_it_happened)
    store.write("a/b", b"new", LEASE)
    assert failed
    assert (store.read("a/b"), store.names("run")) == (b"new", ["lease.json"])


def test_making_a_folder_outlasts_a_passing_error(store, failing):
    failed = failing(os, "stat", errno.ESTALE)
    store.write("new/b", b"new", LEASE)
    assert failed
    assert store.read("new/b") == b"new"


@pytest.mark.parametrize("key", ["a", "a/b"])
@pytest.mark.parametrize("code", [errno.ESTALE, errno.EBUSY, errno.EACCES, errno.ENOENT])
def test_removing_outlasts_a_passing_error(store, failing, key, code):
    failing(os, "unlink", code)
    store.remove(key)
    assert store.names(key) == []


def test_free_space_that_the_disk_does_not_tell_is_unknown(store, failing):
    failing(shutil, "disk_usage", errno.ENOSYS)
    assert store.free_bytes() is None


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT, errno.EROFS])
def test_a_full_or_read_only_disk_is_not_tried_again(store, failing, code):
    failed = failing(os, "fsync", code)
    with pytest.raises(RunError, match=os.strerror(code)):
        store.write("a/b", b"new", LEASE)
    assert (len(failed), store.read("a/b")) == (1, b"old")


@pytest.mark.parametrize(("name", "code"), [("unlink", errno.ESTALE), ("rmdir", errno.ENOTEMPTY)])
def test_an_error_that_lasts_is_reported(store, failing, monkeypatch, name, code):
    monkeypatch.setattr(retry, "PATIENCE_SECONDS", 0.05)
    failing(os, name, code, times=10**9)
    with pytest.raises(RunError, match=os.strerror(code)):
        store.remove("a")


def test_a_stale_handle_of_a_removed_folder_means_that_the_lease_is_lost(store, failing):
    store.remove("run")
    failed = failing(os, "open", errno.ESTALE)
    with pytest.raises(files.LeaseLostError):
        store.write("a/b", b"new", LEASE)
    assert len(failed) == 1


def test_a_lease_that_vanishes_while_it_is_replaced_still_holds(store, monkeypatch):
    with lease.lease(store, print) as key:
        path, sleep = Path(store.root, key), time.sleep
        aside = path.rename(path.with_name("aside"))

        def reappear(seconds):
            if aside.exists():
                aside.replace(path)
            sleep(seconds / 100)

        monkeypatch.setattr(time, "sleep", reappear)
        with pytest.raises(InputError, match="in use"), lease.lease(store, print):
            pass
