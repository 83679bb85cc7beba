"""PBS cannot run here. The job script is checked, and run by hand."""

import shlex
import sys

import pytest

from pipeline.clusters import _launcher, config
from pipeline.commands.template import templates

# Stand-ins with the output formats of PBS. A job is a file, and runs when the test says so.
QSUB = '#!/bin/sh\ncp "$1" "$QUEUE/41.job" && echo 41.server\n'
QDEL = '#!/bin/sh\nrm -f "$QUEUE/$1.job"\ntouch "$QUEUE/cancelled"\n'
QSTAT = """#!/bin/sh
echo 'Job id            Name             User              Time Use S Queue'
echo '----------------  ---------------- ----------------  -------- - -----'
echo >> "$QUEUE/asked"
[ "$(wc -l < "$QUEUE/asked")" -lt 3 ] ||  # it answers from a cache, which at first lacks the job
    echo '41.server         xicalc           me                       0 Q workq'
touch "$QUEUE/$(wc -l < "$QUEUE/asked").asked"
"""


def test_the_pbs_template_renders_its_resources(services, monkeypatch):
    services.need_module("dask_jobqueue")
    file = config.read(templates()["pbs"])
    jobqueue = _launcher(file)
    monkeypatch.setattr("shutil.which", lambda command: command)
    lines = jobqueue.job_script(jobqueue.checked(file)).splitlines()
    assert {"#PBS -l select=1:ncpus=16:mem=30GB", "#PBS -l walltime=01:00:00"} <= set(lines)
    command = shlex.split(lines[-1])
    assert command[:3] == [sys.executable, "-m", "distributed.cli.dask_worker"]
    assert "--nthreads 1 " in lines[-1]
    assert "--nworkers 16 " in lines[-1]


@pytest.mark.slow
def test_a_job_that_qstat_lists_late_is_kept_and_its_script_runs_a_worker(lab):
    lab.need_module("dask_jobqueue")
    queue = lab.folder / "queue"
    queue.mkdir()
    for name, text in {"qsub": QSUB, "qdel": QDEL, "qstat": QSTAT}.items():
        (queue / name).write_text(text)
        (queue / name).chmod(0o755)
    options = {"cores": 1, "memory": "2GB", "scheduler_options": {"host": "127.0.0.1"}}
    options["worker_extra_args"] = ["--lifetime 55m"]
    file = lab.cluster_file(kind="pbs", options=options)
    run = lab.run("--cluster", file, env={"PATH": f"{queue}:/usr/bin:/bin", "QUEUE": str(queue)})
    run.until((queue / "3.asked").exists, "it asked about its job")
    assert not (queue / "cancelled").exists()
    script = (queue / "41.job").read_text()
    assert "tls://127.0.0.1" in script
    job = lab.spawn("bash", "-c", script)
    assert "did not start" not in run.ends()
    lab.assert_same_as_local()
    assert not (queue / "41.job").exists()
    lab.all_end(job.family())
