"""Read a YAML file as people save it, and refuse one that would take too much time or memory."""

import re
from pathlib import Path
from typing import Any

import yaml

from pipeline.errors import InputError
from pipeline.study import limits
from pipeline.text import read_text

# These are lower than a study's limits, because PyYAML is slow.
MAX_CHARACTERS = 250_000
#: Keys and values. An alias counts as all that it stands for.
MAX_NODES = 20_000

_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\xa0\u202f\u3000", '"""\'\'   ')
_TAB_WIDTH = 4
_OTHER_TAB_WIDTHS = (2, 8)


class LimitedLoader(yaml.SafeLoader):
    """Standard YAML, within limits that are applied before any alias is expanded."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._nodes = 0
        self._nodes_of_anchor: dict[str, int] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        event, before = self.peek_event(), self._nodes
        self._depth += 1
        if self._depth > limits.MAX_DEPTH + 2:  # the file itself, and the innermost value
            raise InputError(limits.TOO_DEEP)
        node = super().compose_node(parent, index)
        self._depth -= 1
        if not isinstance(event, yaml.AliasEvent):
            self._nodes += 1
            self._nodes_of_anchor[event.anchor] = self._nodes - before
        elif event.anchor in self._nodes_of_anchor:
            self._nodes += self._nodes_of_anchor[str(event.anchor)]
        else:
            raise InputError(f"the alias *{event.anchor} is used within itself")
        if self._nodes > MAX_NODES:
            raise InputError(
                "there are too many keys and values, counting all that each alias stands for; "
                f"the limit is {MAX_NODES:,}"
            )
        return node


class PlainLoader(LimitedLoader):
    """YAML without its surprises: 12:00:00 and 0123 stay text, and a key may come only once."""

    def construct_whole(self, node: yaml.ScalarNode) -> int | str:
        is_plain = re.fullmatch(r"[-+]?(0|[1-9][\d_]*)", node.value)
        if is_plain and len(node.value) > limits.MAX_WORD:
            raise InputError(f"a number has more digits than the limit of {limits.MAX_WORD:,}")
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
    text = text.translate(_TYPOGRAPHY).replace("\u200b", "")
    try:
        document = _load(text, loader, _TAB_WIDTH)
    except InputError as error:
        raise InputError(limits.shortened(f"{path}: {error}")) from None
    except Exception as error:  # given a tag such as !!bool, PyYAML lets any error through
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}" if mark else ""
        problem = limits.shortened(str(getattr(error, "problem", None) or error))
        is_about_layout = isinstance(error, yaml.scanner.ScannerError | yaml.parser.ParserError)
        hint = _about_tabs(text) if is_about_layout else ""
        raise InputError(f"{path} is not valid YAML{where}: {problem}{hint}") from None
    limits.check_settings(document, f"{path}: ")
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
