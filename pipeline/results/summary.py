"""`summarize` and `compare`: the measures of a cube with their Monte Carlo errors."""

from collections.abc import Sequence

import xarray as xr

from pipeline.errors import InputError
from pipeline.results.summary_plan import SummaryPlan
from pipeline.schema import KINDS


def summarize(cube: xr.Dataset, alpha: float | None = None) -> xr.Dataset:
    """Measure how well each method does in each cell, with Monte Carlo standard errors.

    The result is lazy: nothing is read until you call ``compute()``. Use it to go on working in
    xarray, and `summary_table` for a table.

    Parameters
    ----------
    cube
        From `open_results` or `run`. It may be any selection of a cube, or several cubes joined
        with `xarray.merge` or `xarray.concat`.
    alpha
        The level at which tests reject, between 0 and 1. By default it is the study's.

    Returns
    -------
    xarray.Dataset
        It has the cube's dimensions without `replication`, and these variables for the kinds of
        method that the cube has. Each measure has its standard error in ``<measure>_mcse``.

        `mean`, `variance`, `empirical_se`
            Of the estimates. The variance has the divisor R − 1, and `empirical_se` is its root.
        `bias`, `mse`, `rmse`
            The mean of estimate − `true_value`, the mean of its square, and the root of that.
        `coverage`, `width`
            The share of intervals with low ≤ `true_value` ≤ high, and the mean of high − low.
        `rejection`
            The share of p-values ≤ `alpha`: the size under independence, and else the power.
        `replications`, `valid`, `errors`, `warnings`
            How many estimates are done, how many of those are defined (R), and in how many your
            own code raised an error or warned. The counts for intervals and tests have
            ``interval_`` and ``test_`` in front. `warnings` is there only if the cube has it.
        `true_value`, `true_value_mcse`, `true_xi`, `true_xi_mcse`
            As in the cube. A cube whose estimators are all judged against ξ needs only `true_xi`.
        `seconds`, `interval_seconds`, `test_seconds`
            The CPU time of one replication, which has no error. It is NaN where the store has no
            record of it, and may be after a calculation with the cube or a join.

    Raises
    ------
    InputError
        If `cube` has nothing to summarize, or `alpha` is not between 0 and 1.

    Warns
    -----
    RuntimeWarning
        When the result is computed, if a join has put the same samples into the cube twice.

    See Also
    --------
    summary_table : The same numbers as a DataFrame.
    compare : The difference between two methods, with its paired error.

    Notes
    -----
    The measures are the usual ones of a simulation study [1]_. Each uses only the R valid
    replications. If a method fails or is undefined on unusual samples, leaving those out may bias
    the measure, so look at `valid` and `errors`.

    The error of a mean of R terms is their standard deviation over √R. That gives the errors of
    the mean, bias, MSE, coverage, width and rejection rate. The error of the variance comes from
    the fourth moment of the estimates, and the error of a root √v is that of v over 2√v. None of
    them assumes that the estimates are normal.

    A share of 0 or 1 has the error 1/R, which is what it would have if one replication had gone
    the other way. If the true value was simulated, the amount by which its error moves a measure is
    added to the error of that measure in quadrature.

    References
    ----------
    .. [1] T. P. Morris, I. R. White and M. J. Crowther (2019). Using simulation studies to evaluate
       statistical methods. Statistics in Medicine 38, 2074-2102.

    Examples
    --------
    >>> import numpy as np, xarray as xr, pipeline
    >>> cube = xr.Dataset({"estimate": ("replication", [0.2, 0.4, np.nan]), "true_xi": 0.25})
    >>> summary = pipeline.summarize(cube).compute()
    >>> print(f"{summary.bias:.2f} ± {summary.bias_mcse:.2f} from {summary.valid:d}")
    0.05 ± 0.10 from 2

    P-values are stored, so the level can be chosen afterwards:

    >>> cube = xr.Dataset({"pvalue": ("replication", [0.004, 0.03, 0.2, 0.7])})
    >>> [float(pipeline.summarize(cube, alpha).rejection) for alpha in (0.05, 0.01)]
    [0.5, 0.25]
    """
    return SummaryPlan.of(cube, alpha).lazy()


def compare(
    cube: xr.Dataset,
    *,
    estimator: Sequence[str] | None = None,
    interval: Sequence[str] | None = None,
    test: Sequence[str] | None = None,
    alpha: float | None = None,
) -> xr.Dataset:
    """Subtract the measures of one method from those of another, with paired standard errors.

    All methods of a replication see the same sample, so their measures rise and fall together. The
    error of a difference is therefore often far smaller than the two errors of `summarize` suggest.
    Use this function to tell whether one method is better than another. The result is lazy.

    Parameters
    ----------
    cube
        From `open_results` or `run`, or a selection or join of cubes.
    estimator
        Two labels, as in ``("normalized", "raw")``. The result is the first less the second. It
        covers the estimates, and each interval around the two estimators.
    interval
        Two labels of intervals, which are compared for each estimator. With `estimator` too, the
        first interval of the first estimator is compared with the second of the second.
    test
        Two labels of tests.
    alpha
        The level at which tests reject. By default it is the study's.

    Returns
    -------
    xarray.Dataset
        The variables of `summarize` for the methods compared, without the compared dimension. Each
        measure is a difference, and ``<measure>_mcse`` is its paired standard error. The counts are
        of pairs: `replications` where both are done, `valid` where both are defined, and `errors`
        where either failed. `warnings` is the larger of the two counts, and `true_value` is NaN
        where the two differ.

    Raises
    ------
    InputError
        If no pair of labels is given, or the cube lacks one of them.

    See Also
    --------
    summarize : The measures of each method, and their definitions.
    summary_table : Turns the result into a DataFrame.

    Notes
    -----
    For a measure that is the mean of a term [1]_, such as the squared error, the paired error is
    the standard deviation of the R differences between the two terms, over √R. For the variance and
    the roots it follows from the same differences by the delta method. A difference of shares has
    an error of at least 1/R. Each estimator is judged against its own target. If the two have the
    same true value, its error counts only as far as it moves the difference, so it cancels in the
    bias. Otherwise both errors count.

    Both methods are measured on the replications where both are defined. If one is undefined more
    often than the other, the result is thus not quite the difference of their summaries.

    References
    ----------
    .. [1] T. P. Morris, I. R. White and M. J. Crowther (2019). Using simulation studies to evaluate
       statistical methods. Statistics in Medicine 38, 2074-2102.

    Examples
    --------
    >>> import numpy as np, xarray as xr, pipeline
    >>> first = np.random.default_rng(1).normal(0.5, 0.1, 1000)
    >>> cube = xr.Dataset(
    ...     {"estimate": (("estimator", "replication"), [first, 0.98 * first]), "true_xi": 0.5},
    ...     {"estimator": ["plain", "shrunk"]},
    ... )
    >>> gain = pipeline.compare(cube, estimator=("shrunk", "plain")).compute()
    >>> print(f"{gain.bias:.5f} ± {gain.bias_mcse:.5f}")
    -0.00989 ± 0.00006

    The error of either bias alone is fifty times as large:

    >>> pipeline.summarize(cube).bias_mcse.values.round(4)
    array([0.0031, 0.0031])
    """
    given = {"estimator": estimator, "interval": interval, "test": test}
    pairs = {axis: labels for axis, labels in given.items() if labels is not None}
    if not pairs or not any(set(pairs) <= set(kind.axes) for kind in KINDS.values()):
        raise InputError(
            "compare takes two estimators, two intervals or two tests, as in "
            "compare(cube, estimator=('normalized', 'raw'))"
        )
    return SummaryPlan.of(cube, alpha, pairs).lazy()
