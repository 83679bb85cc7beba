"""Submit, look up and cancel batch jobs with the commands of SLURM and PBS."""

import asyncio
import contextlib
import os
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

_COMMAND_SECONDS = 120.0
#: More would use up open files, and burden a queue that others share.
_COMMANDS_AT_ONCE = 16
_JOBS_A_COMMAND = 500


class QueueError(Exception):
    """A command of the queue failed. The message is what it said."""


class JobId(NamedTuple):
    """A job's number, and the cluster or server that has it if that is not the default one."""

    number: str
    server: str = ""


class Reply(NamedTuple):
    """What a command returned and printed."""

    status: int
    output: str
    errors: str

    def error(self) -> QueueError:
        return QueueError(
            (self.errors.strip() or self.output.strip() or "it gave no reason")[-1000:]
        )


def environment() -> dict[str, str]:
    """This process's variables, less those that would hide our jobs from squeue or scancel."""
    return {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}


class Queue:
    """A batch system. Its methods run on one event loop."""

    submit_command: str
    status_command: str

    def __init__(self) -> None:
        self._slots = asyncio.Semaphore(_COMMANDS_AT_ONCE)

    async def submit(self, script: str, path: str) -> JobId:
        """Submit a script that is saved at `path`, or raise `QueueError`."""
        reply = await self._run([self.submit_command, path])
        job = None if reply.status else self._submitted(reply.output, script)
        if job is None:
            raise reply.error()
        return job

    async def cancel(self, job: JobId) -> bool:
        """Whether the job was cancelled. If not, it has ended or the queue is out of order."""
        with contextlib.suppress(QueueError):
            return (await self._run([*self.cancel_command(job.server), self.name(job)])).status == 0
        return False

    async def look_up(self, jobs: Collection[JobId]) -> dict[JobId, bool]:
        """For each of these jobs that the queue knows, whether it has ended.

        Raises `QueueError` if the queue does not answer.
        """
        found: dict[JobId, bool] = {}
        for server in {job.server for job in jobs}:
            own = sorted(job for job in jobs if job.server == server)
            for start in range(0, len(own), _JOBS_A_COMMAND):
                states = await self._states(own[start : start + _JOBS_A_COMMAND])
                found |= {job: states[job.number] for job in own if job.number in states}
        return found

    def name(self, job: JobId) -> str:
        """The job as an argument of a command."""
        return job.number

    def cancel_command(self, server: str) -> list[str]:
        """The command that cancels the jobs whose names are added to it."""
        raise NotImplementedError

    def _submitted(self, output: str, script: str) -> JobId | None:
        raise NotImplementedError

    async def _states(self, jobs: Sequence[JobId]) -> dict[str, bool]:
        """Whether each job has ended, by its number. All are on one server."""
        raise NotImplementedError

    async def _run(self, command: list[str]) -> Reply:
        pipe, nothing = asyncio.subprocess.PIPE, asyncio.subprocess.DEVNULL
        async with self._slots:
            try:
                process = await asyncio.create_subprocess_exec(
                    *command, stdin=nothing, stdout=pipe, stderr=pipe, env=environment()
                )
            except OSError as error:
                raise QueueError(f"it cannot be run: {error.strerror}") from None
            try:
                printed = await asyncio.wait_for(process.communicate(), _COMMAND_SECONDS)
            except TimeoutError:
                raise QueueError(f"it did not answer in {_COMMAND_SECONDS:g} s") from None
            finally:
                if process.returncode is None:
                    with contextlib.suppress(ProcessLookupError):
                        process.kill()
            return Reply(await process.wait(), *(text.decode(errors="replace") for text in printed))


class Slurm(Queue):
    submit_command, status_command = "sbatch", "squeue"
    _ENDED = frozenset(
        {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"}
        | {"OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"}
    )

    def cancel_command(self, server: str) -> list[str]:
        return ["scancel", *self._on(server)]

    def _submitted(self, output: str, script: str) -> JobId | None:
        # A site may print a banner first. The second form is that of --parsable.
        for form in (
            r"batch job (\d+)(?: on cluster (\S+))?",
            r"(?m)^(\d+)(?:;(\S+))?$",
            r"(\d+)()",
        ):
            if found := re.search(form, output):
                return JobId(found[1], found[2] or "")
        return None

    async def _states(self, jobs: Sequence[JobId]) -> dict[str, bool]:
        numbers = ",".join(job.number for job in jobs)
        options = ["--noheader", "--all", "--states=all", "--format=%A %T", f"--jobs={numbers}"]
        reply = await self._run([self.status_command, *self._on(jobs[0].server), *options])
        if reply.status and "Invalid job id" not in reply.errors:
            raise reply.error()
        rows = filter(None, map(str.split, reply.output.splitlines()))
        return {row[0]: row[-1] in self._ENDED for row in rows}

    @staticmethod
    def _on(cluster: str) -> list[str]:
        return [f"--clusters={cluster}"] if cluster else []


class Pbs(Queue):
    submit_command, status_command = "qsub", "qstat"

    def name(self, job: JobId) -> str:
        return job.number + job.server  # such as 41.pbs2@pbs2

    def cancel_command(self, server: str) -> list[str]:
        return ["qdel"]

    def _submitted(self, output: str, script: str) -> JobId | None:
        found = re.search(r"(?m)^(\d+)(\.\S+)?\s*$", output) or re.search(r"(\d+)()", output)
        if found is None:
            return None
        servers = re.findall(r"(?m)^#PBS\s(?:.*\s)?-q\s*\S*?(@[\w.:-]+)", script)
        return JobId(found[1], (found[2] or "") + servers[-1] if servers else "")

    async def _states(self, jobs: Sequence[JobId]) -> dict[str, bool]:
        reply = await self._run([self.status_command, *map(self.name, jobs)])
        # qstat fails if any job has ended or is unknown, and still lists the others.
        finished = re.findall(r"(?m)^qstat: (\d+)\S* Job has finished", reply.errors)
        if reply.status and not finished and "unknown job" not in reply.errors.lower():
            raise reply.error()
        # A row starts with the job, and ends with its state and its queue.
        rows = [row for row in map(str.split, reply.output.splitlines()) if len(row) > 2]
        listed = {row[0].partition(".")[0]: row[-2] in ("C", "F") for row in rows}
        return listed | dict.fromkeys(finished, True)
