"""The command line: the list of commands, and how errors and interruptions end them."""

import io
import shlex
import sys
from typing import Annotated, NoReturn

import typer

from pipeline import interrupts
from pipeline.commands import pairwise, report, run, summary, template
from pipeline.errors import InputError, RunError
from pipeline.text import printable

app = typer.Typer(
    help="Simulation sweeps for Chatterjee's rank correlation.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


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


for command in (
    run.run,
    summary.status,
    summary.summary,
    run.verify,
    report.report,
    report.paper,
    template.template,
    pairwise.pairwise,
):
    app.command()(command)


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
