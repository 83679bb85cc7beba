import contextlib
import math

import pandas as pd
import pytest

from pipeline.display import Display
from pipeline.paper import experiments
from pipeline.paper.claims import CLAIMS
from pipeline.paper.reproduce import reproduce
from pipeline.paper.verdicts import Claim, Verdict, judge
from pipeline.store.progress import Progress
from pipeline.sweep.plan import plan


@pytest.mark.parametrize(
    ("values", "most", "verdict"),
    [
        ([5, 5, 5, 1], False, Verdict.HOLDS),
        ([5, 5, 1, -2], False, Verdict.UNDECIDED),
        ([math.nan], False, Verdict.UNDECIDED),
        ([5, 5, -4], False, Verdict.EXCEPT),
        ([5, -4, 1], False, Verdict.FAILS),
        ([5, 5, -4], True, Verdict.HOLDS),
        ([5, 1, -4], True, Verdict.UNDECIDED),
        ([5, -4, -4], True, Verdict.FAILS),
    ],
)
def test_verdicts_follow_the_stated_rule(values, most, verdict):
    cells = pd.DataFrame({"model": "m", "value": values, "error": 1.0})
    finding = judge(Claim("", "", "", None, low=0, most=most), cells)
    assert finding.verdict is verdict
    assert len(finding.against) == values.count(-4)


@pytest.mark.parametrize("name", experiments.EXPERIMENTS)
def test_the_full_run_extends_the_quick_one(name):
    quick = plan(experiments.study(name, quick=True), None, Progress()).manifest
    full = plan(experiments.study(name), quick, Progress()).manifest
    assert set(quick.requested_cells()) <= set(full.requested_cells())
    assert quick.replications < full.replications


def test_the_whole_reproduction_at_a_tiny_size(tmp_path, client, monkeypatch):
    tiny = {name: quick | {"replications": 6} for name, quick in experiments.EXPERIMENTS.items()}
    tiny["mse"] |= {"replications": 3000, "sigma": [0, 0.1, 3]}
    tiny["bias"] |= {"replications": 3000, "n": [10, 20]}
    tiny["variance"] |= {"n": [20, 50]}
    tiny["coverage"] |= {"n": [50, 500, 5000]}
    monkeypatch.setattr(experiments, "EXPERIMENTS", tiny)
    findings = reproduce(
        tmp_path, True, lambda: contextlib.nullcontext(client), Display(quiet=True)
    )
    assert len(findings) == len(CLAIMS) == len(pd.read_csv(tmp_path / "claims.csv"))
    assert all("nothing" not in finding.measured for finding in findings)
    verdicts = {finding.claim.text: finding.verdict for finding in findings}
    assert verdicts["For ξ > 0, normalizing always reduces the bias."] is Verdict.HOLDS
    assert verdicts["Normalizing raises the variance."] is Verdict.HOLDS
    assert verdicts["In model 4 the two intervals cover about equally often."] is Verdict.UNDECIDED
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == len(list((tmp_path / "figures").iterdir())) == 12
    assert "quick run" in page
