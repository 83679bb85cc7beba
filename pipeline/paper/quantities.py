"""The quantities that the paper's claims are about.

Each function gives a row for each cell: its coordinates, a `value` and its Monte Carlo `error`.
A claim picks its cells with `query`, in which `number` is the model's number in the paper.
"""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.measures.power_law import fit_variance
from pipeline.paper.terms import MODELS
from pipeline.paper.verdicts import Experiments
from pipeline.report.contents import Results
from pipeline.results.summary import compare
from pipeline.results.summary_rows import summary_table
from pipeline.schema import CELL

LEVEL = 0.9
#: The paper's two intervals. It centres Dette and Kroll's on the raw estimator.
LISTING_1 = {"estimator": "normalized", "interval": "m_out_of_n"}
DETTE_KROLL = {"estimator": "raw", "interval": "normal"}
RAW_LISTING_1 = {"estimator": "raw", "interval": "m_out_of_n"}
RAW, NORMALIZED = {"estimator": "raw"}, {"estimator": "normalized"}
PAPERS_RULE = "2 n^1/2"

Method = dict[str, str]


def _cells(rows: pd.DataFrame, measure: str) -> pd.DataFrame:
    number = rows["model"].map({name: number for number, name in MODELS.items()})
    return rows.assign(number=number, value=rows[measure], error=rows[f"{measure}_mcse"])


def summarized(results: Results, measure: str, **method: str) -> pd.DataFrame:
    rows = results.rows
    for axis, label in method.items():
        rows = rows[rows[axis] == label]
    return _cells(rows, measure)


@functools.lru_cache(maxsize=4)
def _comparison(results: Results, *pairs: tuple[str, tuple[str, str]]) -> pd.DataFrame:
    """Several claims use one comparison, which reads a whole store."""
    same = {axis: first for axis, (first, second) in pairs if first == second}
    differing: dict[str, Any] = {axis: pair for axis, pair in pairs if axis not in same}
    rows = summary_table(compare(results.cube.sel(same), **differing))
    return rows.drop(columns=[axis for axis, _ in pairs], errors="ignore")


def difference(results: Results, measure: str, first: Method, second: Method) -> pd.DataFrame:
    """The first method's measure less the second's, with the error of paired replications."""
    pairs = ((axis, (first[axis], second[axis])) for axis in first)
    return _cells(_comparison(results, *pairs), measure)


def coverage(experiments: Experiments, method: Method) -> pd.DataFrame:
    return summarized(experiments["coverage"], "coverage", **method)


def lead(experiments: Experiments, first: Method, second: Method) -> pd.DataFrame:
    return difference(experiments["coverage"], "coverage", first, second)


def nearer(
    results: Results, measure: str, target: float, first: Method, second: Method
) -> pd.DataFrame:
    """By how much the first method's measure is nearer to the target than the second's."""
    cells = difference(results, measure, first, second)
    a, b = (
        cells[list(CELL)].merge(summarized(results, measure, **method)).set_axis(cells.index)
        for method in (first, second)
    )
    gap_a, gap_b = a["value"] - target, b["value"] - target
    # On opposite sides of the target, the value is a sum. Var(a + b) follows from Var(a − b).
    variance_of_sum = 2 * a["error"] ** 2 + 2 * b["error"] ** 2 - cells["error"] ** 2
    error = cells["error"].where(gap_a * gap_b >= 0, np.sqrt(variance_of_sum.clip(lower=0)))
    return cells.assign(value=gap_b.abs() - gap_a.abs(), error=error)


def nearer_to_level(experiments: Experiments, first: Method, second: Method) -> pd.DataFrame:
    return nearer(experiments["coverage"], "coverage", LEVEL, first, second)


def bias_left_beyond_linear(experiments: Experiments) -> pd.DataFrame:
    """The share of the bias that normalizing leaves, less that share in the linear model."""
    rows = experiments["bias"].rows.dropna(subset="sigma")
    wide = rows.pivot(index=list(CELL), columns="estimator", values=["bias", "bias_mcse"])
    raw, normalized = wide["bias", "raw"].abs(), wide["bias", "normalized"].abs()
    share = normalized / raw
    # The two biases move together, so adding their errors is on the safe side.
    error = (wide["bias_mcse", "normalized"] + share * wide["bias_mcse", "raw"]) / raw
    shares = pd.DataFrame({"value": share, "error": error}).reset_index()
    shares["is_discrete"] = shares["model"].str.startswith("discrete")
    is_linear = shares["model"].str.endswith("linear")
    return _independent_difference(
        shares[~is_linear], shares[is_linear], ["is_discrete", "sigma", "n"]
    )


def _independent_difference(
    first: pd.DataFrame, second: pd.DataFrame, on: list[str]
) -> pd.DataFrame:
    """Between different cells, which do not share their samples."""
    both = first.merge(second[[*on, "value", "error"]], on=on, suffixes=("", "_"))
    error = np.hypot(both["error"], both["error_"])
    return both.assign(value=both["value"] - both["value_"], error=error)


def xi_out_of_reach(experiments: Experiments) -> pd.DataFrame:
    xi = experiments["mse"].rows.groupby("model", sort=False)["true_xi"]
    return np.maximum(xi.min(), 1 - xi.max()).rename("value").reset_index().assign(error=0.0)


def mse_removed(experiments: Experiments) -> pd.DataFrame:
    cells = difference(experiments["mse"], "mse", NORMALIZED, RAW)
    return cells.assign(value=-cells["value"])


def largest_gain_less_largest_loss(experiments: Experiments) -> pd.DataFrame:
    by_model = mse_removed(experiments).sort_values("value").groupby("model")
    gain, loss = by_model.last(), by_model.first()
    value = gain["value"] + loss["value"].clip(upper=0)
    return pd.DataFrame(
        {"value": value, "error": np.hypot(gain["error"], loss["error"])}
    ).reset_index()


def contains_the_estimate(experiments: Experiments) -> pd.DataFrame:
    """That is how often the interval, less the estimate, covers 0."""
    cube = experiments["bootstrap"].cube
    shifted = {end: cube[end] - cube.estimate for end in ("low", "high")}
    return _cells(summary_table(xr.Dataset({**shifted, "true_xi": 0.0})), "coverage")


def variance_exponents(experiments: Experiments, smallest_n: int) -> pd.DataFrame:
    rows, keys = experiments["variance"].rows, ["model", "sigma", "estimator"]
    groups = rows[rows["n"] >= smallest_n].groupby(keys, sort=False, dropna=False)
    laws = {key: fit_variance(own) for key, own in groups}
    return pd.DataFrame(
        [(*key, law.exponent, law.exponent_error) for key, law in laws.items()],
        columns=[*keys, "value", "error"],
    )


def lead_of_the_papers_rule(experiments: Experiments) -> pd.DataFrame:
    """Its coverage less each other rule's, averaged over all cells."""
    results, leads = experiments["rules"], []
    for rule in results.cube.interval.values:
        if rule != PAPERS_RULE:
            cells = difference(results, "coverage", {"interval": PAPERS_RULE}, {"interval": rule})
            cells = cells.dropna(subset="value")
            error = np.linalg.norm(cells["error"]) / max(len(cells), 1)
            leads.append((rule, cells["value"].mean(), error))
    return pd.DataFrame(leads, columns=["interval", "value", "error"])


def gain_at_high_less_low_xi(experiments: Experiments) -> pd.DataFrame:
    gain = lead(experiments, LISTING_1, RAW_LISTING_1).dropna(subset="sigma")
    high, low = (gain[gain["sigma"] == end] for end in gain["sigma"].agg(["min", "max"]))
    return _independent_difference(high.drop(columns="sigma"), low, ["model", "n"])
