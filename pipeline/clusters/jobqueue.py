"""Workers as SLURM or PBS jobs, through dask-jobqueue. The scheduler runs in this process."""

import asyncio
import contextlib
import dataclasses
import functools
import logging
import os
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import dask.config
from dask_jobqueue import PBSCluster, SLURMCluster
from dask_jobqueue.core import Job, JobQueueCluster
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.slurm import SLURMJob
from distributed import Scheduler
from distributed.deploy.spec import ProcessInterface

from pipeline.clusters import config, owned, settings, tls
from pipeline.clusters.config import Certificates, ClusterFile
from pipeline.clusters.janitor import janitor
from pipeline.clusters.upkeep import kept_up
from pipeline.errors import InputError, RunError
from pipeline.study.lenient_parsing import as_list

_TARGET_SECONDS = 60.0
_COMMAND_SECONDS = 120.0
_LISTS = ("worker_extra_args", "job_script_prologue", "job_extra_directives", "job_directives_skip")
#: What dask-jobqueue pastes into a script as it comes.
_WORDS = ("python", "local_directory", "job_name", "queue", "account")


class _Job(Job):
    """A job whose script takes values as text, and that reports a refusal in place of raising."""

    def __init__(
        self, *args: Any, note: Callable[[str, str], None] = lambda *_: None, **options: Any
    ) -> None:
        self.note, self.refusal = note, ""
        self.logs = Path(options.pop("log_directory"))
        extra = [*options.pop("worker_extra_args", ())]
        if security := options.pop("security", None):
            files = security.get_tls_config_for_role("worker")
            extra += [f"--tls-{key.replace('_', '-')}={files[key]}" for key in Certificates._fields]
        extra = ["--dashboard-address", settings.PRIVATE_HTTP, *extra]
        options |= {key: shlex.quote(options[key]) for key in _WORDS if key in options}
        options["worker_extra_args"] = [*map(shlex.quote, extra)]
        super().__init__(*args, **options)
        self.job_header: str = f"{self.log_directives()}\n{self.job_header}"

    def log_directives(self) -> str:
        raise NotImplementedError

    async def start(self) -> None:
        try:
            await asyncio.wait_for(super().start(), _COMMAND_SECONDS)
            self.note("job", self.job_id)
        except (RuntimeError, OSError, ValueError) as error:
            said = str(error).rpartition("stderr:\n")[2].strip() or "it gave no reason"
            self.refusal = f"{self.submit_command} did not take the job: {said}"
            await ProcessInterface.start(self)

    async def close(self) -> None:
        await super().close()
        await ProcessInterface.close(self)  # which Dask checks, and dask-jobqueue forgets
        if self.job_id:
            self.note("gone", self.job_id)

    def last_words(self) -> str:
        for path in self.logs.glob(f"*{self.job_id}*"):
            if re.search(rf"(?<!\d){self.job_id}(?!\d)", path.name):
                with contextlib.suppress(OSError):
                    tail = "\n".join(path.read_text(errors="replace").splitlines()[-10:])
                    return f"Job {self.job_id} ended. Its log {path} ends:\n{tail}"
        return f"Job {self.job_id} ended without a log in {self.logs}. Can the nodes write there?"


class _SlurmJob(_Job, SLURMJob):
    def log_directives(self) -> str:
        return f"#SBATCH -o {shlex.quote(str(self.logs).replace('%', '%%') + '/%j.log')}"

    @classmethod
    async def alive(cls, ids: set[str]) -> set[str]:
        listed = await cls._call(["squeue", "--noheader", "--all", "--me", "--format=%A"])
        return ids & set(listed.split())


class _PbsJob(_Job, PBSJob):
    def log_directives(self) -> str:
        return f"#PBS -j oe\n#PBS -o {shlex.quote(f'{self.logs}/')}"

    @classmethod
    async def alive(cls, ids: set[str]) -> set[str]:
        """Rows of qstat start with the job and end with its state and its queue."""
        rows = [line.split() for line in (await cls._call(["qstat"])).splitlines()]
        return ids & {r[0].partition(".")[0] for r in rows if len(r) > 2 and r[-2] not in "CF"}


_CLASSES: dict[str, tuple[Any, Any, Any]] = {
    "slurm": (SLURMCluster, SLURMJob, _SlurmJob),
    "pbs": (PBSCluster, PBSJob, _PbsJob),
}


def checked(file: ClusterFile) -> ClusterFile:
    file = dataclasses.replace(file, options=_options(file))
    tls.check(file.tls)
    job_script(file)  # dask-jobqueue checks the values
    command = _CLASSES[file.kind][1].submit_command
    if not shutil.which(command):
        raise InputError(f"there is no `{command}` here. Run xicalc on the cluster's login node.")
    return file


def job_script(file: ClusterFile, scheduler: str = "tls://SCHEDULER:8786") -> str:
    """What is submitted for a checked file, but for throwaway certificates."""
    names = config.parameters(Job, _CLASSES[file.kind][1]) - {"name"}
    options = {key: value for key, value in _with_environment(file).items() if key in names}
    security = tls.security(file.tls) if isinstance(file.tls, Certificates) else None
    return _CLASSES[file.kind][2](scheduler, name="job", security=security, **options).job_script()


def _options(file: ClusterFile) -> dict[str, Any]:
    names = config.parameters(JobQueueCluster, Job, _CLASSES[file.kind][1])
    names -= {"job_cls", "scheduler_cls", "scheduler", "host", "dashboard_address"}
    options = config.known(file.options, names, "option")
    section = f"jobqueue.{options.get('config_name', file.kind)}"
    for key in ("cores", "memory", "processes", "scheduler_options", "shared_temp_directory",
                "log_directory", *_LISTS, *_WORDS):  # fmt: skip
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
    options |= {key: str(options[key]) for key in _WORDS if key in options}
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
        "dashboard_address": settings.PRIVATE_HTTP,
        **config.known(
            options.get("scheduler_options"), config.parameters(Scheduler), "scheduler option"
        ),
    }
    if options["scheduler_options"].get("host") in settings.LOOPBACK and "interface" not in options:
        options["worker_extra_args"][:0] = ["--host", "127.0.0.1"]  # and not every interface
    return options


def _with_environment(file: ClusterFile) -> dict[str, Any]:
    exports = [f"export {name}={value}" for name, value in settings.ENVIRONMENT.items()]
    return file.options | {"job_script_prologue": exports + file.options["job_script_prologue"]}


@contextlib.contextmanager
def launch(file: ClusterFile, state: owned.State) -> Iterator[JobQueueCluster]:
    cluster_class, _, job_class = _CLASSES[file.kind]
    options: dict[str, Any] = {"silence_logs": logging.CRITICAL} | _with_environment(file)
    Path(options["log_directory"]).mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        note = stack.enter_context(janitor(shlex.split(job_class.cancel_command)))
        files = file.tls if isinstance(file.tls, Certificates) else None
        if file.tls is True and (texts := tls.contents(True)):
            folder = tempfile.mkdtemp(prefix=".xicalc-tls-", dir=options["shared_temp_directory"])
            note("folder", folder)
            files = tls.written(texts, Path(folder))
        cluster = stack.enter_context(
            cluster_class(job_cls=job_class, security=tls.security(files), note=note, **options)
        )
        group = options["processes"]
        owned.resize(cluster, file.workers or group, state, _TARGET_SECONDS, group)
        jobs = cluster.sync(_submitted, cluster)
        if jobs and all(job.refusal for job in jobs):
            raise RunError(jobs[0].refusal)
        stack.enter_context(kept_up(cluster, functools.partial(_ended, job_class), state))
        yield cluster


async def _submitted(cluster: JobQueueCluster) -> list[_Job]:
    await cluster
    return list(cluster.workers.values())


async def _ended(job_class: Any, jobs: dict[Any, _Job]) -> dict[Any, str]:
    try:
        ids = {job.job_id for job in jobs.values()}
        alive = await asyncio.wait_for(job_class.alive(ids), _COMMAND_SECONDS)
    except (RuntimeError, OSError):  # a queue that does not answer says nothing about its jobs
        return {}
    return {name: job.last_words() for name, job in jobs.items() if job.job_id not in alive}
