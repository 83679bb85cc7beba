"""The true values in a plan: those that a study states, and the stored ones that still hold."""

from collections.abc import Iterator, Mapping, Sequence

from pipeline.store.manifest import NOT_NEEDED, STATED, Manifest, Truth, TruthKey
from pipeline.study.entry import Entry
from pipeline.study.spec import Study
from pipeline.study.targets import target_of
from pipeline.worker.true_values import from_target_function


def kept_truths(old: Manifest, entries: Mapping[str, Sequence[Entry]]) -> dict[TruthKey, Truth]:
    """Without those of estimators whose target has changed, or whose code or model's code has.

    An edit that leaves the stored results as they are may still matter in larger samples.
    """

    def basis(listed: Mapping[str, Sequence[Entry]], key: TruthKey) -> tuple[object, ...]:
        model, estimator = listed["model"][key[0]], listed["estimator"][key[2]]
        return target_of(estimator), estimator.fingerprint, model.fingerprint

    return {
        key: truth
        for key, truth in old.truths.items()
        if len(key) == 2 or basis(old.entries, key) == basis(entries, key)
    }


def stated_by_functions(manifest: Manifest, time_limit: float | None) -> dict[TruthKey, Truth]:
    """Target functions are asked in every run, so that a change in a file they read shows too."""
    estimators = manifest.entries["estimator"]
    indices = [i for i in manifest.request.entries["estimator"] if estimators[i].target_code]
    keys = dict.fromkeys((*cell[:2], i) for i in indices for cell in manifest.requested_cells())
    return {key: from_target_function(manifest, key, time_limit) for key in keys}


def state_true_xi(manifest: Manifest, study: Study) -> Iterator[str]:
    """Enter the true ξ that the study states, and yield where it contradicts the store."""
    sigma_index = {sigma: index for index, sigma in enumerate(manifest.sigma)}
    for model, entry in zip(manifest.request.entries["model"], study.models, strict=True):
        stated = study.stated_xi(entry)
        for sigma in study.sigmas_of(entry):
            indices = model, sigma_index[sigma]
            now = Truth(stated[sigma], 0.0, STATED) if sigma in stated else None
            was = manifest.truths.get(indices)
            if was and was.source != NOT_NEEDED and was != now and (now or was.source == STATED):
                yield (
                    f"{manifest.describe(*indices)}: true_xi is {was.value} ({was.source}) in the "
                    f"store, {now.value if now else 'not stated'} now"
                )
            elif now:
                manifest.truths[indices] = now
