"""Start a Dask cluster from a file, or join one."""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import TYPE_CHECKING

from pipeline.errors import InputError

if TYPE_CHECKING:
    from distributed import Client


def prepare(
    cluster: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> Callable[[], contextlib.AbstractContextManager["Client"]]:
    """Check the options now, and return what opens the client later."""
    if workers is not None and not 1 <= workers <= 10**5:
        raise InputError(f"workers must be from 1 to 100,000, not {workers}")
    from pipeline.clusters.local import local_client

    return functools.partial(local_client, workers)
