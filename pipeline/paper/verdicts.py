"""From measurements with their errors to a verdict on a claim."""

import enum
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipeline.plots.canvas import cell_name
from pipeline.report.parts import Results
from pipeline.results.printing import with_error

Experiments = Mapping[str, Results]

Z = 3
RULE = (
    f"A cell is for or against a claim if it lies more than {Z} Monte Carlo standard errors inside "
    "or outside the claim's bounds, and is otherwise open. A claim holds if no cell is against it "
    "and at least three quarters are for it. With cells against it, it holds except in those if "
    "they are fewer than the cells for it, and otherwise it does not hold. A claim about most "
    "cases needs more than half of all cells on one side. Differences between methods are taken "
    "replication by replication, since the methods see the same samples."
)


class Verdict(enum.StrEnum):
    HOLDS = "holds"
    EXCEPT = "holds except in these cells"
    FAILS = "does not hold"
    UNDECIDED = "too few replications to tell"


@dataclass(frozen=True)
class Claim:
    """That a quantity lies between `low` and `high` in every cell, or in most."""

    section: str
    text: str
    quantity: str
    #: A row a cell: its coordinates, `value` and `error`.
    measure: Callable[[Experiments], pd.DataFrame]
    low: float = -math.inf
    high: float = math.inf
    most: bool = False

    @property
    def test(self) -> str:
        if math.isinf(self.low):
            return f"{self.quantity}: below {self.high:g}"
        bounds = (
            f"above {self.low:g}" if math.isinf(self.high) else f"{self.low:g} to {self.high:g}"
        )
        return f"{self.quantity}: {bounds}{' in most cells' if self.most else ''}"


@dataclass(frozen=True)
class Finding:
    claim: Claim
    verdict: Verdict
    measured: str
    tally: str
    #: The cells against the claim with their values, the furthest out first.
    against: list[str]


def judge(claim: Claim, cells: pd.DataFrame) -> Finding:
    inside = np.minimum(cells["value"] - claim.low, claim.high - cells["value"])
    cells = cells.assign(inside=inside).sort_values("inside")
    against = cells[cells["inside"] < -Z * cells["error"]]
    pro, con, total = int((cells["inside"] > Z * cells["error"]).sum()), len(against), len(cells)
    if claim.most:
        verdict = Verdict.HOLDS if 2 * pro > total else Verdict.UNDECIDED
        verdict = Verdict.FAILS if con and 2 * con >= total else verdict
    elif con:
        verdict = Verdict.EXCEPT if con < pro else Verdict.FAILS
    else:
        verdict = Verdict.HOLDS if pro and 4 * pro >= 3 * total else Verdict.UNDECIDED
    known = cells.dropna(subset="value").sort_values("value").to_dict("records")
    ends = dict.fromkeys(_value(cell) for cell in known[:1] + known[-1:])
    return Finding(
        claim,
        verdict,
        " to ".join(ends) or "nothing yet",
        f"{pro} for, {con} against, {total - pro - con} open",
        [f"{_name(cell)}: {_value(cell)}" for cell in against.to_dict("records")],
    )


def _value(cell: Mapping[Any, Any]) -> str:
    return with_error(cell["value"], cell["error"]).removesuffix(" ±0")


def _name(cell: Mapping[Any, Any]) -> str:
    place = cell_name(cell.get("model", ""), cell.get("sigma", math.nan), cell.get("n", math.nan))
    return ", ".join(filter(None, [place, cell.get("estimator"), cell.get("interval")]))
