"""Figures of a study's results.

Each function returns a Matplotlib figure, which a notebook shows and ``figure.savefig`` saves. None
of them touches pyplot's state.

=====================  =====================================================================
`mean_against_n`       The mean estimate beside the true value
`mse_against_xi`       The mean squared error
`variance_against_n`   The variance, with the rate at which it falls
`coverage_against_n`   Coverage beside the nominal level
`width_against_n`      The mean width of intervals
`power_curve`          Rejection rates beside α
`coverage_heatmap`     Every coverage, coloured by its distance from the nominal level
`zip_plot`             Single intervals, sorted by how nearly they miss
`pairwise_heatmap`     ξ for the pairs of a table's columns, from `xicalc.pairwise`
=====================  =====================================================================

The first seven take a cube or any selection of one. To draw several figures of a large cube, pass
its `pipeline.summary_table`, so that it is read only once. The first six are curves, and their
argument `x` puts n, σ, true ξ, each estimator's own true value or a varied parameter on the
horizontal axis. A figure has at most 60 panels.
"""

from pipeline.plots.coverage_map import coverage_heatmap
from pipeline.plots.curves import (
    coverage_against_n,
    mean_against_n,
    mse_against_xi,
    power_curve,
    variance_against_n,
    width_against_n,
)
from pipeline.plots.pairs import pairwise_heatmap
from pipeline.plots.single_intervals import zip_plot

__all__ = [
    "coverage_against_n",
    "coverage_heatmap",
    "mean_against_n",
    "mse_against_xi",
    "pairwise_heatmap",
    "power_curve",
    "variance_against_n",
    "width_against_n",
    "zip_plot",
]
