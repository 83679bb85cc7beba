"""Figures of a summary. Each function returns a Matplotlib figure, and leaves pyplot alone.

A summary is what `summarize` or `summary_table` gives, for any selection of a cube. Error bars
reach two Monte Carlo standard errors to each side.
"""

from pipeline.plots.curves import (
    coverage_against_n,
    mean_against_n,
    mse_against_xi,
    variance_against_n,
)
from pipeline.plots.intervals import coverage_heatmap, zip_plot
from pipeline.plots.pairs import pairwise_heatmap

__all__ = [
    "coverage_against_n",
    "coverage_heatmap",
    "mean_against_n",
    "mse_against_xi",
    "pairwise_heatmap",
    "variance_against_n",
    "zip_plot",
]
