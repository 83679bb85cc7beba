"""What some stores hold together, and what their studies still lack. No chunk is read."""

import collections
import dataclasses
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pipeline.schema import CELL, ENTRY_AXES, KINDS
from pipeline.store.manifest import NOT_NEEDED, Checkpoint, Manifest, Pair, Request
from pipeline.store.progress import Cell, MethodKey, Progress, Span
from pipeline.store.reading import Snapshot
from pipeline.sweep.precision import from_the_start, stopping_rule
from pipeline.text import plural

_PAIR = KINDS["interval"].axes
_MOST_PARTS_NAMED = 20

#: For each axis of the merged store, the index of each label or value.
Axes = dict[str, dict[Any, int]]


class Input:
    """A store to be merged, in the indices of the merged store. It adds what is new to `axes`."""

    def __init__(self, found: Snapshot, axes: Axes) -> None:
        self.found, self.name, own = found, found.files.root, found.manifest
        names: dict[str, dict[int, Any]] = {
            axis: {i: own.entries[axis][i].label for i in own.order[axis]} for axis in ENTRY_AXES
        }
        names |= {"sigma": dict(enumerate(own.sigma)), "n": dict(enumerate(own.n))}
        self._indices = {
            axis: {i: axes[axis].setdefault(name, len(axes[axis])) for i, name in listed.items()}
            for axis, listed in names.items()
        }
        self.order = {axis: self._along(axis, own.order[axis]) for axis in ENTRY_AXES}
        self.entries = {
            (axis, merged): own.entries[axis][index]
            for axis in ENTRY_AXES
            for index, merged in self._indices[axis].items()
        }
        self.truths = {
            self._moved(("model", "sigma", "estimator"), key): truth
            for key, truth in own.truths.items()
        }
        self.checkpoints = {self._moved(CELL, c): at for c, at in own.request.checkpoints.items()}
        self.pairs = _pairs(self.order) - {self._moved(_PAIR, pair) for pair in own.unpaired}
        self.progress = Progress()
        #: What the store itself calls each cell and each method.
        self.own_cells: dict[Cell, Cell] = {}
        self.own_methods: dict[MethodKey, MethodKey] = {}
        for span in found.progress.spans():
            cell = self._moved(CELL, span.cell)
            methods = tuple(
                MethodKey(kind, self._moved(KINDS[kind].axes, at)) for kind, at in span.methods
            )
            self.progress.add(Span(cell, methods, span.start, span.stop))
            self.own_cells[cell] = span.cell
            self.own_methods.update(zip(methods, span.methods, strict=True))

    def whole_request(self) -> Request:
        """Its latest study, of which it may hold only a part, without checkpoints."""
        own = self.found.manifest.request
        return Request(
            {axis: self._along(axis, indices) for axis, indices in own.entries.items()},
            self._along("sigma", own.sigma),
            self._along("n", own.n),
            own.replications,
            own.precision,
            unpaired=frozenset(self._moved(_PAIR, pair) for pair in own.unpaired),
        )

    def _along(self, axis: str, indices: Iterable[int]) -> tuple[int, ...]:
        return tuple(self._indices[axis][index] for index in indices)

    def _moved(self, axes: Sequence[str], key: Sequence[int]) -> Any:
        return tuple(self._indices[axis][index] for axis, index in zip(axes, key, strict=False))


class MergePlan:
    """The merged store. The inputs must be checked for clashes before it is relied on."""

    def __init__(self, stores: Sequence[Snapshot]) -> None:
        axes: Axes = collections.defaultdict(dict)
        self.inputs = [Input(found, axes) for found in stores]
        self.progress = Progress(span for one in self.inputs for span in one.progress.spans())
        #: The inputs that have results of each cell.
        self.holders: dict[Cell, list[Input]] = collections.defaultdict(list)
        alike = collections.defaultdict(list)
        for one in self.inputs:
            alike[repr(one.whole_request()), one.found.manifest.alpha].append(one)
            for cell in one.own_cells:
                self.holders[cell].append(one)
        joined = _joined(self.inputs, axes)
        #: The merged manifest with each distinct study, and the inputs that come from that study.
        self.studies = [(self._with_study(joined, same[0]), same) for same in alike.values()]
        #: A store has one latest study. This is the one that lacks most, or else the largest.
        self.manifest = max((manifest for manifest, _ in self.studies), key=self._priority)

    def _with_study(self, joined: Manifest, source: Input) -> Manifest:
        """A cell's checkpoint holds in every study that has the same rule for stopping."""
        manifest = dataclasses.replace(joined, alpha=source.found.manifest.alpha)
        manifest = manifest.with_request(source.whole_request())
        if not manifest.request.precision:
            return manifest

        rule = stopping_rule(manifest.request, manifest.alpha)
        checkpoints: dict[Cell, Checkpoint] = from_the_start(manifest).checkpoints
        for one in self.inputs:
            if stopping_rule(one.whole_request(), one.found.manifest.alpha) != rule:
                continue
            for cell, reached in one.checkpoints.items():
                known = checkpoints.get(cell)
                if reached.verdict or (known and known.replications < reached.replications):
                    checkpoints[cell] = reached
        return manifest.with_request(dataclasses.replace(manifest.request, checkpoints=checkpoints))

    def _missing(self, manifest: Manifest) -> list[Span]:
        return [span for spans in manifest.missing(self.progress) for span in spans]

    def _priority(self, manifest: Manifest) -> tuple[int, ...]:
        lacking, request = sum(span.results for span in self._missing(manifest)), manifest.request
        size = len(list(manifest.requested_cells())) * len(request.methods) * request.longest
        return not manifest.is_complete(self.progress), lacking, size

    def missing_in_words(self) -> Iterator[str]:
        """What the inputs' studies ask for and no input has."""
        unfinished = [(m, inputs) for m, inputs in self.studies if not m.is_complete(self.progress)]
        for manifest, inputs in unfinished:
            spans = self._missing(manifest)
            results = plural(sum(span.results for span in spans), "result")
            at_least = "" if manifest.request.is_settled else "at least "
            lack = f"{at_least}{results} in {plural(len({span.cell for span in spans}), 'cell')}"
            whose = f" from the study of {inputs[0].name}" if len(self.studies) > 1 else ""
            yield f"Still missing{whose}: {lack if spans else 'true values or precision checks'}."
            yield from _parts_in_words(inputs)
        if unfinished:
            yield "Finish the inputs and merge again, or run the study on the merged store."
        else:
            yield "Nothing that was asked for is missing."
        for manifest, inputs in self.studies:
            if manifest is self.manifest and len(self.studies) > 1:
                yield (
                    f"The inputs come from {len(self.studies)} studies, and what none of them "
                    f"asked for stays empty. `xicalc status` follows the study of "
                    f"{inputs[0].name}, and alpha is {manifest.alpha:g} as in that one."
                )


def _joined(inputs: list[Input], axes: Axes) -> Manifest:
    """All but the latest study. The input with most entries on an axis sets their order."""
    manifests = [one.found.manifest for one in inputs]
    entries: dict[Any, Any] = {}
    truths: dict[Any, Any] = {}
    for one in inputs:
        for place, entry in one.entries.items():
            known = entries.setdefault(place, entry)
            if entry.caveat and known.is_repeatable:
                entries[place] = dataclasses.replace(known, caveat=entry.caveat)
        for key, truth in one.truths.items():
            if key not in truths or truths[key].source == NOT_NEEDED:
                truths[key] = truth
    order = {}
    for axis in ENTRY_AXES:
        longest_first = sorted((one.order[axis] for one in inputs), key=len, reverse=True)
        order[axis] = tuple(dict.fromkeys(itertools.chain(*longest_first)))
    runs = {json.dumps(run, sort_keys=True): run for own in manifests for run in own.runs}
    return Manifest(
        seed=manifests[0].seed,
        chunk=max(own.chunk for own in manifests),
        entries={axis: tuple(entries[axis, i] for i in axes[axis].values()) for axis in ENTRY_AXES},
        sigma=tuple(axes["sigma"]),
        n=tuple(axes["n"]),
        replications=max(own.replications for own in manifests),
        order=order,
        unpaired=frozenset(_pairs(order).difference(*(one.pairs for one in inputs))),
        truths=truths,
        runs=tuple(sorted(runs.values(), key=lambda run: run["started"])),
    )


def _pairs(order: dict[str, tuple[int, ...]]) -> set[Pair]:
    return set(itertools.product(*(order[axis] for axis in _PAIR)))


def _parts_in_words(inputs: list[Input]) -> Iterator[str]:
    """The parts of a study that are not among its inputs, and those that are unfinished."""
    parts = [(part, one.found) for one in inputs if (part := one.found.manifest.request.part)]
    given = {part for part, _ in parts}
    whole = {(k, count) for count in {count for _, count in given} for k in range(1, count + 1)}
    finished = {part for part, found in parts if found.manifest.is_complete(found.progress)}
    for state, which in (("not given", whole - given), ("unfinished", given - finished)):
        names = [f"{k}/{count}" for k, count in sorted(which)]
        more = len(names) - _MOST_PARTS_NAMED
        if names:
            listed = ", ".join(names[:_MOST_PARTS_NAMED])
            yield f"  Parts that are {state}: {listed}{f' and {more:,} more' if more > 0 else ''}"
