"""Write a command so that the user can paste it into their shell."""

import re
import shlex
import sys
from collections.abc import Sequence


def command_line(arguments: Sequence[str]) -> str:
    """Join a program and its arguments, quoted for the shell of this operating system.

    On Windows that is cmd.exe, where single quotes would become part of a file's name. PowerShell
    reads the result in the same way, unless an argument contains one of ``$ ` % "``.
    """
    if sys.platform == "win32":
        return " ".join(map(_quote_for_cmd, arguments))
    return shlex.join(arguments)


def _quote_for_cmd(argument: str) -> str:
    """Quote for both readers of a Windows command: cmd.exe first, and then the program itself."""
    if re.fullmatch(r"[\w./\\:=+-]+", argument):
        return argument
    # cmd.exe expands %NAME% even between quotes, and has no escape for a quote there. So these
    # two characters go outside the quotes. The program halves backslashes that precede a quote.
    escapes = {"%": "^%", '"': '\\^"'}
    parts = filter(None, re.split(r'([%"])', argument))
    quoted = (escapes.get(part) or '"' + re.sub(r"(\\+)\Z", r"\1\1", part) + '"' for part in parts)
    return "".join(quoted) or '""'
