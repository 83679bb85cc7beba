"""Run a study into a store."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from pipeline import interrupts
from pipeline.display import Display
from pipeline.store import files as store_files
from pipeline.store import notes
from pipeline.store.files import Location
from pipeline.store.lease import lease
from pipeline.store.manifest import Manifest
from pipeline.store.reading import Snapshot, find_store
from pipeline.store.writing import recording
from pipeline.study.entry import Entry
from pipeline.study.labels import as_labels
from pipeline.study.spec import Study, as_study
from pipeline.sweep import opening_message
from pipeline.sweep.code_checks import trials
from pipeline.sweep.code_checks.rechecking import recheck
from pipeline.sweep.planning import discarding, job_arrays
from pipeline.sweep.planning.plan import NO_EDITS, Edits, Plan, entries_named, plan_for
from pipeline.sweep.scheduling.execution import Connect, connection, execute, with_this_run

if TYPE_CHECKING:
    import xarray
    from distributed import Client


def run(
    study: Study | Location,
    store: Location,
    client: "Client | None" = None,
    *,
    workers: int | None = None,
    redo: str | Sequence[str] = (),
    same_results: str | Sequence[str] = (),
    part: tuple[int, int] | None = None,
    quiet: bool = False,
) -> "xarray.Dataset":
    """Run a study. Results that are already in the store are not computed again.

    So the same call starts a study, resumes it after an interruption, and extends it after you have
    added replications, cells or methods. The results are the same bit for bit in each case, and
    with any number of workers.

    Parameters
    ----------
    study
        A study, or the path of a study file.
    store
        A path or an ``s3://`` URL. It is made if it does not exist.
    client
        A Dask client, which is left running. None starts a local cluster for this run.
    workers
        The size of that local cluster. The default is one worker a core.
    redo
        Labels of entries whose stored results are to be discarded and computed again, as after you
        have mended their code.
    same_results
        Labels of entries whose code you have edited without changing any result. A few stored
        replications are computed again, and the edit is accepted if all their bits agree.
    part
        ``(k, n)`` computes only part k of n, counted from 1, as one task of a job array does. Give
        each part a store of its own, and `merge` them.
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

    See Also
    --------
    dry_run : What a run would cost.
    summarize, summary_table : Bias, MSE, coverage and rejection rates from the results.
    start_cluster : A client for a cluster.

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

    edits = Edits(as_labels(redo), as_labels(same_results))
    part, connect = job_arrays.checked(part), connection(client, workers)
    complete(as_study(study), store, connect, Display(quiet), edits, part=part)
    return open_results(store)


def complete(
    study: Study,
    store: Location,
    connect: Connect,
    display: Display,
    edits: Edits = NO_EDITS,
    once_begun: Callable[[], None] = lambda: None,
    part: job_arrays.Part | None = None,
) -> None:
    """Compute what the store does not have yet. `once_begun` is called once edits are made."""
    files = store_files.live_at(store)
    found = find_store(files)
    planned = plan_for(study, found, edits, part)
    redone, unchanged = (entries_named(study, labels) for labels in edits)
    caveats = _check_users_code(found, planned, unchanged, display)
    planned = planned.with_caveats(caveats)
    if found and not (planned.has_work or unchanged) and _shows_the_same(found, planned):
        for line in notes.caveats_in_words(planned.manifest):
            display.say(line)
        what = "part {}/{}".format(*part) if part else "the study"
        display.say(f"Nothing to compute: {what} is complete. The results are in {files.root}")
        return
    with interrupts.raising(), lease(files, display.say) as key:
        found = find_store(files)  # another run may have gone on until now
        planned = plan_for(study, found, edits, part).with_caveats(caveats)
        edited = {"redo": list(map(str, redone)), "same_results": list(map(str, unchanged))}
        with recording(files, key, with_this_run(planned, **edited), found) as writer:
            once_begun()
            # The writer may have found more in the chunks than the plan found in the journal.
            planned = dataclasses.replace(planned, progress=writer.progress)
            for line in discarding.discarded(found, planned.manifest) if found else ():
                display.say(line)
            for line in opening_message.before(study, planned, files):
                display.say(line)
            try:
                execute(planned, writer, connect, display)
            finally:
                for line in notes.in_words(writer.snapshot()):
                    display.say(line)
    display.say(f"Done. The results are in {files.root}")


def _check_users_code(
    found: Snapshot | None, planned: Plan, unchanged: list[Entry], display: Display
) -> trials.Caveats:
    caveats = trials.check_randomness(planned, found, display.say)
    trials.check_pvalues(planned, found)
    if found:
        manifest = planned.with_caveats(caveats).manifest
        caveats |= recheck(found, manifest, display.say, planned.time_limit, unchanged)
    return caveats


def _shows_the_same(found: Snapshot, planned: Plan) -> bool:
    """Whether the store needs no write. A smaller study that is all there leaves no trace."""

    def shown(manifest: Manifest) -> tuple[Manifest, list[str]]:
        plain = manifest.with_entries(Entry.without_fingerprint)
        caveats = list(notes.caveats_in_words(manifest))
        return dataclasses.replace(plain, request=found.manifest.request), caveats

    if found.manifest.request.part not in (None, planned.manifest.request.part):
        return False  # or it would go on saying that it holds only that part
    is_same = shown(planned.manifest) == shown(found.manifest)
    return is_same and not found.manifest.has_leftovers and not found.stale_documents()
