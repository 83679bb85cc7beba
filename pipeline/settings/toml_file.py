"""Read a TOML file as people save it, and refuse one that would take too long to parse.

A cap on the file's size is not enough. Unchecked, the parser took over 2.5 GB for one key of 50,000
dots, 800 MB and 9 s for 4 MiB of tables, and 500 MB for one long number.
"""

import re
import tomllib
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.settings import limits
from pipeline.settings.lenient_parsing import PLAIN_QUOTES, PLAIN_SPACES
from pipeline.text import read_text

#: A table costs the parser far more than another value.
MAX_TABLES = 50_000

# Each pattern takes linear time. That is why a string need not be closed.
_STRING_OR_COMMENT = re.compile(
    r"""(?s)"{3}.*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)|"[^"\n]*"?|'[^'\n]*'?|#[^\n]*"""
)
_LONG_WORD = re.compile(rf"(?<![\w+-])[\w+-]{{{limits.MAX_WORD + 1}}}")
_LONG_DOTTED_KEY = re.compile(rf"(?<![\w.-])(?:[\w-]++\.){{{limits.MAX_DEPTH + 1}}}")
_TABLE_NAME = re.compile(r"(?m)^\[\[?([\w.-]++)\]\]?$|(?<![\w.-])[\w-]++\.([\w.-]++)=")


def read_toml(path: Path) -> dict[str, Any]:
    """The contents of a study file. Raises `InputError` if it is not TOML or is beyond a limit."""
    text = read_text(path, "study file")
    repaired = map(text.translate, (PLAIN_SPACES, PLAIN_QUOTES, PLAIN_SPACES | PLAIN_QUOTES))
    problem = ""
    for version in dict.fromkeys([text, *repaired]):
        _check_before_parsing(version, path)
        try:
            document = tomllib.loads(version)
        except RecursionError:
            raise InputError(f"{path}: {limits.TOO_DEEP}") from None
        except ValueError as error:
            problem = problem or str(error)
        else:
            with limits.blaming(path):
                limits.check_settings(document)
            return document
    line = re.search(r"at line (\d+), column \d+\)$", problem)
    shown = text.split("\n")[int(line[1]) - 1] if line else text.rstrip().rpartition("\n")[2]
    raise InputError(
        f"{path} is not valid TOML: {limits.shortened(problem)}\n    {shown.strip()[:200]}"
    )


def _check_before_parsing(text: str, path: Path) -> None:
    """Apply the limits that protect the parser. Its memory is quadratic in a key's dots."""
    outline = _outline(text)
    for pattern, problem in (
        (_LONG_WORD, f"a key or number is longer than the limit of {limits.MAX_WORD:,} characters"),
        (_LONG_DOTTED_KEY, f"a key has more dots than the limit of {limits.MAX_DEPTH}"),
    ):
        if found := pattern.search(outline):
            line = outline.count("\n", 0, found.start()) + 1
            raise InputError(f"{path}, line {line}: {problem}")
    if sum(map(outline.count, ",=[")) > limits.MAX_ITEMS:
        raise InputError(f"{path}: {limits.TOO_MANY}")
    named = sum(1 + (a or b).count(".") for a, b in _TABLE_NAME.findall(outline))
    if named + outline.count("{") > MAX_TABLES:
        raise InputError(f"{path}: there are too many tables; the limit is {MAX_TABLES:,}")


def _outline(text: str) -> str:
    """The same lines without comments and spaces, and with each string cut down to one letter."""

    def cut(match: re.Match[str]) -> str:
        return "" if match[0][0] == "#" else "s" + "\n" * match[0].count("\n")

    without_escapes = text.replace("\\\\", "__").replace('\\"', "__")
    return _STRING_OR_COMMENT.sub(cut, without_escapes).replace(" ", "").replace("\t", "")
