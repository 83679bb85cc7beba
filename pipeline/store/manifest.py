"""What a store's axes mean, what was asked of it, and who wrote it."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from pipeline.schema import CELL, ENTRY_AXES, KINDS
from pipeline.store.progress import Cell, MethodKey, Progress, Span
from pipeline.study.entry import Entry
from pipeline.study.targets import LIMIT, XI, target_of

FORMAT = 3
#: Replications in a chunk: 256 KiB before compression, and 5 ms of the cheapest cell.
CHUNK = 1 << 15
DEFAULT_ALPHA = 0.05
#: The source of a true ξ that is NaN, since the model does not know it and no method needs it.
NOT_NEEDED = "not needed"
STATED, SIMULATED = "stated", "simulated"
#: The source of a limit whose estimator still drifts with n. It is NaN if that does not settle.
EXTRAPOLATED = "extrapolated"

#: Names a true value. The indices of a model and a σ stand for ξ. With that of an estimator after
#: them, they stand for its limit, or for what its target function gave.
TruthKey = tuple[int, ...]
#: The indices of an estimator and an interval.
Pair = tuple[int, ...]


class Truth(NamedTuple):
    """A true value, its standard error, and its source: "exact", or one of the four above."""

    value: float
    error: float
    source: str


class Checkpoint(NamedTuple):
    """How many replications a cell gets before its precision is looked at, and what was seen."""

    replications: int
    #: "precise" or "capped" if the cell stops here, and None if it has not been looked at.
    verdict: str | None = None


def _empty_axes() -> dict[str, Any]:
    return dict.fromkeys(ENTRY_AXES, ())


@dataclass(frozen=True)
class Request:
    """A study, as indices on the store's axes."""

    entries: dict[str, tuple[int, ...]] = field(default_factory=_empty_axes)
    sigma: tuple[int, ...] = ()
    n: tuple[int, ...] = ()
    #: For each cell. With `precision`, the most that a cell may get.
    replications: int = 0
    precision: dict[str, float] | None = None
    #: With `precision`, how far each cell has come.
    checkpoints: dict[Cell, Checkpoint] = field(default_factory=dict)
    #: K and N, if only one part of the study is asked for.
    part: tuple[int, int] | None = None
    #: For a part, its cells with the start and the stop of its replications in each.
    shares: dict[Cell, tuple[int, int]] = field(default_factory=dict)
    #: The estimators and intervals that do not go together.
    unpaired: frozenset[Pair] = frozenset()

    @functools.cached_property
    def methods(self) -> tuple[MethodKey, ...]:
        return tuple(
            MethodKey(name, chosen)
            for name, kind in KINDS.items()
            for chosen in itertools.product(*(self.entries[axis] for axis in kind.axes))
            if chosen not in self.unpaired
        )

    def range_of(self, cell: Cell) -> tuple[int, int]:
        """The start and the stop of the replications that a requested cell is known to need."""
        if self.precision:
            return 0, self.checkpoints[cell].replications
        return self.shares[cell] if self.part else (0, self.replications)

    def missing(self, cell: Cell, progress: Progress) -> list[Span]:
        """What a requested cell is known to lack."""
        return progress.missing(Span(cell, self.methods, *self.range_of(cell)))

    @property
    def longest(self) -> int:
        """The most replications that any cell is known to need."""
        lengths = (checkpoint.replications for checkpoint in self.checkpoints.values())
        return max(lengths, default=1 if self.precision else self.replications)

    @property
    def is_settled(self) -> bool:
        """Whether it is known where every cell stops."""
        return all(checkpoint.verdict for checkpoint in self.checkpoints.values())

    def to_json(self) -> dict[str, Any]:
        data = {"sigma": self.sigma, "n": self.n, "replications": self.replications}
        checkpoints = [[*cell, *checkpoint] for cell, checkpoint in self.checkpoints.items()]
        more = {"precision": self.precision, "checkpoints": checkpoints} if self.precision else {}
        shares = [[*cell, *bounds] for cell, bounds in self.shares.items()]
        part = {"part": self.part, "shares": shares} if self.part else {}
        return _axes_to_json(self.entries) | data | more | part | _pairs_to_json(self.unpaired)

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        checkpoints = {tuple(r[:3]): Checkpoint(*r[3:]) for r in data.get("checkpoints", ())}
        grid = tuple(data["sigma"]), tuple(data["n"]), data["replications"]
        part = tuple(data["part"]) if "part" in data else None
        shares = {tuple(row[:3]): tuple(row[3:]) for row in data.get("shares", ())}
        precision = data.get("precision"), checkpoints
        return cls(_axes_from_json(data), *grid, *precision, part, shares, _pairs_from_json(data))


@dataclass(frozen=True)
class Manifest:
    """Axes only ever grow at the end, so a stored chunk keeps its index and its meaning."""

    seed: int
    chunk: int = CHUNK
    #: The format in which it was read. Whatever writes to a store writes FORMAT.
    format: int = FORMAT
    #: Whether a file holds the chunks of many methods. In a store made before format 3 it has one.
    sharded: bool = True
    entries: dict[str, tuple[Entry, ...]] = field(default_factory=_empty_axes)
    #: None is the σ of the models that have none.
    sigma: tuple[float | None, ...] = ()
    n: tuple[int, ...] = ()
    replications: int = 0
    alpha: float = DEFAULT_ALPHA
    #: The latest study.
    request: Request = field(default_factory=Request)
    #: The indices of the entries that are not dropped, in the order in which to show them.
    order: dict[str, tuple[int, ...]] = field(default_factory=_empty_axes)
    #: The estimators and intervals that no study has asked for together.
    unpaired: frozenset[Pair] = frozenset()
    truths: dict[TruthKey, Truth] = field(default_factory=dict)
    runs: tuple[dict[str, Any], ...] = ()
    #: Whether chunks of dropped entries may still be on the disk.
    has_leftovers: bool = False

    @property
    def models(self) -> tuple[Entry, ...]:
        return self.entries["model"]

    @property
    def all_entries(self) -> list[Entry]:
        """Of every axis, dropped entries included."""
        return [entry for listed in self.entries.values() for entry in listed]

    def shown(self, axis: str) -> list[Entry]:
        return [self.entries[axis][index] for index in self.order[axis]]

    def entries_of(self, method: MethodKey) -> tuple[Entry, ...]:
        return tuple(self.entries[axis][index] for axis, index in method.entries)

    def entries_behind(self, cell: Cell, method: MethodKey) -> tuple[Entry, ...]:
        """All that a series depends on: the cell's model, and the method's entries."""
        return self.models[cell[0]], *self.entries_of(method)

    def length(self, axis: str) -> int:
        """The size of a dimension in the store, dropped entries included."""
        if axis == "replication":
            return self.replications
        return len(self.entries[axis] if axis in self.entries else getattr(self, axis))

    def sigma_indices(self, model: int, among: Sequence[int]) -> Sequence[int]:
        return among if self.models[model].uses_sigma else [self.sigma.index(None)]

    def requested_cells(self) -> Iterator[Cell]:
        for model in self.request.entries["model"]:
            sigmas = self.sigma_indices(model, self.request.sigma)
            cells = itertools.product([model], sigmas, self.request.n)
            yield from (c for c in cells if not self.request.part or c in self.request.shares)

    def missing(self, progress: Progress) -> Iterator[list[Span]]:
        """For each requested cell that is known to lack something, what that is."""
        return filter(None, (self.request.missing(c, progress) for c in self.requested_cells()))

    def is_complete(self, progress: Progress) -> bool:
        """Whether a store with this progress has all that the latest study asks for."""
        is_known = self.request.is_settled and not self.lacking_truths()
        return is_known and not any(self.missing(progress))

    def true_value(self, model: int, sigma: int, estimator: int) -> Truth | None:
        """What an estimator and its intervals are judged against, if that has been found."""
        target = target_of(self.entries["estimator"][estimator])
        if isinstance(target, float):
            return Truth(target, 0.0, STATED)
        return self.truths.get(self.truth_key(model, sigma, estimator))

    def truth_key(self, model: int, sigma: int, estimator: int) -> TruthKey:
        is_xi = target_of(self.entries["estimator"][estimator]) == XI
        return (model, sigma) if is_xi else (model, sigma, estimator)

    def _requested_with(self, target: str) -> list[int]:
        """The indices of the requested estimators that have this target."""
        requested, entries = self.request.entries["estimator"], self.entries["estimator"]
        return [index for index in requested if target_of(entries[index]) == target]

    @property
    def needs_true_xi(self) -> bool:
        return bool(self._requested_with(XI))

    def lacking_truths(self) -> list[TruthKey]:
        """True ξ and the limits that are still to be found for the requested models and σ."""
        outdated = NOT_NEEDED if self.needs_true_xi else None
        pairs = dict.fromkeys(cell[:2] for cell in self.requested_cells())
        ends = [(), *((index,) for index in self._requested_with(LIMIT))]
        keys = (pair + end for pair in pairs for end in ends)
        return [k for k in keys if k not in self.truths or self.truths[k].source == outdated]

    def keeps(self, cell: Cell, method: MethodKey) -> bool:
        """Whether none of the entries behind a series has been dropped."""
        return not any(entry.dropped for entry in self.entries_behind(cell, method))

    def describe(self, model: int, sigma: int, n: int | None = None) -> str:
        """A cell in words."""
        parts = [str(self.models[model])]
        parts += [] if self.sigma[sigma] is None else [f"sigma = {self.sigma[sigma]}"]
        return ", ".join(parts + ([] if n is None else [f"n = {self.n[n]}"]))

    def with_request(self, request: Request) -> Self:
        longest = max(self.replications, request.longest)
        return dataclasses.replace(self, request=request, replications=longest)

    def with_entries(self, change: Callable[[Entry], Entry]) -> Self:
        """With `change` applied to each entry that has not been dropped."""
        entries = {
            axis: tuple(entry if entry.dropped else change(entry) for entry in listed)
            for axis, listed in self.entries.items()
        }
        return dataclasses.replace(self, entries=entries)

    def without(self, gone: Collection[tuple[str, int]]) -> Self:
        """With the entries at these axes and indices dropped."""
        if not gone:
            return self

        def kept(lists: dict[str, tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
            return {
                axis: tuple(index for index in indices if (axis, index) not in gone)
                for axis, indices in lists.items()
            }

        def is_kept(axes: Sequence[str], key: tuple[int, ...]) -> bool:
            return not any(place in gone for place in zip(axes, key, strict=False))

        def of_kept(axes: Sequence[str], table: dict[Any, Any]) -> dict[Any, Any]:
            return {key: value for key, value in table.items() if is_kept(axes, key)}

        def kept_pairs(pairs: frozenset[Pair]) -> frozenset[Pair]:
            return frozenset(pair for pair in pairs if is_kept(KINDS["interval"].axes, pair))

        entries = {
            axis: tuple(
                dataclasses.replace(entry, dropped=True) if (axis, index) in gone else entry
                for index, entry in enumerate(listed)
            )
            for axis, listed in self.entries.items()
        }
        request = dataclasses.replace(
            self.request,
            entries=kept(self.request.entries),
            checkpoints=of_kept(CELL, self.request.checkpoints),
            unpaired=kept_pairs(self.request.unpaired),
        )
        return dataclasses.replace(
            self,
            entries=entries,
            request=request,
            order=kept(self.order),
            unpaired=kept_pairs(self.unpaired),
            truths=of_kept(("model", "sigma", "estimator"), self.truths),
            has_leftovers=True,
        )

    def to_json(self) -> dict[str, Any]:
        """What a format added is left out while it has its default, so older ones read the same."""
        entries = {axis: [e.to_json() for e in listed] for axis, listed in self.entries.items()}
        plain = ["seed", "chunk", "sigma", "n", "replications", "runs"]
        plain += ["alpha"] * (self.alpha != DEFAULT_ALPHA) + ["has_leftovers"] * self.has_leftovers
        plain += ["sharded"] * self.sharded
        return {
            **{key: getattr(self, key) for key in plain},
            **_axes_to_json(entries),
            "request": self.request.to_json(),
            "order": _axes_to_json(self.order),
            **_pairs_to_json(self.unpaired),
            "truths": [
                [*indices, None if math.isnan(truth.value) else truth.value, *truth[1:]]
                for indices, truth in sorted(self.truths.items())
            ],
        }

    @classmethod
    def from_json(cls, data: dict[str, Any], version: int) -> Self:
        plain = ("seed", "chunk", "replications", "alpha", "has_leftovers")
        return cls(
            **{key: data[key] for key in plain if key in data},
            sharded=data.get("sharded", False),
            format=version,
            entries={
                axis: tuple(Entry.from_json(axis, entry) for entry in listed)
                for axis, listed in _axes_from_json(data).items()
            },
            sigma=tuple(data["sigma"]),
            n=tuple(data["n"]),
            request=Request.from_json(data["request"]),
            order=_axes_from_json(data["order"]),
            unpaired=_pairs_from_json(data),
            truths={
                tuple(key): Truth(math.nan if value is None else value, error, source)
                for *key, value, error, source in data["truths"]
            },
            runs=tuple(data["runs"]),
        )


def _pairs_to_json(unpaired: frozenset[Pair]) -> dict[str, Any]:
    return {"unpaired": sorted(unpaired)} if unpaired else {}


def _pairs_from_json(data: dict[str, Any]) -> frozenset[Pair]:
    return frozenset(map(tuple, data.get("unpaired", ())))


def _axes_to_json(axes: Mapping[str, Iterable[Any]]) -> dict[str, Any]:
    in_format_1 = ("model", "estimator", "interval")
    return {f"{axis}s": items for axis, items in axes.items() if items or axis in in_format_1}


def _axes_from_json(data: dict[str, Any]) -> dict[str, Any]:
    return {axis: tuple(data.get(f"{axis}s", ())) for axis in ENTRY_AXES}
