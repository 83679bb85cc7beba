"""The whole reproduction: run the experiments, judge the claims, and write the report."""

import contextlib
import hashlib
from pathlib import Path

import matplotlib
import pandas as pd

from pipeline.display import Display
from pipeline.formats.csv_json import as_csv
from pipeline.formats.digits import aligned
from pipeline.paper import calibrated_interval, terms, verdicts
from pipeline.paper.claims import CLAIMS
from pipeline.paper.experiments import run_experiments, study
from pipeline.paper.figures import pictures
from pipeline.paper.findings import claims_table, explanation, headlines
from pipeline.paper.verdicts import Experiments, Finding
from pipeline.plots.canvas import render
from pipeline.report.contents import Results
from pipeline.report.page import write_page, write_whole
from pipeline.report.pictures import Image
from pipeline.sweep.scheduling.execution import Connect
from pipeline.worker.versions import versions

_END_OF_PNG = b"IEND\xaeB`\x82"


def reproduce(folder: Path, quick: bool, connect: Connect, display: Display) -> list[Finding]:
    folder = folder.expanduser().absolute()
    stores = run_experiments(folder, quick, connect, display)
    display.say("Judging the claims.")
    experiments = {name: Results.of(store) for name, store in stores.items()}
    findings = [verdicts.judge(claim, claim.measure(experiments)) for claim in CLAIMS]
    write_whole(folder / "claims.csv", as_csv(claims_table(findings)).encode())
    display.say("Drawing the figures.")
    images = _draw(folder / "figures", experiments)
    _write_report(folder / "report.html", experiments, findings, images)
    display.say(f"The report is in {folder / 'report.html'}")
    return findings


def _draw(folder: Path, experiments: Experiments) -> dict[str, Image]:
    """A figure that this code has already drawn from the same results is not drawn again."""
    digest = hashlib.sha256(repr((versions(), matplotlib.__version__)).encode())
    for results in experiments.values():
        digest.update(pd.util.hash_pandas_object(results.rows).to_numpy().tobytes())
    stamp, images = digest.hexdigest(), {}
    for name, (title, caption, draw) in pictures(experiments).items():
        path, data = folder / f"{name}.png", b""
        with contextlib.suppress(OSError):
            data = path.read_bytes()
        if stamp.encode() not in data or not data.endswith(_END_OF_PNG):
            data = render(draw(), "png", metadata={"Comment": stamp})
            write_whole(path, data)
        images[name] = Image(title, caption, "image/png", data)
    return images


def _write_report(
    path: Path, experiments: Experiments, findings: list[Finding], images: dict[str, Image]
) -> None:
    values = [value for finding in findings for value in finding.extremes]
    write_page(
        path,
        "paper.html",
        title="A Simple Bias Reduction for Chatterjee's Correlation, reproduced",
        quick=any(
            results.rows["replications"].min() < study(name).replications
            for name, results in experiments.items()
        ),
        headlines=headlines(findings, experiments),
        findings=findings,
        aligned=dict(zip(values, aligned(values), strict=True)),
        explanation=explanation,
        terms=terms,
        images=images,
        past=calibrated_interval.table(experiments["calibrated"].rows),
        experiments=experiments,
        rules=verdicts.RULES,
    )
