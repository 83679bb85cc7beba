"""A private SLURM of one node, which really runs the jobs."""

import asyncio
import os
import shutil
import signal
import stat

import pytest
from daemons import Loopback, start_slurm
from sweeps import in_process

import pipeline
from pipeline.clusters.launchers.batch import queue_commands

pytestmark = pytest.mark.slow

# Variables that people set in their profiles. Each would hide our jobs from squeue or scancel.
FILTERS = {
    "SQUEUE_PARTITION": "other",
    "SQUEUE_STATES": "SUSPENDED",
    "SQUEUE_NAMES": "other",
    "SCANCEL_NAME": "other",
}


@pytest.fixture(scope="module")
def daemons(services):
    machine = Loopback(services)
    slurm = start_slurm(services, machine, [machine], cores=2)
    for daemon in slurm.daemons:
        assert {address.ip for address in services.listeners(daemon.family())} == {"127.0.0.1"}
    return slurm


@pytest.fixture
def slurm(daemons, lab):
    lab.env |= daemons.env
    yield daemons
    lab.close()
    daemons("scancel", "--partition=main")
    lab.wait_for(lambda: not daemons.jobs(), "an empty queue")


def cluster_file(lab, workers=1, **options):
    usual = {"cores": 1, "memory": "2GB", "scheduler_options": {"host": "127.0.0.1"}}
    return lab.cluster_file(kind="slurm", workers=workers, options=usual | options)


def test_a_cancelled_job_is_replaced_and_odd_paths_stay_text(lab, slurm):
    odd = lab.folder / """it's a "$HOME" `id` 100%j"""
    odd.mkdir()
    paths = dict.fromkeys(["log_directory", "local_directory", "shared_temp_directory"], str(odd))
    lab.hold()
    run = lab.run("--cluster", cluster_file(lab, job_name="it's mine", **paths))
    [worker] = lab.held(run)
    [job] = slurm.jobs()
    assert slurm("squeue", "--noheader", "--format=%j") == ["it's", "mine"]
    assert any(word.startswith("tls://127.0.0.1") for word in worker.parent().cmdline())
    assert worker.environ()["MALLOC_MMAP_THRESHOLD_"] == str(1 << 25)
    assert {a.ip for a in lab.listeners([worker, worker.parent(), run.process])} == {"127.0.0.1"}
    [keys] = odd.glob(".xicalc-tls-*")
    assert [stat.S_IMODE(p.stat().st_mode) for p in (keys, *keys.iterdir())] == [0o700] + [
        0o600
    ] * 3
    slurm("scancel", job)
    lab.all_end([worker])
    lab.release()
    assert "Starting others in their place" in run.ends()
    lab.assert_same_as_local()
    assert not keys.exists()
    assert len([*odd.glob("*.log")]) == 2
    assert (odd / "dask-scratch-space").is_dir()
    lab.wait_for(lambda: not slurm.jobs(), "an empty queue")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_running_and_waiting_jobs_end_with_the_client(lab, slurm, number):
    lab.hold("at once")
    waiting = {"cores": 1, "job_cpu": 2}  # the node has room for one
    run = lab.run("--cluster", cluster_file(lab, **waiting), "--workers", 2, env=FILTERS)
    workers = lab.held(run)
    [pending] = slurm.jobs("PENDING")
    slurm("scontrol", "hold", pending)  # it can now end only by being cancelled
    assert [*lab.folder.glob(".xicalc-tls-*")]
    os.killpg(run.process.pid, number)
    run.ends(130 if number == signal.SIGINT else -number)
    lab.wait_for(lambda: not slurm.jobs(), "an empty queue")
    lab.all_end(workers)
    assert not [*lab.folder.glob(".xicalc-tls-*")]


@pytest.mark.parametrize(("what", "kept"), [("worker", 1), ("nanny", 0)])
def test_a_frozen_worker_is_replaced_with_its_job_only_if_need_be(lab, slurm, what, kept):
    assert lab.replace_frozen(cluster_file(lab, 2, cores=2), 2, what) == kept
    lab.wait_for(lambda: not slurm.jobs(), "an empty queue")


def test_the_queue_is_asked_about_our_own_jobs_whatever_the_filters(slurm, lab, monkeypatch):
    (lab.folder / "job").write_text("#!/bin/sh\n#SBATCH --hold\ntrue")
    for name, value in (slurm.env | FILTERS).items():
        monkeypatch.setenv(name, value)

    async def follow_a_job():
        queue, unknown = queue_commands.Slurm(), queue_commands.JobId("99999")
        job = await queue.submit("", str(lab.folder / "job"))
        assert await queue.look_up([job]) == await queue.look_up([job, unknown]) == {job: False}
        assert await queue.look_up([unknown]) == {}
        assert await queue.cancel(job)
        assert await queue.look_up([job]) == {job: True}

    asyncio.run(follow_a_job())
    monkeypatch.undo()


def test_an_adaptive_cluster_resumes_a_local_run_with_whole_jobs(lab, slurm, threads):
    study = pipeline.Study.from_file(lab.study, replications=20)
    pipeline.run(study, lab.store, threads, quiet=True)
    lab.hold("at once")
    file = cluster_file(lab, {"maximum": 2, "target_duration": "1s"}, cores=2)
    run = lab.run("--cluster", file)
    lab.held(run, 2)
    assert len(slurm.jobs()) == 1
    lab.release()
    run.ends()
    lab.assert_same_as_local()


@pytest.mark.parametrize("workers", [1, {"maximum": 2}])
def test_a_job_that_sbatch_rejects_is_an_error(lab, slurm, workers):
    file = cluster_file(lab, workers, queue="nowhere")
    output = lab.without_own_code().run("--cluster", file).ends(1)
    assert "sbatch did not take the job" in output
    assert "invalid partition" in output.lower()
    assert not [*lab.folder.glob(".xicalc-tls-*")]


def test_jobs_that_die_before_they_connect_are_an_error_with_their_log(lab, slurm):
    file = cluster_file(lab, python="/no/such/python")
    output = lab.without_own_code().run("--cluster", file).ends(1)
    assert "no worker could start" in output
    assert "/no/such/python: No such file" in output


def submit_client(lab, slurm):
    """Submit the run itself as a job, as docs/clusters.md does."""
    command = f"exec xicalc run study/study.toml --store out.zarr --cluster {cluster_file(lab)}"
    options = ["--parsable", "--mem=1G", "--output=client.log", "--wrap", command]
    return slurm("sbatch", *options, cwd=lab.folder)[0]


def test_a_client_that_is_itself_a_job_is_cancelled_and_resumed(lab, slurm):
    lab.hold()
    client = submit_client(lab, slurm)
    workers = lab.held(slurm.daemons[-1])
    assert len(slurm.jobs()) == 2
    slurm("scancel", client)
    lab.wait_for(lambda: not slurm.jobs(), "an empty queue")
    lab.all_end(workers)
    assert "To resume" in (lab.folder / "client.log").read_text()
    assert not [*lab.folder.glob(".xicalc-tls-*")]
    lab.release()
    submit_client(lab, slurm)
    lab.wait_for(lambda: not slurm.jobs(), "an empty queue")
    lab.assert_same_as_local()


def test_an_array_with_a_killed_part_is_resumed_merged_packed_and_reported(lab, slurm):
    script = lab.array_script("slurm-array", parts=2)
    lab.hold()
    [array] = slurm("sbatch", "--parsable", script, cwd=lab.folder)
    worker = lab.held(slurm.daemons[-1])[0]
    client, part = lab.client_of(worker), worker.environ()["SLURM_ARRAY_TASK_ID"]
    assert lab.workers_of(client) == [worker]  # the node has two cores
    store = lab.folder / "parts" / f"{part}.zarr"
    lab.wait_for(lambda: pipeline.status(store)["done"], "the part had results")
    slurm("scancel", "--signal=KILL", "--full", f"{array}_{part}")
    lab.all_end([client, worker])
    lab.release()
    lab.wait_for(lambda: not slurm.jobs(), "an empty queue")
    assert [path for path in lab.parts() if not pipeline.status(path)["complete"]] == [store]

    slurm("sbatch", f"--array={part}", script, cwd=lab.folder)
    lab.wait_for(lambda: not slurm.jobs(), "an empty queue")
    in_process("pack", lab.merged(), "--output", "out.zip", cwd=lab.folder)
    for path in (lab.store, *lab.parts()):
        shutil.rmtree(path)
    lab.assert_same_as_local(lab.folder / "out.zip")
    in_process("report", "out.zip", "--output", "report.html", cwd=lab.folder)
    assert "gated" in (lab.folder / "report.html").read_text()
