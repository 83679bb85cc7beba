"""From measurements with their errors to a verdict on a claim."""

import enum
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from pipeline.formats.digits import with_error
from pipeline.plots.canvas import cell_name
from pipeline.report.contents import Results
from pipeline.text import plural

Experiments = Mapping[str, Results]

Z = 3


class Verdict(enum.StrEnum):
    HOLDS = "holds"
    EXCEPT = "holds except in these cells"
    NOT_AS_STATED = "does not hold as stated"
    FAILS = "does not hold"
    UNDECIDED = "too few replications to tell"

    @property
    def heading(self) -> str:
        """For places where no list of cells follows."""
        return "holds with exceptions" if self is Verdict.EXCEPT else self.value


RULES = (
    "Each claim has a test: a quantity, and the bounds within which it must lie. The number that "
    "stands for a phrase such as “almost unbiased” is ours. The quantity is measured in each cell, "
    "which is usually one model, σ and n.",
    f"A claim holds in a cell if the value lies more than {Z} Monte Carlo standard errors inside "
    "the bounds, and fails there if it lies that far outside. Otherwise the cell is open.",
    "A claim holds if it fails in no cell and holds in at least three quarters of them.",
    "A claim about all cases (“always”, “every model”, “best”) does not hold as stated if it fails "
    "in even one cell.",
    "Any other claim that fails in some cells holds with those exceptions, if it holds in more "
    "cells than it fails in. Otherwise it does not hold.",
    "A claim about most cases needs more than half of all cells on one side.",
    "All methods see the same samples, so their differences are taken replication by replication, "
    "with pipeline.compare.",
)


@dataclass(frozen=True)
class Claim:
    """That a quantity lies between `low` and `high`."""

    section: str
    text: str
    quantity: str
    #: Gives a row for each cell: its coordinates, `value` and `error`.
    measure: Callable[[Experiments], pd.DataFrame]
    low: float = -math.inf
    high: float = math.inf
    #: Whether the paper says so of all cases, of most, or without saying of which.
    scope: Literal["all", "most", "general"] = "general"

    @property
    def test(self) -> str:
        if math.isinf(self.low):
            return f"{self.quantity}: below {self.high:g}"
        bounds = (
            f"above {self.low:g}" if math.isinf(self.high) else f"{self.low:g} to {self.high:g}"
        )
        return f"{self.quantity}: {bounds}{' in most cells' if self.scope == 'most' else ''}"


@dataclass(frozen=True)
class Finding:
    claim: Claim
    verdict: Verdict
    #: The lowest and the highest value with their errors, or the only one.
    extremes: list[str]
    cells: int
    cells_for: int
    #: The cells against the claim with their values, the furthest out first.
    against: list[str]

    @property
    def measured(self) -> str:
        return " to ".join(self.extremes) or "nothing yet"

    @property
    def cells_open(self) -> int:
        return self.cells - self.cells_for - len(self.against)

    @property
    def tally(self) -> str:
        return f"{self.cells_for} for, {len(self.against)} against, {self.cells_open} open"

    @property
    def tally_in_words(self) -> str:
        words = f"It holds in {self.cells_for} of {plural(self.cells, 'cell')}"
        words += f" and fails in {len(self.against)}" if self.against else ""
        return words + (f", with {self.cells_open} open." if self.cells_open else ".")


def judge(claim: Claim, cells: pd.DataFrame) -> Finding:
    inside = np.minimum(cells["value"] - claim.low, claim.high - cells["value"])
    cells = cells.assign(inside=inside).sort_values("inside")
    against = cells[cells["inside"] < -Z * cells["error"]]
    cells_for = int((cells["inside"] > Z * cells["error"]).sum())
    known = cells.dropna(subset="value").sort_values("value").to_dict("records")
    return Finding(
        claim,
        _verdict(claim.scope, cells_for, len(against), len(cells)),
        list(dict.fromkeys(_value(cell) for cell in known[:1] + known[-1:])),
        len(cells),
        cells_for,
        [f"{_name(cell)}: {_value(cell)}" for cell in against.to_dict("records")],
    )


def _verdict(scope: str, cells_for: int, against: int, total: int) -> Verdict:
    if scope == "most":
        if against and 2 * against >= total:
            return Verdict.FAILS
        return Verdict.HOLDS if 2 * cells_for > total else Verdict.UNDECIDED
    if not against:
        return Verdict.HOLDS if cells_for and 4 * cells_for >= 3 * total else Verdict.UNDECIDED
    if scope == "all":
        return Verdict.NOT_AS_STATED
    return Verdict.EXCEPT if against < cells_for else Verdict.FAILS


def _value(cell: Mapping[Any, Any]) -> str:
    return with_error(cell["value"], cell["error"]).removesuffix(" ±0")


def _name(cell: Mapping[Any, Any]) -> str:
    return ", ".join(filter(None, [cell_name(cell), cell.get("estimator"), cell.get("interval")]))
