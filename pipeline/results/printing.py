"""Summaries and status as text: for a terminal, as CSV and as JSON."""

import json
import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len, chop_cells

from pipeline.results.digits import with_error
from pipeline.text import plural, printable

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["with_error"]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_LABELS = ("model", "estimator", "interval")


def as_csv(rows: "pd.DataFrame") -> str:
    """A label that a spreadsheet would run as a formula gets an apostrophe in front."""
    rows = _with_interval_column(rows)
    for key in _LABELS:
        rows[key] = [f"'{v}" if v and v.startswith(_FORMULA_STARTS) else v for v in rows[key]]
    return rows.to_csv(index=False, lineterminator="\n")


def as_json(rows: "pd.DataFrame") -> str:
    records = [
        {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()}
        for row in _with_interval_column(rows).to_dict("records")
    ]
    return "[\n" + ",\n".join(map(json.dumps, records)) + "\n]\n"


def _with_interval_column(rows: "pd.DataFrame") -> "pd.DataFrame":
    rows = rows.copy()
    if "interval" not in rows:
        rows.insert(4, "interval", None)
    return rows


def as_tables(rows: "pd.DataFrame", width: int) -> str:
    """For each model and σ a table of estimates, and one of intervals, narrow enough to read."""
    parts = []
    for (model, sigma), group in rows.groupby(["model", "sigma"], sort=False, dropna=False):
        xi, error = group["true_xi"].iloc[0], group["true_xi_mcse"].iloc[0]
        truth = with_error(xi, error) if error > 0 else "unknown" if math.isnan(xi) else f"{xi:.6g}"
        title = f"{model}{'' if math.isnan(sigma) else f', sigma = {sigma}'}: true xi = {truth}"
        estimates = [
            [r.n, r.estimator, _count(r.valid, r.replications), *_measures(r, "bias", "mse")]
            for r in group.drop_duplicates(["n", "estimator"]).itertuples()
        ]
        part = "\n".join(chop_cells(printable(title), width)) + "\n"
        part += _table(["n", "estimator", "valid", "bias", "mse"], estimates, width)
        if "interval" in group:
            intervals = [
                [
                    r.n,
                    r.estimator,
                    r.interval,
                    f"{r.interval_valid:,}",
                    *_measures(r, "coverage", "width"),
                ]
                for r in group.itertuples()
            ]
            header = ["n", "estimator", "interval", "valid", "coverage", "width"]
            part += "\n" + _table(header, intervals, width)
        parts.append(part)
    notes = ["± is the Monte Carlo standard error. valid: replications that are done and defined."]
    if "interval" in rows:
        levels = rows.groupby("confidence_level", sort=False)["interval"].unique()
        notes += [
            f"Nominal level {level:g}: {', '.join(names)}." for level, names in levels.items()
        ]
    return "\n".join([*parts, *(line for note in notes for line in _wrap(note, width))]) + "\n"


def _measures(row: Any, *names: str) -> list[str]:
    return [with_error(getattr(row, name), getattr(row, f"{name}_mcse")) for name in names]


def _count(valid: int, done: int) -> str:
    return f"{valid:,}" if valid == done else f"{valid:,} of {done:,}"


def status_text(status: dict[str, Any], width: int) -> str:
    state = "complete" if status["complete"] else "running" if status["running"] else "unfinished"
    percent = 100 * status["done"] // max(status["total"], 1)
    cells = [
        [
            c["model"],
            "" if c["sigma"] is None else c["sigma"],
            c["n"],
            f"{c['done']:,}",
            f"{c['total']:,}",
        ]
        for c in status["cells"]
    ]
    lines = [_table(["model", "sigma", "n", "done", "replications"], cells, width)]
    for number, run in enumerate(status["runs"], 1):
        versions = ", ".join(f"{name} {version}" for name, version in run["versions"].items())
        lines += _wrap(f"Run {number}, {run['started']}: {versions}", width)
    lines += [
        f"\n{printable(status['store'])}, format {status['format_version']}",
        f"{state}: {status['done']:,} of {plural(status['total'], 'result')} ({percent}%)\n",
    ]
    return "\n".join(lines)


def _wrap(text: str, width: int) -> list[str]:
    return textwrap.wrap(printable(text), width, subsequent_indent="  ")


def _table(header: list[str], rows: Sequence[Sequence[Any]], width: int) -> str:
    """Aligned columns. If they are too wide, labels fold and numbers stay whole."""
    cells = [[printable(str(v)).replace("\n", " ") for v in row] for row in (header, *rows)]
    sizes = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    labels = [i for i, name in enumerate(header) if name in _LABELS]
    while sum(sizes) + 2 * (len(sizes) - 1) > width:
        widest = max(labels, key=sizes.__getitem__)
        if sizes[widest] <= 8:
            break
        sizes[widest] -= 1
    lines = []
    for row in cells:
        folded = [
            [text] if cell_len(text) <= size else chop_cells(text, size)
            for text, size in zip(row, sizes, strict=True)
        ]
        for depth in range(max(map(len, folded))):
            texts = [pieces[depth] if depth < len(pieces) else "" for pieces in folded]
            pads = [" " * (size - cell_len(text)) for text, size in zip(texts, sizes, strict=True)]
            aligned = (
                t + p if i in labels else p + t
                for i, (t, p) in enumerate(zip(texts, pads, strict=True))
            )
            lines.append("  ".join(aligned).rstrip())
    return "\n".join(lines) + "\n"
