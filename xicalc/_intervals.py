"""The built-in intervals by name."""

from xicalc._method import Method
from xicalc._resampling import RESAMPLING_INTERVALS

INTERVALS: dict[str, Method] = {**RESAMPLING_INTERVALS}
