"""Carry out a plan on a cluster: in one round, or in several if the study seeks a precision."""

import contextlib
import dataclasses
import datetime
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from pipeline.display import Display
from pipeline.errors import RunError
from pipeline.store.manifest import Manifest
from pipeline.store.writing import Writer
from pipeline.sweep import versions
from pipeline.sweep.backlog import Backlog
from pipeline.sweep.plan import Plan, missing_spans
from pipeline.sweep.precision import Precision

if TYPE_CHECKING:
    from distributed import Client

    from pipeline.sweep.dispatch import Dispatcher

#: Opens the client, and is only called if there is something to compute.
Connect = Callable[[], contextlib.AbstractContextManager["Client"]]


def connection(client: "Client | None", workers: int | None) -> Connect:
    if client is not None:
        return lambda: contextlib.nullcontext(client)
    from pipeline.clusters import prepare

    return prepare(workers=workers)


def with_this_run(planned: Plan, **notes: Any) -> Manifest:
    """The plan's manifest, with the time and the versions of this run if it changes results."""
    notes = {key: value for key, value in notes.items() if value}
    if not (planned.has_work or notes):
        return planned.manifest
    now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    this_run = {"started": now, "versions": versions.versions(), **notes}
    return dataclasses.replace(planned.manifest, runs=(*planned.manifest.runs, this_run))


def execute(planned: Plan, writer: Writer, connect: Connect, display: Display) -> None:
    backlog = Backlog(planned)
    with contextlib.ExitStack() as stack:

        @functools.cache
        def dispatcher() -> "Dispatcher":
            from pipeline.sweep.dispatch import Dispatcher

            client = stack.enter_context(connect())
            stack.enter_context(display.progress(planned.results, not planned.seeks_precision))
            stack.callback(_flush_if_possible, writer)  # before the cluster, which is slow to stop
            return Dispatcher(client, backlog, writer, display, planned.on_error)

        if planned.spans or planned.truths:
            dispatcher().run()
        precision = Precision()
        while planned.seeks_precision and not writer.manifest.request.is_settled:
            writer.flush()
            request = precision.advance(writer.snapshot())
            writer.manifest = writer.manifest.with_request(request)
            writer.commit()
            if missing := missing_spans(writer.manifest, writer.progress):
                backlog.extend(missing)
                running = dispatcher()
                to_come = (precision.expected[s[0].cell] - s[0].start for s in missing)
                display.expect_results(round(sum(to_come)) * len(request.methods))
                running.run()


def _flush_if_possible(writer: Writer) -> None:
    with contextlib.suppress(RunError):
        writer.flush()
