import contextlib
import csv
import io
import json
import os
import pty
import subprocess
import sys

import pytest
from sweeps import COMMAND, in_process, xicalc

import pipeline

STUDY = """
replications = 50
models = [1, { name = 4, label = "=1+1 [bold]" }, { name = 8, label = "a label that is far too long to fit in any column of a terminal as wide as most" }]
sigma = [0.1, 0.5]
n = 8
intervals = ["normal", { name = "normal", m = 5, label = "five of them in every subsample, for a change" }]
"""  # noqa: E501


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli")
    (folder / "study.toml").write_text(STUDY)
    done = xicalc("run", "study.toml", "--store", "out.zarr", "--workers", "1", cwd=folder)
    first, *_, last = done.stderr.splitlines()
    assert first.startswith("4 cells × 50 replications")
    store = folder / "out.zarr"
    used = sum(path.stat().st_blocks * 512 for path in (store, *store.rglob("*")))
    assert used <= 1000 * float(first.removesuffix(" kB of disk.").split()[-1]) < 2 * used
    assert last == f"Done. The results are in {folder / 'out.zarr'}"
    assert done.stdout == "" and "\x1b" not in done.stderr
    return folder


def test_help_loads_nothing_heavy():
    code = "import sys, pipeline.cli as c; c.app(['-h'], standalone_mode=0); print(*sys.modules)"
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "summary" in shown.stdout and "...\n" not in shown.stdout.partition("Commands")[2]
    assert not {"numba", "dask", "distributed", "numpy"} & set(shown.stdout.split())


def test_status(folder):
    status = json.loads(in_process("status", "out.zarr", "--json", cwd=folder).stdout)
    assert (status["done"], status["total"], status["complete"]) == (1200, 1200, True)
    assert [cell["done"] for cell in status["cells"]] == [50] * 4
    text = in_process("status", "out.zarr", cwd=folder).stdout
    assert "complete: 1,200 of 1,200" in text and "numpy" in text


def test_the_table_fits_a_terminal_and_shows_errors(folder):
    text = in_process("summary", "out.zarr", cwd=folder, env={"COLUMNS": "80"}).stdout
    assert max(map(len, text.splitlines())) <= 80
    assert (
        "linear, sigma = 0.1: true xi = 0.839878" in text and "=1+1 [bold]: true xi = 0.375" in text
    )
    assert text.count("±") == 4 * 2 * (2 + 2 * 2) + 1


def test_csv_and_json_hold_the_exact_summary(folder):
    expected = pipeline.summary_table(pipeline.open_results(folder / "out.zarr"))
    records = json.loads(in_process("summary", "out.zarr", "--format", "json", cwd=folder).stdout)
    rows = list(
        csv.DictReader(
            io.StringIO(in_process("summary", "out.zarr", "--format", "CSV", cwd=folder).stdout)
        )
    )
    assert [r["bias"] for r in records] == [float(r["bias"]) for r in rows] == list(expected.bias)
    assert (records[8]["model"], records[8]["sigma"]) == ("=1+1 [bold]", None)
    assert (rows[8]["model"], rows[8]["sigma"]) == ("'=1+1 [bold]", "")


def test_verify_exits_1_until_it_has_repaired(folder):
    (folder / "out.zarr/low/c.0.0.0.0.0.0").unlink()
    assert (
        "damaged: low/c.0.0.0.0.0.0" in in_process("verify", "out.zarr", code=1, cwd=folder).stdout
    )
    assert "Traceback" not in xicalc("summary", "out.zarr", code=1, cwd=folder).stderr
    in_process("verify", "out.zarr", "--repair", cwd=folder)
    assert "no damage" in in_process("verify", "out.zarr", cwd=folder).stdout


@pytest.mark.slow
def test_a_terminal_gets_a_bar_with_the_time_left(folder):
    ours, theirs = pty.openpty()
    words = ["run", "study.toml", "--store", "bar.zarr", "--replications", "2e4", "--workers", "1"]
    shown = b""
    with subprocess.Popen(
        [*COMMAND, *words], cwd=folder, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(theirs)
        with os.fdopen(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
            while data := terminal.read(4096):
                shown += data
    assert all(part in shown.decode() for part in ("━", " left", "100% done"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run absent.toml --store new", "cannot read the study file absent.toml"),
        ("run out.zarr --store new", "Is a directory"),
        ("run study.toml --store new --replications -3", "replications must be from 1"),
        ("run study.toml --store new --workers 0", "workers"),
        ("run study.toml --store study.toml", "not an xicalc store"),
        ("run study.toml --store gs://new", "a path or an s3:// URL"),
        ("run study.toml", "--store"),
        ("status new", "there is no store"),
        ("summary new", "there is no store"),
        ("summary out.zarr --where n=9", "the store has no n '9'. It has 8."),
        ("report out.zarr --output study.toml", "not an HTML file"),
        ("paper --output study.toml", "must be a folder"),
        ("template new", "Choose from study"),
    ],
)
def test_bad_input_exits_2_and_makes_nothing(folder, words, cause):
    messages = in_process(*words.split(), code=2, cwd=folder).stderr
    assert cause in messages and "Traceback" not in messages
    assert not (folder / "new").exists() and (folder / "study.toml").read_text() == STUDY


def test_the_example_study_has_the_ten_models(tmp_path):
    (tmp_path / "study.toml").write_text(in_process("template", "study").stdout)
    assert len(pipeline.Study.from_file(tmp_path / "study.toml").models) == 10


@pytest.mark.parametrize("words", [("run", "study.toml", "--store", "out"), ("pairwise", "a.csv")])
def test_numba_that_is_switched_off_gets_one_clear_message(tmp_path, words):
    (tmp_path / "study.toml").write_text("models = 8\nn = 9")
    (tmp_path / "a.csv").write_text("a,b\n1,2\n2,1\n3,5\n")
    done = xicalc(*words, code=2, cwd=tmp_path, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert done.stderr.startswith("error: xicalc needs Numba") and done.stderr.count("\n") == 1
    assert not (tmp_path / "out").exists()
