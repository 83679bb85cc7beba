"""A scheduler and workers on hosts that SSH reaches.

This is `SSHCluster` with its options, put together from its own process classes. The function
itself cannot add workers later, needs the keys in files on every host, and leaves its processes
running when the client dies.
"""

import asyncio
import collections
import contextlib
import dataclasses
import json
import logging
import shlex
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from distributed import Nanny, Scheduler, SpecCluster, SSHCluster, Worker
from distributed.deploy import ssh
from distributed.deploy.spec import ProcessInterface

from pipeline.clusters import config, dask_settings
from pipeline.clusters.config import ClusterFile
from pipeline.clusters.launcher_state import State
from pipeline.clusters.launchers import tls, upkeep
from pipeline.errors import InputError, RunError
from pipeline.settings.lenient_parsing import as_list, word

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "DSA is deprecated")  # asyncssh's affair, and not the user's
    import asyncssh

_TARGET_SECONDS = 30.0
_START_SECONDS = 120.0
#: sshd drops connections once ten are logging in.
_LOGINS_A_HOST = 8
_CONNECT = {"connect_timeout": 15, "keepalive_interval": 30}


def checked(file: ClusterFile) -> ClusterFile:
    options = config.known(file.options, config.parameters(SSHCluster), "option")
    hosts = [str(host).strip() for host in as_list(options.get("hosts", []))]
    if not hosts or not all(hosts):
        raise InputError("`options` needs `hosts`: the scheduler's first, and then the workers'")
    for key, default in (("connect_options", {}), ("remote_python", sys.executable)):
        given = options.get(key, default)
        options[key] = given if isinstance(given, list) else [given] * len(hosts)
        if len(options[key]) != len(hosts):
            raise InputError(f"a list of `{key}` needs one entry for each of the hosts")
    options["connect_options"] = [*map(_connect_options, options["connect_options"])]
    scheduler = config.known(
        options.get("scheduler_options"), config.parameters(Scheduler), "scheduler option"
    )
    worker = config.known(
        options.get("worker_options"), config.parameters(Nanny, Worker), "worker option"
    )
    if set(hosts) <= set(dask_settings.LOOPBACK) and "interface" not in scheduler:
        scheduler.setdefault("host", "127.0.0.1")
    if scheduler.get("host") in dask_settings.LOOPBACK and "interface" not in worker:
        worker.setdefault("host", "127.0.0.1")  # they would listen on every interface
    options |= {"hosts": hosts, "scheduler_options": scheduler, "worker_options": worker}
    return dataclasses.replace(file, options=options)


def _connect_options(given: Any) -> dict[str, Any]:
    names = config.parameters(asyncssh.connect, asyncssh.SSHClientConnectionOptions.prepare)
    options = config.known(given, names, "connect option")
    # Here an empty value means something: `agent_path: null` asks no agent.
    return dict.fromkeys(names & set(map(word, given or ()))) | options


@contextlib.contextmanager
def launch(file: ClusterFile, state: State) -> Iterator[SpecCluster]:
    options, texts = file.options, tls.contents(file.tls)
    common: dict[str, Any] = {"dashboard_address": dask_settings.PRIVATE_HTTP}
    common |= {"security": tls.arguments(texts), "protocol": "tls"} if texts else {}
    places = [
        {
            "address": host,
            "connect_options": _CONNECT | connect,
            "remote_python": f"{_quoted(str(python))} -m pipeline.clusters.launchers.ssh_remote",
        }
        for host, connect, python in zip(
            options["hosts"], options["connect_options"], options["remote_python"], strict=True
        )
    ]
    for_workers = places[1:] or places
    logins = {host: asyncio.Semaphore(_LOGINS_A_HOST) for host in options["hosts"]}

    def worker(scheduler: str, name: int) -> _Worker:
        place = for_workers[name % len(for_workers)]
        sent = {"nthreads": 1, "death_timeout": 60} | common | options["worker_options"]
        return _Worker(
            logins[place["address"]],
            sent=sent | {"name": name},
            scheduler=scheduler,
            worker_class=options.get("worker_class", "distributed.Nanny"),
            **place,
        )

    sent = {"port": 0} | common | options["scheduler_options"]
    with SpecCluster(
        scheduler={"cls": _Scheduler, "options": {"sent": sent, **places[0]}},
        worker={"cls": worker},
        security=tls.security(texts),
        silence_logs=logging.CRITICAL,
        name="SSHCluster",
    ) as cluster:
        upkeep.scale(cluster, file.workers or len(for_workers), state, _TARGET_SECONDS)
        with upkeep.kept_up(cluster, _ended, state):
            yield cluster


def _quoted(path: str) -> str:
    return f"~/{shlex.quote(path[2:])}" if path.startswith("~/") else shlex.quote(path)


class _Session(ssh.Process):
    """Sends options and keys through standard input, where no shell and no `ps` sees them."""

    address: str

    def __init__(self, sent: dict[str, Any], **options: Any) -> None:
        self.sent, self.host = sent, options["address"]
        self.said: collections.deque[str] = collections.deque(maxlen=8)
        super().__init__(kwargs={}, **options)

    @property
    def proc(self) -> Any:
        return self._proc

    @proc.setter
    def proc(self, process: Any) -> None:
        """Dask sets this once the command runs, and then reads its log until it is up."""
        self._proc = process
        if process is None:
            return
        read = process.stderr.readline

        async def readline() -> str:
            while (line := await read()).isspace():  # Dask would take it for the end
                pass
            self.said.append(line)
            return line

        process.stderr.readline = readline
        with contextlib.suppress(OSError):  # it has failed already, and its log says why
            process.stdin.write(json.dumps(self.sent) + "\n")

    async def log_in(self) -> None:
        try:
            await asyncio.wait_for(super().start(), _START_SECONDS)
        except Exception as error:
            why = "".join(self.said).strip() or str(error) or "no answer in time"
            await ssh.Process.close(self)
            raise RunError(f"SSH to {self.host} failed: {why}") from None

    async def drain(self) -> None:
        """Until the command ends. A log that nobody reads would block it."""
        with contextlib.suppress(OSError, asyncssh.Error):
            while await self.proc.stderr.readline():
                pass


class _Scheduler(_Session, ssh.Scheduler):
    async def start(self) -> None:
        await self.log_in()
        self._draining = asyncio.create_task(self.drain())

    async def close(self) -> None:
        await super().close()
        if self.connection:
            await self.connection.wait_closed()


class _Worker(_Session, ssh.Worker):
    """Starts in the background, as a job in a queue does, so that no slow host holds others up."""

    def __init__(self, logins: asyncio.Semaphore, **options: Any) -> None:
        super().__init__(**options)
        self.logins, self.refusal = logins, ""

    async def start(self) -> None:
        self.life = asyncio.create_task(self._live())
        await ProcessInterface.start(self)

    async def _live(self) -> None:
        try:
            async with self.logins:
                await self.log_in()
        except RunError as error:
            self.refusal = str(error)
        else:
            await self.drain()

    async def close(self) -> None:
        self.life.cancel()
        await asyncio.wait([self.life])
        await super().close()


async def _ended(workers: dict[Any, _Worker], _: set[Any]) -> dict[Any, str]:
    return {
        name: worker.refusal or f"A worker on {worker.host} ended:\n{''.join(worker.said).strip()}"
        for name, worker in workers.items()
        if worker.life.done()
    }
