"""The errors and warnings that users' code gave, counted for each method in each cell."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pipeline.store.progress import Cell, MethodKey

ERROR, WARNING = "error", "warning"

#: Distinct messages that are kept, for one method in one cell and in the whole store. Further ones
#: still count in the totals.
MOST_MESSAGES_A_SERIES = 10
MOST_MESSAGES = 5000
MOST_CHARACTERS = 300


class Problem(NamedTuple):
    """In how many replications a message came up, and in which first.

    With an empty `entry` and `message` it is the total for that severity, whatever the message.
    """

    cell: Cell
    method: MethodKey
    severity: str
    #: The user's code that gave it, such as "estimator mine".
    entry: str
    message: str
    replications: int
    first: int


class Problems:
    """A message is never removed, so counts only grow, and of two records the larger is right."""

    def __init__(self, records: Iterable[Problem] = ()) -> None:
        self._series: dict[tuple[Cell, MethodKey], dict[tuple[str, str, str], Problem]] = {}
        self._messages = 0
        for record in records:
            known = self._series.setdefault(record[:2], {})
            self._messages += bool(record.message) and record[2:5] not in known
            known[record[2:5]] = max(
                record, known.get(record[2:5], record), key=lambda problem: problem.replications
            )

    def __iter__(self) -> Iterator[Problem]:
        return (problem for known in self._series.values() for problem in known.values())

    def of(self, cell: Cell, method: MethodKey) -> list[Problem]:
        return list(self._series.get((cell, method), {}).values())

    def total(self, cell: Cell, method: MethodKey, severity: str) -> int:
        """How many replications had at least one error, or at least one warning."""
        found = self._series.get((cell, method), {}).get((severity, "", ""))
        return found.replications if found else 0

    def add(self, new: Problem) -> None:
        """Count a problem of replications that have not been counted before."""
        known = self._series.setdefault(new[:2], {})
        if old := known.get(new[2:5]):
            count, first = old.replications + new.replications, min(old.first, new.first)
            known[new[2:5]] = new._replace(replications=count, first=first)
        elif not new.message:
            known[new[2:5]] = new
        elif self._messages < MOST_MESSAGES:
            alike = sum(bool(p.message) and p.severity == new.severity for p in known.values())
            if alike < MOST_MESSAGES_A_SERIES:
                known[new[2:5]] = new
                self._messages += 1
