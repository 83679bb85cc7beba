"""The built-in intervals by name."""

from xicalc._calibrated import CALIBRATED
from xicalc._method import Method
from xicalc._resampling import RESAMPLING_INTERVALS

INTERVALS: dict[str, Method] = {"calibrated": CALIBRATED, **RESAMPLING_INTERVALS}
