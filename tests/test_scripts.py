"""The scripts behind the manual's figures are too slow to run here, but must fit the code."""

import ast
import inspect
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SCRIPTS = [*sorted(ROOT.glob("benchmarks/[a-z]*.py")), ROOT / "docs/figures/refresh.py"]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_what_a_script_takes_from_modules_exists(script, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    names = runpy.run_path(str(script))
    used = {
        (node.value.id, node.attr)
        for node in ast.walk(ast.parse(script.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name)
    }
    modules = {name: value for name, value in names.items() if inspect.ismodule(value)}
    assert not [(m, name) for m, name in used if m in modules and not hasattr(modules[m], name)]
