"""The commands that change a store."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands.options import Cluster, Scheduler, Store, Workers
from pipeline.errors import DamagedStoreError
from pipeline.text import plural, printable


def run(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A study file (TOML).")],
    store: Annotated[str, typer.Option("--store", metavar="STORE", help="A path or an s3:// URL.")],
    replications: Annotated[
        str | None, typer.Option(metavar="N", help="Use this in place of the study's number.")
    ] = None,
    workers: Workers = None,
    cluster: Cluster = None,
    scheduler: Scheduler = None,
) -> None:
    """Compute what a store lacks of a study."""
    from pipeline.clusters import prepare
    from pipeline.display import Display
    from pipeline.study.spec import Study
    from pipeline.sweep.runner import complete

    overrides = {} if replications is None else {"replications": replications}
    parsed = Study.from_file(study, **overrides)
    complete(parsed, store, prepare(cluster, scheduler, workers), Display())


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
    from pipeline.study.spec import Study
    from pipeline.sweep.repair import check

    connect = prepare(cluster, scheduler, workers) if repair else None
    result = check(store, Study.from_file(study) if study else None, connect, Display())
    for key in result.damaged:
        print(f"{'repaired' if result.repaired else 'damaged'}: {printable(key)}")
    found = plural(len(result.damaged), "damaged file") if result.damaged else "no damage"
    print(f"Checked {plural(result.checked, 'chunk')} and found {found}.")
    if result.damaged and not result.repaired:
        raise DamagedStoreError(f"to mend it, run: xicalc verify {shlex.quote(store)} --repair")
