"""The default cluster, the laptop kind and `start_cluster`."""

import os
import shutil
import signal
import sys

import pytest

import pipeline
from pipeline.clusters import config
from pipeline.commands.template import templates


def test_everything_listens_on_loopback_only(lab):
    lab.hold("at once")
    laptop = templates()["laptop"]
    assert config.read(laptop) == config.ClusterFile()  # so this tests the default cluster too
    run = lab.run("--cluster", laptop, "--workers", 2)
    lab.held(run, 2)
    family = run.family()
    listeners = lab.listeners(family)
    lab.release()
    run.ends()
    assert len(listeners) == 8  # scheduler and its HTTP, and twice nanny, worker and its HTTP
    assert {address.ip for address in listeners} == {"127.0.0.1"}
    lab.assert_same_as_local()
    lab.all_end(family)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_ends_workers_that_are_inside_a_users_function(lab, number):
    lab.hold("at once")
    run = lab.run("--workers", 1)
    lab.held(run)
    family = run.family()
    (os.killpg if number == signal.SIGINT else os.kill)(run.process.pid, number)  # as Ctrl-C does
    if number != signal.SIGKILL:
        assert "To resume" in run.ends(128 + number)
    lab.all_end(family)


@pytest.mark.slow
@pytest.mark.parametrize("is_spawned", [True, False])
def test_a_signal_while_workers_start_leaves_none(lab, is_spawned):
    lab.hold("at once")
    run = lab.run(*(["--cluster", templates()["laptop"]] if is_spawned else []), "--workers", 2)
    run.until(lambda: lab.workers_of(run.process), "a worker was started")
    family = run.family()
    os.killpg(run.process.pid, signal.SIGINT)
    run.ends(130)
    lab.all_end(family)


def test_a_frozen_worker_is_replaced_and_does_not_hold_up_the_end(lab):
    assert lab.replace_frozen(lab.cluster_file(kind="laptop", workers=2), 2, "worker") == 1


@pytest.mark.slow
def test_a_sweep_has_its_only_worker_replaced_when_it_freezes(lab):
    lab.hold()
    run = lab.run("--workers", 1, is_impatient=True)
    [worker] = lab.held(run)
    family = [worker, *worker.children(recursive=True)]
    for process in family:
        process.suspend()
    lab.release()
    assert "Replacing the worker" in run.ends()
    lab.assert_same_as_local()
    lab.all_end(family)


@pytest.mark.slow
def test_an_adaptive_cluster_grows_to_the_backlog(lab):
    lab.hold("at once")
    file = lab.cluster_file(kind="laptop", workers={"maximum": 3, "target_duration": "1s"})
    run = lab.run("--cluster", file)
    run.says("Waiting for workers")
    assert len(lab.held(run, 3)) == 3
    lab.release()
    run.ends()
    lab.assert_same_as_local()


@pytest.mark.slow
def test_a_task_that_keeps_killing_workers_is_reported_with_its_cell(lab, threads):
    (lab.gate / "crash").touch()
    error = lab.run("--workers", 1).ends(1).partition("error: ")[2]
    assert error.startswith("a task keeps killing its workers")
    assert "gated" in error
    assert "n = 30" in error
    lab.release()
    pipeline.run(lab.study, lab.store, threads, quiet=True)
    lab.assert_same_as_local()


@pytest.mark.slow
def test_a_script_without_a_main_guard_reduces_a_cube_on_its_cluster(lab):
    script = lab.folder / "script.py"
    script.write_text(f"""
import os, dask.base, distributed, psutil, pipeline
print("top of the script")
with pipeline.start_cluster(workers=1) as client:
    assert distributed.default_client() is client
    trim = client.run(lambda: os.environ["MALLOC_TRIM_THRESHOLD_"])
    assert list(trim.values()) == [str(1 << 28)]
    [worker] = map(psutil.Process, client.run(os.getpid).values())
    cube = pipeline.run({str(lab.study)!r}, "out.zarr", client)
    count = lambda: sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    before = count()
    table = pipeline.summarize(cube).compute()
    assert count() > before
assert not worker.is_running()
assert dask.base.get_scheduler() is None
assert table.equals(pipeline.summarize(cube).compute())
""")
    assert lab.spawn(sys.executable, script).ends().count("top of the script") == 1
    lab.assert_same_as_local()


def test_closing_the_client_closes_a_cluster_from_a_file(lab, certificates):
    options = {"threads_per_worker": 2}
    file = lab.cluster_file(kind="laptop", workers=5, tls=certificates()._asdict(), options=options)
    script = f"""
import pipeline
client = pipeline.start_cluster({str(file)!r}, workers=1)
[(address, threads)] = client.nthreads().items()
assert address.startswith("tls://127.0.0.1") and threads == 2
cluster = client.cluster
client.close()
client.close()
print(cluster.status.name)
pipeline.start_cluster(workers=1)  # and one that is never closed
"""
    assert lab.spawn(sys.executable, "-W", "error", "-c", script).ends() == "closed\n"


def test_a_value_that_only_the_launcher_refuses_is_an_error_without_a_traceback(lab):
    file = lab.cluster_file(kind="laptop", workers=1, options={"memory_limit": "plenty"})
    output = lab.without_own_code().run("--cluster", file).ends(1)
    assert "the laptop cluster did not start" in output


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the fork server")
def test_forked_workers_have_the_usual_variables_and_import_nothing_from_the_folder(lab):
    (lab.folder / "msgpack.py").write_text("raise SystemExit('this file was run')")
    lab.study.with_name("beside.py").write_text("""
import os

os.environ["SET_AT_IMPORT"] = "yes"

def noise(n, rng):
    assert os.environ["SET_AT_IMPORT"] and not os.environ.get("PYTHONSAFEPATH")
    return rng.normal(size=n)
""")
    lab.hold("at once")
    options = ["--store", lab.store, "--workers", 1, "--replications", 5]
    run = lab.spawn(*lab.need("xicalc"), "run", lab.study, *options)
    [worker] = lab.held(run)
    assert "forkserver" in str(worker.parent().cmdline())
    assert worker.environ()["MALLOC_MMAP_THRESHOLD_"] == str(1 << 25)
    family = run.family()
    lab.release()
    run.ends()
    lab.all_end(family)


def test_a_finished_run_does_not_import_distributed(lab):
    shutil.copytree(lab.expected.attrs["store"], lab.store)
    again = lab.run(env={"PYTHONPROFILEIMPORTTIME": "1"}).ends()
    assert "Nothing to compute" in again
    assert "pipeline.clusters" in again
    assert " distributed" not in again
    assert pipeline.status(lab.store)["complete"]
