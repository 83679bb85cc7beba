"""Sphinx settings for `make docs`. The sources are the README, docs/ and notebooks/ as they are."""

import shutil
from pathlib import Path
from typing import Any

project = html_title = "xicalc"
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
nb_execution_mode = "cache"
nb_execution_timeout = 600
nb_execution_in_temp = nb_execution_raise_on_error = True
nb_output_stderr = "remove"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = numpydoc_class_members_toctree = False
default_role = "code"

#: The site's menu. It is added to the README here, so that the file stays plain Markdown.
_MENU = {
    "Your own data": ["docs/your-data", "docs/independence", "docs/tables"],
    "Simulation studies": [
        *("docs/tutorial", "docs/studies", "docs/models", "docs/extending"),
        *("docs/cube", "docs/figures", "docs/store", "docs/clusters"),
    ],
    "Notebooks": ["notebooks/*"],
    "Reference": ["docs/api", "docs/paper", "docs/performance", "docs/design"],
}


def _add_menu(_: Any, name: str, source: list[str]) -> None:
    for caption, pages in _MENU.items() if name == root_doc else ():
        listed = "\n".join(pages)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n\n{listed}\n```\n"


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", _add_menu)
    app.connect("build-finished", _add_index)
