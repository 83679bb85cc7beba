"""Pickles from releases 1.0 and 1.1 look for the result of `confidence_interval` in this module."""

from xicalc._intervals import ConfidenceInterval

__all__ = ["ConfidenceInterval"]
