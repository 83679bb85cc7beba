"""Certificates for a cluster, in the forms that the launchers need."""

from pathlib import Path
from typing import Any

from distributed import Security

from pipeline.clusters.config import Certificates


def contents(tls: bool | Certificates) -> Certificates | None:
    """The PEM texts: the user's, or new ones."""
    if isinstance(tls, Certificates):
        return Certificates(*(Path(path).read_text(encoding="utf-8") for path in tls))
    return temporary() if tls else None


def temporary() -> Certificates:
    """The PEM texts of a new certificate, which no other cluster trusts."""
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
