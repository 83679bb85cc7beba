"""The commands that print what a store holds."""

import enum
import json
import sys
from typing import Annotated

import typer

from pipeline.commands.options import Store, terminal_width


class Format(enum.StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def status(
    store: Store, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False
) -> None:
    """Show how far each cell has come."""
    from pipeline.results import printing, state

    found = state.status(store)
    sys.stdout.write(
        json.dumps(found) + "\n" if as_json else printing.status_text(found, terminal_width())
    )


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
        sys.stdout.write(printing.as_tables(rows, terminal_width()))
    else:
        sys.stdout.write(printing.as_csv(rows) if form is Format.CSV else printing.as_json(rows))
    if not state.status_of(found)["complete"]:
        print("The sweep is unfinished. This is a summary of what is done.", file=sys.stderr)
