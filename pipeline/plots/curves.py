"""The figures that draw one measure against n, σ, the true value or a varied parameter."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from pipeline.measures.power_law import fit_variance, relative_error
from pipeline.plots.canvas import limit_y
from pipeline.plots.chart import Chart
from pipeline.plots.rows import Summary, rows_of, varied_axis


def mean_against_n(summary: Summary, *, x: str = "n") -> Figure:
    """Draw the mean of each estimator beside its true value.

    The distance between the two is the bias. Use this figure to see how large the bias is and how
    fast it fades. True ξ is black, and any other target is dashed in its estimator's colour. Each
    panel has a y-axis of its own.

    Parameters
    ----------
    summary
        A cube with estimators or a selection of one, or what `pipeline.summarize` or
        `pipeline.summary_table` made of it.
    x
        The horizontal axis: "n", "sigma", "true_xi", "true_value" or a varied parameter.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each model and each σ and n that are not on the axis, with a line for each
        estimator. Error bars reach two Monte Carlo standard errors to each side.

    See Also
    --------
    mse_against_xi : Bias and variance together.
    pipeline.compare : Whether two estimators differ by more than chance.

    References
    ----------
    .. [1] Dalitz, Arning and Goebbels (2024). A simple bias reduction for Chatterjee's correlation.
           Journal of Statistical Theory and Practice 18, 51. Figure 1.

    Examples
    --------
    A cube usually comes from `pipeline.open_results`. This small one is made by hand.

    >>> import numpy as np, xarray as xr
    >>> estimates = np.random.default_rng(0).normal(0.4, [[0.2], [0.1], [0.05]], (3, 500))
    >>> cube = xr.Dataset({"estimate": (("n", "replication"), estimates), "true_xi": 0.4})
    >>> cube = cube.assign_coords(n=[25, 100, 400], model="linear", estimator="raw")
    >>> mean_against_n(cube).axes[0].get_title()
    'linear'
    """
    rows = rows_of(summary, "estimator", "mean")
    if "mean_mcse" not in rows:  # a table that was saved without that column
        rows = rows.assign(mean_mcse=np.sqrt(rows["variance"] / rows["valid"]))
    chart = Chart(rows, "estimator", x, "mean estimate", true_values=True)
    for ax, panel in chart.panels():
        chart.draw(ax, panel, "mean")
        chart.draw_true_values(ax, panel)
        if np.isfinite(truth := panel["true_value"].mean()):
            bottom, top = ax.get_ylim()
            margin = max(0.005, 0.05 * (top - bottom))  # or the line would hug the edge
            limit_y(ax, min(bottom, truth - margin), max(top, truth + margin))
    return chart.figure


def mse_against_xi(summary: Summary, *, x: str = "true_value") -> Figure:
    """Draw the mean squared error of each estimator against its true value.

    The true value is ξ unless the legend names another target, and the MSE is the mean squared
    distance from it. Along a line σ varies, and the true value with it. Use this figure to see at
    what strength of dependence one estimator overtakes another.

    Parameters
    ----------
    summary
        A cube with estimators or a selection of one, or what `pipeline.summarize` or
        `pipeline.summary_table` made of it.
    x
        The horizontal axis: "n", "sigma", "true_xi", "true_value" or a varied parameter.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each model and each σ and n that are not on the axis, with a line for each
        estimator. Error bars reach two Monte Carlo standard errors to each side.

    See Also
    --------
    mean_against_n, variance_against_n : The two parts of the MSE.

    References
    ----------
    .. [1] Dalitz, Arning and Goebbels (2024). A simple bias reduction for Chatterjee's correlation.
           Journal of Statistical Theory and Practice 18, 51. Figure 2.

    Examples
    --------
    A cube usually comes from `pipeline.open_results`. This small one is made by hand.

    >>> import numpy as np, xarray as xr
    >>> estimates = np.random.default_rng(0).normal(0.4, [[0.2], [0.1], [0.05]], (3, 500))
    >>> cube = xr.Dataset({"estimate": (("n", "replication"), estimates), "true_xi": 0.4})
    >>> cube = cube.assign_coords(n=[25, 100, 400], model="linear", estimator="raw")
    >>> mse_against_xi(cube, x="n").get_supylabel()
    'MSE'
    """
    chart = Chart(rows_of(summary, "estimator", "mse"), "estimator", x, "MSE")
    return chart.draw_all("mse", (0, 0))


def variance_against_n(summary: Summary, *, x: str = "n") -> Figure:
    """Draw the variance of each estimator on a log scale, with the rate at which it falls.

    Against n, the line log(variance) = log V + γ log n is fitted by least squares. An estimator
    that converges at the usual rate has γ = −1.

    Parameters
    ----------
    summary
        A cube with estimators or a selection of one, or what `pipeline.summarize` or
        `pipeline.summary_table` made of it.
    x
        The horizontal axis: "n", "sigma", "true_xi", "true_value" or a varied parameter.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each model and each σ and n that are not on the axis, with a line for each
        estimator. Error bars reach two Monte Carlo standard errors to each side.

    See Also
    --------
    mse_against_xi : Bias and variance together.

    Notes
    -----
    γ is shown with its Monte Carlo standard error only where the points lie on a line. If a χ² test
    at level 0.001 rejects every line, γ is rounded and marked "curved". It is then only an average
    slope, which depends on the sample sizes that were chosen.

    References
    ----------
    .. [1] Dalitz, Arning and Goebbels (2024). A simple bias reduction for Chatterjee's correlation.
           Journal of Statistical Theory and Practice 18, 51. Figure 4.

    Examples
    --------
    A cube usually comes from `pipeline.open_results`. This small one is made by hand.

    >>> import numpy as np, xarray as xr
    >>> estimates = np.random.default_rng(0).normal(0.4, [[0.2], [0.1], [0.05]], (3, 500))
    >>> cube = xr.Dataset({"estimate": (("n", "replication"), estimates), "true_xi": 0.4})
    >>> cube = cube.assign_coords(n=[25, 100, 400], model="linear", estimator="raw")
    >>> variance_against_n(cube).axes[0].texts[0].get_text()[:8]
    'γ = −1.0'
    """
    rows = rows_of(summary, "estimator", "variance")
    rows = rows.assign(variance=rows["variance"].where(rows["variance"] > 1e-24))
    rows = rows.assign(variance_mcse=rows["variance"] * relative_error(rows))
    chart = Chart(rows, "estimator", x, "variance")
    for ax, panel in chart.panels():
        chart.draw(ax, panel, "variance", linestyle="none" if x == "n" else "-")
        if x == "n":
            for place, (style, line) in enumerate(chart.lines(panel)):
                _draw_power_law(ax, line, style["color"], text_height=0.92 - 0.1 * place)
        if panel["variance"].notna().any():
            ax.set_yscale("log")
            decades = np.log10(panel["variance"].max() / panel["variance"].min())
            ax.yaxis.set_major_locator(LogLocator(subs=(1,) if decades > 2 else (1, 2, 5)))
            ax.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))
            ax.yaxis.set_minor_locator(NullLocator())
    return chart.figure


def _power_of_ten(value: float, _: int | None) -> str:
    """In plain text, which is far quicker to draw than Matplotlib's formulas.

    >>> _power_of_ten(0.001, None), _power_of_ten(2e-10, None)
    ('10⁻³', '2·10⁻¹⁰')
    """
    digit, exponent = f"{value:.0e}".split("e")
    raised = str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{digit}·10{raised}".removeprefix("1·")


def _draw_power_law(ax: Axes, rows: pd.DataFrame, colour: str, text_height: float) -> None:
    law = fit_variance(rows)
    if not np.isfinite(law.exponent):
        return
    ax.plot(rows["n"], law.factor * rows["n"] ** law.exponent, color=colour, lw=1)
    if law.is_curved:
        text = f"γ ≈ {law.exponent:.2f}, curved".replace("-", "−")
    else:
        text = f"γ = {law.exponent:.3f} ± {law.exponent_error:.3f}".replace("-", "−")
    ax.text(1, text_height, text, color=colour, ha="right", size=8, transform=ax.transAxes)


def coverage_against_n(summary: Summary, *, x: str = "n") -> Figure:
    """Draw the coverage of each interval beside its nominal level.

    Coverage is the share of replications whose interval holds the true value, which is ξ unless the
    legend names another target. An interval below the black line promises more than it keeps, and
    one above it is wider than it has to be. All panels share one y-axis, so that equal misses look
    equal.

    Parameters
    ----------
    summary
        A cube with intervals or a selection of one, or what `pipeline.summarize` or
        `pipeline.summary_table` made of it.
    x
        The horizontal axis: "n", "sigma", "true_xi", "true_value" or a varied parameter.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each model and each σ and n that are not on the axis, with a line for each
        estimator and interval. Error bars reach two Monte Carlo standard errors to each side.

    See Also
    --------
    width_against_n : What the coverage costs.
    coverage_heatmap : The same numbers for many methods at once.
    zip_plot : On which side the intervals miss.

    References
    ----------
    .. [1] Dalitz, Arning and Goebbels (2024). A simple bias reduction for Chatterjee's correlation.
           Journal of Statistical Theory and Practice 18, 51. Figures 5 and 6.

    Examples
    --------
    A cube usually comes from `pipeline.open_results`. This small one is made by hand.

    >>> import numpy as np, xarray as xr
    >>> low = np.random.default_rng(0).normal(0.3, 0.06, (2, 500))
    >>> cube = xr.Dataset({"low": (("n", "replication"), low), "true_xi": 0.4})
    >>> cube = cube.assign(high=cube.low + 0.2).assign_coords(n=[50, 200], confidence_level=0.9)
    >>> coverage_against_n(cube).get_supylabel()
    'coverage'
    """
    rows = rows_of(summary, "interval", "coverage")
    chart = Chart(rows, "interval", x, "coverage", reference="nominal level", share_y=True)
    return chart.draw_all("coverage", (0.7, 1.02), level="confidence_level")


def width_against_n(summary: Summary, *, x: str = "n") -> Figure:
    """Draw the mean width of each interval.

    The width is high − low. Read it beside the coverage: of two intervals that hold their level,
    the narrower one is better. Each panel has a y-axis of its own, which starts at 0.

    Parameters
    ----------
    summary
        A cube with intervals or a selection of one, or what `pipeline.summarize` or
        `pipeline.summary_table` made of it.
    x
        The horizontal axis: "n", "sigma", "true_xi", "true_value" or a varied parameter.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each model and each σ and n that are not on the axis, with a line for each
        estimator and interval. Error bars reach two Monte Carlo standard errors to each side.

    See Also
    --------
    coverage_against_n : Whether the intervals hold their level.

    References
    ----------
    .. [1] Morris, White and Crowther (2019). Using simulation studies to evaluate statistical
           methods. Statistics in Medicine 38, 2074–2102.

    Examples
    --------
    A cube usually comes from `pipeline.open_results`. This small one is made by hand.

    >>> import numpy as np, xarray as xr
    >>> low = np.random.default_rng(0).normal(0.3, 0.06, (2, 500))
    >>> cube = xr.Dataset({"low": (("n", "replication"), low), "true_xi": 0.4})
    >>> cube = cube.assign(high=cube.low + 0.2).assign_coords(n=[50, 200], confidence_level=0.9)
    >>> width_against_n(cube).axes[0].lines[0].get_ydata().astype(float).round(3)
    array([0.2, 0.2])
    """
    chart = Chart(rows_of(summary, "interval", "width"), "interval", x, "mean width")
    return chart.draw_all("width", (0, 0))


def power_curve(summary: Summary, *, x: str | None = None) -> Figure:
    """Draw the rejection rate of each test beside its level α.

    The rejection rate is the share of replications with a p-value of at most α. Where X and Y
    depend on each other it is the test's power. Where they are independent it is the test's size,
    which should not lie above the black line. All panels share one y-axis from 0 to 1.

    Parameters
    ----------
    summary
        A cube with tests or a selection of one, or what `pipeline.summarize` or
        `pipeline.summary_table` made of it. For another level than the study's, pass
        ``pipeline.summarize(cube, alpha=0.01)``.
    x
        The horizontal axis: "n", "sigma", "true_xi" or a varied parameter. The default is whichever
        of σ, n and the varied parameters has the most values. Models without it are left out.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each model and each σ and n that are not on the axis, with a line for each
        test. Error bars reach two Monte Carlo standard errors to each side.

    See Also
    --------
    pipeline.compare : Whether two tests differ in power by more than chance.

    References
    ----------
    .. [1] Morris, White and Crowther (2019). Using simulation studies to evaluate statistical
           methods. Statistics in Medicine 38, 2074–2102.

    Examples
    --------
    A cube usually comes from `pipeline.open_results`. This small one is made by hand.

    >>> import numpy as np, xarray as xr
    >>> pvalues = np.random.default_rng(0).random((3, 500)) ** [[8], [3], [1]]
    >>> cube = xr.Dataset({"pvalue": (("sigma", "replication"), pvalues), "true_xi": np.nan})
    >>> cube = cube.assign_coords(sigma=[0.1, 0.5, 2], test="auto").assign_attrs(alpha=0.05)
    >>> power_curve(cube).get_supxlabel()
    'σ'
    """
    rows = rows_of(summary, "test", "rejection")
    levels = rows["alpha"].dropna().unique() if "alpha" in rows else ()
    reference = f"α = {', '.join(f'{level:g}' for level in levels)}" if len(levels) else None
    x = _longest_axis(rows) if x is None else x
    chart = Chart(rows, "test", x, "rejection rate", reference, share_y=True)
    return chart.draw_all("rejection", (-0.03, 1.03), level="alpha")


def _longest_axis(rows: pd.DataFrame) -> str:
    varied = [column for column in rows if varied_axis(rows, column) in ("model", "test")]
    return max(["n", "sigma", *varied], key=lambda column: rows[column].nunique())
