"""Planning: from a study and what is stored to the new manifest and what is missing. No I/O."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

from pipeline.errors import InputError
from pipeline.store.manifest import KINDS, Manifest, Request, Truth
from pipeline.store.progress import Progress, Span
from pipeline.study.entries import Entry
from pipeline.study.spec import Study


@dataclasses.dataclass(frozen=True)
class Plan:
    manifest: Manifest
    #: What each cell lacks. Those that lack most come first, so interruptions starve none.
    spans: list[list[Span]]
    #: Places of model and σ that lack true ξ.
    truths: list[tuple[int, int]]

    @property
    def has_work(self) -> bool:
        return bool(self.spans or self.truths)


def plan(study: Study, stored: Manifest | None, progress: Progress) -> Plan:
    """Raises InputError if the study would give other numbers than those stored."""
    manifest = _grown(stored or Manifest(study.seed), study, progress)
    outputs, cells = manifest.request.outputs, list(manifest.requested_cells())
    spans = filter(None, (progress.missing(cell, outputs, study.replications) for cell in cells))
    places = dict.fromkeys(cell[:2] for cell in cells)
    return Plan(
        manifest,
        sorted(spans, key=lambda missing: -sum(span.results for span in missing)),
        [place for place in places if place not in manifest.truths],
    )


def _grown(old: Manifest, study: Study, progress: Progress) -> Manifest:
    in_use = _places_in_use(progress)
    clashes = [f"seed: {old.seed} in the store, {study.seed} now"] if old.seed != study.seed else []
    axes: dict[str, Any] = {}
    places: dict[str, Any] = {}
    for key in KINDS:
        new: Sequence[Entry] = getattr(study, key)
        labels, places[key] = _extend([e.label for e in getattr(old, key)], [e.label for e in new])
        entries = dict(enumerate(getattr(old, key)))
        for place, entry in zip(places[key], new, strict=True):
            # Code that failed before it stored anything may be mended under the same label.
            is_free = place not in entries or (entry.source and place not in in_use[key])
            clashes += [] if is_free else _differences(entries[place], entry)
            entries[place] = entry
        axes[key] = tuple(entries[place] for place in range(len(labels)))
    axes["n"], places["n"] = _extend(old.n, study.n)
    axes["sigma"], places["sigma"] = _extend(old.sigma, study.sigma)
    if not all(model.uses_sigma for model in study.models):
        axes["sigma"], _ = _extend(axes["sigma"], [None])
    manifest = dataclasses.replace(
        old,
        **axes,
        replications=max(old.replications, study.replications),
        request=Request(**places, replications=study.replications),
        order={key: _order(old.order.get(key, []), places[key]) for key in KINDS},
        truths={p: t for p, t in old.truths.items() if old.models[p[0]] == axes["models"][p[0]]},
    )
    clashes += _state_truths(manifest, study)
    if clashes:
        raise InputError(
            "the study differs from what the store holds, and old and new results must not mix:\n"
            + "".join(f"  {clash}\n" for clash in clashes[:20])
            + "Undo the change, give a changed entry a new label, or use a new store."
        )
    return manifest


def _extend(axis: Sequence[Any], wanted: Sequence[Any]) -> tuple[tuple[Any, ...], list[int]]:
    """The axis with new values at its end, and the places of all that are wanted."""
    place = {value: i for i, value in enumerate(dict.fromkeys([*axis, *wanted]))}
    return tuple(place), [place[value] for value in wanted]


def _order(shown: list[int], asked: list[int]) -> list[int]:
    """A study sets the order, unless it only picks from what is there."""
    return shown if set(asked) < set(shown) else list(dict.fromkeys([*asked, *shown]))


def _places_in_use(progress: Progress) -> dict[str, set[int]]:
    outputs = {output for known in progress.cells.values() for output in known}
    return {
        "models": {cell[0] for cell in progress.cells},
        "estimators": {output[0] for output in outputs},
        "intervals": {output[1] for output in outputs},
    }


def _differences(old: Entry, new: Entry) -> Iterator[str]:
    before, now = ({"name": e.name, **e.parameters, "uses_sigma": e.uses_sigma} for e in (old, new))
    keys = ["name"] if old.name != new.name else list(before | now)
    changed = [key for key in keys if before.get(key) != now.get(key)]
    for key in changed:
        was, becomes = (values.get(key) for values in (before, now))
        was, becomes = ("the default" if value is None else value for value in (was, becomes))
        yield f"{new.kind} {new.label}: {key} is {was} in the store, {becomes} now"
    if not changed and old.fingerprint != new.fingerprint:
        what = f"its code ({new.source})" if new.source else "the way that xicalc draws it"
        yield f"{new.kind} {new.label}: {what} has changed since its results were stored"


def _state_truths(manifest: Manifest, study: Study) -> Iterator[str]:
    """Enter the true ξ that the study states, and yield where it contradicts the store."""
    sigma_place = {sigma: place for place, sigma in enumerate(manifest.sigma)}
    for model, entry in zip(manifest.request.models, study.models, strict=True):
        stated = study.stated_xi(entry)
        for sigma in study.sigmas_of(entry):
            place = model, sigma_place[sigma]
            now = Truth(stated[sigma], 0.0, "stated") if sigma in stated else None
            was = manifest.truths.get(place)
            if was and was != now and (now or was.source == "stated"):
                yield (
                    f"{manifest.describe(*place)}: true_xi is {was.value} ({was.source}) in the "
                    f"store, {now.value if now else 'not stated'} now"
                )
            elif now:
                manifest.truths[place] = now
