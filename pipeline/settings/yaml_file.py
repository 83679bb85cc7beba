"""Read a YAML file as people save it, and refuse one that would take too much time or memory.

A cap on its length protects the parser, and `limits` checks what comes out. Aliases cost nothing
to read. Merges are copies, so they are counted as they are made.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from pipeline.errors import InputError
from pipeline.settings import limits
from pipeline.settings.lenient_parsing import PLAIN_QUOTES, PLAIN_SPACES
from pipeline.text import read_text

#: This is lower than a study's limit, because PyYAML is slow.
MAX_CHARACTERS = 250_000

_TAB_WIDTH = 4
_OTHER_TAB_WIDTHS = (2, 8)


class LimitedLoader(yaml.SafeLoader):
    """Standard YAML, with a limit on the keys that merges copy."""

    _keys = 0

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        super().flatten_mapping(node)
        self._keys += len(node.value)
        if self._keys > limits.MAX_ITEMS:
            raise InputError(limits.TOO_MANY)


class PlainLoader(LimitedLoader):
    """YAML without its surprises: 12:00:00 and 0123 stay text, and a key may come only once."""

    def construct_whole(self, node: yaml.ScalarNode) -> int | str:
        is_plain = re.fullmatch(r"[-+]?(0|[1-9][\d_]*)", node.value)
        return self.construct_yaml_int(node) if is_plain else node.value

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in seen:
                problem = f"{key.value!r} is given twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(key.value)
        return super().construct_mapping(node, deep)


PlainLoader.add_constructor("tag:yaml.org,2002:int", PlainLoader.construct_whole)
PlainLoader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def read_yaml(path: Path, what: str, loader: type[LimitedLoader] = PlainLoader) -> Any:
    """The contents of a file. Raises `InputError` if it is not YAML or is beyond a limit.

    YAML forbids indenting with tabs. They are accepted all the same if their meaning is clear.
    """
    text = read_text(path, what)
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path} is longer than the limit of {MAX_CHARACTERS:,} characters")
    text = text.translate(PLAIN_SPACES | PLAIN_QUOTES)
    try:
        document = _load(text, loader, _TAB_WIDTH)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: {limits.TOO_DEEP}") from None
    except Exception as error:  # given a tag such as !!bool, PyYAML lets any error through
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}" if mark else ""
        problem = limits.shortened(str(getattr(error, "problem", None) or error))
        is_about_layout = isinstance(error, yaml.scanner.ScannerError | yaml.parser.ParserError)
        hint = _about_tabs(text) if is_about_layout else ""
        raise InputError(f"{path} is not valid YAML{where}: {problem}{hint}") from None
    with limits.blaming(path):
        limits.check_settings(document)
    if _depends_on_tab_width(text, loader, document):
        raise InputError(
            f"{path} can be read in two ways, as it mixes tabs and spaces{_about_tabs(text)}"
        )
    return document


def _load(text: str, loader: type[LimitedLoader], tab_width: int) -> Any:
    text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(tab_width), text)
    text = re.sub(r"(?m)(?<=:)\t+|(?<!\t)\t++(?=#|$)", " ", text)
    return yaml.load(re.sub(r"(?m)^( *-)\t+", r"\1 ", text), loader)


def _depends_on_tab_width(text: str, loader: type[LimitedLoader], document: Any) -> bool:
    if not (re.search(r"(?m)^\t[ \t]*+[^#\n]", text) and re.search(r"(?m)^ ++[^\s#]", text)):
        return False
    for width in _OTHER_TAB_WIDTHS:
        try:
            if _load(text, loader, width) != document:
                return True
        except Exception:  # so the author did not mean this width
            continue
    return False


def _about_tabs(text: str) -> str:
    found = re.search(r"(?m)^ *+\t[ \t]*+[^#\n]", text)
    if found is None:
        return ""
    line = text.count("\n", 0, found.start()) + 1
    return f". Line {line} is indented with a tab. Indent every line with spaces."
