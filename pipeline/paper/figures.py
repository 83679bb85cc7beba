"""The paper's figures, from our stores."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.stats import gaussian_kde

import xicalc
from pipeline import plots
from pipeline.operations.replay import replay
from pipeline.paper import calibrated_interval
from pipeline.paper.terms import MODELS
from pipeline.paper.verdicts import Experiments
from pipeline.plots import canvas
from pipeline.report.pictures import HEATMAP_CAPTION, Picture, zip_picture

_SAMPLES_DRAWN = 5


def pictures(experiments: Experiments) -> dict[str, Picture]:
    """By the name of the file that each is saved under."""
    rows = {name: _numbered(results.rows) for name, results in experiments.items()}
    coverage, calibrated = rows["coverage"], rows["calibrated"]
    return {
        "1-bias": Picture(
            "Figure 1",
            "The mean of both estimators against n.",
            lambda: plots.mean_against_n(rows["bias"]),
        ),
        "2-mse": Picture(
            "Figure 2",
            "MSE against true ξ at n = 30. In discrete models, true ξ moves in steps as σ varies.",
            lambda: plots.mse_against_xi(rows["mse"]),
        ),
        "3-bootstrap": Picture(
            "Figure 3",
            f"The n-out-of-n bootstrap's distribution of raw ξₙ for the first {_SAMPLES_DRAWN} "
            "samples of 50 independent pairs.",
            lambda: _bootstrap_distributions(experiments["bootstrap"].status["store"]),
        ),
        "3-bootstrap-coverage": Picture(
            "Section 5",
            f"Coverage of 90% intervals from the n-out-of-n bootstrap. {HEATMAP_CAPTION}",
            lambda: plots.coverage_heatmap(rows["bootstrap"]),
        ),
        "3-bca": Picture(
            "Section 5",
            "Coverage of 90% BCa intervals for discrete Y.",
            lambda: plots.coverage_heatmap(rows["bca"]),
        ),
        "4-variance": Picture(
            "Figure 4",
            "Variance against n, with the fitted line V·n^γ. Where the points curve away from "
            "the line, γ is only an average slope, and has no error.",
            lambda: plots.variance_against_n(rows["variance"]),
        ),
        "5-coverage": Picture(
            "Figure 5",
            "Coverage of 90% m-out-of-n intervals, with m = 2√n. Around the normalized estimator, "
            "this is the interval of the paper's Listing 1.",
            lambda: plots.coverage_against_n(coverage[coverage["interval"] == "m_out_of_n"]),
        ),
        "6-normal": Picture(
            "Figure 6",
            "The same, beside Dette and Kroll's normal interval with m = √n.",
            lambda: plots.coverage_against_n(coverage),
        ),
        "6-heatmap": Picture(
            "Figures 5 and 6 at a glance", HEATMAP_CAPTION, lambda: plots.coverage_heatmap(coverage)
        ),
        "6-zip": zip_picture(experiments["coverage"], experiments["coverage"].rows),
        "7-rules": Picture(
            "Section 5",
            "Coverage with each rule m = c·n^α.",
            lambda: plots.coverage_heatmap(rows["rules"]),
        ),
        "8-goetze": Picture(
            "Section 5",
            "Coverage with m chosen after Götze and Račkauskas.",
            lambda: plots.coverage_against_n(rows["goetze"]),
        ),
        "9-calibrated": Picture(
            "Our calibrated interval beside the paper's two",
            "The first three panels show coverage, and the last shows width.",
            lambda: calibrated_interval.figure(calibrated),
        ),
        "9-calibrated-heatmap": Picture(
            "Coverage in every setting", HEATMAP_CAPTION, lambda: plots.coverage_heatmap(calibrated)
        ),
    }


def _numbered(rows: pd.DataFrame) -> pd.DataFrame:
    """With the paper's number in front of each model's name."""
    labels = {name: f"{number}: {name}" for number, name in MODELS.items()}
    return rows.assign(model=rows["model"].replace(labels))


def _bootstrap_distributions(store: str) -> Figure:
    models = {"independent_uniform": "continuous", "independent_discrete": "discrete, 5 values"}
    colour, grid = canvas.colours(["raw"])["raw"], np.linspace(-0.4, 0.8, 300)
    keys = {
        "bootstrap distribution": Line2D([], [], color=colour),
        "estimate": Line2D([], [], color=colour, marker="^", linestyle="none"),
        "true ξ": Line2D([], [], color="black", linewidth=1),
    }
    figure, axes = canvas.panels(list(models.values()), "resampled raw ξₙ", "density", keys)
    for ax, model in zip(axes, models, strict=True):
        for k in range(_SAMPLES_DRAWN):
            x, y = replay(store, model, n=50, replication=k)
            resampled = xicalc.bootstrap_distribution(x, y, replace=True, estimator="raw", rng=k)
            ax.plot(grid, gaussian_kde(resampled)(grid), color=colour, linewidth=1)
            ax.plot(xicalc.xi(x, y, estimator="raw", rng=k), 0, "^", color=colour, clip_on=False)
        ax.axvline(0, color="black", linewidth=1)
        ax.set_ylim(0, None)
    return figure
