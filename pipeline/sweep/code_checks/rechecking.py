"""Compute a few stored replications again, to see that users' code still gives the same.

Where the fingerprint agrees, this is a quick routine that catches what it cannot see, such as a
data file. Where it does not, or is an older release's, this decides, and so takes more care.
"""

import collections
import contextlib
import dataclasses
import functools
import itertools
import math
import time
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from pipeline.errors import DamagedStoreError, InputError
from pipeline.store import chunk_format
from pipeline.store.manifest import NOT_NEEDED, Manifest
from pipeline.store.progress import Cell, MethodKey
from pipeline.store.reading import Snapshot
from pipeline.study.entry import Entry
from pipeline.study.labels import listed
from pipeline.sweep.code_checks import trials
from pipeline.sweep.code_checks.trials import Caveats, NoVerdict, Say
from pipeline.text import plural
from pipeline.worker import randomness_probes
from pipeline.worker.sampling import Source
from pipeline.worker.simulate import Replicated, replicate
from pipeline.worker.true_values import known_xi

_MOST_CELLS = 12
_MOST_STORED = 65_536
_QUICK_SECONDS = 0.05
#: Another processor or version of a library may change the last digits.
_TOLERANCE = 1e-9
#: How often unchanged code is refused where only distributions can be compared.
_FALSE_ALARMS = 1e-8

Series = tuple[Cell, MethodKey]


class _Effort(NamedTuple):
    """The most that is spent on one entry."""

    replications: int
    seconds: float


_ROUTINE, _DECIDING = _Effort(25, 1.0), _Effort(256, 5.0)
#: More entries than this share the time of so many.
_MOST_IN_FULL = 5


def recheck(
    found: Snapshot,
    manifest: Manifest,
    say: Say,
    time_limit: float | None = None,
    same_results: Collection[Entry] = (),
) -> Caveats:
    """Refuse code that gives other results now, and find those that cannot be computed again.

    `manifest` is that of the store, with its caveats and the study's code. For those in
    `same_results`, every bit must agree.
    """
    if not any(entry.code for entry in manifest.all_entries):
        return {}
    series_of: dict[tuple[str, int], list[Series]] = collections.defaultdict(list)
    for cell, method, _ in found.progress.series():
        for axis, index in [("model", cell[0]), *method.entries]:
            if manifest.entries[axis][index].code and manifest.keeps(cell, method):
                series_of[axis, index].append((cell, method))
    caveats, checks = Caveats(), []
    deadline = time.monotonic() + trials.TOTAL_SECONDS
    for (axis, index), series in series_of.items():
        entry, stored = manifest.entries[axis][index], found.manifest.entries[axis][index]
        is_exact = entry in same_results
        check = _Check(found, manifest, stored, entry, is_exact, caveats, time_limit, say)
        if check.decides or time.monotonic() < deadline:
            check.run(series, share=min(1, _MOST_IN_FULL / len(series_of)))
        checks.append(check)
    for line in _conclusions(checks):
        say(line)
    return caveats


def _conclusions(checks: list["_Check"]) -> Iterator[str]:
    confirmed, unconfirmed, unchecked = [], [], []
    for check in checks:
        if check.is_exact and not check.compared:
            raise InputError(
                f"the edit to the {check.entry} cannot be checked: its results cannot be repeated, "
                "or need other code of yours that the study lacks. Use --redo to replace them."
            )
        if check.is_exact:
            results = f"{plural(check.compared, 'result')} that were tried again"
            yield f"The edited {check.entry} gives the same bits in {results}."
        elif check.decides and check.compared:
            confirmed.append(check)
        elif not check.entry.has_the_code_of(check.stored):
            unconfirmed.append(check.entry)
        elif not (check.compared or check.alike):
            unchecked.append(check.entry)
    versions = "Other versions of xicalc, Python or a library stored"
    if confirmed:
        results = plural(sum(check.compared for check in confirmed), "result")
        entries = listed([check.entry for check in confirmed])
        yield f"{versions} {entries}. So {results} were computed again, and they are the same."
    if unconfirmed:
        yield (
            f"{versions} {listed(unconfirmed)}, with results that cannot be computed again here. "
            "An edit since then could go unnoticed: if you made one, use --redo."
        )
    if unchecked:
        yield f"Stored results of {listed(unchecked)} were not checked: it is slow or fails here."


@dataclasses.dataclass
class _Check:
    """The check of one entry."""

    found: Snapshot
    manifest: Manifest
    stored: Entry
    entry: Entry
    is_exact: bool
    caveats: Caveats
    time_limit: float | None
    say: Say
    #: How many results of each series agreed.
    _agreed: collections.Counter[Series] = dataclasses.field(default_factory=collections.Counter)
    #: How many could be compared only in their distribution.
    alike: int = 0
    _has_said_why: bool = False

    @property
    def compared(self) -> int:
        return sum(count for one, count in self._agreed.items() if self._is_repeatable(one))

    @property
    def decides(self) -> bool:
        is_older = self.stored.fingerprint_versions is None
        return self.is_exact or is_older or not self.entry.has_the_code_of(self.stored)

    def run(self, series: list[Series], share: float) -> None:
        chosen, effort = self._chosen(series), _DECIDING if self.decides else _ROUTINE
        drawn_anew: dict[Series, list[np.ndarray]] = collections.defaultdict(list)
        seconds_left, deadline = share * effort.seconds, math.inf
        with contextlib.suppress(NoVerdict):
            for one, start, stop in self._stretches(chosen, effort):
                result = self._compute(one, start, stop)
                [now] = result.values
                with contextlib.suppress(DamagedStoreError):  # that is for `verify` to report
                    if not self._is_repeatable(one) or not self._agrees(one, start, now):
                        drawn_anew[one].append(now[0])
                seconds_left -= result.wall_seconds.sum()
                # Loading, reading the store and time-outs are not in that, and must end too.
                deadline = min(deadline, time.monotonic() + 10 * share * effort.seconds)
                if seconds_left < 0 or time.monotonic() > deadline:
                    break
        for one, parts in drawn_anew.items():
            with contextlib.suppress(DamagedStoreError):
                self._compare_distributions(one, np.concatenate(parts))
        if self.decides and self.entry.kind == "model":
            for model, sigma in dict.fromkeys(cell[:2] for cell, _ in chosen):
                self._compare_truth(model, sigma)

    def _chosen(self, series: list[Series]) -> list[Series]:
        """Those of a few cells that the study has the code for, the simplest first."""

        def users_entries(one: Series) -> list[Entry]:
            return [entry for entry in self.manifest.entries_behind(*one) if entry.source]

        runnable = [one for one in series if all(entry.code for entry in users_entries(one))]
        if not self.decides:  # many quick results show more than one slow one
            quick = [one for one in runnable if not self.found.seconds(*one) > _QUICK_SECONDS]
            runnable = quick or runnable
        cells = sorted({cell for cell, _ in runnable})
        places = np.linspace(0, len(cells) - 1, min(_MOST_CELLS, len(cells))).round()
        spread = {cells[int(place)] for place in places}
        return sorted(
            (one for one in runnable if one[0] in spread),
            key=lambda one: (len(users_entries(one)), self.manifest.n[one[0][2]]),
        )

    def _stretches(
        self, series: list[Series], effort: _Effort
    ) -> Iterator[tuple[Series, int, int]]:
        """The series in turn, with twice as many replications each time.

        For a decision the first with each error or warning is added, which an edit may well change.
        """
        for low, high in itertools.pairwise([0, *(2**k for k in range(9))]):
            for one in series:
                start, stop = self.found.progress.of(*one)[0]
                most = effort.replications if self._is_repeatable(one) else _DECIDING.replications
                if start + low < (stop := min(stop, start + high, start + most)):
                    yield one, start + low, stop
                if self.decides and low == 1:
                    firsts = {problem.first for problem in self.found.problems.of(*one)}
                    yield from ((one, k, k + 1) for k in sorted(firsts) if k >= stop)

    def _watch(self, entry: str, replication: int | None, seconds: float) -> None:
        if not self.decides:
            trials.give_up_if_slow(entry, replication, seconds)
        elif seconds > trials.CALL_SECONDS and not self._has_said_why:
            self._has_said_why = True
            self.say(f"Waiting for the {entry}, to see whether it still gives the stored results.")

    def _compute(self, series: Series, start: int, stop: int) -> Replicated:
        cell, method = series
        source, entries = Source.of(self.manifest, cell), self.manifest.entries_of(method)
        result = replicate(source, [entries], start, stop, "record", self.time_limit, self._watch)
        if result.failure:
            raise InputError(result.failure.explain(self.manifest.describe(*cell)))
        return result

    def _is_repeatable(self, series: Series) -> bool:
        entries = self.manifest.entries_behind(*series)
        return all(e.is_repeatable and (e.kind, e.label) not in self.caveats for e in entries)

    def _agrees(self, series: Series, start: int, now: np.ndarray) -> bool:
        """False if the results differ since they cannot be repeated. Other differences raise."""
        cell, method = series
        stop = start + now.shape[1]
        stored = np.array(
            [self.found.values(v, cell, method, start, stop) for v in method.variables]
        )
        same = now.view(np.uint64) == stored.view(np.uint64)
        self._agreed[series] += int((same | ~chunk_format.is_failed(now)).all(axis=0).sum())
        if not self.is_exact:
            same |= np.isclose(now, stored, rtol=_TOLERANCE, atol=1e-15)
        if not self.decides:  # a call may run out of time, or need something that only workers have
            same |= chunk_format.is_failed(now) | chunk_format.is_failed(stored)
        if same.all():
            return True
        column, row = np.argwhere(~same.T)[0].tolist()
        if self._find_caveat(series, start + column):
            return False
        where = f"{self.manifest.describe(*cell)}, replication {start + column}"
        what = f"{method.variables[row]} of {self.manifest.entries_of(method)[-1].label} at {where}"
        raise self._refusal(_was_and_is(what, stored[row, column], now[row, column]), series)

    def _find_caveat(self, series: Series, replication: int) -> bool:
        """Look for an entry behind a series whose results cannot be repeated, and note it."""
        cell, method = series
        source, entries = Source.of(self.manifest, cell), self.manifest.entries_of(method)
        before = self.found.manifest.entries_behind(*series)
        for place, entry in enumerate(self.manifest.entries_behind(*series)):
            if not entry.source:
                continue
            ask = functools.partial(trials.probe, entry, self.time_limit, watch=self._watch)
            subject = source, entries if entry.kind != "model" else None, replication
            is_older = before[place].fingerprint_versions is None
            with contextlib.suppress(NoVerdict):
                if entry.kind == "estimator" and any(other.source for other in entries[1:]):
                    subject = source, entries[:1], replication
                if not ask(randomness_probes.is_repeatable, *subject):
                    self.caveats[entry.kind, entry.label] = "unrepeatable"
                    return True
                if is_older and not ask(randomness_probes.was_repeatable, *subject):
                    self.caveats[entry.kind, entry.label] = "unseeded"
                    return True
        return False

    def _compare_distributions(self, series: Series, now: np.ndarray) -> None:
        from scipy import stats

        cell, method = series
        start, stop = self.found.progress.of(*series)[0]
        stop = min(stop, start + _MOST_STORED)
        stored = self.found.values(method.variables[0], cell, method, start, stop)
        stored, now = (values[np.isfinite(values)] for values in (stored, now))
        what = f"{self.manifest.entries_of(method)[-1].label} at {self.manifest.describe(*cell)}"
        if self.decides and self.entry.kind == "model" and _has_repeats(stored):
            raise InputError(
                f"the stored samples of the {self.entry} repeat, as {what} shows, so their Monte "
                "Carlo errors are too small. Use --redo to replace them with sound ones."
            )
        if min(stored.size, now.size) > 1:
            self.alike += now.size
            rounded = (np.round(values, 9) for values in (stored, now))
            if stats.ks_2samp(*rounded, method="asymp").pvalue < _FALSE_ALARMS:
                medians = _was_and_is(f"the median of {what}", np.median(stored), np.median(now))
                raise self._refusal(f"their distribution has changed, and {medians}", series)

    def _compare_truth(self, model: int, sigma: int) -> None:
        stored = self.found.manifest.truths.get((model, sigma))
        if stored is None or stored.source in ("stated", NOT_NEEDED):
            return
        what = f"true ξ of {self.manifest.describe(model, sigma)}"
        limit = self.time_limit and 10 * self.time_limit  # as when it was first found
        try:
            arguments = known_xi, self.entry, self.manifest.sigma[sigma]
            now = trials.probe(self.entry, limit, *arguments, watch=self._watch)
        except NoVerdict:
            raise self._refusal(f"finding {what} fails") from None
        value, tolerance = np.nan if now is None else now.value, 0 if self.is_exact else _TOLERANCE
        is_same = np.isclose(value, stored.value, rtol=0, atol=tolerance, equal_nan=True)
        if not is_same and (now or stored.source == "exact"):
            raise self._refusal(_was_and_is(what, stored.value, value))

    def _refusal(self, evidence: str, series: Series | None = None) -> InputError:
        if self.is_exact:
            problem = f"the edit to the {self.entry} does change results: {evidence}."
        else:
            behind = self.manifest.entries_behind(*series) if series else [self.entry]
            suspects = " or ".join(f"the {entry}" for entry in behind if entry.source)
            problem = (
                f"{suspects} no longer gives its stored results: {evidence}. Its code, a file that "
                "it reads or a library has changed, and old and new results must not mix."
            )
        return InputError(f"{problem} Undo the change, or use --redo to replace its results.")


def _was_and_is(what: str, stored: Any, now: Any) -> str:
    return f"{what} is {float(stored)!r} in the store, and {float(now)!r} now"


def _has_repeats(values: np.ndarray, length: int = 24) -> bool:
    """Whether a stretch of values comes twice, and is far too unlikely to do so by chance."""
    if values.size <= length:
        return False
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    stretches = np.lib.stride_tricks.sliding_window_view(codes, length)
    log_chances = np.log(counts / values.size)[stretches].sum(axis=1)
    unlikely = [stretch.tobytes() for stretch in stretches[log_chances < -45]]
    return len(set(unlikely)) < len(unlikely)
