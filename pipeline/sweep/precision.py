"""Decide where each cell stops, in a study that asks for a precision.

A cell is looked at only at fixed checkpoints, and stops at the first at which its own replications
meet every target. So neither workers nor interruptions matter, and a tighter target never stops
earlier. The test uses an upper bound for each error, so that a cell does not stop on luck.
"""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from pipeline.measures.definitions import SHARES, term_of
from pipeline.schema import KINDS
from pipeline.store.manifest import NOT_NEEDED, Checkpoint, Manifest, Request, Truth
from pipeline.store.progress import Cell, MethodKey, Span, chunk_numbers
from pipeline.store.reading import Snapshot

FIRST_CHECKPOINT = 1000
#: How many of its own standard errors are added to an estimated variance.
_MARGIN = 2.0


def next_checkpoint(replications: int) -> int:
    """A fifth more, so that a cell overshoots by little and is looked at a few dozen times."""
    return replications + max(replications // 500 * 100, 100)


def from_the_start(manifest: Manifest) -> Request:
    """The request with every cell at its first checkpoint."""
    first = Checkpoint(min(FIRST_CHECKPOINT, manifest.request.replications))
    checkpoints = dict.fromkeys(manifest.requested_cells(), first)
    return dataclasses.replace(manifest.request, checkpoints=checkpoints)


def stopping_rule(request: Request, alpha: float) -> tuple[object, ...]:
    """All that decides where a cell stops, apart from its values and true values."""
    return request.precision, request.replications, set(request.methods), alpha


def power_sums(term: np.ndarray) -> np.ndarray:
    """The sums of the powers 0 to 4 of the defined values."""
    term = term[~np.isnan(term)]
    squares = term * term
    parts = term, squares, squares * term, squares * squares
    return np.array([term.size, *(part.sum() for part in parts)])


def error_bound(sums: np.ndarray, is_share: bool) -> float:
    """An upper bound for the standard error of a mean, from its `power_sums`.

    It is 0 without any defined value, since more replications are then unlikely to bring one.
    """
    count = sums[0]
    if count < 2:
        return math.inf if count else 0.0
    _, mean, second, third, fourth = sums / count
    if is_share:  # the share nearest to one half in Wilson's interval
        weight = _MARGIN**2 / count
        reach = math.sqrt(weight * mean * (1 - mean) + weight**2 / 4)
        distance = max(abs(mean - 0.5) - reach, 0) / (1 + weight)
        return math.sqrt((0.25 - distance**2) / (count - 1))
    variance = max(second - mean**2, 0)
    central = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
    variance += _MARGIN * math.sqrt(max(central - variance**2, 0) / count)
    return math.sqrt(variance / (count - 1))


def _held_against(manifest: Manifest, cell: Cell, method: MethodKey) -> Truth:
    """The true value of a method's estimator. A test needs none."""
    estimator = dict(method.entries).get("estimator")
    truth = None if estimator is None else manifest.true_value(*cell[:2], estimator)
    return truth or Truth(math.nan, 0.0, NOT_NEEDED)


class Precision:
    """Moves the checkpoints of one run on. It reads each whole chunk once."""

    def __init__(self) -> None:
        self._sums: dict[tuple[Cell, MethodKey, str], tuple[int, np.ndarray]] = {}
        #: A guess at the replications that each cell needs in the end.
        self.expected: dict[Cell, float] = {}

    def advance(self, found: Snapshot, cells: Iterable[Cell]) -> Request:
        """The request with these cells taken as far as their stored replications allow."""
        request = found.manifest.request
        checkpoints = dict(request.checkpoints)
        lacking = {key[:2] for key in found.manifest.lacking_truths()}
        for cell in (cell for cell in cells if cell[:2] not in lacking):
            count, verdict = checkpoints[cell]
            while not (verdict or found.progress.missing(Span(cell, request.methods, 0, count))):
                excess = self._excess(found, cell, count)
                if excess <= 1 or count >= request.replications:
                    verdict = "precise" if excess <= 1 else "capped"
                else:
                    self.expected[cell] = min(count * excess**2, request.replications)
                    count = min(next_checkpoint(count), request.replications)
            checkpoints[cell] = Checkpoint(count, verdict)
            self.expected[cell] = count if verdict else max(count, self.expected.get(cell, 0))
        return dataclasses.replace(request, checkpoints=checkpoints)

    def _excess(self, found: Snapshot, cell: Cell, count: int) -> float:
        """The largest ratio of an error to its target."""
        request, ratios = found.manifest.request, [0.0]
        for measure, target in (request.precision or {}).items():
            for method in (m for m in request.methods if measure in KINDS[m.kind].precision):
                truth = _held_against(found.manifest, cell, method)
                sums, below, above = self._summed(found, (cell, method, measure), count, truth)
                # The error of a simulated true ξ counts too, by how much it moves the measure.
                moved = (above[1] - below[1]) / (2 * max(sums[0], 1))
                error = math.hypot(error_bound(sums, measure in SHARES), moved)
                ratios.append(math.inf if math.isnan(error) else error / target)
        return max(ratios)

    @np.errstate(invalid="ignore", over="ignore")
    def _summed(
        self, found: Snapshot, key: tuple[Cell, MethodKey, str], count: int, truth: Truth
    ) -> np.ndarray:
        """Power sums at true ξ, and at one of its standard errors below and above."""
        (cell, method, measure), length = key, found.manifest.chunk
        start, total = self._sums.get(key, (0, np.zeros((3, 5))))
        for number in chunk_numbers(start, count, length) if start < count else ():
            first, stop = number * length, min((number + 1) * length, count)
            values = [found.values(name, cell, method, first, stop) for name in method.variables]
            shifts = (0, -truth.error, truth.error) if truth.error else (0,)
            terms = (
                term_of(measure, values, truth.value + s, found.manifest.alpha) for s in shifts
            )
            total = total + [power_sums(term) for term in terms]
            if stop - first == length:
                self._sums[key] = stop, total
        return total
