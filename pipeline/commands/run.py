"""The commands that change a store."""

import os
from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands.options import Cluster, Scheduler, Store, Workers
from pipeline.errors import DamagedStoreError, InputError
from pipeline.shell import command_line
from pipeline.text import plural, printable


def run(
    context: typer.Context,
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A study file (TOML).")],
    store: Annotated[
        str | None,
        typer.Option("--store", metavar="STORE", help="Where results go: a path or an s3:// URL."),
    ] = None,
    replications: Annotated[
        str | None, typer.Option(metavar="N", help="Use this in place of the study's number.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only estimate time and disk. Nothing is written.")
    ] = False,
    redo: Annotated[
        list[str] | None,
        typer.Option(metavar="LABEL", help="Discard this entry's results and compute them again."),
    ] = None,
    same_results: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LABEL",
            help="Keep this entry's results after an edit to its code, if a few of them come out "
            "the same again.",
        ),
    ] = None,
    part: Annotated[
        str | None,
        typer.Option(metavar="K/N", help="Compute only part K of N, for `xicalc merge` to join."),
    ] = None,
    workers: Workers = None,
    cluster: Cluster = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a study. Results that are already in the store are not computed again."""
    is_new = store and "://" not in store and not os.path.exists(store)  # noqa: PTH110
    if (workers or is_new) and not (cluster or scheduler or dry_run):
        from pipeline.clusters.launchers import fork_server

        fork_server.start()  # before the slow imports below, which it makes at the same time

    from pipeline.clusters import prepare
    from pipeline.display import Display
    from pipeline.study.spec import Study
    from pipeline.sweep import runner
    from pipeline.sweep.planning import job_arrays
    from pipeline.sweep.planning.plan import Edits

    if store is None and not dry_run:
        raise InputError("name a folder for the results with --store, such as --store out.zarr")
    overrides = {} if replications is None else {"replications": replications}
    parsed, connect = Study.from_file(study, **overrides), prepare(cluster, scheduler, workers)
    edits, share = Edits(redo or (), same_results or ()), job_arrays.checked(part)
    if dry_run or store is None:
        from pipeline.sweep.dry_run.estimate import estimate

        print(estimate(parsed, store, workers or _workers_in(cluster), edits, share))
    else:
        runner.complete(
            parsed, store, connect, Display(), edits, lambda: _forget_redo(context.obj), share
        )


def _workers_in(cluster: Path | None) -> int | None:
    from pipeline.clusters import config

    workers = config.read(cluster).workers if cluster else None
    return workers.maximum if isinstance(workers, config.Range) else workers


def _forget_redo(to_resume: list[str] | None) -> None:
    """Once the old results are discarded, resuming with --redo would discard the new ones too."""
    words = to_resume or []
    words[:] = [
        word
        for before, word in zip(["", *words], words, strict=False)
        if "--redo" not in (before, word.partition("=")[0])
    ]


def drop(
    store: Store,
    label: Annotated[
        str, typer.Argument(metavar="LABEL", help="A model, estimator, interval or test.")
    ],
) -> None:
    """Remove a model or method from a store. This frees the disk space of its results."""
    import pipeline

    pipeline.drop(store, label)


def verify(
    store: Store,
    repair: Annotated[bool, typer.Option("--repair", help="Compute damaged chunks again.")] = False,
    study: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The study, to repair your own code's results."),
    ] = None,
    workers: Workers = None,
    cluster: Cluster = None,
    scheduler: Scheduler = None,
) -> None:
    """Check every stored chunk. Exits 1 if damage remains."""
    from pipeline.clusters import prepare
    from pipeline.display import Display
    from pipeline.operations.verify import check
    from pipeline.study.spec import Study

    connect = prepare(cluster, scheduler, workers) if repair else None
    result = check(store, Study.from_file(study) if study else None, connect, Display())
    for key in result.damaged:
        print(f"{'repaired' if result.repaired else 'damaged'}: {printable(key)}")
    found = plural(len(result.damaged), "damaged file") if result.damaged else "no damage"
    print(f"Checked {plural(result.checked, 'chunk')} and found {found}.")
    if result.damaged and not result.repaired:
        mend = command_line(["xicalc", "verify", store, "--repair"])
        raise DamagedStoreError(f"to mend it, run: {mend}")
