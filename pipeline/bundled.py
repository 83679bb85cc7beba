"""The example studies and the cluster files that come with the package."""

from pathlib import Path

from pipeline.errors import InputError

_OWN = Path(__file__).parent / "templates"
#: A wheel carries `cluster/` inside the package. A checkout has it beside the package.
_CLUSTERS = _OWN / "cluster" if (_OWN / "cluster").is_dir() else _OWN.parents[1] / "cluster"


def templates() -> dict[str, Path]:
    paths = [*sorted(_OWN.iterdir(), reverse=True), *sorted(_CLUSTERS.iterdir())]
    return {path.stem: path for path in paths if path.is_file() and not path.name.startswith(".")}


def template(name: str) -> str:
    known = {key.lower(): path for key, path in templates().items()}
    path = known.get(Path(name.strip().lower()).stem)
    if path is None:
        raise InputError(f"there is no template {name!r}. Choose from {', '.join(templates())}.")
    return path.read_text(encoding="utf-8")
