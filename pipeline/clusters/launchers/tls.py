"""Certificates for a cluster, in the forms that the launchers need."""

import ssl
from pathlib import Path
from typing import Any

from distributed import Security

from pipeline.clusters.config import Certificates
from pipeline.errors import InputError


def check(tls: bool | Certificates) -> None:
    if isinstance(tls, Certificates):
        try:
            context = ssl.create_default_context(cafile=tls.ca_file)
            context.load_cert_chain(tls.cert, tls.key, password="")
        except OSError as error:
            raise InputError(
                f"the TLS files cannot be used ({error}). "
                "The key must belong to the certificate, and have no passphrase."
            ) from None


def contents(tls: bool | Certificates) -> Certificates | None:
    """The PEM texts: the user's, or new ones that no other cluster trusts."""
    if isinstance(tls, Certificates):
        return Certificates(*(Path(path).read_text(encoding="utf-8") for path in tls))
    if not tls:
        return None
    made = Security.temporary().get_tls_config_for_role("worker")
    return Certificates(made["ca_file"], made["cert"], made["key"])


def written(texts: Certificates, folder: Path) -> Certificates:
    """The texts as files that only this user can read."""
    paths = [folder / f"{name}.pem" for name in Certificates._fields]
    for path, text in zip(paths, texts, strict=True):
        path.touch(mode=0o600, exist_ok=False)
        path.write_text(text, encoding="utf-8")
    return Certificates(*map(str, paths))


def arguments(given: Certificates) -> dict[str, Any]:
    """The arguments of Dask's `Security`, for all three roles."""
    found: dict[str, Any] = {"require_encryption": True, "tls_ca_file": given.ca_file}
    for role in ("client", "scheduler", "worker"):
        found |= {f"tls_{role}_cert": given.cert, f"tls_{role}_key": given.key}
    return found


def security(given: Certificates | None) -> Security | None:
    return Security(**arguments(given)) if given else None
