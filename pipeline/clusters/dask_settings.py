"""How xicalc sets up Dask: its workers, its addresses and its log."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

#: Dask's small default makes malloc return and fetch every batch's pages anew.
_MALLOC = {"MALLOC_TRIM_THRESHOLD_": str(1 << 28), "MALLOC_MMAP_THRESHOLD_": str(1 << 25)}
#: Sampling stacks and ticking often take a few percent of a core.
_CALM: dict[str, Any] = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "5s",
}

#: For workers that inherit this process's Dask configuration.
CONFIG = _CALM | {f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in _MALLOC.items()}
#: The same for workers that do not.
ENVIRONMENT = _MALLOC | {
    "DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(value)
    for key, value in _CALM.items()
}
#: For a process from which workers are forked. Dask would set these too late.
BEFORE_IMPORTS = _MALLOC | {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS")}
#: Dask serves HTTP without authentication, TLS or not, and by default on every interface.
PRIVATE_HTTP = "127.0.0.1:0"
LOOPBACK = ("127.0.0.1", "localhost")


@contextlib.contextmanager
def silenced_logs() -> Iterator[None]:
    """Keep Dask's log off the terminal, where xicalc reports what matters in its own words.

    Only critical messages pass. `distributed` must have been imported.
    """
    with contextlib.ExitStack() as stack:
        for handler in logging.getLogger("distributed").handlers:
            if isinstance(handler, logging.StreamHandler):
                stack.callback(handler.setLevel, handler.level)
                handler.setLevel(logging.CRITICAL)
        yield
