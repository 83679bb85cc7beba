"""How the variance of an estimator falls with n."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

#: Points curve away from their line if so large a misfit has a smaller chance than this.
_LACK_OF_FIT_LEVEL = 0.001


class PowerLaw(NamedTuple):
    """Variance = factor · n^exponent."""

    factor: float
    exponent: float
    #: The Monte Carlo error. If the points curve, the choice of n matters far more than this.
    exponent_error: float
    is_curved: bool = False


def relative_error(rows: pd.DataFrame) -> np.ndarray:
    """The Monte Carlo error of each variance, divided by that variance."""
    if "variance_mcse" in rows:
        return (rows["variance_mcse"] / rows["variance"]).to_numpy(float)
    # A table that was saved without that column: assume nearly normal estimates.
    return np.sqrt(2 / np.maximum(rows["valid"].to_numpy(float) - 1, 1))


def fit_variance(rows: pd.DataFrame) -> PowerLaw:
    """Least squares for log variance = log V + γ log n, on the rows of one estimator and model.

    The points count as curved if a χ² test rejects every straight line, given their errors.
    """
    rows = rows[(rows["variance"] > 0) & np.isfinite(rows["variance"])]
    if len(rows) < 2:
        return PowerLaw(math.nan, math.nan, math.nan)
    x, y = np.log(rows["n"].to_numpy(float)), np.log(rows["variance"].to_numpy(float))
    errors = relative_error(rows)
    weights = (x - x.mean()) / np.square(x - x.mean()).sum()
    exponent = float(weights @ y)
    factor = math.exp(y.mean() - exponent * x.mean())
    error = float(np.linalg.norm(weights * errors))
    return PowerLaw(factor, exponent, error, _is_curved(x, y, errors))


def _is_curved(x: np.ndarray, y: np.ndarray, errors: np.ndarray) -> bool:
    if len(x) < 3 or not (errors > 1e-9).all():
        return False
    line = np.polynomial.Polynomial.fit(x, y, 1, w=1 / errors)
    misfit = np.square((y - line(x)) / errors).sum()
    return bool(chdtrc(len(x) - 2, misfit) < _LACK_OF_FIT_LEVEL)
