"""Confidence intervals and bootstrap distributions for users' data."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xicalc import _dependent_rows, checks
from xicalc._batches import seeding
from xicalc._batches.method import MAX_RESAMPLES, Method
from xicalc._batches.samples import AnyEstimator, Samples
from xicalc._estimators import estimator_of_xi
from xicalc._inputs import broadcast
from xicalc._methods import calibrated, subsample_size
from xicalc._methods.calibrated import CALIBRATED
from xicalc._methods.resampling import RESAMPLING_INTERVALS, Resampling

INTERVALS: dict[str, Method] = {"calibrated": CALIBRATED, **RESAMPLING_INTERVALS}


class ConfidenceInterval(NamedTuple):
    """The result of `confidence_interval`: an estimate of ξ and its limits.

    The first three fields are floats for one sample, and arrays of the broadcast shape for several.

    Attributes
    ----------
    estimate
        The estimate of ξ, as `xi` gives it.
    low, high
        The limits. They are NaN where ξ is undefined.
    m
        The number of rows in a resample, or in the sample itself for "calibrated". It is an array
        only if samples can differ in it, through a search for m or through omitted rows. It is
        then 0 for a sample that had too few rows.

    Examples
    --------
    >>> x = np.arange(50)
    >>> estimate, low, high, m = confidence_interval(x, np.exp(x), method="calibrated")
    >>> print(f"{estimate:.2f} in [{low:.2f}, {high:.2f}], from {m} rows")
    1.00 in [0.93, 1.00], from 50 rows
    """

    estimate: Any
    low: Any
    high: Any
    m: Any


def confidence_interval(
    x: ArrayLike,
    y: ArrayLike,
    *,
    method: str = "normal",
    estimator: str | AnyEstimator = "normalized",
    ties: str = "random",
    confidence_level: float = 0.95,
    n_resamples: int = 1000,
    m: int | dict[str, float] | str | None = None,
    axis: broadcast.Axis = 0,
    nan_policy: str = "propagate",
    rng: seeding.Rng = None,
) -> ConfidenceInterval:
    r"""Compute a confidence interval for Chatterjee's rank correlation ξ.

    ξ is 0 if x and y are independent, and 1 if y is a function of x. The rows must be independent
    draws from one distribution.

    Ask for ``method="calibrated"``. In simulations it covers ξ about as often as it says from 20
    rows on, also with ties and rare events, and it is the fastest. The default, "normal", is the
    published method that does best. It is too wide for small samples and strong dependence, and
    far too narrow for rare events.

    Parameters
    ----------
    x, y
        The paired observations, in any form that `xi` takes.
    method
        How the limits are found. The Notes give the formulas.

        - "calibrated" solves an equation and does not resample. It needs 8 rows.
        - "normal" takes the standard deviation of the estimates of small subsamples [2]_.
        - "m_out_of_n" takes their quantiles [1]_ [3]_. It can miss nearly always if the dependence
          is strong and not monotone.
        - "percentile", "basic" and "bca" are the usual n-out-of-n bootstrap. Repeated rows look
          like dependence, so it fails for ξ. They are here for comparison, and they warn.
    estimator
        "normalized" or "raw", as in `xi`. The calibrated limits are the same for both. The other
        methods also take your own function ``(x, y, rng) -> float``.
    ties
        "random" puts tied x in a random order, and "average" averages over all orders. With
        "average" the calibrated limits do not depend on `rng`, and they are narrower if the groups
        of tied x are large. Only an unordered category with under four rows leaves them random.
    confidence_level
        The chance that the interval holds ξ, strictly between 0 and 1.
    n_resamples
        How many resamples to draw. One in which y is constant has no estimate. It is dropped, and
        not drawn again. "calibrated" draws none.
    m
        The size of a subsample for "normal" and "m_out_of_n", from 3 to n − 1. Give a number, a
        rule such as ``{"c": 2, "alpha": 0.5}`` for round(c·n^alpha), or "goetze_ks" or "goetze_l2"
        to search for it [4]_. The default is floor(√n) for "normal" and round(2√n) for
        "m_out_of_n".
    axis
        The axis along which a sample lies, as in `xi`. The other axes broadcast.
    nan_policy
        "propagate" gives NaN for a sample with missing values, "omit" drops those rows, and
        "raise" raises a ValueError.
    rng
        A seed or a generator, for the resamples and the order of tied x.

    Returns
    -------
    ConfidenceInterval
        The fields `estimate`, `low`, `high` and `m`. Calibrated limits lie within [−1, 1], and the
        others are not clipped. Like the estimate, a limit can be negative, although ξ cannot.

    Warns
    -----
    UserWarning
        If the method is an n-out-of-n bootstrap, or if it drops too many resamples to be trusted:
        over a third for "normal", or over a tenth for "m_out_of_n".
    RuntimeWarning
        If the result is NaN for another reason than missing values, such as a constant y.
    DependentRowsWarning
        If rows look copied, or if both x and y look like time series. No interval here holds then.

    See Also
    --------
    xi : The estimate alone.
    independence_test : A p-value for ξ = 0.
    pairwise : Estimates, calibrated intervals and p-values for the columns of a table.
    bootstrap_distribution : The resampled estimates themselves.

    Notes
    -----
    **"calibrated"** works on :math:`R = 1 - \xi`, which is the mean distance in rank between values
    of y that share their x, relative to that between unrelated values. Like Wilson's interval for a
    proportion, it holds every :math:`R` with

    .. math:: (\hat R - R)^2 \le z^2 \, (V_0 R^2 + \beta R (1 - R)),

    where :math:`z` is the normal quantile, :math:`V_0` is the variance under independence, and
    :math:`\beta` is fitted to the sample's own variance. :math:`\hat R` is corrected for the
    bias that comes from neighbours having different x. The estimate is not, so it can lie below
    `low` where y follows x closely. The method takes O(n log n) time. It is our own, and rests on
    simulations and not on a proof. It is too low where y jumps or turns every few rows, so such
    a curve needs a few hundred of them. In the manual, "Methods" gives each step, and "ξ for
    your own data" the measured coverage and the known failures.

    **"normal"** and **"m_out_of_n"** draw subsamples of m rows without replacement. With the
    estimate :math:`\xi_n` and the subsamples' estimates :math:`\xi^*`, their limits are

    .. math:: \xi_n \pm z \sqrt{m / n} \; \mathrm{sd}(\xi^*) \qquad \text{and} \qquad
              \xi_n - \sqrt{m / n} \; (q - \xi_n),

    where :math:`q` is the upper quantile of :math:`\xi^*` for `low`, and the lower one for `high`.

    References
    ----------
    .. [1] C. Dalitz, J. Arning and S. Goebbels (2024). A simple bias reduction for Chatterjee's
       correlation. Journal of Statistical Theory and Practice 18, 51.
    .. [2] H. Dette and M. Kroll (2023). A simple bootstrap for Chatterjee's rank correlation.
       arXiv:2308.01027.
    .. [3] D. N. Politis and J. P. Romano (1994). Large sample confidence regions based on
       subsamples under minimal assumptions. The Annals of Statistics 22, 2031–2050.
    .. [4] F. Götze and A. Račkauskas (2001). Adaptive choice of bootstrap sample sizes. Lecture
       Notes-Monograph Series 36, 286–309.

    Examples
    --------
    Draw from a model whose true ξ is known:

    >>> import xicalc
    >>> model = xicalc.model("linear")
    >>> x, y = model.sample(400, 0.5, rng=1)
    >>> print(f"{model.true_xi(0.5):.2f}")
    0.38
    >>> result = confidence_interval(x, y, method="calibrated")
    >>> print(f"{result.estimate:.2f} in [{result.low:.2f}, {result.high:.2f}]")
    0.38 in [0.32, 0.44]

    A method that resamples needs a seed to give the same limits again:

    >>> result = confidence_interval(x, y, method="normal", rng=2)
    >>> print(f"{result.estimate:.2f} in [{result.low:.2f}, {result.high:.2f}], m = {result.m}")
    0.38 in [0.31, 0.44], m = 20

    Two events in 400 rows say little about ξ, and the calibrated interval shows it:

    >>> result = confidence_interval(x, np.arange(400) < 2, method="calibrated")
    >>> print(f"[{result.low:.1f}, {result.high:.1f}]")
    [-0.1, 0.7]
    """
    interval = INTERVALS[checks.one_of("method", method, INTERVALS)]
    chosen = _estimator(estimator, ties)
    level = checks.probability("confidence_level", confidence_level)
    options: dict[str, Any] = {"confidence_level": level}
    resampling = Resampling(method, m, n_resamples) if method in RESAMPLING_INTERVALS else None
    if resampling:
        options |= {"m": m, "n_resamples": resampling.n_resamples}
    else:
        _check_without_resampling(method, m, n_resamples)
        interval.check(calibrated.LEAST_ROWS, chosen)
    if resampling and resampling.replace:
        warnings.warn(
            f"{method!r} is an n-out-of-n bootstrap, which fails for ξ: its intervals cover far "
            "less often than asked. Use method='calibrated', or 'normal' for your own estimator.",
            stacklevel=2,
        )
    untrusted = 0

    def statistic(samples: Samples, unordered_x: np.ndarray) -> list[np.ndarray]:
        nonlocal untrusted
        values = interval.function(samples, chosen, **options)
        if resampling:
            defined = ~np.isnan(values["low"])
            untrusted += int(np.sum(resampling.drops_too_many(samples, chosen) & defined))
        estimates = broadcast.point_estimates(samples, unordered_x, chosen)
        signs = _dependent_rows.signs(samples)
        return [values["low"], values["high"], values["m"], estimates, *signs]

    found = broadcast.apply(
        statistic,
        x,
        y,
        results=7,
        least=resampling.least_rows if resampling else calibrated.LEAST_ROWS,
        axis=axis,
        nan_policy=nan_policy,
        rng=rng,
        work=resampling.n_resamples if resampling else 0,
    )
    low, high, size, estimate = found[:4]
    _dependent_rows.warn_of_arrays(found[4:], x, y)
    if untrusted:
        where = f" in {untrusted:,} of {low.size:,} slices" if low.ndim else ""
        warnings.warn(
            f"The {method!r} interval cannot be trusted{where}, because too many resamples have no "
            "estimate and were dropped. This happens when nearly all values of y are the same. "
            "Use method='calibrated', which allows for rare events.",
            stacklevel=2,
        )
    sizes = np.nan_to_num(size).astype(int)
    if sizes.ndim and (isinstance(m, str) or nan_policy == "omit"):
        return ConfidenceInterval(estimate, low, high, sizes)
    return ConfidenceInterval(estimate, low, high, int(sizes.max(initial=0)))


def bootstrap_distribution(
    x: ArrayLike,
    y: ArrayLike,
    *,
    m: int | dict[str, float] | str | None = None,
    replace: bool = False,
    estimator: str | AnyEstimator = "normalized",
    ties: str = "random",
    n_resamples: int = 1000,
    axis: broadcast.Axis = 0,
    nan_policy: str = "propagate",
    rng: seeding.Rng = None,
) -> np.ndarray:
    """Estimate ξ on many resamples of the rows, to look at their distribution.

    With the same `m`, `n_resamples` and `rng`, these are the estimates from which
    `confidence_interval` finds its limits. The default m is that of ``method="m_out_of_n"``. The
    interval's default method, "normal", uses a smaller one: pass ``m=math.isqrt(n)`` to get its
    resamples. With ``replace=True`` they are those of "percentile", "basic" and "bca".

    Parameters
    ----------
    x, y
        The paired observations, in any form that `xi` takes.
    m
        The number of rows in a resample: a number, a rule or a search, as in
        `confidence_interval`. The default is round(2√n), or n with replacement. A search needs
        ``replace=False``.
    replace
        Whether a row can be drawn more than once.
    estimator
        "normalized", "raw", or your own function ``(x, y, rng) -> float``.
    ties
        "random" draws a fresh order of tied x in each resample, and "average" averages over all.
    n_resamples
        How many resamples to draw.
    axis, nan_policy
        As in `xi`.
    rng
        A seed or a generator.

    Returns
    -------
    ndarray
        A resample in which y is constant has no estimate. For one sample those are left out, so
        the result can be shorter than `n_resamples`. For several samples they are NaN, and the
        result has the broadcast shape with a last axis of length `n_resamples`.

    See Also
    --------
    confidence_interval : Limits for ξ, with or without resampling.

    Notes
    -----
    An estimate from m rows varies about √(n/m) times as much as one from all n rows, and has more
    bias. So the quantiles of the result are not limits for ξ until they are scaled [1]_.

    Each sample is resampled separately, with rows of its own. So for several columns of a table the
    k-th estimates are not paired, and their differences are no bootstrap of a difference in ξ.

    References
    ----------
    .. [1] C. Dalitz, J. Arning and S. Goebbels (2024). A simple bias reduction for Chatterjee's
       correlation. Journal of Statistical Theory and Practice 18, 51.

    Examples
    --------
    The "normal" interval for 400 rows comes from subsamples of 20:

    >>> x, y = np.random.default_rng(1).random((2, 400))
    >>> estimates = bootstrap_distribution(x, y, m=20, rng=2)
    >>> interval = confidence_interval(x, y, method="normal", rng=2)
    >>> half_width = 1.959964 * np.sqrt(20 / 400) * estimates.std(ddof=1)
    >>> print(np.isclose(interval.high, interval.estimate + half_width))
    True

    With replacement, repeated rows make these independent data look dependent:

    >>> print(bootstrap_distribution(x, y, replace=True, rng=2).min() > 0.2)
    True
    """
    interval, chosen = Resampling("m_out_of_n", m, n_resamples), _estimator(estimator, ties)
    asked, count = interval.m, interval.n_resamples
    if replace and isinstance(asked, str):
        raise ValueError(f"m = {m!r} searches among subsamples, so it needs replace=False")

    def distribution(samples: Samples, _: np.ndarray) -> np.ndarray:
        if replace and not isinstance(asked, str):
            size = subsample_size.fixed(asked, samples.n, samples.n, most=samples.n)
            resampled = samples.resampled(chosen, size, True, count)
        else:
            _, resampled = interval.draw(samples, chosen)
        return np.vstack([samples.estimates(chosen), resampled.T])

    values = broadcast.apply(
        distribution,
        x,
        y,
        results=1 + count,
        least=subsample_size.SMALLEST if replace else interval.least_rows,
        axis=axis,
        nan_policy=nan_policy,
        rng=rng,
        work=count,
    )
    if values.ndim == 1 and not np.isnan(values[0]):
        return values[1:][~np.isnan(values[1:])]
    return np.moveaxis(values[1:], 0, -1)


def _check_without_resampling(method: str, m: Any, n_resamples: int) -> None:
    """A valid `n_resamples` is accepted and unused, so that one call can compare methods."""
    checks.count("n_resamples", n_resamples, 2, MAX_RESAMPLES)
    if m is not None:
        raise ValueError(f"{method!r} does not resample, so it takes no m")


def _estimator(estimator: str | AnyEstimator, ties: str) -> AnyEstimator:
    if not callable(estimator):
        return estimator_of_xi(estimator, ties)
    if ties != "random":
        raise ValueError("ties applies to 'raw' and 'normalized', not to your own estimator")
    return estimator
