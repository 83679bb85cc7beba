"""Join a cluster that someone else started, and leave it running."""

import contextlib
import socket
import ssl
import time
import urllib.parse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import dask.config

from pipeline.clusters import dask_settings, open_files
from pipeline.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import Client

_DEFAULT_PORT = 8786
#: A scheduler that a script started a moment ago gets this long to listen.
_LISTEN_SECONDS = 5.0
_HANDSHAKE_SECONDS = 10.0
_CERTIFICATES = {
    "distributed.comm.tls.ca-file": "DASK_DISTRIBUTED__COMM__TLS__CA_FILE",
    "distributed.comm.tls.client.cert": "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT",
    "distributed.comm.tls.client.key": "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY",
}
_HOW = f"Name the PEM files in {', '.join(_CERTIFICATES.values())}, or in Dask's configuration."


def checked(address: str) -> str:
    """The address in full. Without a scheme it is TLS if Dask has been given certificates."""
    ca, cert, key = (dask.config.get(name, None) for name in _CERTIFICATES)
    scheme, _, place = address.strip().rstrip("/").rpartition("://")
    scheme = scheme.lower() or ("tls" if ca else "tcp")
    try:
        parts = urllib.parse.urlsplit(f"//{place}")
        is_valid = parts.hostname and parts.netloc == place and not set(place) & set("@ ")
        port = "" if parts.port else f":{_DEFAULT_PORT}"
    except ValueError:
        is_valid = False
    if not is_valid or scheme not in ("tcp", "tls"):
        raise InputError(f"a scheduler is at tcp://HOST:PORT or tls://HOST:PORT, not {address!r}")
    if scheme == "tls":
        if not (ca and cert):
            raise InputError(f"the scheduler at {address} needs certificates. {_HOW}")
        for name, value in zip(_CERTIFICATES.values(), (ca, cert, key), strict=True):
            if value and "\n" not in str(value) and not Path(str(value)).is_file():
                raise InputError(f"there is no file {value}, which {name} or its setting names")
    return f"{scheme}://{place}{port}"


@contextlib.contextmanager
def join(address: str) -> Iterator["Client"]:
    """Connect to the scheduler at a checked address, or raise `RunError` with the likely cause."""
    from distributed import Client

    open_files.raise_limit()
    with dask_settings.silenced_logs():
        _knock(address)
        try:
            client = Client(address, timeout=_HANDSHAKE_SECONDS, set_as_default=False)
        except Exception as error:  # whatever listens there may answer anything
            hint = f"If it uses TLS, its address starts with tls://. {_HOW}"
            if address.startswith("tls"):
                hint = "It may not use TLS, or not trust this client's certificate."
            cause = error.__cause__ if isinstance(error.__cause__, ssl.SSLError) else error
            why = str(cause) or type(cause).__name__
            raise RunError(f"cannot join the scheduler at {address}: {why}\n{hint}") from None
        with client:
            yield client


def _knock(address: str) -> None:
    """Tell a wrong host or port from a refused handshake, which Dask reports alike."""
    parts = urllib.parse.urlsplit(address)
    deadline = time.monotonic() + _LISTEN_SECONDS
    while True:
        try:
            socket.create_connection((parts.hostname, parts.port or 0), _LISTEN_SECONDS).close()
            return
        except (OSError, UnicodeError) as error:
            if not isinstance(error, ConnectionRefusedError) or time.monotonic() > deadline:
                why = getattr(error, "strerror", None) or error
                raise RunError(f"cannot reach a scheduler at {address}: {why}") from None
        time.sleep(0.2)
