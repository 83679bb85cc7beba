"""The command that prints the bundled files."""

import sys
from typing import Annotated

import typer


def template(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="Without it, the names are listed.")
    ] = None,
) -> None:
    """Print an example study or cluster file to start from."""
    from pipeline import bundled

    sys.stdout.write(bundled.template(name) if name else "\n".join(bundled.templates()) + "\n")
