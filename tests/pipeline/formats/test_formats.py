"""One table in every format."""

import csv
import io
import json
import math
import shutil
import subprocess
import xml.etree.ElementTree as ET

import pytest
from markdown_it import MarkdownIt

from pipeline.formats import Format, digits, latex, terminal, write
from pipeline.formats.table import Column, Table

LABELS = ["=1+1", r"[a]_b & 5% |x| <i>*σ²* \é--中$"]


def table_of(methods):
    columns = [Column("model", LABELS), Column("n", [20, 5000], True, ",")]
    for method in methods:
        columns.append(Column("bias", ["-0.25 ±0.11", None], True, subheading=method))
    return Table(columns, notes=[LABELS[1]], repeated=2)


def test_programs_get_every_digit_and_no_formula():
    values = [-1 / 3, math.nan, math.inf]
    table = Table([Column("@x", ["-a", None, "\t=b"]), Column("y", values, True, ".1f", "Y", "m")])
    assert list(csv.reader(io.StringIO(write([table], Format.CSV)))) == [
        ["'@x", "y[m]"],
        ["'-a", repr(-1 / 3)],
        ["", ""],
        ["\\t=b", "inf"],
    ]
    records = json.loads(write([table], Format.JSON))
    assert [row["y[m]"] for row in records] == [-1 / 3, None, None] and records[0]["@x"] == "-a"


def test_markdown_and_html_keep_labels_as_text():
    table = table_of(LABELS)
    page = MarkdownIt("commonmark").enable("table").parse(write([table], Format.MARKDOWN))
    cells = ["".join(part.content for part in token.children) for token in page if token.children]
    assert cells[2:8] == [
        *(f"bias: {label}" for label in LABELS),
        "=1+1",
        "20",
        *["-0.25 (0.11)"] * 2,
    ]
    assert cells[-1] == f"Monte Carlo standard errors are in brackets. {LABELS[1]}"
    root = ET.fromstring(f"<div>{write([table], Format.HTML)}</div>")
    assert [cell.text for cell in root.iter("th")][2:] == ["bias", "model", "n", *LABELS]
    assert [cell.text.strip() for cell in root.iter("td")][4:] == [LABELS[1], "5,000", "-", "-"]


@pytest.mark.parametrize("width", [40, 60, 80])
def test_a_table_that_is_too_wide_for_the_terminal_is_split_and_loses_nothing(width):
    methods = [f"method{number}" for number in range(9)]
    text = terminal.as_text(table_of(methods), width)
    assert max(map(len, text.splitlines())) <= width
    assert all(text.count(method) == 1 for method in methods) and text.count("-0.25 ±0.11") == 9
    assert text.count("5,000") == text.count("model") > 1


def test_latex_puts_errors_below_their_values_where_methods_are_many():
    assert write([table_of("abcd")], Format.LATEX).count("$-$0.25 (0.11)") == 4
    values, errors = write([table_of("abcde")], Format.LATEX).split("=1+1")[1].splitlines()[:2]
    assert values.count("0.25") == errors.count("(0.11)") == 5


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_without_any_package(tmp_path):
    alphabet = " ".join(latex.escape(chr(code)) for code in range(0x2300))
    small = Table([Column("mse", [digits.with_error(-3e-9, 1e-10), "unknown", "5 of 9"], True)])
    tables = write([small, table_of(LABELS), table_of("abcde")], Format.LATEX)
    page = rf"\documentclass{{article}}\begin{{document}}{tables}{alphabet}\end{{document}}"
    (tmp_path / "page.tex").write_text(page, encoding="ascii")
    words = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "page.tex"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1000:]


def test_latex_labels_read_as_they_were_written():
    assert latex.escape("[a]_1 & σ² é--") == r"{[}a{]}\_1 \& $\sigma$$^{2}$ \'{e}-{}-"


def test_decimal_points_line_up():
    values, errors = [-12.3, 0.04567, 3e-9, math.nan], [1.1, 0.00099, 1e-10, math.nan]
    column = digits.aligned(map(digits.with_error, values, errors))
    assert len(set(map(len, column))) == 1
    assert len({(text.index("."), text.rindex(".")) for text in column[:3]}) == 1
