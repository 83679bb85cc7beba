"""Limits on the size of settings: those of a study, in a file or in Python, and of a cluster.

They lie far beyond what real settings need. Within them, checking settings takes little time and
memory, and no code that walks through them can run out of stack.
"""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from pipeline.errors import InputError
from pipeline.text import MAX_BYTES

#: How many lists and tables may lie within each other.
MAX_DEPTH = 32
#: How many numbers, texts, lists and tables there may be in all.
MAX_ITEMS = 500_000
#: How many keys there may be at the top level. Each unknown one costs a search for a suggestion.
MAX_TOP_KEYS = 1_000
#: The characters of a key, and the digits of a number.
MAX_WORD = 1_000
#: The characters of any other text.
MAX_TEXT = 100_000

TOO_DEEP = f"lists and tables are nested too deeply; the limit is {MAX_DEPTH} levels"
TOO_MANY = f"there are too many values; the limit is {MAX_ITEMS:,}"

_TOO_LARGE_A_NUMBER = 10**MAX_WORD
_MESSAGE_LINE = 500
_MESSAGE_LINES = 30


def check_settings(settings: Any) -> None:
    """Raise `InputError` if settings are beyond a limit.

    Only plain containers are looked into, and not arrays or a user's own objects. A container that
    appears in several places counts each time, and one that contains itself is too deep.
    """
    if isinstance(settings, Mapping) and len(settings) > MAX_TOP_KEYS:
        raise InputError(f"there are too many top-level keys; the limit is {MAX_TOP_KEYS:,}")
    items = characters = 0

    def visit(value: Any, depth: int, place: str) -> None:
        nonlocal items, characters
        if isinstance(value, str):
            characters += len(value)
            _check_length(value, MAX_TEXT, "text", place)
            if characters > MAX_BYTES:
                raise InputError(f"there is more text than the limit of {MAX_BYTES >> 20} MiB")
        elif isinstance(value, int) and abs(value) >= _TOO_LARGE_A_NUMBER:
            raise InputError(f"{place}a number has more digits than the limit of {MAX_WORD:,}")
        elif isinstance(value, list | tuple | set | frozenset | Mapping):
            items += len(value)
            if depth > MAX_DEPTH or items > MAX_ITEMS:
                raise InputError(place + (TOO_DEEP if depth > MAX_DEPTH else TOO_MANY))
            for item in value:
                visit(item, depth + 1, place)
                if isinstance(value, Mapping):
                    if isinstance(item, str):
                        _check_length(item, MAX_WORD, "key", place)
                    inner = place if depth else f"{str(item)[:40]}: "
                    visit(value[item], depth + 1, inner)

    visit(settings, 0, "")


def _check_length(text: str, limit: int, what: str, place: str) -> None:
    if len(text) > limit:
        raise InputError(
            f"{place}the {what} that starts with {text[:30]!r} has {len(text):,} characters; "
            f"the limit is {limit:,}"
        )


@contextlib.contextmanager
def blaming(path: object) -> Iterator[None]:
    """Make whatever a check raises a short `InputError`, with the file's name on each line."""
    try:
        yield
    except (ValueError, TypeError) as error:
        lines = shortened(str(error)).split("\n")
        raise InputError("\n".join(f"{path}: {line}" for line in lines)) from None


def shortened(message: str) -> str:
    """An error message without the middle of any long line, since it may quote a long value."""
    lines, half = message.split("\n"), _MESSAGE_LINE // 2
    if len(lines) > _MESSAGE_LINES:
        lines = [*lines[: _MESSAGE_LINES // 2], "...", *lines[-_MESSAGE_LINES // 2 :]]
    return "\n".join(
        line if len(line) <= _MESSAGE_LINE else f"{line[:half]} ... {line[-half:]}"
        for line in lines
    )
