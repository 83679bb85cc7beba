"""A batch job from its submission to its end, and how to tell that it has ended.

dask-jobqueue writes the script. A job that the queue does not list need not have ended, because
some sites answer from a cache that is up to a minute old.
"""

import asyncio
import contextlib
import os
import re
import shlex
import tempfile
import time
import uuid
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from dask_jobqueue.core import Job
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.slurm import SLURMJob
from distributed.deploy.spec import ProcessInterface

from pipeline.clusters import dask_settings
from pipeline.clusters.config import Certificates
from pipeline.clusters.launchers.batch.janitor import Janitor
from pipeline.clusters.launchers.batch.queue_commands import JobId, Queue, QueueError

#: The options that dask-jobqueue pastes into a script without quotes.
UNQUOTED = ("python", "local_directory", "job_name", "queue", "account")
#: How long a job may be missing from the queue's listing after it was submitted.
GRACE_SECONDS = 90.0

_MISSES_TO_END = 2
_FAILURES_TO_REPORT = 3
_LOG_TAIL_BYTES = 4096
_LOG_TAIL_LINES = 10


class Tracker:
    """Submits and cancels the jobs of one cluster, and finds those that have ended."""

    def __init__(
        self, queue: Queue, janitor: Janitor, logs: Path, warn: Callable[[str], None]
    ) -> None:
        self.queue, self.janitor, self.logs, self.warn = queue, janitor, logs, warn
        self._failures_in_a_row = 0

    async def submit(self, script: str) -> JobId:
        with tempfile.TemporaryDirectory(prefix="xicalc-") as folder:
            path = Path(folder, "job.sh")
            path.write_bytes(os.fsencode(script))
            job = await self.queue.submit(script, str(path))
        self.janitor.add(self.queue.cancel_command(job.server), self.queue.name(job))
        return job

    async def cancel(self, job: JobId, has_ended: bool) -> None:
        if await self.queue.cancel(job) or has_ended:  # or else the janitor tries once more
            self.janitor.remove(self.queue.cancel_command(job.server), self.queue.name(job))

    async def ended(self, jobs: dict[Any, "BatchJob"], joined: Collection[Any]) -> dict[Any, str]:
        """Those of the jobs that have ended, each with a message that quotes its log."""
        ids = {name: job.submitted_as for name, job in jobs.items() if job.submitted_as}
        states = await self._look_up(ids.values())
        logs = await asyncio.to_thread(_log_tails, self.logs, {id.number for id in ids.values()})
        messages = {}
        for name, id in ids.items():
            job, (path, tail) = jobs[name], logs.get(id.number, (None, ""))
            if states is not None:
                job.misses = 0 if id in states else job.misses + 1
            is_overdue = name in joined or time.monotonic() - job.submitted_at > GRACE_SECONDS
            is_lost = is_overdue and job.misses >= _MISSES_TO_END
            if is_lost or (states or {}).get(id) or job.last_line in tail:
                job.has_ended = True
                output = tail.replace(f"{job.last_line}\n", "")
                messages[name] = self._how_it_ended(id, path, output)
        return messages

    def _how_it_ended(self, job: JobId, log: Path | None, tail: str) -> str:
        if log is None:
            return (
                f"Job {job.number} has left the queue without a log in {self.logs}. "
                "Either it was cancelled before it started, or the nodes cannot write there."
            )
        lines = tail.splitlines()[-_LOG_TAIL_LINES:]
        return "\n".join([f"Job {job.number} ended. Its log {log} ends:", *lines])

    async def _look_up(self, ids: Collection[JobId]) -> dict[JobId, bool] | None:
        """None if the queue does not answer, which says nothing about its jobs."""
        try:
            states = await self.queue.look_up(ids)
        except QueueError as error:
            self._failures_in_a_row += 1
            if self._failures_in_a_row == _FAILURES_TO_REPORT:
                self.warn(
                    f"`{self.queue.status_command}` keeps failing, so a job that is cancelled or "
                    f"killed may not be replaced: {error}"
                )
            return None
        self._failures_in_a_row = 0
        return states


def _log_tails(folder: Path, numbers: set[str]) -> dict[str, tuple[Path, str]]:
    """The newest log that is named after each job, and the text at its end."""
    found: dict[str, tuple[Path, str]] = {}
    with contextlib.suppress(OSError):
        logs = [p for p in folder.iterdir() if numbers.intersection(re.findall(r"\d+", p.name))]
        for path in sorted(logs, key=os.path.getmtime):
            # SLURM's logs and those of PBS Pro start with the number, and TORQUE's end with it.
            number = re.search(r"(?<=\.o)\d+$", path.name) or re.match(r"\d+", path.name)
            with contextlib.suppress(OSError), path.open("rb") as file:
                file.seek(max(path.stat().st_size - _LOG_TAIL_BYTES, 0))
                if number:
                    found[number[0]] = path, file.read().decode(errors="replace")
    return found


class BatchJob(Job):
    """A job whose script takes values as text, and that keeps a refusal in place of raising it."""

    def __init__(self, *args: Any, tracker: Tracker | None = None, **options: Any) -> None:
        self.tracker, self.refusal = tracker, ""
        self.submitted_as: JobId | None = None
        self.submitted_at, self.misses, self.has_ended = 0.0, 0, False
        #: The script prints this as it exits. Queues reuse their numbers, so it must be unique.
        self.last_line = f"xicalc: end of job {uuid.uuid4().hex[:12]}"
        logs = Path(options.pop("log_directory"))
        extra = [*options.pop("worker_extra_args", ())]
        if security := options.pop("security", None):
            files = security.get_tls_config_for_role("worker")
            extra += [f"--tls-{key.replace('_', '-')}={files[key]}" for key in Certificates._fields]
        extra = ["--dashboard-address", dask_settings.PRIVATE_HTTP, *extra]
        options |= {key: shlex.quote(options[key]) for key in UNQUOTED if key in options}
        options["worker_extra_args"] = [*map(shlex.quote, extra)]
        trap = f"trap 'echo {self.last_line}' EXIT"
        options["job_script_prologue"] = [trap, *options.get("job_script_prologue", ())]
        super().__init__(*args, **options)
        self.job_header: str = f"{self.log_directives(logs)}\n{self.job_header}"

    def log_directives(self, folder: Path) -> str:
        """The lines of the header that send all output to one file in the folder."""
        raise NotImplementedError

    async def start(self) -> None:
        assert self.tracker
        try:
            self.submitted_as = await self.tracker.submit(self.job_script())
            self.job_id, self.submitted_at = self.submitted_as.number, time.monotonic()
        except (QueueError, OSError) as error:
            self.refusal = f"{self.tracker.queue.submit_command} did not take the job: {error}"
        await ProcessInterface.start(self)

    async def close(self) -> None:
        if self.tracker and self.submitted_as:
            await self.tracker.cancel(self.submitted_as, self.has_ended)
        await ProcessInterface.close(self)


class SlurmJob(BatchJob, SLURMJob):
    def log_directives(self, folder: Path) -> str:
        return f"#SBATCH -o {shlex.quote(str(folder).replace('%', '%%') + '/%j.log')}"


class PbsJob(BatchJob, PBSJob):
    def log_directives(self, folder: Path) -> str:
        return f"#PBS -j oe\n#PBS -o {shlex.quote(f'{folder}/')}"
