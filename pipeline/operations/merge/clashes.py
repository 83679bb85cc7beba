"""Find where stores mean different things by one name, so that their results must not mix."""

import collections
import itertools
import math
from collections.abc import Iterator

from pipeline.errors import InputError
from pipeline.operations.merge.inputs import Input, MergePlan
from pipeline.schema import ENTRY_AXES
from pipeline.store.manifest import NOT_NEEDED, STATED, Truth, TruthKey
from pipeline.store.progress import within
from pipeline.study.entry import Entry
from pipeline.study.targets import target_name, target_of
from pipeline.sweep.planning.differences import agree, differences, differences_in_families

_MOST_LINES = 20
#: Integrals and users' functions may round differently on another machine.
_TRUTH_TOLERANCE = 1e-9


def refuse_clashes(plan: MergePlan) -> None:
    first, *others = plan.inputs
    for other in others:
        if (seed := other.found.manifest.seed) != first.found.manifest.seed:
            raise InputError(
                f"only stores of one seed can be merged. The seed is {first.found.manifest.seed} "
                f"in {first.name}, and {seed} in {other.name}."
            )
    if clashes := [*_of_entries(plan.inputs), *_of_families(plan.inputs)] or list(_of_truths(plan)):
        raise InputError(
            "the stores differ under one label, and their results must not mix:\n"
            + "".join(f"  {clash}\n" for clash in clashes[:_MOST_LINES])
            + "Make the studies agree and run them again, with --redo LABEL where results change. "
            "Or remove the entry from one store with `xicalc drop`."
        )


def _of_entries(inputs: list[Input]) -> Iterator[str]:
    holders: dict[tuple[str, int], dict[Entry, list[Input]]] = collections.defaultdict(dict)
    for one in inputs:
        for place, entry in one.entries.items():
            holders[place].setdefault(entry, []).append(one)
    for place, variants in holders.items():
        for (first, ours), (second, theirs) in itertools.combinations(variants.items(), 2):
            here, there = places = f"in {ours[0].name}", f"in {theirs[0].name}"
            verdict = agree(first, second)
            has_other_target = first.kind == "estimator" and target_of(first) != target_of(second)
            if changes := list(differences(first, second, ignore_code=True, places=places)):
                yield from changes
            elif verdict is False:
                yield f"{first}: its code {here} is not the same as {there}"
            elif verdict is None and not _overlap(ours, theirs, place):
                yield (
                    f"{first}: its code {here} cannot be compared with that {there}, which other "
                    "versions stored. To check it, run both studies here with --same-results LABEL."
                )
            elif has_other_target and target_name(first) != target_name(second):
                targets = f"{target_name(first)} {here}, {target_name(second)} {there}"
                yield f"{first}: target is {targets}"
            elif has_other_target and not _share_a_truth(ours, theirs, place):
                yield f"{first}: the code of its target {here} is not the same as {there}"


def _overlap(ours: list[Input], theirs: list[Input], place: tuple[str, int]) -> bool:
    """Whether both sides hold a result of an entry. The merge then compares those bit for bit."""
    return any(
        within(other.progress.of(cell, method), *bounds)
        for one, other in itertools.product(ours, theirs)
        for cell, method, ranges in one.progress.series()
        if place in (("model", cell[0]), *method.entries)
        for bounds in ranges
    )


def _share_a_truth(ours: list[Input], theirs: list[Input], place: tuple[str, int]) -> bool:
    """Whether both sides hold a true value of an estimator. The merge then compares those."""
    return any(
        key[2:] == place[1:] and key in other.truths
        for one, other in itertools.product(ours, theirs)
        for key in one.truths
    )


def _of_families(inputs: list[Input]) -> Iterator[str]:
    for axis in ENTRY_AXES:
        lists = {tuple(one.found.manifest.shown(axis)): f"in {one.name}" for one in inputs}
        for ours, theirs in itertools.combinations(lists, 2):
            yield from differences_in_families(ours, theirs, (lists[ours], lists[theirs]))


def _of_truths(plan: MergePlan) -> Iterator[str]:
    seen: dict[TruthKey, tuple[Truth, str]] = {}
    for one in plan.inputs:
        for key, truth in one.truths.items():
            if truth.source == NOT_NEEDED:
                continue
            first, where = seen.setdefault(key, (truth, one.name))
            is_close = math.isclose(first.value, truth.value, abs_tol=_TRUTH_TOLERANCE)
            are_unknown = math.isnan(first.value) and math.isnan(truth.value)
            if not (is_close or are_unknown) or (first.source == STATED) != (
                truth.source == STATED
            ):
                estimators = plan.manifest.entries["estimator"]
                what = f"the true value of the {estimators[key[2]]}" if key[2:] else "true_xi"
                yield (
                    f"{plan.manifest.describe(*key[:2])}: {what} is {first.value} ({first.source}) "
                    f"in {where}, {truth.value} ({truth.source}) in {one.name}"
                )
