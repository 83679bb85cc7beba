"""Get the text of a data file or of standard input, within a size limit."""

import codecs
import os
import re
import stat
import sys
from pathlib import Path
from typing import BinaryIO

from pipeline.errors import InputError
from pipeline.text import FALLBACK_ENCODING, decode

MAX_BYTES = 100 << 20

#: With more NUL bytes than one in so many, a file is UTF-16 or binary.
_BYTES_PER_STRAY_NUL = 300
_STRAY_BYTE = re.compile("[\udc80-\udcff]")

#: How files begin that are often mistaken for CSV.
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1\x15": "a Parquet file",
}


def read_source(file: str, encoding: str | None) -> tuple[str, str]:
    """The text of a file, or of standard input for "-", and its encoding."""
    name = "standard input" if file == "-" else file
    try:
        if file == "-":
            data = _read_within_limit(sys.stdin.buffer, name)
        else:
            with Path(file).open("rb") as stream:
                data = _read_within_limit(stream, name)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{name} is {kind}. Save or unpack it as CSV first.")
    if encoding is None:
        data = _mended(data)
    return decode(data, name, encoding)


def _mended(data: bytes) -> bytes:
    """UTF-8 without the few stray bytes that exports and pasting leave. Other data is unchanged."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data
    if data.count(0) * _BYTES_PER_STRAY_NUL > len(data):
        return data
    data = data.replace(b"\0", b"")
    text = data.decode("utf-8", "surrogateescape")
    _, strays = _STRAY_BYTE.subn("", text)
    well_formed = len(text) - len(text.encode("ascii", "ignore")) - strays
    if not 0 < strays <= well_formed:
        return data
    return _STRAY_BYTE.sub(_as_windows_1252, text).encode()


def _as_windows_1252(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode(FALLBACK_ENCODING, "replace")


def _read_within_limit(stream: BinaryIO, name: str) -> bytes:
    try:
        status = os.fstat(stream.fileno())
        known_size = status.st_size if stat.S_ISREG(status.st_mode) else 0
    except OSError:  # a stream in memory
        known_size = 0
    if known_size > MAX_BYTES or len(data := stream.read(MAX_BYTES + 1)) > MAX_BYTES:
        raise InputError(
            f"{name} is larger than the limit of {MAX_BYTES >> 20} MiB. "
            "For more data, read it in Python and call xicalc.pairwise."
        )
    return data
