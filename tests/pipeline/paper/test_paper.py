import contextlib
import math
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pipeline
from pipeline.display import Display
from pipeline.paper import experiments, quantities
from pipeline.paper.claims import CLAIMS
from pipeline.paper.reproduce import reproduce
from pipeline.paper.verdicts import Claim, Verdict, judge
from pipeline.report.contents import Results
from pipeline.sweep.planning.growth import grown
from pipeline.sweep.planning.plan import plan_for


@pytest.mark.parametrize(
    ("values", "scope", "verdict"),
    [
        ([5, 5, 5, 1], "general", Verdict.HOLDS),
        ([5, 5, 1, -2], "general", Verdict.UNDECIDED),
        ([math.nan], "general", Verdict.UNDECIDED),
        ([5, 5, -4], "general", Verdict.EXCEPT),
        ([5, -4, 1], "general", Verdict.FAILS),
        ([5, 5, 5, -2], "all", Verdict.HOLDS),
        ([5, 5, 5, -4], "all", Verdict.NOT_AS_STATED),
        ([5, 5, -4], "most", Verdict.HOLDS),
        ([5, 1, -4], "most", Verdict.UNDECIDED),
        ([5, -4, -4], "most", Verdict.FAILS),
    ],
)
def test_verdicts_follow_the_stated_rule(values, scope, verdict):
    cells = pd.DataFrame({"model": "m", "value": values, "error": 1.0})
    finding = judge(Claim("", "", "", None, low=0, scope=scope), cells)
    assert finding.verdict is verdict
    assert len(finding.against) == values.count(-4)
    assert f"holds in {values.count(5)} of {len(values)} cell" in finding.tally_in_words


def test_claims_of_always_or_every_allow_no_exception():
    sweeping = [claim for claim in CLAIMS if re.search(r"\b(always|every|best)\b", claim.text)]
    assert sweeping and all(claim.scope == "all" for claim in sweeping)


@pytest.mark.parametrize("offsets", [(0.1, 0.3), (-0.1, 0.3)])
def test_the_error_of_being_nearer_is_that_of_the_paired_replications(offsets):
    noise = np.random.default_rng(0).normal(size=(2, 1000))
    values = np.array([noise[0], noise[0] + 0.2 * noise[1]]) + np.array(offsets)[:, None]
    cube = xr.Dataset(
        {"estimate": (("estimator", "replication"), values), "true_xi": 0.0},
        {"estimator": ["normalized", "raw"], "model": "m", "sigma": 1.0, "n": 10},
    )
    results = Results(None, {}, cube, pipeline.summary_table(cube))
    (cell,) = quantities.nearer(
        results, "bias", 0, quantities.NORMALIZED, quantities.RAW
    ).itertuples()
    gains = values[1] - np.sign(offsets[0]) * values[0]
    assert (cell.value, cell.error) == pytest.approx((gains.mean(), stats.sem(gains)))


@pytest.mark.parametrize("name", experiments.EXPERIMENTS)
def test_the_full_run_extends_the_quick_one(name):
    quick = plan_for(experiments.study(name, quick=True), None).manifest
    full = grown(quick, experiments.study(name))
    assert set(quick.requested_cells()) <= set(full.requested_cells())
    assert quick.replications < full.replications
    for changes in experiments.QUICK_EXTRAS.get(name, ()):
        extra = grown(full, experiments.study(name, **changes))
        assert set(extra.requested_cells()) < set(full.requested_cells())
        assert extra.request.replications < full.request.replications


def test_only_the_full_run_gives_some_searches_for_m_more_replications(tmp_path):
    store = tmp_path / "goetze.zarr"
    *extras, whole = experiments._steps("goetze", False, store)
    assert extras and all(set(extra.n) < set(whole.n) for extra in extras)
    assert all(extra.replications > whole.replications for extra in extras)
    assert experiments._steps("goetze", True, store) == [experiments.study("goetze", quick=True)]


@pytest.mark.slow
def test_the_whole_reproduction_at_a_tiny_size(tmp_path, client, monkeypatch):
    few = {"replications": 6, "n_resamples": 40}
    tiny = {name: quick | few for name, quick in experiments.EXPERIMENTS.items()}
    tiny["mse"] |= {"replications": 3000, "sigma": [0, 0.1, 3]}
    tiny["bias"] |= {"replications": 3000, "sigma": 0.5, "n": [10, 20]}
    tiny["variance"] |= {"models": [1, 4], "sigma": 0.1, "n": [500, 1000]}
    tiny["bootstrap"] |= {"sigma": 0.1, "n": 50}
    tiny["rules"] |= {"models": [1, 4]}
    tiny["goetze"] |= {"models": [1, 4]}
    tiny["coverage"] |= {"models": [1, 3, 4, 9], "n": [50, 500, 5000]}
    rare = {"name": 4, "p": 0.1, "label": "5% events"}
    tiny["calibrated"] |= {"models": [1, 4, rare], "sigma": 0.1, "n": [20, 50]}
    monkeypatch.setattr(experiments, "EXPERIMENTS", tiny)
    extra = {"replications": 4000, "models": 8, "sigma": 0.5, "n": 10}
    monkeypatch.setattr(experiments, "QUICK_EXTRAS", {"bias": [extra]})
    arguments = tmp_path, True, lambda: contextlib.nullcontext(client), Display(quiet=True)
    findings = reproduce(*arguments)
    claims = pd.read_csv(tmp_path / "claims.csv")
    assert len(findings) == len(CLAIMS) == len(claims)
    assert " ".join(claims.columns[:7]) == "section claim test cells measured verdict against"
    bias = pipeline.summary_table(tmp_path / "bias.zarr")
    assert bias["model"][0] == "linear" and set(bias["replications"]) == {3000, 4000}
    assert all("nothing" not in finding.measured for finding in findings)
    verdicts = {finding.claim.text: finding.verdict for finding in findings}
    assert verdicts["For ξ > 0, normalizing always reduces the bias."] is Verdict.HOLDS
    assert verdicts["Normalizing raises the variance."] is Verdict.HOLDS
    assert verdicts["In model 4 the two intervals cover about equally often."] is Verdict.UNDECIDED
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == len(list((tmp_path / "figures").iterdir())) == 14
    assert "quick run" in page
    order = [">Findings<", "<img", ">Contents<", 'id="claims"', 'id="past"', 'id="rules"']
    assert sorted(order, key=page.index) == order
    assert all(f'id="{target}"' in page for target in re.findall('href="#(.*?)"', page))

    kept, cut = (tmp_path / "figures" / name for name in ("1-bias.png", "3-bca.png"))
    written, whole = kept.stat().st_mtime_ns, cut.read_bytes()
    cut.write_bytes(whole[:-100])
    assert reproduce(*arguments) == findings
    assert (kept.stat().st_mtime_ns, cut.read_bytes()) == (written, whole)
