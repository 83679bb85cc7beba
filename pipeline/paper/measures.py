"""The quantities that the paper's claims are about. Each gives a row a cell, with its error."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.paper.verdicts import Experiments
from pipeline.report.parts import Results
from pipeline.results.scaling import fit_variance
from pipeline.results.tables import KEYS, computed_summary, summary_table

LEVEL = 0.9
#: The paper's two intervals. It centres Dette and Kroll's on the raw estimator.
LISTING_1 = {"estimator": "normalized", "interval": "m_out_of_n"}
DETTE_KROLL = {"estimator": "raw", "interval": "normal"}
RAW_LISTING_1 = {"estimator": "raw", "interval": "m_out_of_n"}
PAPERS_RULE = "2 n^1/2"


def _cells(rows: pd.DataFrame, value: Any, error: Any) -> pd.DataFrame:
    return rows[[key for key in KEYS if key in rows]].assign(value=value, error=error)


def _pick(rows: pd.DataFrame, **where: Any) -> pd.DataFrame:
    for key, wanted in where.items():
        rows = rows[rows[key].isin(np.atleast_1d(wanted))]
    return rows


def summarized(results: Results, measure: str, **where: Any) -> pd.DataFrame:
    rows = _pick(results.rows, **where)
    error = rows[f"{measure}_mcse"]
    if measure == "coverage":  # a share of 0 or 1 has no spread, and is still uncertain
        error = np.maximum(error, 1 / rows["interval_valid"])
    return _cells(rows, rows[measure], error)


def _mean(term: xr.DataArray, is_share: bool = False) -> pd.DataFrame:
    """The mean of a term of each replication, with its standard error."""
    rows = summary_table(xr.Dataset({"estimate": term, "true_xi": 0.0}))
    return _cells(rows, rows["mean"], np.maximum(rows["bias_mcse"], is_share / rows["valid"]))


def _gain(term: xr.DataArray) -> xr.DataArray:
    return term.sel(estimator="raw", drop=True) - term.sel(estimator="normalized", drop=True)


def _summary(results: Results, measure: str, like: xr.Dataset) -> xr.DataArray:
    """A measure that is already computed, on the coordinates of a selection."""
    rows = results.rows.drop_duplicates(list(KEYS[:4]))
    with_sigma = rows.assign(
        sigma=[list(like.sigma.values) if np.isnan(s) else s for s in rows["sigma"]]
    )
    table = with_sigma.explode("sigma").astype(
        {"sigma": float, "model": object, "estimator": object}
    )
    array = table.set_index(list(KEYS[:4]))[measure].to_xarray()
    return array.sel({key: like[key].values for key in KEYS[:4]})


def bias_removed(experiments: Experiments, models: list[str]) -> pd.DataFrame:
    cube = experiments["bias"].cube.sel(model=models)
    sign = np.sign(_summary(experiments["bias"], "bias", cube))
    return _mean(_gain((cube.estimate - cube.true_xi) * sign))


def bias_left_beyond_linear(experiments: Experiments) -> pd.DataFrame:
    """The share of the bias that normalizing leaves, less that share in the linear model."""
    rows = experiments["bias"].rows.dropna(subset="sigma")
    wide = rows.pivot(index=list(KEYS[:3]), columns="estimator", values=["bias", "bias_mcse"])
    raw, normalized = wide["bias", "raw"].abs(), wide["bias", "normalized"].abs()
    share = normalized / raw
    # The two biases move together, so adding their errors is on the safe side.
    error = (wide["bias_mcse", "normalized"] + share * wide["bias_mcse", "raw"]) / raw
    shares = pd.DataFrame({"value": share, "error": error}).reset_index()
    shares["family"] = shares["model"].str.startswith("discrete")
    is_linear = shares["model"].str.endswith("linear")
    both = shares[~is_linear].merge(
        shares[is_linear], on=["family", "sigma", "n"], suffixes=("", "_")
    )
    return _cells(both, both["value"] - both["value_"], np.hypot(both["error"], both["error_"]))


def variance_added(experiments: Experiments) -> pd.DataFrame:
    cube = experiments["mse"].cube
    cube = cube.sel(sigma=cube.sigma > 0)
    return _mean(-_gain((cube.estimate - _summary(experiments["mse"], "mean", cube)) ** 2))


def xi_out_of_reach(experiments: Experiments) -> pd.DataFrame:
    xi = experiments["mse"].rows.groupby("model", sort=False)["true_xi"]
    return np.maximum(xi.min(), 1 - xi.max()).rename("value").reset_index().assign(error=0.0)


def mse_removed(experiments: Experiments, low: float = 0, high: float = 1) -> pd.DataFrame:
    results = experiments["mse"]
    cells = _mean(_gain((results.cube.estimate - results.cube.true_xi) ** 2))
    truth = results.rows.drop_duplicates(["model", "sigma"])[["model", "sigma", "true_xi"]]
    cells = cells.merge(truth)
    return cells[cells["true_xi"].between(low, high)]


def largest_gain_less_largest_loss(experiments: Experiments) -> pd.DataFrame:
    by_model = mse_removed(experiments).sort_values("value").groupby("model")
    gain, loss = by_model.last(), by_model.first()
    value = gain["value"] + loss["value"].clip(upper=0)
    return pd.DataFrame(
        {"value": value, "error": np.hypot(gain["error"], loss["error"])}
    ).reset_index()


def holds_the_estimate(experiments: Experiments, **where: Any) -> pd.DataFrame:
    cube = experiments["bootstrap"].cube.sel(where)
    return _mean(_covers(cube, cube.estimate), is_share=True)


def _covers(cube: xr.Dataset, value: xr.DataArray) -> xr.DataArray:
    return ((cube.low <= value) & (value <= cube.high)).where(cube.low.notnull())


def variance_exponents(experiments: Experiments) -> pd.DataFrame:
    keys = ["model", "sigma", "estimator"]
    groups = experiments["variance"].rows.groupby(keys, sort=False, dropna=False)
    return pd.DataFrame(
        [(*key, *fit_variance(rows)[1:]) for key, rows in groups], columns=[*keys, "value", "error"]
    )


def lead_of_the_papers_rule(experiments: Experiments) -> pd.DataFrame:
    """Its coverage less each other rule's, averaged over all cells."""
    cube = experiments["rules"].cube
    covers = _covers(cube, cube.true_xi).sel(estimator="normalized", drop=True)
    lead = covers.sel(interval=PAPERS_RULE, drop=True) - covers.drop_sel(interval=PAPERS_RULE)
    cells = _mean(lead, is_share=True).groupby("interval", sort=False)
    error = cells["error"].agg(np.linalg.norm) / cells.size()
    return pd.DataFrame({"value": cells["value"].mean(), "error": error}).reset_index()


def coverage_lead(
    experiments: Experiments, first: dict[str, str], second: dict[str, str], **where: Any
) -> pd.DataFrame:
    cube = experiments["coverage"].cube.sel(where)
    covers = _covers(cube, cube.true_xi)
    return _mean(covers.sel(first, drop=True) - covers.sel(second, drop=True), is_share=True)


def closer_to_nominal(
    experiments: Experiments, first: dict[str, str], second: dict[str, str], **where: Any
) -> pd.DataFrame:
    """By how much the first interval's coverage is nearer to the level than the second's."""
    cube = experiments["coverage"].cube.sel(where)
    gap = _covers(cube, cube.true_xi) - LEVEL
    sign = np.sign(computed_summary(cube).coverage - LEVEL)
    distance = gap * sign
    return _mean(distance.sel(second, drop=True) - distance.sel(first, drop=True), is_share=True)


def gain_at_high_less_low_xi(experiments: Experiments) -> pd.DataFrame:
    gain = coverage_lead(experiments, LISTING_1, RAW_LISTING_1).dropna(subset="sigma")
    high, low = (gain[gain["sigma"] == end] for end in gain["sigma"].agg(["min", "max"]))
    both = high.merge(low, on=["model", "n"], suffixes=("", "_")).drop(columns="sigma")
    return _cells(both, both["value"] - both["value_"], np.hypot(both["error"], both["error_"]))
