"""The command that computes ξ for the pairs of columns in a data file."""

import sys
import textwrap
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from pipeline.datafiles.options import ReadOptions
from pipeline.errors import InputError, require_compiler
from pipeline.formats import Format, write
from pipeline.text import plural, printable

if TYPE_CHECKING:
    import pandas as pd

    from pipeline.datafiles.table import DataTable

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "bar": "|", "space": " "}
_DECIMAL_MARKS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}
_IMAGE_FORMATS = (".png", ".svg", ".pdf")

_REMARK_WIDTH = 80
#: How many shifts `xicalc.pairwise` tries in a long series, counting the series itself.
_MOST_SHIFTS = 10_000
_NEEDS_STATIONARITY = (
    "That test is not valid for trends and random walks: take their differences first."
)
_ADVICE = {
    "copied": "If they are copies, pass --drop-duplicates, with --exclude for any column that "
    "numbers the rows.",
    "serial": f"If the rows are in order of time, pass --time-series. {_NEEDS_STATIONARITY} "
    "If they are only sorted, ignore this.",
}


def _option(name: str, metavar: str | None, text: str, **settings: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, case_sensitive=False, **settings)


Words = list[str] | None
DateOrder = Literal["dmy", "mdy", "ymd"]


def pairwise(
    file: Annotated[
        str | None,
        typer.Argument(metavar="FILE", help="A data file, or - for standard input."),
    ] = None,
    x: Annotated[Words, _option("--x", "COLUMN", "A predictor. By default, every column.")] = None,
    y: Annotated[Words, _option("--y", "COLUMN", "A response. By default, every column.")] = None,
    exclude: Annotated[Words, _option("--exclude", "COLUMN", "Leave this column out.")] = None,
    form: Annotated[Format, _option("--format", None, "How to print the pairs.")] = Format.TABLE,
    heatmap: Annotated[
        Path | None, _option("--heatmap", "IMAGE", "Also draw a heat map, as PNG, SVG or PDF.")
    ] = None,
    confidence_level: Annotated[
        float, _option("--confidence-level", "LEVEL", "The level of the intervals.")
    ] = 0.95,
    seed: Annotated[int, _option("--seed", "N", "The seed for all that is random.", min=0)] = 0,
    time_series: Annotated[
        bool,
        _option(
            "--time-series",
            None,
            "The rows are stationary series, in order of time: test by shifts, with no intervals. "
            "Not valid for trends and random walks.",
        ),
    ] = False,
    drop_duplicates: Annotated[
        bool,
        _option("--drop-duplicates", None, "Leave out each row that repeats an earlier one."),
    ] = False,
    sheet: Annotated[
        str | None, _option("--sheet", "NAME", "The sheet of a workbook. By default, the first.")
    ] = None,
    missing: Annotated[
        Words, _option("--missing", "WORD", "A word or number that marks a missing value.")
    ] = None,
    categorical: Annotated[
        Words, _option("--categorical", "COLUMN", "Read this column as unordered categories.")
    ] = None,
    decimal: Annotated[
        str | None, _option("--decimal", "point|comma", "The decimal mark, for numbers like 1,234.")
    ] = None,
    date_order: Annotated[
        DateOrder | None, _option("--date-order", None, "The order in dates like 03/04/2021.")
    ] = None,
    first_year: Annotated[
        int | None,
        _option("--first-year", "YEAR", "The earliest year that two digits mean.", min=1, max=9900),
    ] = None,
    encoding: Annotated[
        str | None, _option("--encoding", "NAME", "The file's encoding, such as cp1250.")
    ] = None,
    delimiter: Annotated[
        str | None, _option("--delimiter", "CHARACTER", "What separates cells, such as ';' or tab.")
    ] = None,
    header_line: Annotated[
        int | None, _option("--header-line", "N", "The line that names the columns.", min=1)
    ] = None,
    last_line: Annotated[
        int | None, _option("--last-line", "N", "The line in which the table ends.", min=1)
    ] = None,
    no_header: Annotated[bool, _option("--no-header", None, "No line names the columns.")] = False,
    skip_line: Annotated[
        list[int] | None, _option("--skip-line", "N", "Leave this line of the file out.", min=1)
    ] = None,
    fill: Annotated[
        bool, _option("--fill", None, "Take the last cells of a short line to be missing.")
    ] = False,
) -> None:
    """Compute xi for the pairs of columns in a data file.

    It may be a CSV, Excel, Parquet or Stata file.
    Each line tells how well column x determines column y: the rows used, the normalized xi, its
    confidence interval, the p-value of the test of independence, and its Benjamini-Hochberg
    q-value. The strongest pairs come first. Standard error tells how the file was read.

    Options that name a column, a word or a line to skip can be repeated. A file may be compressed
    with gzip. The limits are 100 MiB, unpacked, and a million pairs.
    """
    if file in (None, "-") and (sys.stdin is None or (file is None and sys.stdin.isatty())):
        raise InputError("name a data file, or pipe one to standard input")
    if header_line and no_header:
        raise InputError("--header-line and --no-header contradict each other")
    if not 0 < confidence_level < 1:
        raise InputError(f"--confidence-level must lie between 0 and 1, not {confidence_level:g}")
    _check_image_path(heatmap)
    options = ReadOptions(
        sheet=sheet,
        encoding=encoding,
        delimiter=_delimiter(delimiter),
        header_line=header_line,
        last_line=last_line,
        no_header=no_header,
        skip_lines=skip_line or (),
        fill=fill,
        decimal=_decimal_mark(decimal),
        date_order=date_order,
        first_year=first_year,
        missing=missing or (),
        categorical=categorical or (),
        exclude=exclude or (),
        drop_duplicates=drop_duplicates,
    )

    from pipeline.datafiles.table import read_table
    from pipeline.tables.pairs import pairs_table

    require_compiler()
    table = read_table("-" if file is None else file, x or (), y or (), options)
    print(printable("\n".join(table.account)), file=sys.stderr)
    if heatmap:
        from pipeline.plots.pairs import check_size

        check_size(len(table.x), len(table.y))

    pairs, remarks = _compute(table, confidence_level, seed, time_series)
    if heatmap:
        _draw(pairs, heatmap)
    strongest_first = pairs.sort_values("xi", ascending=False, kind="stable")
    print(write([pairs_table(strongest_first)], form), end="", flush=True)
    for remark in remarks:  # after the table, which would push them off the screen
        wrapped = textwrap.fill(remark, _REMARK_WIDTH, break_on_hyphens=False)
        print(f"\n{printable(wrapped)}", file=sys.stderr)


def _compute(
    table: "DataTable", level: float, seed: int, time_series: bool
) -> tuple["pd.DataFrame", list[str]]:
    """The pairs, and what the user should know about them, in the words of the command."""
    import xicalc

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        warnings.simplefilter("always", xicalc.DependentRowsWarning)
        pairs = xicalc.pairwise(
            table.columns,
            x=table.x,
            y=table.y,
            confidence_level=level,
            rng=seed,
            time_series=time_series,
        )
    remarks = []
    for warning in (record.message for record in caught):
        if isinstance(warning, xicalc.DependentRowsWarning):
            remarks += [
                f"Warning: {text} {_ADVICE[kind]}" for kind, text in warning.findings.items()
            ]
        else:
            remarks.append(str(warning))
    if time_series and (tested := pairs["pvalue"].count()):
        shifts = min(pairs["n"].max(), _MOST_SHIFTS)
        remarks.append(
            f"The p-values come from shifting one series against the other. {_NEEDS_STATIONARITY} "
            f"None can be below 1/{shifts:,}, so among {plural(tested, 'pair')} a lone discovery "
            f"has a q-value of at least {min(tested / shifts, 1):.2g}. With fewer pairs, chosen by "
            "--x and --y, it can be smaller."
        )
    return pairs, remarks


def _delimiter(typed: str | None) -> str | None:
    character = typed and _DELIMITERS.get(typed.lower(), typed)
    if character is not None and (len(character) != 1 or character in '"\r\n'):
        raise InputError(f"--delimiter takes one character, or a name such as tab, not {typed!r}")
    return character


def _decimal_mark(typed: str | None) -> str | None:
    if typed is not None and typed.lower() not in _DECIMAL_MARKS:
        raise InputError(f"--decimal takes point or comma, not {typed!r}")
    return typed and _DECIMAL_MARKS[typed.lower()]


def _check_image_path(path: Path | None) -> None:
    if path and path.suffix.lower() not in _IMAGE_FORMATS:
        raise InputError(f"--heatmap takes a file name that ends in .png, .svg or .pdf, not {path}")
    if path and not path.parent.is_dir():
        raise InputError(f"cannot write {path}, because there is no folder {path.parent}")


def _draw(pairs: "pd.DataFrame", path: Path) -> None:
    from pipeline.plots.canvas import render
    from pipeline.plots.pairs import pairwise_heatmap

    path.write_bytes(render(pairwise_heatmap(pairs), path.suffix[1:].lower(), dpi=150))
    print(f"The heat map is in {printable(str(path))}", file=sys.stderr)
