"""Workers as SLURM or PBS jobs, through dask-jobqueue. The scheduler runs in this process."""

import contextlib
import dataclasses
import logging
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import dask.config
from dask_jobqueue import PBSCluster, SLURMCluster
from dask_jobqueue.core import Job, JobQueueCluster
from distributed import Scheduler

from pipeline.clusters import config, dask_settings, open_files
from pipeline.clusters.config import Certificates, ClusterFile
from pipeline.clusters.launcher_state import State
from pipeline.clusters.launchers import tls, upkeep
from pipeline.clusters.launchers.batch import jobs, queue_commands
from pipeline.clusters.launchers.batch.janitor import janitor
from pipeline.errors import InputError, RunError
from pipeline.settings.lenient_parsing import as_list

_TARGET_SECONDS = 60.0
_LISTS = ("worker_extra_args", "job_script_prologue", "job_extra_directives", "job_directives_skip")


class _System(NamedTuple):
    cluster: Any
    job: type[jobs.BatchJob]
    queue: type[queue_commands.Queue]


_SYSTEMS = {
    "slurm": _System(SLURMCluster, jobs.SlurmJob, queue_commands.Slurm),
    "pbs": _System(PBSCluster, jobs.PbsJob, queue_commands.Pbs),
}


def checked(file: ClusterFile) -> ClusterFile:
    file = dataclasses.replace(file, options=_options(file))
    job_script(file)  # dask-jobqueue checks the values
    command = _SYSTEMS[file.kind].queue.submit_command
    path = shutil.which(command)
    if not path:
        raise InputError(f"there is no `{command}` here. Run xicalc on the cluster's login node.")
    if file.kind == "pbs" and _is_grid_engine(Path(path)):
        raise InputError(f"the `qsub` here belongs to Grid Engine, not PBS. {config.USE_AN_ARRAY}")
    return file


def _is_grid_engine(qsub: Path) -> bool:
    """Both systems have a `qsub`. Only Grid Engine has `qconf`, and only PBS has `pbsnodes`."""
    if qsub.with_name("pbsnodes").exists():
        return False
    return qsub.with_name("qconf").exists() or "SGE_ROOT" in os.environ


def job_script(file: ClusterFile) -> str:
    """The script that is submitted for a checked file, without its certificates."""
    job = _SYSTEMS[file.kind].job
    names = config.parameters(Job, _SYSTEMS[file.kind].cluster.job_cls) - {"name"}
    options = {key: value for key, value in _with_environment(file).items() if key in names}
    return job("tls://SCHEDULER:8786", name="job", **options).job_script()


def _options(file: ClusterFile) -> dict[str, Any]:
    names = config.parameters(JobQueueCluster, Job, _SYSTEMS[file.kind].cluster.job_cls)
    names -= {"job_cls", "scheduler_cls", "scheduler", "host", "dashboard_address"}
    options = config.known(file.options, names, "option")
    section = f"jobqueue.{options.get('config_name', file.kind)}"
    for key in ("cores", "memory", "processes", "scheduler_options", "shared_temp_directory",
                "log_directory", "shebang", *_LISTS, *jobs.UNQUOTED):  # fmt: skip
        if key not in options and (value := dask.config.get(f"{section}.{key}", None)):
            options[key] = value
    if not {"cores", "memory"} <= options.keys():
        raise InputError("`options` needs the `cores` and `memory` of one job, such as 8 and 16GB")
    options["cores"] = cores = config.count(options["cores"], "cores")
    options["processes"] = config.count(options.get("processes", cores), "processes")
    if options["processes"] > cores:
        raise InputError(f"a job of {cores} cores cannot have {options['processes']} processes")
    if not re.search("[a-zA-Z]$", str(options["memory"])):
        raise InputError(f"memory needs a unit, as in {options['memory']}GB")
    options = {"python": sys.executable, "job_name": "xicalc"} | options
    options |= {key: str(options[key]) for key in jobs.UNQUOTED if key in options}
    options["python"] = os.path.expanduser(options["python"])  # noqa: PTH111
    for key, default in (("log_directory", "xicalc-logs"), ("shared_temp_directory", ".")):
        options[key] = os.path.abspath(os.path.expanduser(str(options.get(key, default))))  # noqa: PTH100, PTH111
    for key in _LISTS:
        if any(isinstance(item, dict | list) for item in as_list(options.get(key, []))):
            raise InputError(f"`{key}` is a list of texts. Put quotes around a line with a colon.")
        options[key] = [str(item) for item in as_list(options.get(key, []))]
    options["worker_extra_args"] = [  # "--lifetime 55m" is two words, and a value is one
        word
        for item in options["worker_extra_args"]
        for word in (item.split(maxsplit=1) if re.match(r"--[\w-]+\s", item) else [item])
    ]
    for key, value in options.items():
        if isinstance(value, str) and "\n" in value.strip():
            raise InputError(f"`{key}` must be one line")
    options["scheduler_options"] = {
        "dashboard_address": dask_settings.PRIVATE_HTTP,
        **config.known(
            options.get("scheduler_options"), config.parameters(Scheduler), "scheduler option"
        ),
    }
    if (
        options["scheduler_options"].get("host") in dask_settings.LOOPBACK
        and "interface" not in options
    ):
        options["worker_extra_args"][:0] = ["--host", "127.0.0.1"]  # and not every interface
    return options


def _with_environment(file: ClusterFile) -> dict[str, Any]:
    lines = [f"export {name}={value}" for name, value in dask_settings.ENVIRONMENT.items()]
    if "csh" not in str(file.options.get("shebang")):  # which would stop at this line's syntax
        lines.append(open_files.shell_line(file.options["processes"]))
    return file.options | {"job_script_prologue": lines + file.options["job_script_prologue"]}


@contextlib.contextmanager
def launch(file: ClusterFile, state: State) -> Iterator[JobQueueCluster]:
    system = _SYSTEMS[file.kind]
    options: dict[str, Any] = {"silence_logs": logging.CRITICAL} | _with_environment(file)
    logs = Path(options["log_directory"])
    logs.mkdir(parents=True, exist_ok=True)
    folders = []
    if file.tls is True:
        folders = [tempfile.mkdtemp(prefix=".xicalc-tls-", dir=options["shared_temp_directory"])]
    with contextlib.ExitStack() as stack:
        cleaner = stack.enter_context(janitor(queue_commands.environment(), folders))
        tracker = jobs.Tracker(system.queue(), cleaner, logs, state.warn)
        files = file.tls if isinstance(file.tls, Certificates) else None
        if folders:
            files = tls.written(tls.temporary(), Path(folders[0]))
        options |= {"job_cls": system.job, "security": tls.security(files), "tracker": tracker}
        cluster = stack.enter_context(system.cluster(**options))
        per_job = options["processes"]
        upkeep.scale(cluster, file.workers or per_job, state, _TARGET_SECONDS, per_job)
        refusals = [job.refusal for job in cluster.workers.values()]
        if refusals and all(refusals):
            raise RunError(refusals[0])
        stack.enter_context(upkeep.kept_up(cluster, tracker.ended, state))
        yield cluster
