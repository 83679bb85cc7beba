"""How the variance of an estimator falls with n."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd


class PowerLaw(NamedTuple):
    factor: float
    exponent: float
    exponent_error: float


def relative_error(valid: pd.Series) -> np.ndarray:
    """The Monte Carlo error of a variance over that variance, for nearly normal estimates."""
    return np.sqrt(2 / np.maximum(valid.to_numpy() - 1, 1))


def fit_variance(rows: pd.DataFrame) -> PowerLaw:
    """Least squares for log variance = log V + γ log n, on the rows of one estimator and model."""
    rows = rows[(rows["variance"] > 0) & np.isfinite(rows["variance"])]
    if len(rows) < 2:
        return PowerLaw(math.nan, math.nan, math.nan)
    x, y = np.log(rows["n"].to_numpy(float)), np.log(rows["variance"].to_numpy())
    weights = (x - x.mean()) / np.square(x - x.mean()).sum()
    exponent = float(weights @ y)
    error = float(np.linalg.norm(weights * relative_error(rows["valid"])))
    return PowerLaw(math.exp(y.mean() - exponent * x.mean()), exponent, error)
