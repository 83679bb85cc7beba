"""Open a data file of any format, or standard input, within a size limit.

A format is known by its first bytes. Each is turned into CSV text, so that one set of rules and
options serves them all.
"""

import contextlib
import csv
import dataclasses
import gzip
import io
import re
import sys
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from pipeline.datafiles.fields import quoted
from pipeline.datafiles.layout import Layout, find_table
from pipeline.datafiles.options import ReadOptions
from pipeline.datafiles.rows import DELIMITERS
from pipeline.errors import InputError
from pipeline.text import FALLBACK_ENCODING, decode

MAX_BYTES = 100 << 20

#: What a cell of a Parquet or Excel file counts for, at least.
_BYTES_PER_CELL = 8
#: With more NUL bytes than one in so many, a file is UTF-16 or binary.
_BYTES_PER_STRAY_NUL = 300


def read_source(file: str, options: ReadOptions) -> tuple[Layout, str]:
    """The table in a file, or in standard input for "-", and a few words on its format."""
    name = "standard input" if file == "-" else file
    try:
        with sys.stdin.buffer if file == "-" else Path(file).open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    _check_size(len(data), f"{name} is")
    if data.startswith(b"\x1f\x8b"):
        with _reading(name, "gzip", "zlib"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        _check_size(len(data))

    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        library = "openpyxl" if data.startswith(b"PK") else "xlrd"
        with _reading(name, "an Excel spreadsheet", library):
            text, form = _read_sheet(io.BytesIO(data), library, options.sheet)
        try:
            return find_table(text, dataclasses.replace(options, delimiter=",")), form
        except InputError as error:
            raise InputError(f"{error} ({form})") from None
    if re.match(rb"PAR1\x15|<stata_dta>|[f-s][\x00-\x02]\x01", data):
        form = "Parquet" if data.startswith(b"PAR1") else "Stata"
        with _reading(name, form, "pyarrow"):
            if form == "Parquet":
                frame = _read_parquet(io.BytesIO(data))
            else:
                frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
            text = _as_csv(frame, with_names=True)
        return find_table(text, dataclasses.replace(options, delimiter=",", header_line=1)), form

    is_utf_16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    if not (options.encoding or is_utf_16) and data.count(0) * _BYTES_PER_STRAY_NUL <= len(data):
        data = data.replace(b"\0", b"")
    text, encoding = decode(data, name, options.encoding)
    layout = find_table(text, options)
    if encoding == FALLBACK_ENCODING:
        layout.notes.append("The encoding is a guess. If names look wrong, pass --encoding.")
    delimiter = DELIMITERS.get(layout.delimiter, repr(layout.delimiter))
    return layout, f"encoding: {encoding}, delimiter: {delimiter}"


def _check_size(size: int, subject: str = "unpacked, the table is") -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{subject} larger than the limit of {MAX_BYTES >> 20} MiB. "
            "For more data, read it in Python and call xicalc.pairwise."
        )


@contextlib.contextmanager
def _reading(name: str, form: str, library: str) -> Iterator[None]:
    """Explain what a library raises, which for a damaged file can be any error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except ImportError:
        raise InputError(f"reading {form} needs {library}: pip install -U {library}") from None
    except Exception as error:
        raise InputError(f"cannot read {name} as {form}: {str(error)[:200]}") from None


def _read_sheet(file: io.BytesIO, library: str, sheet: str | None) -> tuple[str, str]:
    if library == "openpyxl":
        archive = zipfile.ZipFile(file)
        if "xl/workbook.xml" not in archive.namelist():
            raise ValueError("it is another kind of zip archive. Unpack it, or save it as CSV.")
        _check_size(sum(member.file_size for member in archive.infolist()))
    quiet = {"logfile": io.StringIO()} if library == "xlrd" else {}  # it prints among the results
    workbook = pd.ExcelFile(file, engine=library, engine_kwargs=quiet)
    sheet, sheets = sheet or workbook.sheet_names[0], ", ".join(map(quoted, workbook.sheet_names))
    if sheet not in workbook.sheet_names:
        raise InputError(f"there is no sheet {quoted(sheet)}. The sheets are {sheets}.")
    if library == "openpyxl":  # pandas fills the whole rectangle up to the farthest cell
        workbook.book[sheet].reset_dimensions()
        widths = [len(row) for row in workbook.book[sheet].values]
        _check_size(len(widths) * max(widths, default=0) * _BYTES_PER_CELL)
    frame = workbook.parse(sheet, header=None, dtype=object, na_filter=False)
    choice = f"; --sheet chooses among {sheets}" if len(workbook.sheet_names) > 1 else ""
    return _as_csv(frame, with_names=False), f"Excel, sheet {quoted(sheet)}{choice}"


def _read_parquet(file: io.BytesIO) -> pd.DataFrame:
    from pyarrow import parquet

    about = parquet.read_metadata(file)
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    parts = [group.column(i) for group in groups for i in range(about.num_columns)]
    _check_size(sum(max(p.total_uncompressed_size, p.num_values * _BYTES_PER_CELL) for p in parts))
    # As dictionaries, repeated texts are held only once. Ordered categories would lose their order.
    ordered = {f.name for f in parquet.read_schema(file) if getattr(f.type, "ordered", False)}
    paths = [column.path for column in about.schema if column.path not in ordered]
    frame = pd.read_parquet(file, dtype_backend="numpy_nullable", read_dictionary=paths)
    has_index = any(name is not None for name in frame.index.names)
    return frame.reset_index(drop=not has_index, allow_duplicates=True)


def _as_csv(frame: pd.DataFrame, with_names: bool) -> str:
    """One line for each row. Durations and ordered categories become their ranks."""
    columns, size = [], 0
    for name, column in frame.items():
        if column.dtype.kind == "m" or getattr(column.dtype, "ordered", False):
            column = column.rank(method="dense").where(column.notna())
        cells = [name] if with_names else []
        cells += column.astype(object).where(column.notna(), "NA").tolist()
        if column.dtype.kind == "O":
            size += sum(len(str(cell)) for cell in cells)
            _check_size(size)
        columns.append(cells)
    text = io.StringIO()
    rows = ([str(cell).replace("\n", " ") for cell in row] for row in zip(*columns, strict=True))
    csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL).writerows(rows)
    return text.getvalue()
