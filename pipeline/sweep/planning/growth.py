"""Add a study to a store's manifest: its entries, its cells, and what it asks for."""

import dataclasses
import itertools
from collections.abc import Collection, Sequence
from typing import Any

from pipeline.errors import InputError
from pipeline.schema import ENTRY_AXES
from pipeline.store.manifest import Manifest, Pair, Request
from pipeline.store.progress import Cell
from pipeline.study.entry import Entry
from pipeline.study.spec import Study
from pipeline.sweep.planning.differences import counterparts, differences, differences_in_families
from pipeline.sweep.planning.true_values import kept_truths, state_true_xi, stated_by_functions
from pipeline.sweep.precision import from_the_start, stopping_rule


def grown(old: Manifest, study: Study, same_results: Collection[Entry] = ()) -> Manifest:
    """Raises InputError if the study would give other numbers than those stored.

    The code of the study's entries in `same_results` may differ from what is stored.
    """
    clashes = [f"seed: {old.seed} in the store, {study.seed} now"] if old.seed != study.seed else []
    entries = {axis: list(listed) for axis, listed in old.entries.items()}
    index_of = {}
    for index, stored, entry in counterparts(old, study):
        clashes += differences(stored, entry, ignore_code=entry in same_results)
        entries[entry.kind][index] = dataclasses.replace(entry, caveat=stored.caveat)
        index_of[entry.kind, entry.label] = index
    for entry in itertools.chain.from_iterable(map(study.entries, ENTRY_AXES)):
        if (entry.kind, entry.label) not in index_of:
            index_of[entry.kind, entry.label] = len(entries[entry.kind])
            entries[entry.kind].append(entry)
    asked = {
        axis: tuple(index_of[axis, entry.label] for entry in study.entries(axis))
        for axis in ENTRY_AXES
    }
    n, asked_n = _extend(old.n, study.n)
    sigma, asked_sigma = _extend(old.sigma, study.sigma)
    if not all(model.uses_sigma for model in study.models):
        sigma, _ = _extend(sigma, [None])
    paired = {tuple(index_of[e.kind, e.label] for e in pair) for pair in study.methods("interval")}
    grid = asked, asked_sigma, asked_n, study.replications, study.precision
    request = Request(*grid, unpaired=frozenset(_pairs(asked) - paired))
    order = {axis: _order(old.order[axis], asked[axis]) for axis in ENTRY_AXES}
    manifest = dataclasses.replace(
        old,
        entries={axis: tuple(listed) for axis, listed in entries.items()},
        sigma=sigma,
        n=n,
        alpha=study.alpha,
        request=request,
        order=order,
        unpaired=frozenset(_pairs(order) - (_pairs(old.order) - old.unpaired) - paired),
        truths=kept_truths(old, entries),
    )
    for axis in ENTRY_AXES:
        clashes += differences_in_families(old.shown(axis), study.entries(axis))
    clashes += state_true_xi(manifest, study)
    if clashes:
        raise InputError(
            "the study differs from what the store holds, and old and new results must not mix:\n"
            + "".join(f"  {clash}\n" for clash in clashes[:20])
            + "Undo the change, give a changed entry a new label, or use a new store. "
            "--redo LABEL replaces an entry's results. If an edit to your code changes no result, "
            "--same-results LABEL checks that and keeps them."
        )
    manifest.truths.update(stated_by_functions(manifest, study.time_limit))
    return manifest.with_request(_with_checkpoints(manifest, old))


def _pairs(indices: dict[str, tuple[int, ...]]) -> set[Pair]:
    return set(itertools.product(indices["estimator"], indices["interval"]))


def _with_checkpoints(new: Manifest, old: Manifest) -> Request:
    """Each cell goes on from where it was, unless its true values or the rule have changed."""
    if not new.request.precision:
        return new.request

    def true_values(manifest: Manifest, cell: Cell) -> Any:
        return [manifest.true_value(*cell[:2], i) for i in new.request.entries["estimator"]]

    is_same_rule = stopping_rule(old.request, old.alpha) == stopping_rule(new.request, new.alpha)
    known = old.request.checkpoints if is_same_rule else {}
    known = {c: at for c, at in known.items() if true_values(old, c) == true_values(new, c)}
    checkpoints = {
        cell: known.get(cell, first) for cell, first in from_the_start(new).checkpoints.items()
    }
    return dataclasses.replace(new.request, checkpoints=checkpoints)


def _extend(axis: Sequence[Any], wanted: Sequence[Any]) -> tuple[tuple[Any, ...], tuple[int, ...]]:
    """The axis with new values at its end, and the indices of all that are wanted."""
    index = {value: i for i, value in enumerate(dict.fromkeys([*axis, *wanted]))}
    return tuple(index), tuple(index[value] for value in wanted)


def _order(shown: tuple[int, ...], asked: tuple[int, ...]) -> tuple[int, ...]:
    """A study sets the order, unless it only picks from what is there."""
    return shown if set(asked) < set(shown) else tuple(dict.fromkeys([*asked, *shown]))
