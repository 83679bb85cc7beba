"""Find the entries that a user means by a label, as for `--redo` or an interval's `estimators`."""

from collections.abc import Iterable, Iterator, Sequence

from pipeline.errors import InputError
from pipeline.settings.lenient_parsing import word
from pipeline.study.entry import Entry
from xicalc.checks import suggestion

#: The built-in estimators that a built-in interval serves, if it does not serve all.
_SERVED = {"calibrated": ("raw", "normalized")}


def as_labels(labels: str | Sequence[str] | None) -> list[str]:
    return [labels] if isinstance(labels, str) else [str(label) for label in labels or ()]


def listed(entries: Sequence[Entry]) -> str:
    """Entries as a message names them."""
    names = [f"the {entry}" for entry in entries[:5]]
    if len(entries) > 5:
        names.append(f"{len(entries) - 5:,} more")
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def matching(entries: Sequence[Entry], name: str) -> list[Entry]:
    """The entries that have this label, or else those of which it is the family."""
    name = name.strip()
    for key, wanted in (("label", name), ("family", name.removesuffix("(*)"))):
        for form in ("{1}", "{0}:{1}", "{0} {1}"):
            labelled = (entry for entry in entries if getattr(entry, key))
            if found := [e for e in labelled if form.format(e.kind, getattr(e, key)) == wanted]:
                return found
    return []


def named(entries: Sequence[Entry], names: Iterable[str], where: str) -> list[Entry]:
    """The entries that a user means by some labels."""
    chosen: list[Entry] = []
    for name in names:
        found = matching(entries, name)
        if not found:
            raise InputError(f"{where} has no entry {name!r:.300}. {_suggested(name, entries)}")
        if len(kinds := dict.fromkeys(entry.kind for entry in found)) > 1:
            choices = " or ".join(f"{kind}:{name}" for kind in kinds)
            raise InputError(f"several entries have the label {name!r}. Write {choices}.")
        chosen += found
    return chosen


def _suggested(name: str, entries: Sequence[Entry]) -> str:
    labels = dict.fromkeys(entry.family or entry.label for entry in entries)
    return suggestion(name, list(labels)[:50])


def estimators_of(interval: Entry, estimators: Sequence[Entry]) -> Sequence[Entry]:
    """The estimators that an interval goes with: those that it names, or else all it can serve.

    An unknown name raises ValueError.
    """
    if interval.estimators is not None:
        found = (_estimators_named(name, interval, estimators) for name in interval.estimators)
        labels = {entry.label for entries in found for entry in entries}
        return [entry for entry in estimators if entry.label in labels]
    if interval.source or interval.name not in _SERVED:
        return estimators
    served = [e for e in estimators if not e.source and e.name in _SERVED[interval.name]]
    return served or estimators  # with none to serve, the interval's own check says why


def _estimators_named(name: str, interval: Entry, estimators: Sequence[Entry]) -> list[Entry]:
    """By label or family, or else as the list of estimators has it."""
    found = matching(estimators, name) or [
        entry for entry in estimators if name == entry.source or word(name) == entry.label
    ]
    if not found:
        problem = f"intervals: {interval.label}: the study has no estimator {name!r}"
        raise ValueError(f"{problem}. {_suggested(name, estimators)}")
    return found


def pairing_in_words(intervals: Sequence[Entry], estimators: Sequence[Entry]) -> Iterator[str]:
    """A sentence for each interval that leaves estimators out without having been told to."""
    for interval in intervals:
        served = estimators_of(interval, estimators)
        if interval.estimators is None and len(served) < len(estimators):
            labels = ", ".join(entry.label for entry in served)
            others = ", ".join(entry.label for entry in estimators if entry not in served)
            yield f"The {interval} goes only with {labels}, since it cannot serve {others}."
