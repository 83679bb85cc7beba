"""What a worker does: check where it is, compute what its chunks lack, and write them."""

import functools
import hashlib
import importlib.metadata
import platform
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pipeline
import xicalc
from pipeline.errors import InputError, RunError
from pipeline.store import layout
from pipeline.store.files import Files
from pipeline.store.manifest import Truth
from pipeline.store.progress import Output, Ranges, Span, runs
from pipeline.study.entries import Entry
from pipeline.sweep import simulate
from pipeline.sweep.simulate import Failure, Method, Source


class Values(NamedTuple):
    """Results on their way to a chunk, by array and output."""

    span: Span
    rows: dict[tuple[str, Output], np.ndarray]


@dataclass(frozen=True)
class Piece:
    """Work within one block of a cell, a block being the replications that share a chunk.

    Two writers in a chunk would lose writes. So at any time one task `writes` a block. Others send
    their values back, and a later piece is `given` them.
    """

    span: Span
    block: int
    source: Source
    methods: dict[Output, Method]
    writes: bool
    #: What the journal says that the chunks hold. If they do not, it is computed again.
    recorded: dict[Output, Ranges]
    given: tuple[Values, ...] = ()


@dataclass(frozen=True)
class Stretch:
    """Several whole blocks of a cell, which cost the client no more than one.

    It fills its chunks from end to end, so no other task has anything to write there.
    """

    span: Span
    source: Source
    methods: dict[Output, Method]


@dataclass(frozen=True)
class TruthStep:
    place: tuple[int, int]
    seed: int
    model: Entry
    sigma: float | None


Step = Piece | Stretch | TruthStep


@dataclass(frozen=True)
class Task:
    files: Files
    lease: str
    chunk: int
    steps: list[Step]


class Timing(NamedTuple):
    span: Span
    replications: int
    computing: float
    #: For one block.
    storing: float


@dataclass
class Outcome:
    written: list[Span] = field(default_factory=list)
    returned: list[Values] = field(default_factory=list)
    truths: dict[tuple[int, int], Truth] = field(default_factory=dict)
    timings: list[Timing] = field(default_factory=list)
    #: By the places of model, σ and n, or of model and σ for true ξ.
    failures: list[tuple[tuple[int, ...], Failure]] = field(default_factory=list)
    #: Why this worker cannot go on.
    error: str | None = None


def build(with_numpy: bool) -> str:
    """What client and workers must agree on. Users' code draws from NumPy, so it adds that."""
    numpy = f" with NumPy {np.__version__.rpartition('.')[0]}" if with_numpy else ""
    return f"xicalc {xicalc.__version__} (build {_source_digest()}){numpy}"


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for package in (xicalc, pipeline):
        for path in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]


def versions() -> dict[str, str]:
    names = ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr")
    ours = {"xicalc": xicalc.__version__, "build": _source_digest()}
    return (
        ours
        | {"python": platform.python_version()}
        | {name: importlib.metadata.version(name) for name in names}
    )


def perform(task: Task) -> Outcome:
    """Run the steps in turn. A task may run twice, and then finds its work done."""
    outcome = Outcome()
    try:
        if task.files.read(task.lease) is None:
            raise RunError(
                f"it cannot see the store {task.files.root}. All workers need it at that same "
                "path on a shared file system, or on S3 (or another run has taken the store over)"
            )
        for step in task.steps:
            if isinstance(step, Piece):
                _do_piece(task, step, outcome)
            elif isinstance(step, Stretch):
                _do_stretch(task, step, outcome)
            elif isinstance(truth := simulate.true_xi(step.seed, step.model, step.sigma), Truth):
                outcome.truths[step.place] = truth
            else:
                outcome.failures.append((step.place, truth))
            if any(len(place) == 3 for place, _ in outcome.failures):
                break
    except (RunError, InputError, ImportError, MemoryError) as error:
        outcome.error = f"a worker on {platform.node()} failed: {str(error) or 'out of memory'}"
    return outcome


class _Block:
    """The chunks of a piece, in memory. What is already there is never changed."""

    def __init__(self, task: Task, piece: Piece) -> None:
        self.first, self.length = piece.block * task.chunk, task.chunk
        self.keys = {
            (array, output): layout.chunk_key(array, piece.span.cell, output, piece.block)
            for output in piece.methods
            for array in layout.arrays_of(output)
        }
        self.chunks: dict[tuple[str, Output], np.ndarray] = {}
        for series, key in self.keys.items():
            found = layout.decode(task.files.read(key), task.chunk)
            self.chunks[series] = layout.empty_chunk(task.chunk) if found is None else found
        self.changed: set[tuple[str, Output]] = set()

    def part(self, start: int, stop: int) -> slice:
        return slice(start - self.first, stop - self.first)

    def put(self, values: Values) -> None:
        for series, row in values.rows.items():
            target = self.chunks[series][self.part(values.span.start, values.span.stop)]
            pending = layout.is_pending(target)
            if pending.any():
                np.copyto(target, row, where=pending)
                self.changed.add(series)

    def gaps(self, wanted: dict[Output, Ranges]) -> list[tuple[list[Output], int, int]]:
        """Runs of replications that are wanted and pending, with the outputs that lack any."""
        lacking = {output: np.zeros(self.length, bool) for output in wanted}
        for (_, output), chunk in self.chunks.items():
            for part in (self.part(*bounds) for bounds in wanted[output]):
                lacking[output][part] |= layout.is_pending(chunk[part])
        anywhere = functools.reduce(np.logical_or, lacking.values())
        return [
            ([o for o, mask in lacking.items() if mask[a:b].any()], self.first + a, self.first + b)
            for a, b in runs(anywhere)
        ]


def _do_piece(task: Task, piece: Piece, outcome: Outcome) -> None:
    started = time.perf_counter()
    block, span = _Block(task, piece), piece.span
    for values in piece.given:
        block.put(values)
    own = ((span.start, span.stop),)
    wanted = {
        o: piece.recorded.get(o, ()) + (own if o in span.outputs else ()) for o in piece.methods
    }
    computing, count = 0.0, 0
    for outputs, start, stop in block.gaps(wanted):
        before = time.perf_counter()
        rows, failure = simulate.replicate(
            piece.source, [piece.methods[o] for o in outputs], start, stop
        )
        computing += time.perf_counter() - before
        count += rows.shape[1]
        layout.mark_undefined(rows)
        series = [(array, output) for output in outputs for array in layout.arrays_of(output)]
        done = Span(span.cell, tuple(outputs), start, start + rows.shape[1])
        block.put(Values(done, dict(zip(series, rows, strict=True))))
        if failure:
            outcome.failures.append((span.cell, failure))
            span = span._replace(stop=max(span.start, min(span.stop, done.stop)))
            break
    if piece.writes:
        for key in sorted(block.changed):
            task.files.write(block.keys[key], layout.encode(block.chunks[key]), task.lease)
        outcome.written += [span, *(values.span for values in piece.given)]
    else:
        part = block.part(span.start, span.stop)
        outcome.returned.append(Values(span, {k: v[part].copy() for k, v in block.chunks.items()}))
    storing = time.perf_counter() - started - computing
    outcome.timings.append(Timing(piece.span, count, computing, storing))


def _do_stretch(task: Task, stretch: Stretch, outcome: Outcome) -> None:
    span, parts = stretch.span, Outcome()
    for start in range(span.start, span.stop, task.chunk):
        part, block = span._replace(start=start, stop=start + task.chunk), start // task.chunk
        piece = Piece(part, block, stretch.source, stretch.methods, writes=True, recorded={})
        _do_piece(task, piece, parts)
        if parts.failures:
            break
    _, counts, computing, storing = zip(*parts.timings, strict=True)
    outcome.timings.append(Timing(span, sum(counts), sum(computing), sum(storing) / len(storing)))
    outcome.written.append(span._replace(stop=parts.written[-1].stop))
    outcome.failures += parts.failures
