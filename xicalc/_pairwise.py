"""ξ with its interval and its test, for the pairs of a table's columns."""

import warnings
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from xicalc import _dependent_rows, checks
from xicalc._batches import seeding
from xicalc._batches.samples import Estimator
from xicalc._independence import TESTS
from xicalc._inputs import categories
from xicalc._inputs.broadcast import point_estimates
from xicalc._inputs.columns import Table, read_table
from xicalc._inputs.slices import batches, check_rows, slices_of
from xicalc._methods import calibrated

if TYPE_CHECKING:
    import pandas as pd

#: The result takes about 100 bytes a pair.
MAX_PAIRS = 25_000_000

_LEAST_ROWS = 3
_MEASURES = ("xi", "low", "high", "pvalue")


def pairwise(
    data: Any,
    *,
    x: Hashable | Iterable[Hashable] | None = None,
    y: Hashable | Iterable[Hashable] | None = None,
    estimator: str = "normalized",
    time_series: bool = False,
    confidence_level: float = 0.95,
    rng: seeding.Rng = 0,
) -> "pd.DataFrame":
    """ξ, its confidence interval and a test of independence, for the pairs of a table's columns.

    Use it to screen a table for dependence of any shape. ξ measures how well x determines y, so
    each pair of columns appears in both directions.

    Parameters
    ----------
    data
        A table of pandas, polars, Arrow or Dask, an xarray Dataset, a dictionary of columns, or a
        dense or sparse matrix, whose columns are then labelled from 0. Columns can hold whatever
        `xi` takes.
    x, y
        The label of the column to use as predictor or as response, or a list of labels. The default
        is every column that can be used: text is left out with a warning, and unordered categories
        with more than two classes serve only as x. A column is never paired with itself.
    estimator
        "normalized" or "raw", as in `xi`. The intervals and p-values are the same for both.
    time_series
        Whether the rows are moments of stationary series, in the order of time. The p-values are
        then those of ``method="shift"``, and `low` and `high` are NaN, as there is no interval for
        series. It is not valid for trends and random walks, so take their differences first.
    confidence_level
        The level of each interval, between 0 and 1. It is not adjusted for the number of pairs.
    rng
        A seed or a generator, for what is random in the interval and the test. With the default,
        the same data give the same table.

    Returns
    -------
    pandas.DataFrame
        A row for each ordered pair, by x and then by y, with these columns:

        x, y
            The labels of the two columns.
        n
            The number of rows in which neither is missing. Only those are used.
        xi
            The estimate, averaged over all orders of ties in x.
        low, high
            The limits of the calibrated confidence interval.
        pvalue
            The p-value for the hypothesis that x and y are independent.
        qvalue
            The p-value adjusted by the method of Benjamini and Hochberg [1]_.

    Warns
    -----
    RuntimeWarning
        If some results are NaN. An estimate needs 3 rows and a y that is not constant, and an
        interval needs 8 rows.
    DependentRowsWarning
        If rows look copied, or if two columns look like time series and `time_series` is not set.

    See Also
    --------
    xi, confidence_interval, independence_test : The same statistics, with all their options.
    pipeline.plots.pairwise_heatmap : Draws the result.

    Notes
    -----
    Each row holds what these calls give for its two columns, with ``ties="average"``,
    ``nan_policy="omit"`` and the same `rng`::

        xi(x, y)
        confidence_interval(x, y, method="calibrated")
        independence_test(x, y)

    So only `qvalue` depends on which other pairs are in the table. With the m defined p-values in
    ascending order, it is::

        q[i] = min(m p[j] / j for j ≥ i)

    Selecting the pairs with q ≤ α keeps the expected share of false discoveries among them at most
    α, if the tests are independent or positively dependent. Pairs that share a column need not be,
    so take that bound as approximate.

    With `time_series` no p-value is below 1 / n, or 1 / 10,000 for longer series. So even perfect
    dependence in k of the m pairs gives a q-value of m / (k n). Choose few pairs with `x` and `y`.

    ``DataFrame.corr(method=xi)`` is no substitute. It computes one direction and copies it to the
    other, so half of its matrix is wrong.

    The limit is 25 million pairs, which is all pairs of 5,000 columns.

    References
    ----------
    .. [1] Y. Benjamini and Y. Hochberg (1995). Controlling the false discovery rate: a practical
       and powerful approach to multiple testing. Journal of the Royal Statistical Society B 57,
       289–300.

    Examples
    --------
    The hour determines the tide, but the tide says less about the hour:

    >>> rng = np.random.default_rng(1)
    >>> hour = rng.uniform(0, 24, 300)
    >>> tide = np.sin(hour / 2) + rng.normal(0, 0.1, 300)
    >>> data = {"hour": hour, "tide": tide, "wind": rng.normal(size=300)}
    >>> pairs = pairwise(data)
    >>> pairs.loc[pairs["qvalue"] < 0.01, ["x", "y", "n", "xi"]].round(2)
          x     y    n    xi
    0  hour  tide  300  0.82
    2  tide  hour  300  0.13

    As a matrix, with a row for each x:

    >>> matrix = pairs.pivot(index="x", columns="y", values="xi")

    Only the pairs with one response:

    >>> pairwise(data, y="tide")["x"].tolist()
    ['hour', 'wind']
    """
    import pandas as pd

    level = checks.probability("confidence_level", confidence_level)
    chosen = Estimator(estimator, "average")
    if not isinstance(time_series, bool | np.bool_):
        raise ValueError(f"time_series must be True or False, not {time_series!r:.100}")
    table = read_table(data, x, y)
    xs, ys = _pairs(table)
    seed = seeding.from_rng(rng, 1)[0]
    n, measures, signs = _measure(table, xs, ys, chosen, time_series, level, seed)
    _warn_of_undefined(n, measures, has_intervals=not time_series)
    _dependent_rows.warn_of_table(signs, xs, ys, table, allows_series=time_series)
    labels = pd.Index(table.labels, tupleize_cols=False)
    columns = {"x": labels[xs], "y": labels[ys], "n": n, **measures}
    return pd.DataFrame(columns | {"qvalue": _benjamini_hochberg(measures["pvalue"])}, copy=False)


def _pairs(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the two columns of each pair."""
    count = table.x.size * table.y.size - np.intersect1d(table.x, table.y).size
    if count == 0:
        raise ValueError(
            "there is no pair to compute. That takes two different columns, of which y has an "
            "order or only two classes."
        )
    if count > MAX_PAIRS:
        raise ValueError(
            f"too many pairs: {count:,}, where the limit is {MAX_PAIRS:,}. Choose some with x or y."
        )
    xs, ys = np.repeat(table.x, table.y.size), np.tile(table.y, table.x.size)
    return xs[xs != ys], ys[xs != ys]


def _measure(
    table: Table,
    xs: np.ndarray,
    ys: np.ndarray,
    estimator: Estimator,
    time_series: bool,
    level: float,
    seed: np.uint64,
) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
    """The number of complete rows of each pair, its statistics, and its signs of dependent rows."""
    rows = table.values.shape[1]
    check_rows(rows, 0)
    n, signs = np.zeros(xs.size, np.int64), np.zeros((3, xs.size), np.uint8)
    test = TESTS["shift" if time_series else "auto"]
    measures = {name: np.full(xs.size, np.nan) for name in _MEASURES}
    if rows == 0:
        return n, measures, signs
    values, ys = _with_categories_ordered(table, ys, seed)
    columns = slices_of(values, reused=True)
    x, y = columns._replace(numbers=xs), columns._replace(numbers=ys)
    for batch, samples in batches(x, y, np.full(xs.size, seed), "omit"):
        n[batch] = samples.n
        if samples.n < _LEAST_ROWS:
            continue
        measures["xi"][batch] = point_estimates(samples, table.unordered[xs[batch]], estimator)
        measures["pvalue"][batch] = test.function(samples, ties="average")["pvalue"]
        signs[:, batch] = _dependent_rows.signs(samples)
        if samples.n >= calibrated.LEAST_ROWS and not time_series:
            limits = calibrated.interval(samples, estimator, confidence_level=level)
            measures["low"][batch], measures["high"][batch] = limits["low"], limits["high"]
    return n, measures, signs


def _with_categories_ordered(
    table: Table, ys: np.ndarray, seed: np.uint64
) -> tuple[Any, np.ndarray]:
    """The table's values, with categories ordered as `xi` would order them, and the new `ys`.

    Two classes are ordered differently as x and as y, so as y they get a column of their own.
    """
    if not table.unordered.any():
        return table.values, ys
    as_y = table.y[table.unordered[table.y]]
    responses = categories.as_response(table.values[as_y], True, "y")
    values = np.concatenate([table.values, responses])
    for column in np.flatnonzero(table.unordered):
        values[column] = categories.in_random_order(values[column], True, seed)
    numbers = np.arange(len(table.labels))
    numbers[as_y] = len(table.labels) + np.arange(as_y.size)
    return values, numbers[ys]


def _benjamini_hochberg(pvalues: np.ndarray) -> np.ndarray:
    from scipy.stats import false_discovery_control

    qvalues, defined = pvalues.copy(), ~np.isnan(pvalues)
    qvalues[defined] = false_discovery_control(pvalues[defined])
    return qvalues


def _warn_of_undefined(n: np.ndarray, measures: dict[str, np.ndarray], has_intervals: bool) -> None:
    no_estimate, least = np.isnan(measures["xi"]), calibrated.LEAST_ROWS
    causes = {
        f"too few rows (under {_LEAST_ROWS})": n < _LEAST_ROWS,
        "a constant y": no_estimate & (n >= _LEAST_ROWS),
        f"too few rows for an interval (under {least})": ~no_estimate & (n < least) & has_intervals,
    }
    found = [f"{cause} in {pairs.sum():,}" for cause, pairs in causes.items() if pairs.any()]
    if found:
        message = f"Some results are NaN, because of {' and '.join(found)} of {n.size:,} pairs."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
