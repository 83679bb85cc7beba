"""Run a study into a store."""

import contextlib
import dataclasses
import datetime
import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from pipeline import interrupts
from pipeline.display import Display, size_in_words
from pipeline.errors import RunError
from pipeline.store import files as store_files
from pipeline.store.files import Files, Location
from pipeline.store.lease import lease
from pipeline.store.progress import ESTIMATE, Progress
from pipeline.store.reading import Snapshot, find_store
from pipeline.store.writing import Writer
from pipeline.study.spec import Study
from pipeline.sweep import task
from pipeline.sweep.backlog import Backlog
from pipeline.sweep.plan import Plan, plan
from pipeline.text import plural
from xicalc._kernels import jit

if TYPE_CHECKING:
    import xarray
    from distributed import Client

#: Opens the client, and is only called if there is work.
Connect = Callable[[], contextlib.AbstractContextManager["Client"]]


def run(
    study: Study | Location,
    store: Location,
    client: "Client | None" = None,
    *,
    workers: int | None = None,
    quiet: bool = False,
) -> "xarray.Dataset":
    """Compute what the store lacks of a study, and open the results.

    Parameters
    ----------
    study
        A study, or the path of a study file.
    store
        A path or an ``s3://`` URL. It is made if it does not exist, and otherwise resumed or grown.
    client
        A Dask client, which is left running. None starts a local cluster for this run.
    workers
        The size of that local cluster. The default is one worker a core.
    quiet
        Whether to keep messages and the progress bar off standard error.

    Returns
    -------
    xarray.Dataset
        The whole store, as `open_results` gives it.

    Raises
    ------
    InputError
        If the study contradicts the store, or the store is in use. Nothing was written.
    RunError
        If work cannot go on. What was finished is kept.

    Examples
    --------
    >>> import tempfile
    >>> study = Study(models="linear", sigma=0.5, n=[20, 50], replications=100)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cube = run(study, f"{folder}/out.zarr", workers=1, quiet=True)
    ...     print(cube.estimate.shape, int(cube.estimate.count()))
    (1, 1, 2, 2, 100) 400
    """
    from pipeline.results.cube import open_results

    study = Study.from_file(study) if isinstance(study, str | os.PathLike) else study
    complete(study, store, connection(client, workers), Display(quiet))
    return open_results(store)


def connection(client: "Client | None", workers: int | None) -> Connect:
    if client is not None:
        return lambda: contextlib.nullcontext(client)
    from pipeline.clusters import prepare

    return prepare(workers=workers)


def complete(study: Study, store: Location, connect: Connect, display: Display) -> None:
    """`run` without opening the results."""
    files = store_files.at(store)
    found = find_store(files)
    planned = plan_for(study, found)
    if found and not planned.has_work and _shows_the_same(found, planned):
        display.say(f"Nothing to compute: the study is complete. The results are in {files.root}")
        return
    with interrupts.raising(), lease(files, display.say) as key:
        found = find_store(files)  # another run may have gone on until now
        planned = plan_for(study, found)
        _announce(study, planned, files, display)
        with recording(files, key, planned, found) as writer:
            execute(planned, writer.progress, writer, connect, display)
    display.say(f"Done. The results are in {files.root}")


def plan_for(study: Study, found: Snapshot | None) -> Plan:
    return plan(study, found.manifest, found.progress) if found else plan(study, None, Progress())


def _shows_the_same(found: Snapshot, planned: Plan) -> bool:
    """Whether the store needs no write. A smaller study that is all there leaves no trace."""
    same = dataclasses.replace(planned.manifest, request=found.manifest.request) == found.manifest
    return same and not found.stale_documents()


@contextlib.contextmanager
def recording(files: Files, key: str, planned: Plan, found: Snapshot | None) -> Iterator[Writer]:
    """Commit the plan's manifest, and however the block ends, record what was finished."""
    manifest = planned.manifest
    if planned.has_work:
        now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        this_run: dict[str, Any] = {"started": now, "versions": task.versions()}
        manifest = dataclasses.replace(manifest, runs=(*manifest.runs, this_run))
    writer = Writer(files, key, manifest, found)
    if found:
        writer.discard_unrecorded(found.manifest)
    writer.commit()
    try:
        yield writer
    except BaseException:
        with contextlib.suppress(RunError):  # the next run finds unrecorded chunks by itself
            writer.flush()
        raise
    writer.flush()
    writer.compact()


def execute(
    planned: Plan, recorded: Progress, writer: Writer, connect: Connect, display: Display
) -> None:
    if not planned.has_work:
        return
    from pipeline.sweep.dispatch import Dispatcher

    backlog = Backlog(planned, recorded)
    total = sum(span.results for spans in planned.spans for span in spans)
    with connect() as client, display.progress(total):
        try:
            Dispatcher(client, backlog, writer, display).run()
        finally:
            with contextlib.suppress(RunError):  # before the cluster, which can be slow to stop
                writer.flush()


def _announce(study: Study, planned: Plan, files: Files, display: Display) -> None:
    values = sum(
        (span.stop - span.start) * sum(1 if o[1] == ESTIMATE else 2 for o in span.outputs)
        for spans in planned.spans
        for span in spans
    )
    methods = plural(len(study.estimators), "estimator")
    methods += f" and {plural(len(study.intervals), 'interval')}" if study.intervals else ""
    share = (
        "all of it" if values == study.values else f"{1000 * values // study.values / 10}% of it"
    )
    display.say(
        f"{plural(study.cells, 'cell')} × {plural(study.replications, 'replication')}, {methods}. "
        f"To compute: {share}, on up to {size_in_words(8 * values)} of disk."
    )
    if not jit.has_compiled("estimate.estimates"):
        display.say("The first run on a machine starts slowly, since it compiles the kernels.")
    free = files.free_bytes()
    if free is not None and free < 8 * values:
        display.say(f"Only {size_in_words(free)} are free. If the disk fills, the run can resume.")
    used = {run["versions"]["numpy"].rpartition(".")[0] for run in planned.manifest.runs}
    used -= {task.versions()["numpy"].rpartition(".")[0]}
    if used and any(entry.source for entry in (*study.models, *study.estimators, *study.intervals)):
        display.say(
            f"Earlier runs used NumPy {', '.join(sorted(used))}. Your own code may draw other "
            "numbers from this NumPy: as valid, but not those of an undisturbed run."
        )
