"""Checks of options, with messages that name the option and what it takes."""

import difflib
import math
import numbers
from collections.abc import Collection
from typing import Any

#: Outside this range a float cannot keep signal and noise apart well enough to tell ties.
SIGMA_RANGE = (1e-9, 1e6)


def suggestion(word: object, known: Collection[str]) -> str:
    """The nearest known word as a question, or else all of them."""
    near = difflib.get_close_matches(str(word).lower(), known, n=1)
    if near:
        return f"Did you mean {near[0]!r}?"
    return f"Choose from {', '.join(map(repr, known))}." if known else "There are none to set."


def one_of(name: str, value: object, known: Collection[str]) -> str:
    if isinstance(value, str) and value in known:
        return value
    raise ValueError(f"unknown {name} {value!r}. {suggestion(value, known)}")


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def count(name: str, value: Any, least: int, most: int) -> int:
    """A whole number in a range. Floats such as 1e6 are welcome."""
    if not (is_number(value) and abs(value) < math.inf and value == int(value)):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if not least <= value <= most:
        raise ValueError(f"{name} must be from {least:,} to {most:,}, not {int(value):,}")
    return int(value)


def probability(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    if is_number(value) and 0 < value < 1:
        return float(value)
    hint = (
        f". For {value:g}%, write {value / 100:g}" if is_number(value) and 1 < value < 100 else ""
    )
    raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}{hint}")


def enough_rows(n: int, least: int) -> None:
    if n < least:
        raise ValueError(f"too few rows: n = {n}, and this needs at least {least}")


def checked_sigma(sigma: Any) -> float:
    """A noise level: 0, or a number within SIGMA_RANGE."""
    if sigma is None:
        raise ValueError("this model needs sigma, the scale of its noise")
    if not (is_number(sigma) and 0 <= sigma < math.inf):
        raise ValueError(f"sigma must be a finite number that is not negative, not {sigma!r}")
    least, most = SIGMA_RANGE
    if sigma and not least <= sigma <= most:
        raise ValueError(f"sigma must be 0, or from {least:g} to {most:g}, not {sigma!r}")
    return float(sigma)
