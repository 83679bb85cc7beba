"""How a study's entries differ from those in a store, whose results they must not mix with."""

import dataclasses
from collections.abc import Iterator, Sequence

from pipeline.schema import ENTRY_AXES
from pipeline.store.manifest import Manifest
from pipeline.study.entry import Entry
from pipeline.study.spec import Study

#: Where the old and the new entries are, as messages say it.
Places = tuple[str, str]
_IN_A_RUN = ("in the store", "now")


def counterparts(manifest: Manifest, study: Study) -> Iterator[tuple[int, Entry, Entry]]:
    """For each entry of the study whose label is in the store: its index, stored entry, and it."""
    for axis in ENTRY_AXES:
        stored = manifest.entries[axis]
        index = {stored[i].label: i for i in manifest.order[axis]}
        for entry in study.entries(axis):
            if entry.label in index:
                yield index[entry.label], stored[index[entry.label]], entry


def differences(
    old: Entry, new: Entry, ignore_code: bool = False, places: Places = _IN_A_RUN
) -> Iterator[str]:
    """What would make the new entry's numbers differ from the old one's, in words."""
    before, now = ({"name": e.name, **e.parameters, "uses_sigma": e.uses_sigma} for e in (old, new))
    keys = ["name"] if old.name != new.name else list(before | now)
    changed = [key for key in keys if before.get(key) != now.get(key)]
    for key in changed:
        was, becomes = (values.get(key) for values in (before, now))
        was, becomes = ("the default" if value is None else value for value in (was, becomes))
        yield f"{new}: {key} is {was} {places[0]}, {becomes} {places[1]}"
    if not (changed or ignore_code):
        if old.vectorized != new.vectorized:
            was, becomes = old.vectorized, new.vectorized
            yield f"{new}: vectorized is {was} {places[0]}, {becomes} {places[1]}"
        elif not new.has_the_code_of(old):
            what = f"its code ({new.source})" if new.source else "the way that xicalc draws it"
            yield f"{new}: {what} has changed since its results were stored"


def agree(first: Entry, second: Entry) -> bool | None:
    """Whether two entries give the same numbers, or None if only running their code could tell."""
    if any(differences(first, second, ignore_code=True)) or first.vectorized != second.vectorized:
        return False
    return first.has_the_code_of(second)


def is_undecided(manifest: Manifest, stored: Entry, entry: Entry) -> bool:
    """Whether it takes a recheck to tell if a study's entry is the one in this store.

    Code that depends on no version has the fingerprint that release 1.1 gave it, though not 1.0.
    """
    if agree(stored, entry) is not None:
        return False
    has_release_1_0 = any(run["versions"]["xicalc"].startswith("1.0.") for run in manifest.runs)
    return bool(entry.fingerprint_versions) or has_release_1_0


def differences_in_families(
    old: Sequence[Entry], new: Sequence[Entry], places: Places = _IN_A_RUN
) -> Iterator[str]:
    """The entries of one `vary` are drawn as one curve, so all else about them must be the same."""

    def without_varied(entry: Entry) -> Entry:
        fixed = {key: value for key, value in entry.parameters.items() if key not in entry.varied}
        return dataclasses.replace(entry, label=entry.family or "", parameters=fixed)

    old_labels, new_labels = ({entry.label for entry in entries} for entries in (old, new))
    left_out = {(e.family, e.varied): e for e in old if e.label not in new_labels}
    added = {(e.family, e.varied): e for e in new if e.label not in old_labels}
    for key in (key for key in added if key in left_out and key[0]):
        pair = without_varied(left_out[key]), without_varied(added[key])
        yield from differences(*pair, ignore_code=True, places=places)
