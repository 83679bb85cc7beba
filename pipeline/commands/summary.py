"""The commands that print what a store holds."""

import json
import sys
from typing import Annotated

import typer

from pipeline.commands.options import Store, terminal_width
from pipeline.formats import Format, write
from pipeline.text import printable

#: About so many characters of a table fit across a printed page.
_PAGE_WIDTH = 100


def status(
    store: Store, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False
) -> None:
    """Show how far each cell has come, with any errors and warnings."""
    from pipeline.operations.status import status

    progress = status(store)
    if as_json:
        print(json.dumps(progress))
    else:
        sys.stdout.write(progress.as_text(terminal_width()))


def summary(
    store: Store,
    form: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="How to print it.")
    ] = Format.TABLE,
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="Print only the rows with this model, sigma, n, estimator, interval, test or "
            "varied parameter, as in --where model=linear --where n=20,50.",
        ),
    ] = None,
    measure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Print these measures in place of the usual ones, as in --measure bias,rmse. The "
            "CPU times are seconds, interval_seconds and test_seconds.",
        ),
    ] = None,
    alpha: Annotated[
        float | None,
        typer.Option(metavar="LEVEL", help="The level of the tests. By default the study's."),
    ] = None,
    in_full: Annotated[
        bool, typer.Option("--all", help="Print every row of a long table, and no overview.")
    ] = False,
    wide: Annotated[
        bool, typer.Option("--wide", help="Print a row for each cell, with methods as columns.")
    ] = False,
) -> None:
    """Print bias, MSE, coverage and power. Each has its Monte Carlo error.

    A long table is cut to an overview and its first rows, unless you give --where, --wide or --all.
    The other formats are never cut.
    """
    from pipeline.results.cube import as_dataset
    from pipeline.results.summary_rows import summary_table
    from pipeline.store.notes import in_words
    from pipeline.store.reading import open_store
    from pipeline.tables import export, filters, terminal_view
    from pipeline.tables.summary import by_kind, long_table, wide_table

    found = open_store(store)
    cube = filters.select(as_dataset(found, begun_only=True), where or [])
    named = [name.strip() for names in measure or [] for name in names.split(",")]
    measures = filters.chosen_measures(named, cube)
    rows = summary_table(cube, alpha)
    if measures:
        rows = filters.without_other_measures(rows, measures)
    summaries = by_kind(cube, rows, measures)
    notes = list(in_words(found, any(not one.problems().empty for one in summaries)))
    if form == Format.TABLE:
        in_full = in_full or bool(where)
        text = terminal_view.summary_text(summaries, notes, terminal_width(), in_full, wide)
        notes = []
    elif form in (Format.CSV, Format.JSON):
        text = write([export.wide_export(summaries) if wide else export.long_export(rows)], form)
    elif wide:
        text = write(
            [part for one in summaries for part in wide_table(one).split(_PAGE_WIDTH)], form
        )
    else:
        text = write(list(map(long_table, summaries)), form)
    sys.stdout.write(text)
    if not found.manifest.is_complete(found.progress):
        notes.append("The sweep is unfinished. This is a summary of what is done.")
    for note in notes:
        print(printable(note), file=sys.stderr)
