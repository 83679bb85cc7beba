"""The whole reproduction: run the experiments, judge the claims, and write the report."""

import textwrap
from pathlib import Path

import pandas as pd

from pipeline.display import Display
from pipeline.paper import verdicts
from pipeline.paper.claims import CLAIMS
from pipeline.paper.experiments import run_experiments, study
from pipeline.paper.figures import pictures
from pipeline.paper.verdicts import Finding
from pipeline.plots.canvas import render
from pipeline.report.page import write_page, write_whole
from pipeline.report.parts import Results
from pipeline.sweep.execution import Connect


def reproduce(folder: Path, quick: bool, connect: Connect, display: Display) -> list[Finding]:
    folder = folder.expanduser().absolute()
    stores = run_experiments(folder, quick, connect, display)
    display.say("Judging the claims and drawing the figures.")
    findings = write_outputs(folder, stores)
    display.say(f"The report is in {folder / 'report.html'}")
    return findings


def write_outputs(folder: Path, stores: dict[str, Path]) -> list[Finding]:
    experiments = {name: Results.of(store) for name, store in stores.items()}
    findings = [verdicts.judge(claim, claim.measure(experiments)) for claim in CLAIMS]
    write_whole(folder / "claims.csv", _as_rows(findings).to_csv(index=False).encode())
    figures = pictures(experiments)
    for name, picture in figures.items():
        write_whole(folder / "figures" / f"{name}.png", render(picture.figure, "png"))
    write_page(
        folder / "report.html",
        "paper.html",
        title="A Simple Bias Reduction for Chatterjee's Correlation, reproduced",
        quick=any(
            results.rows["replications"].min() < study(name).replications
            for name, results in experiments.items()
        ),
        rule=verdicts.RULE,
        findings=findings,
        pictures=figures.values(),
        experiments=experiments,
    )
    return findings


def _as_rows(findings: list[Finding]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "section": finding.claim.section,
            "claim": finding.claim.text,
            "test": finding.claim.test,
            "cells": finding.tally,
            "measured": f"from {finding.measured}"
            if " to " in finding.measured
            else finding.measured,
            "verdict": finding.verdict,
            "against": "; ".join(finding.against),
        }
        for finding in findings
    )


def as_text(findings: list[Finding], width: int) -> str:
    lines = []
    for finding in findings:
        verdict = finding.verdict.replace("these cells", "some cells")
        lines += textwrap.wrap(
            f"{finding.claim.section:<5} {finding.claim.text}", width, subsequent_indent=" " * 6
        )
        result = f"{verdict.upper()} ({finding.tally}). Measured: {finding.measured}"
        lines += textwrap.wrap(result, width, initial_indent=" " * 6, subsequent_indent=" " * 6)
    return "\n".join(lines) + "\n"
