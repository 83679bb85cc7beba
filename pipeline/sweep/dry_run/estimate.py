"""Estimate the time and the disk that a run would take."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.clusters.cores import available_cores
from pipeline.display import duration_in_words, size_in_words
from pipeline.formats import html, terminal
from pipeline.formats.table import Column, Table
from pipeline.store import disk_usage
from pipeline.store import files as store_files
from pipeline.store.files import Location
from pipeline.store.progress import MethodKey
from pipeline.store.reading import find_store
from pipeline.study.spec import Study, as_study
from pipeline.sweep.dry_run.timings import Timings
from pipeline.sweep.planning.plan import NO_EDITS, Edits, plan_for
from pipeline.text import plural

_START_SECONDS = 2.5
#: The client writes the files, while the workers go on.
_SECONDS_A_FILE = 0.0004
_DRAWING, _TRUE_XI = "drawing the samples", "true ξ"
_NOTHING = "Nothing to compute: what was asked for is complete."


class Part(NamedTuple):
    name: str
    cpu_seconds: float
    disk_bytes: int


class _Totals(NamedTuple):
    parts: list[Part]
    workers: int
    #: With the manifest, the metadata and the journal.
    disk_bytes: int


class Cost(_Totals):
    """What a run would take. Methods share work, which counts for the first that needs it."""

    # Programs may unpack the three totals, so these two are no fields of the tuple.
    #: For each part, how long it keeps a worker busy. That includes waiting, unlike its CPU time.
    busy_seconds: Sequence[float] = ()
    #: How many files and folders the run adds to the store.
    files: int = 0

    @property
    def cpu_seconds(self) -> float:
        return sum(part.cpu_seconds for part in self.parts)

    @property
    def wall_seconds(self) -> float:
        computing, writing = sum(self.busy_seconds) / self.workers, self.files * _SECONDS_A_FILE
        return _START_SECONDS + max(computing, writing) if self.parts else 0.0

    def __str__(self) -> str:
        return terminal.as_text(self._table()).rstrip("\n") if self.parts else _NOTHING

    def _repr_html_(self) -> str:
        return html.for_notebook(self._table()) if self.parts else f"<p>{_NOTHING}</p>"

    def _table(self) -> Table:
        total = Part("total", self.cpu_seconds, self.disk_bytes)
        names, cpu, sizes = zip(*self.parts, total, strict=True)
        wall = [*(seconds / self.workers for seconds in self.busy_seconds), self.wall_seconds]
        columns = [
            Column("", names),
            Column("CPU time", list(map(duration_in_words, cpu)), is_numeric=True),
            Column("wall time", list(map(duration_in_words, wall)), is_numeric=True),
            Column(
                "disk", [size_in_words(size) if size else "" for size in sizes], is_numeric=True
            ),
        ]
        note = (
            f"Wall time is for {plural(self.workers, 'worker')} as fast as this machine, and the "
            f"total includes starting. The store gets about {plural(self.files, 'file')}."
        )
        return Table(columns, notes=[note])


def dry_run(
    study: Study | Location, store: Location | None = None, *, workers: int | None = None
) -> Cost:
    """Estimate what a run would cost, by timing a few replications. Nothing is written.

    Parameters
    ----------
    study
        A study, or the path of a study file.
    store
        If it exists, what it already holds is left out.
    workers
        For the wall time. The default is one worker a core of this machine.

    Returns
    -------
    Cost
        Printed, it is a table by method. `cpu_seconds`, `wall_seconds` and `disk_bytes` are the
        totals, and `parts` has the rows.

    See Also
    --------
    run : Run the study.

    Examples
    --------
    >>> cost = dry_run(Study(models="linear", sigma=0.5, n=50, replications=1_000_000))
    >>> [part.name for part in cost.parts]
    ['estimator raw', 'estimator normalized', 'drawing the samples', 'true ξ']
    """
    return estimate(as_study(study), store, workers)


def estimate(
    study: Study,
    store: Location | None,
    workers: int | None,
    edits: Edits = NO_EDITS,
    part: tuple[int, int] | None = None,
) -> Cost:
    files = store_files.at("." if store is None else store)
    found = None if store is None else find_store(files)
    planned = plan_for(study, found, edits, part)
    manifest, workers = planned.manifest, workers or available_cores()
    if not planned.has_work:
        return Cost([], workers, 0)
    timings = Timings(planned)
    spans = timings.expected_spans() if planned.seeks_precision else planned.spans_up_to_the_cap()
    # The CPU and the wall time of each method, and of all other work by its name.
    of_methods: dict[MethodKey, np.ndarray] = collections.defaultdict(lambda: np.zeros(2))
    of_others = {_DRAWING: np.zeros(2), _TRUE_XI: np.zeros(2)}
    for span in spans:
        *each, drawing = timings.seconds(span.cell, span.methods) * (span.stop - span.start)
        for method, computing in zip(span.methods, each, strict=True):
            of_methods[method] += computing
        of_others[_DRAWING] += drawing
    for key in planned.truths:
        name = f"limit of {manifest.entries['estimator'][key[2]]}" if key[2:] else _TRUE_XI
        of_others[name] = of_others.get(name, 0) + timings.truth_seconds(key)
    usage = disk_usage.estimate(files, manifest, spans, timings.shrinkage())
    rows = [
        (" with ".join(map(str, manifest.entries_of(m)[::-1])), of_methods[m], usage.by_method[m])
        for m in manifest.request.methods
        if m in of_methods
    ]
    rows += [(name, seconds, 0) for name, seconds in of_others.items()]
    parts = [Part(name, float(cpu), size) for name, (cpu, _), size in rows]
    cost = Cost(parts, workers, usage.bytes)
    cost.busy_seconds, cost.files = [float(wall) for _, (_, wall), _ in rows], usage.files
    return cost
