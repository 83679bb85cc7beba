"""The commands that write pages."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands.options import Cluster, Scheduler, Store, Workers, terminal_width
from pipeline.text import printable


def report(
    store: Store,
    output: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")],
) -> None:
    """Write one self-contained HTML page of figures and tables."""
    from pipeline.report.page import write_report

    print(f"The report is in {printable(str(write_report(store, output)))}", file=sys.stderr)


def paper(
    output: Annotated[
        Path, typer.Option(metavar="DIR", help="For stores, figures and the report.")
    ],
    quick: Annotated[bool, typer.Option("--quick", help="Take minutes in place of hours.")] = False,
    workers: Workers = None,
    cluster: Cluster = None,
    scheduler: Scheduler = None,
) -> None:
    """Reproduce Dalitz, Arning and Goebbels (2024)."""
    from pipeline.clusters import prepare
    from pipeline.display import Display
    from pipeline.paper.reproduce import as_text, reproduce

    findings = reproduce(output, quick, prepare(cluster, scheduler, workers), Display())
    sys.stdout.write(as_text(findings, terminal_width()))
