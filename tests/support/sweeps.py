"""What tests of the pipeline share: the command, and bit-for-bit comparison."""

import contextlib
import io
import itertools
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pipeline
from pipeline import RunError, cli
from pipeline.clusters.launchers import fork_server
from pipeline.schema import KINDS
from pipeline.store import files
from pipeline.worker.sampling import Source
from pipeline.worker.simulate import replicate

COMMAND = [sys.executable, "-m", "pipeline"]


def xicalc(*arguments, code=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options
    )
    assert done.returncode == code, done.stderr
    return done


def in_process(*arguments, code=0, cwd=".", env=None):
    """The same without the seconds that a new process takes, where that is not what is tested."""
    words, output, messages = ["xicalc", *map(str, arguments)], io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", words),
        mock.patch.object(fork_server, "start"),  # it would serve all later tests too
        mock.patch.dict(os.environ, env or {}),
        contextlib.chdir(cwd),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(messages),
        pytest.raises(SystemExit) as stop,
    ):
        cli.main()
    assert stop.value.code == code, messages.getvalue()
    return subprocess.CompletedProcess(words, code, output.getvalue(), messages.getvalue())


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def done(store):
    try:
        return pipeline.status(store)["done"]
    except pipeline.InputError:
        return 0


def files_of(store, pattern="*"):
    """Each file's contents and identity, so that even an equal rewrite shows."""
    return {
        path.relative_to(store).as_posix(): (path.read_bytes(), path.stat().st_mtime_ns)
        for path in Path(store).rglob(pattern)
        if path.is_file()
    }


def chunks_of(store):
    results = ("estimate/c", "low/c", "high/c", "pvalue/c")
    return {key: file for key, file in files_of(store).items() if key.startswith(results)}


def assert_same_cube(first, second):
    first, second = (cube.compute().drop_attrs() for cube in (first, second))
    assert first.identical(second)
    for name in set(first) & {"estimate", "low", "high", "pvalue"}:
        assert_array_equal(first[name].values.view(np.uint64), second[name].values.view(np.uint64))


def assert_holds_study(store, study):
    """The store has what a plain loop over the study gives, with no cluster and no chunks."""
    cube = pipeline.open_results(store).isel(replication=slice(study.replications)).compute()
    assert pipeline.status(store)["complete"]
    for model in study.models:
        for sigma, n in ((s, n) for s in study.sigmas_of(model) for n in study.n):
            cell = cube.sel(model=model.label, sigma=cube.sigma[0] if sigma is None else sigma, n=n)
            source = Source(study.seed, model, sigma, n)
            for kind in KINDS.values():
                for method in itertools.product(*map(study.entries, kind.axes)):
                    result = replicate(source, [method], 0, study.replications, study.on_error)
                    found = cell.sel({entry.kind: entry.label for entry in method})
                    assert_array_equal([found[name] for name in kind.variables], result.values[0])


@contextlib.contextmanager
def dying_at(change):
    """From the given change to the store on, nothing more reaches the disk."""
    counter = itertools.count()

    def failing(real):
        def method(self, key, *rest, **more):
            if next(counter) < change:
                return real(self, key, *rest, **more)
            if rest and (folder := Path(self.root, [*rest, *more.values()][1]).parent).exists():
                (folder / "torn.partial").write_bytes(rest[0][:7])
            raise RunError("killed")

        return method

    with pytest.MonkeyPatch.context() as patch:
        for name in ("write", "remove"):
            patch.setattr(files.DiskFiles, name, failing(getattr(files.DiskFiles, name)))
        yield counter


def killed_at_every_write(folder, original, action):
    """Copies of a store, with the action cut off at its first write, its second, and so on."""
    for change in itertools.count():
        store = shutil.copytree(original, folder / f"{change}.zarr")
        with dying_at(change) as counter, contextlib.suppress(RunError):
            action(store)
        yield store
        if next(counter) <= change:
            assert change > 3
            return
