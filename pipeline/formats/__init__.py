"""One model of a table, and a module for each format in which it can be written."""

import enum
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pipeline.formats.table import Table


class Format(enum.StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    MARKDOWN = "markdown"
    LATEX = "latex"
    HTML = "html"


def write(tables: Sequence["Table"], form: Format) -> str:
    """The tables one after another."""
    from pipeline.formats import csv_json, html, latex, markdown, terminal

    writers: dict[Format, Callable[[Table], str]] = {
        Format.TABLE: terminal.as_text,
        Format.CSV: csv_json.as_csv,
        Format.JSON: csv_json.as_json,
        Format.MARKDOWN: markdown.as_markdown,
        Format.LATEX: latex.as_latex,
        Format.HTML: html.as_html,
    }
    return "\n".join(map(writers[form], tables))
