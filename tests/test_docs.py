"""Run the snippets of each page from top to bottom in an empty folder, with warnings as errors.

A block whose first line is a comment with a file name is saved under that name. Any other study is
loaded, and any other cluster file is read. Of shell blocks, the `xicalc` commands are run, except
those that need a cluster or hours. Only a command that needs a shell gets a process of its own.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS_MORE = re.compile(r"--cluster|--scheduler|s3://|^xicalc paper")
NEEDS_A_SHELL = re.compile(r"[<>|*$;&]")
READERS = {
    "toml": "import pipeline as _pipeline; _pipeline.Study.from_file({!r})",
    "yaml": "from pipeline.clusters import config as _config; _config.read({!r})",
}


def blocks(page):
    pattern = r"^```(\w*)\n(.*?)^```$"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def call_of(line):
    """A line of Python that runs an `xicalc` command, and fails if that does."""
    if NEEDS_A_SHELL.search(line):
        command = f'xicalc() {{ {shlex.quote(sys.executable)} -m pipeline "$@"; }}; {line}'
        return f"_subprocess.run({command!r}, shell=True, check=True)"
    words = shlex.split(line, comments=True)[1:]
    return f"from pipeline.cli import app as _app; assert not _app({words}, standalone_mode=False)"


def script_of(page):
    """One Python program, so that a page's blocks share their variables."""
    lines = ["import pathlib as _pathlib, subprocess as _subprocess"]
    for language, text in blocks(page):
        if named := re.match(r"# ([\w-]+\.\w+)\n", text):
            lines.append(f"_pathlib.Path({named[1]!r}).write_text({text!r}, 'utf-8')")
            language = "" if language == "python" else language
        if language == "python":
            lines.append(text)
        elif language == "toml" or (language == "yaml" and "kind:" in text):
            name = named[1] if named else f"snippet.{language}"
            lines.append(f"_pathlib.Path({name!r}).write_text({text!r}, 'utf-8')")
            lines.append(READERS[language].format(name))
        elif language == "sh":
            for line in text.splitlines():
                if line.startswith("xicalc ") and not NEEDS_MORE.search(line):
                    lines.append(call_of(line))
    return "\n".join(lines) if len(lines) > 1 else None


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if script_of(p)], ids=lambda page: page.stem)
def test_the_snippets_of_a_page_run_without_a_warning(page, tmp_path):
    (tmp_path / "page.py").write_text(script_of(page), encoding="utf-8")
    environment = os.environ | {"PYTHONWARNINGS": "error", "MPLBACKEND": "agg"}
    done = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert not re.search(r"Warning| warned in ", done.stderr), done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_of_a_page_leads_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for file, anchor in links:
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in anchors, f"{file}#{anchor}"
