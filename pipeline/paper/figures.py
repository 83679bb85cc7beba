"""The paper's figures, from our stores."""

import functools
from collections.abc import Callable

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

    def picture(
        title: str, caption: str, plot: Callable[[pd.DataFrame], Figure], shown: pd.DataFrame
    ) -> Picture:
        return Picture(title, caption, functools.partial(plot, shown))

    return {
        "1-bias": picture(
            "Figure 1", "The mean of both estimators against n.", plots.mean_against_n, rows["bias"]
        ),
        "2-mse": picture(
            "Figure 2",
            "MSE against true ξ at n = 30. In discrete models, true ξ moves in steps as σ varies.",
            plots.mse_against_xi,
            rows["mse"],
        ),
        "3-bootstrap": Picture(
            "Figure 3",
            f"The n-out-of-n bootstrap's distribution of raw ξₙ for the first {_SAMPLES_DRAWN} "
            "samples of 50 independent pairs.",
            lambda: _bootstrap_distributions(experiments["bootstrap"].status["store"]),
        ),
        "3-bootstrap-coverage": picture(
            "Section 5",
            f"Coverage of 90% intervals from the n-out-of-n bootstrap. {HEATMAP_CAPTION}",
            plots.coverage_heatmap,
            rows["bootstrap"],
        ),
        "3-bca": picture(
            "Section 5",
            "Coverage of 90% BCa intervals for discrete Y.",
            plots.coverage_heatmap,
            rows["bca"],
        ),
        "4-variance": picture(
            "Figure 4",
            "Variance against n, with the fitted line V·n^γ. Where the points curve away from "
            "the line, γ is only an average slope, and has no error.",
            plots.variance_against_n,
            rows["variance"],
        ),
        "5-coverage": picture(
            "Figure 5",
            "Coverage of 90% m-out-of-n intervals, with m = 2√n. Around the normalized estimator, "
            "this is the interval of the paper's Listing 1.",
            plots.coverage_against_n,
            coverage[coverage["interval"] == "m_out_of_n"],
        ),
        "6-normal": picture(
            "Figure 6",
            "The same, beside Dette and Kroll's normal interval with m = √n.",
            plots.coverage_against_n,
            coverage,
        ),
        "6-heatmap": picture(
            "Figures 5 and 6 at a glance", HEATMAP_CAPTION, plots.coverage_heatmap, coverage
        ),
        "6-zip": zip_picture(experiments["coverage"], experiments["coverage"].rows),
        "7-rules": picture(
            "Section 5",
            "Coverage with each rule m = c·n^α.",
            plots.coverage_heatmap,
            rows["rules"],
        ),
        "8-goetze": picture(
            "Section 5",
            "Coverage with m chosen after Götze and Račkauskas.",
            plots.coverage_against_n,
            rows["goetze"],
        ),
        "9-calibrated": picture(
            "Our calibrated interval beside the paper's two",
            "The first three panels show coverage, and the last shows width.",
            calibrated_interval.figure,
            calibrated,
        ),
        "9-calibrated-heatmap": picture(
            "Coverage in every setting", HEATMAP_CAPTION, plots.coverage_heatmap, calibrated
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
