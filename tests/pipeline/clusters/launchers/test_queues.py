"""Queues that lag, fail or lie elsewhere, made by stand-ins for the commands of SLURM and PBS."""

import asyncio
import contextlib
import os
import subprocess

import pytest

from pipeline.clusters.launchers.batch import queue_commands
from pipeline.clusters.launchers.batch.janitor import janitor

UNKNOWN = {
    "pbs": "echo 'qstat: Unknown Job Id 41.server' >&2; exit 153",
    "slurm": "echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1",
}


class Site:
    """Commands that note their arguments, and one job that is submitted through them."""

    def __init__(self, folder, kind):
        from pipeline.clusters.launchers.batch import jobs

        self.folder, self.warnings, self.jobs = folder, [], jobs
        self.queue = {"pbs": queue_commands.Pbs, "slurm": queue_commands.Slurm}[kind]()
        self.job_class = {"pbs": jobs.PbsJob, "slurm": jobs.SlurmJob}[kind]
        self.command("qsub", "echo 'Welcome to node 7'; echo 41.server")
        self.command("sbatch", "echo 'Welcome to node 7'; echo 'Submitted batch job 41'")
        self.command("qdel", "")
        self.command("scancel", "")
        self.status(UNKNOWN[kind])

    def command(self, name, body):
        (self.folder / name).write_text(f'#!/bin/sh\necho "$@" >> "$0.calls"\n{body}\n')
        (self.folder / name).chmod(0o755)

    def status(self, body):
        self.command(self.queue.status_command, body)

    def calls(self, name):
        return (self.folder / f"{name}.calls").read_text().splitlines()

    @contextlib.contextmanager
    def job(self, **options):
        """Unless the job is closed within the block, the janitor cancels it."""
        with janitor(queue_commands.environment()) as cleaner, asyncio.Runner() as self.loop:
            self.tracker = self.jobs.Tracker(self.queue, cleaner, self.folder, self.warnings.append)
            options |= {"cores": 1, "memory": "1GB", "log_directory": self.folder}
            self.submitted = self.job_class("tcp://127.0.0.1:1", tracker=self.tracker, **options)
            self.loop.run(self.submitted.start())
            yield self.submitted

    def ended(self, joined=()):
        return self.loop.run(self.tracker.ended({"job": self.submitted}, joined)).get("job")


@pytest.fixture
def site(request, tmp_path, services, monkeypatch):
    services.need_module("dask_jobqueue")
    from pipeline.clusters import _launcher, config

    _launcher(config.ClusterFile("pbs"))  # imports dask-jobqueue, and keeps it from taking Ctrl-C
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    return Site(tmp_path, request.param)


both = pytest.mark.parametrize("site", ["pbs", "slurm"], indirect=True)


@both
def test_a_job_that_is_not_listed_yet_has_a_grace_period(site):
    with site.job() as job:
        job.submitted_at -= 65
        assert [site.ended() for _ in range(3)] == [None] * 3
        job.submitted_at -= site.jobs.GRACE_SECONDS
        assert "Job 41 has left the queue without a log" in site.ended()
    assert site.calls(site.queue.status_command)[0].endswith("41")
    assert not site.warnings


@both
def test_one_listing_that_lacks_a_job_does_not_end_it(site):
    with site.job():
        for listing in ["", "41 xicalc me 0 R RUNNING", ""]:
            site.status(f"echo '{listing}'")
            assert site.ended(joined={"job"}) is None
        assert site.ended(joined={"job"})


@pytest.mark.parametrize(
    ("site", "answer"),
    [
        ("slurm", "echo '41 CANCELLED'"),
        ("pbs", "echo '41.server xicalc me 0 C workq'"),
        ("pbs", "echo 'qstat: 41.server Job has finished, use -x or -H' >&2; exit 35"),
    ],
    indirect=["site"],
)
def test_a_job_that_the_queue_calls_ended_needs_no_grace(site, answer):
    site.status(answer)
    with site.job():
        assert site.ended()


@pytest.mark.parametrize(
    ("site", "log"),
    [("slurm", "41.log"), ("pbs", "41.server.OU"), ("pbs", "x.o41")],
    indirect=["site"],
)
def test_a_job_whose_script_has_exited_needs_no_grace(site, log):
    (site.folder / log).write_text("xicalc: end of job 0123456789ab")  # an earlier job 41
    with site.job(python="/no/such/python") as job:
        assert site.ended() is None
        with (site.folder / log).open("w") as file:
            subprocess.run(["bash", "-c", job.job_script()], stdout=file, stderr=file)
        assert site.ended().endswith("/no/such/python: No such file or directory")


@both
def test_a_queue_that_keeps_failing_is_reported_once_and_ends_no_job(site):
    site.status("echo 'Unable to contact the controller' >&2; exit 1")
    with site.job():
        assert [site.ended(joined={"job"}) for _ in range(5)] == [None] * 5
    [warning] = site.warnings
    assert f"`{site.queue.status_command}` keeps failing" in warning
    assert "Unable to contact the controller" in warning


@pytest.mark.parametrize("is_closed", [True, False])
@pytest.mark.parametrize(
    ("site", "options", "cancel", "arguments"),
    [
        ("slurm", {"job_extra_directives": ["--clusters=far2"]}, "scancel", "--clusters=far2 41"),
        ("pbs", {"queue": "work@far2"}, "qdel", "41.far2@far2"),
        ("pbs", {"job_extra_directives": ["-q @far2"]}, "qdel", "41.far2@far2"),
    ],
    indirect=["site"],
)
def test_a_job_on_another_server_is_followed_there(site, options, cancel, arguments, is_closed):
    site.command("sbatch", "echo 'Submitted batch job 41 on cluster far2'")
    site.command("qsub", "echo 41.far2")
    site.status("""case "$*" in *far2*) echo 'CLUSTER: far2'; echo '41 x me 0 Q PENDING';; esac""")
    with site.job(**options) as job:
        assert [site.ended(joined={"job"}) for _ in range(3)] == [None] * 3
        if is_closed:
            site.loop.run(job.close())
    assert site.calls(cancel) == [arguments]


@pytest.mark.parametrize("site", ["slurm"], indirect=True)
def test_a_job_that_could_not_be_cancelled_is_tried_again_at_the_end(site):
    site.command("scancel", "exit 1")
    with site.job() as job:
        site.loop.run(job.close())
    assert site.calls("scancel") == ["41", "41"]
