"""Render a page, and put it in place whole."""

import importlib.metadata
import os
from pathlib import Path
from typing import Any

import jinja2

from pipeline.errors import InputError
from pipeline.report.parts import Results
from pipeline.store.files import Location


def write_report(store: Location, output: str | os.PathLike[str]) -> Path:
    """Write one self-contained HTML page about a store, finished or not.

    Parameters
    ----------
    store
        A path or an ``s3://`` URL.
    output
        The file to write. An existing one is replaced only if its name ends in .html or .htm.

    Returns
    -------
    pathlib.Path
        Where the page is.
    """
    path = Path(output).expanduser().absolute()
    if path.is_dir() or (path.exists() and path.suffix.lower() not in (".html", ".htm")):
        raise InputError(f"{path} exists and is not an HTML file")
    results = Results.of(store)
    title = results.status["store"].replace("\\", "/").rpartition("/")[2]
    write_page(path, "study.html", title=title, results=results)
    return path


def write_page(path: Path, template: str, **values: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    version = importlib.metadata.version("xicalc")
    write_whole(path, environment.get_template(template).render(version=version, **values).encode())


def write_whole(path: Path, data: bytes) -> None:
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
