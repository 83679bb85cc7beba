"""How far a store has come. It reads the manifest and the journal, and no chunk."""

from collections.abc import Sequence
from typing import Any

from pipeline.formats import html, terminal
from pipeline.formats.table import Column, Table
from pipeline.store import notes, progress
from pipeline.store.files import Location
from pipeline.store.lease import is_in_use
from pipeline.store.manifest import Manifest
from pipeline.store.problems import ERROR, WARNING, Problem
from pipeline.store.progress import Cell
from pipeline.store.reading import Snapshot, open_store
from pipeline.text import plural, printable

#: A notebook shows no more cells than this.
_MOST_CELLS_SHOWN = 1000


class Status(dict[str, Any]):
    """The dict that `status` gives. A terminal and a notebook show it as a table."""

    #: Errors, warnings, caveats and the cells that hit the cap, in words.
    remarks: Sequence[str] = ()

    def as_text(self, width: int) -> str:
        parts = [
            terminal.as_text(Table(_columns(self["cells"])), width),
            terminal.paragraphs(self._runs(), width),
            terminal.paragraphs(self.remarks, width),
            printable("\n".join(self._ending())) + "\n",
        ]
        return "\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        cells, lines = self["cells"], [*self._ending(), *self.remarks, *self._runs()]
        if len(cells) > _MOST_CELLS_SHOWN:
            lines.insert(0, f"These are the first {_MOST_CELLS_SHOWN:,} of {len(cells):,} cells.")
        return html.for_notebook(Table(_columns(cells[:_MOST_CELLS_SHOWN]), notes=lines))

    def _runs(self) -> list[str]:
        lines = []
        for number, run in enumerate(self["runs"], 1):
            versions = ", ".join(f"{name} {version}" for name, version in run["versions"].items())
            lines.append(f"Run {number}, {run['started']}: {versions}")
        return lines

    def _ending(self) -> list[str]:
        lines = [f"{self['store']}, format {self['format_version']}"]
        if self["part"]:
            part = "part {} of {}".format(*self["part"])
            lines.append(f"This store holds only {part}. xicalc merge joins the parts.")
        state = "running" if self["running"] else "unfinished"
        percent = 100 * self["done"] // max(self["total"], 1)
        counts = f"{self['done']:,} of {plural(self['total'], 'result')} ({percent}%)"
        return [*lines, f"{'complete' if self['complete'] else state}: {counts}"]


def _columns(cells: list[dict[str, Any]]) -> list[Column]:
    def counts(name: str, key: str) -> Column:
        return Column(name, [cell[key] for cell in cells], True, ",")

    sigmas = ["" if cell["sigma"] is None else cell["sigma"] for cell in cells]
    columns = [
        Column("model", [cell["model"] for cell in cells]),
        Column("sigma", sigmas, is_numeric=True, heading="σ"),
        Column("n", [cell["n"] for cell in cells], is_numeric=True),
        counts("done", "done"),
        counts("replications", "total"),
        *(counts(key, key) for key in ("errors", "warnings") if any(c[key] for c in cells)),
    ]
    if any(cell["capped"] for cell in cells):
        columns.append(Column("", ["capped" if cell["capped"] else "" for cell in cells]))
    return columns


def status(store: Location) -> Status:
    """The progress of a store, during a run or after one. It is what ``xicalc status`` prints.

    Parameters
    ----------
    store
        A path or an ``s3://`` URL.

    Returns
    -------
    dict
        A notebook shows it as a table. It has these keys:

        `done`, `total`
            Results, a result being one estimate, interval or p-value of one replication. `total`
            is what is stored plus what the latest study is known to lack. With `precision` it grows
            until every cell has stopped.
        `complete`, `running`
            Whether the latest study is finished, and whether a run holds the store.
        `cells`
            For each cell its `model`, `sigma` and `n`, `done` and `total` in whole replications,
            the most `errors` and `warnings` of any method, and whether it was `capped` before it
            reached the precision.
        `problems`
            Each distinct message from your own code, for each cell: its `severity`, the `entry`
            that gave it, its `count` of replications, and the first `replication`.
        `caveats`
            Each `entry` of your own code whose random numbers have a `caveat`: "unrepeatable",
            "unseeded" (stored by release 1.0 or 1.1 without a seed) or "constant".
        `part`
            K and N if the store was run with ``--part K/N``. The counts are then of that part.
        `precision`, `seed`, `store`, `format_version`, `runs`
            The targets, if any, and the provenance, with the versions that each run used.

    See Also
    --------
    replay : Draw the sample of a replication that gave an error.
    verify : Check the stored chunks.

    Examples
    --------
    >>> import pipeline
    >>> pipeline.status("out.zarr")["complete"]
    True
    """
    return status_of(open_store(store))


def status_of(found: Snapshot) -> Status:
    manifest, stored, request = found.manifest, found.progress, found.manifest.request
    asked, capped = set(manifest.requested_cells()), set(notes.capped_cells(manifest))
    shown = {index: rank for rank, index in enumerate(manifest.order["model"])}
    done = total = 0
    cells = []
    for cell in sorted(
        asked | set(stored.cells),
        key=lambda cell: (shown[cell[0]], manifest.sigma[cell[1]] or 0, manifest.n[cell[2]]),
    ):
        known = stored.cells.get(cell, {})
        wanted = request.range_of(cell) if cell in asked else (0, 0)
        missing = request.missing(cell, stored) if cell in asked else []
        results = sum(map(progress.size, known.values()))
        done += results
        total += results + sum(span.results for span in missing)
        begun = progress.size(progress.union([wanted, *(r for rs in known.values() for r in rs)]))
        counts = {
            f"{severity}s": max((found.problems.total(cell, m, severity) for m in known), default=0)
            for severity in (ERROR, WARNING)
        }
        whole = begun - sum(span.stop - span.start for span in missing)
        state = {"done": whole, "total": begun, **counts, "capped": cell in capped}
        cells.append(_named(manifest, cell) | state)
    fields = {
        "store": found.files.root,
        "format_version": manifest.format,
        "seed": manifest.seed,
        "precision": request.precision,
        "part": request.part and list(request.part),
        "done": done,
        "total": total,
        "complete": manifest.is_complete(stored),
        "running": is_in_use(found.files),
        "cells": cells,
        "problems": [_problem(manifest, p) for p in notes.problems_by_cell(found)],
        "caveats": [
            {"entry": str(entry), "caveat": entry.caveat}
            for entry in manifest.all_entries
            if entry.caveat and not entry.dropped
        ],
        "runs": list(manifest.runs),
    }
    result = Status(fields)
    result.remarks = list(notes.in_words(found))
    return result


def _named(manifest: Manifest, cell: Cell) -> dict[str, Any]:
    model, sigma, n = cell
    return {
        "model": manifest.models[model].label,
        "sigma": manifest.sigma[sigma],
        "n": manifest.n[n],
    }


def _problem(manifest: Manifest, problem: Problem) -> dict[str, Any]:
    return {
        "severity": problem.severity,
        "entry": problem.entry,
        "message": problem.message,
        "count": problem.replications,
        **_named(manifest, problem.cell),
        "replication": problem.first,
    }
