"""Read a TOML file as people save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.text import read_text

#: What word processors and web pages put in place of TOML's punctuation.
_TYPOGRAPHY = {0x201C: '"', 0x201D: '"', 0x201E: '"', 0x2018: "'", 0x2019: "'"}
_SPACES = {0xA0: " ", 0x202F: " ", 0x3000: " ", 0x200B: "", 0xFEFF: ""}


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, "study file")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests its lists too deeply") from None
    except ValueError as error:
        problem = str(error)
    for repairs in (_SPACES, _TYPOGRAPHY, _SPACES | _TYPOGRAPHY):
        try:
            return tomllib.loads(text.translate(repairs))
        except ValueError:
            continue
    line = re.search(r"line (\d+)", problem)
    shown = text.split("\n")[int(line[1]) - 1] if line else text.rstrip().rpartition("\n")[2]
    raise InputError(f"{path} is not valid TOML: {problem}\n    {shown.strip()[:200]}")
