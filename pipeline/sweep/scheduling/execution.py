"""Carry out a plan on a cluster, or in this process if it is tiny."""

import contextlib
import dataclasses
import datetime
import uuid
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from pipeline import clusters
from pipeline.clusters.launcher_state import State
from pipeline.display import Display
from pipeline.errors import RunError
from pipeline.store.manifest import Manifest
from pipeline.store.writing import Writer
from pipeline.sweep.planning.plan import Plan
from pipeline.sweep.scheduling.in_process import ThisProcess
from pipeline.sweep.scheduling.intake import Intake
from pipeline.sweep.scheduling.main_loop import Dispatcher
from pipeline.worker import versions

if TYPE_CHECKING:
    from distributed import Client

    from pipeline.sweep.scheduling.dask_workers import DaskWorkers


#: Opens the client, and is only called if there is something to compute.
Connect = Callable[[], contextlib.AbstractContextManager["Client"]]

_CLUSTER_START_SECONDS = 1.5


def connection(client: "Client | None", workers: int | None) -> Connect:
    if client is not None:
        return lambda: contextlib.nullcontext(client)
    return clusters.prepare(workers=workers)


def with_this_run(planned: Plan, **notes: Any) -> Manifest:
    """The plan's manifest, with the time and the versions of this run if it changes results."""
    notes = {key: value for key, value in notes.items() if value}
    if not (planned.has_work or notes):
        return planned.manifest
    now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    this_run = {
        "id": uuid.uuid4().hex[:12],
        "started": now,
        "versions": versions.versions(),
        **notes,
    }
    return dataclasses.replace(planned.manifest, runs=(*planned.manifest.runs, this_run))


def execute(planned: Plan, writer: Writer, connect: Connect, display: Display) -> None:
    """Compute and store what a plan lacks. No cluster is started unless that takes one."""
    intake = Intake(planned, writer)
    if not intake.backlog:
        return
    has_users_code = any(entry.code for entry in planned.manifest.all_entries)
    is_predictable = not (has_users_code or planned.seeks_precision)
    is_tiny = is_predictable and intake.backlog.seconds_left < _CLUSTER_START_SECONDS
    with contextlib.ExitStack() as stack:
        workers: DaskWorkers | ThisProcess = ThisProcess()
        launcher = State()
        if not (is_tiny and connect is clusters.default_cluster):
            from pipeline.sweep.scheduling import dask_workers as on_dask

            client = stack.enter_context(connect())
            workers = on_dask.DaskWorkers(client, with_numpy=has_users_code)
            launcher = getattr(client, "launcher_state", launcher)  # if xicalc started the cluster
        stack.enter_context(display.progress(planned.results, not planned.seeks_precision))
        try:
            Dispatcher(planned, intake, workers, launcher, display).run()
        finally:
            with contextlib.suppress(RunError):  # before the cluster, which is slow to stop
                intake.flush()
