"""The command line: parse, call and print. Heavy imports wait until a command needs them."""

import enum
import io
import json
import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from pipeline import interrupts
from pipeline.errors import DamagedStoreError, InputError, RunError
from pipeline.text import plural, printable

app = typer.Typer(
    help="Simulation sweeps for Chatterjee's rank correlation.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Store = Annotated[str, typer.Argument(metavar="STORE", help="A path or an s3:// URL.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="How many workers. By default one a core.")
]
Cluster = Annotated[Path | None, typer.Option(metavar="FILE", help="Start this cluster (YAML).")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use a running cluster, and leave it running.")
]


class Format(enum.StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def _version(asked: bool) -> None:
    if asked:
        import importlib.metadata

        print(f"xicalc {importlib.metadata.version('xicalc')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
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


@app.command()
def status(
    store: Store, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False
) -> None:
    """Show how far each cell has come."""
    from pipeline.results import printing, state

    found = state.status(store)
    sys.stdout.write(json.dumps(found) + "\n" if as_json else printing.status_text(found, _width()))


@app.command()
def summary(
    store: Store,
    form: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="How to print it.")
    ] = Format.TABLE,
) -> None:
    """Print bias, MSE and coverage with their Monte Carlo errors."""
    from pipeline.results import cube, printing, state, tables
    from pipeline.store.reading import open_store

    found = open_store(store)
    rows = tables.summary_table(cube.as_dataset(found, begun_only=True))
    if form is Format.TABLE:
        sys.stdout.write(printing.as_tables(rows, _width()))
    else:
        sys.stdout.write(printing.as_csv(rows) if form is Format.CSV else printing.as_json(rows))
    if not state.status_of(found)["complete"]:
        print("The sweep is unfinished. This is a summary of what is done.", file=sys.stderr)


@app.command()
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


@app.command()
def report(
    store: Store,
    output: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")],
) -> None:
    """Write one self-contained HTML page of figures and tables."""
    from pipeline.report.page import write_report

    print(f"The report is in {printable(str(write_report(store, output)))}", file=sys.stderr)


@app.command()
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
    sys.stdout.write(as_text(findings, _width()))


@app.command()
def template(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Leave out to list them.")
    ] = None,
) -> None:
    """Print an example study or a cluster file, to start your own from."""
    from pipeline import bundled

    sys.stdout.write(bundled.template(name) if name else "\n".join(bundled.templates()) + "\n")


def _width() -> int:
    return max(shutil.get_terminal_size().columns, 40)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    resumes = sys.argv[1:2] in (["run"], ["paper"])
    again = (
        f"\nWhat was finished is kept. To resume, run:\n  {shlex.join(['xicalc', *sys.argv[1:]])}"
    )
    again = again if resumes else ""
    try:
        with interrupts.raising(for_command=True):
            app(prog_name="xicalc")
    except InputError as error:
        _exit(2, f"error: {error}")
    except RunError as error:
        _exit(1, f"error: {error}{again}")
    except interrupts.Stopped as stop:
        _exit(128 + stop.signal_number, f"Stopped.{again}")
    except OSError as error:
        _exit(1, f"error: {error}")


def _exit(code: int, message: str) -> NoReturn:
    print(printable(message), file=sys.stderr)
    sys.exit(code)
