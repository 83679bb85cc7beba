"""Values as people type them: any letter case, quoted numbers, one value for a list."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

#: For `str.translate`: what word processors and web pages put in place of plain punctuation.
PLAIN_QUOTES = {0x201C: '"', 0x201D: '"', 0x201E: '"', 0x2018: "'", 0x2019: "'"}
PLAIN_SPACES = {0xA0: " ", 0x202F: " ", 0x3000: " ", 0x200B: "", 0xFEFF: ""}


def word(text: Any) -> Any:
    """A key or built-in name in its usual spelling."""
    return re.sub(r"[\s-]+", "_", text.strip().lower()) if isinstance(text, str) else text


def table(given: Mapping[Any, Any], only: Iterable[str] | None = None) -> dict[Any, Any]:
    """The table with its keys, or `only` these keys, in their usual spelling."""
    out = {}
    for key, value in given.items():
        usual = word(key) if only is None or word(key) in only else key
        if usual in out:
            raise ValueError(f"{usual!r} is given twice")
        out[usual] = value
    return out


def number(value: Any) -> Any:
    """A number for text that spells one, and a Python number for NumPy's."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str):
        for kind in (int, float):
            try:
                return kind(value.replace("−", "-"))
            except ValueError:
                continue
    return value


def as_list(value: Any) -> list[Any]:
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        if isinstance(value, np.ndarray):
            return value.ravel().tolist()
        if isinstance(value, range) and len(value) > 10**6:
            raise ValueError(f"{len(value):,} values are too many")
        return list(value)
    return [value]
