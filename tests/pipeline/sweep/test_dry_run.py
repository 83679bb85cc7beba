import subprocess
import sys
import time

import pytest
from sweeps import in_process

import pipeline
from pipeline import Study


def on_disk(store):
    return sum(path.stat().st_blocks * 512 for path in (store, *store.rglob("*")))


@pytest.mark.parametrize("replications", [10, 20_000])
def test_a_dry_run_knows_the_disk_and_what_is_stored(run, store, replications):
    study = Study(
        models=[1, 4], sigma=[0.1, 1], n=[5, 50], replications=replications, tests="asymptotic"
    )
    cost = pipeline.dry_run(study, store)
    assert not store.exists() and all(part.cpu_seconds > 0 for part in cost.parts)
    run(study)
    assert on_disk(store) / 2 < cost.disk_bytes < 2 * on_disk(store)
    assert cost.files == pytest.approx(len(list(store.rglob("*"))), rel=0.2)
    assert pipeline.dry_run(study, store).cpu_seconds == 0


def test_waiting_is_no_cpu_time_and_a_limit_has_its_own_row():
    def asleep(x, y, rng):
        time.sleep(0.005)
        return 0.0

    estimator = {"name": asleep, "label": "<b>", "target": "limit"}
    study = Study(models=8, n=9, estimators=estimator, precision={"mse": 0.1})
    cost = pipeline.dry_run(study, workers=1)
    assert cost.parts[-1].name == "limit of estimator <b>"
    assert cost.wall_seconds > 0.005 * (1000 + 3250) > 3 * cost.cpu_seconds
    assert "limit of estimator &lt;b&gt;" in cost._repr_html_()


def test_the_command_prints_each_method_and_makes_nothing(tmp_path):
    (tmp_path / "study.toml").write_text("models = 8\nn = 9\nprecision = { bias = 0.001 }")
    text = in_process("run", "study.toml", "--store", "out", "--dry-run", cwd=tmp_path).stdout
    assert all(words in text for words in ("estimator raw", "CPU time", "wall time", "total"))
    assert [path.name for path in tmp_path.iterdir()] == ["study.toml"]


def test_compressing_makes_no_semaphore_that_a_killed_worker_would_leak():
    code = (
        "import sys; from pipeline.store import chunk_format as c; c.encode(c.empty_chunk(99)); "
        "print('multiprocessing.synchronize' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
