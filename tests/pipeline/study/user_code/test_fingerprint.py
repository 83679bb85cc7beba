"""Unchanged code keeps its fingerprint, and changed code does not."""

import ast
import functools
import json
import linecache
import os
import subprocess
import sys
from pathlib import Path

import pytest
from fingerprint_cases import CASES, HEADER
from scipy import stats

from pipeline import Study
from pipeline.study.user_code import fingerprint, loading

#: What release 1.1 gave for code that depends on no version. Users' stores hold such values: if
#: one drifts, mend the code and keep the value.
RELEASED = {
    "plain": "7764d8d6fab380f6",
    "f-strings": "77b885ca6a13574f",
    "statements": "4ba1c08a1c9f4563",
    "recursion": "bc354513fd71dee0",
}
IN_ANOTHER_PROCESS = """
import json, pathlib, sys
from pipeline.study.user_code import fingerprint, loading
for path in pathlib.Path(sys.argv[1]).glob("*/mine.py"):
    with loading.loaded(f"{path.name}:it", path.parent) as users:
        packed = fingerprint.pack(users.obj, users.origin)
    print(json.dumps([path.read_text("utf-8"), packed.fingerprint]))
"""


@pytest.fixture
def pack(tmp_path):
    def pack(source):
        (tmp_path / "mine.py").write_text(source, encoding="utf-8")
        with loading.loaded("mine.py:it", tmp_path) as users:
            return fingerprint.pack(users.obj, users.origin)

    return pack


def digest(obj):
    return fingerprint.pack(obj, fingerprint.Origin()).fingerprint


@pytest.mark.parametrize("case", RELEASED)
def test_plain_code_has_the_released_fingerprint_whatever_the_layout(pack, case):
    source = HEADER + CASES[case][0]
    rewritten = "# A comment\n" + ast.unparse(ast.parse(source)) + "\ndef unrelated(): pass"
    for packed in (pack(source), pack(rewritten)):
        assert (packed.fingerprint, packed.fingerprint_versions) == (RELEASED[case], {})


def test_another_process_gives_the_same_fingerprints(pack, tmp_path):
    sources = [HEADER + source for source, _ in CASES.values()]
    for number, source in enumerate(sources):
        (tmp_path / str(number)).mkdir()
        (tmp_path / str(number) / "mine.py").write_text(source, encoding="utf-8")
    command = [sys.executable, "-c", IN_ANOTHER_PROCESS, tmp_path]
    lines = subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": "random"})
    found = dict(map(json.loads, lines.splitlines()))
    assert found == {source: pack(f"# A comment\n{source}").fingerprint for source in sources}


@pytest.mark.parametrize("case", CASES)
def test_every_real_change_is_noticed(pack, case):
    source, edits = CASES[case]
    unchanged = pack(HEADER + source).fingerprint
    for edit in edits:
        old, new = edit.split("->")
        before, found, after = (HEADER + source).rpartition(old)
        assert found
        assert pack(before + new + after).fingerprint != unchanged, edit


def test_a_fingerprint_names_the_libraries_whose_objects_it_holds(pack):
    versions = pack(HEADER + CASES["frozen"][0]).fingerprint_versions
    assert versions["scipy"] == sys.modules["scipy"].__version__
    assert versions["python"] == "{}.{}".format(*sys.version_info)
    assert "pandas" not in versions


def test_the_entries_of_a_study_keep_their_fingerprints():
    study = Study.from_file(Path(__file__).parents[3] / "released/own_code/study.toml")
    entries = (*study.models, *study.estimators, *study.intervals)
    assert [entry.fingerprint for entry in entries if entry.fingerprint_versions == {}] == [
        "7ee0f35a9d76a532",
        "3fd1736cd800ef30",
        "eb2eb4843281f86b",
    ]


def test_docstrings_and_annotations_do_not_count(pack):
    plain = "class C:\n    def f(self, x):\n        return x\nit = C()"
    described = (
        'class C:\n    "A class."\n    def f(self, x: int) -> int:\n        "A method."\n'
        "        return (x)\nit = C()"
    )
    assert pack(plain).fingerprint == pack(described).fingerprint


def test_a_notebook_cell_gives_what_a_file_gives(pack, monkeypatch):
    cell = "import math\nit = lambda x: math.sin(x)\n"
    monkeypatch.setitem(linecache.cache, "cell", (0, None, cell.splitlines(True), "cell"))
    names = {"__name__": "__main__"}
    for statement in ast.parse(cell).body:
        exec(compile(ast.Module([statement], []), "cell", "exec"), names)
    assert digest(names["it"]) == pack(cell).fingerprint


def test_code_without_source_or_with_outdated_source_counts_as_it_runs(tmp_path):
    (tmp_path / "edited.py").write_text("lambda x: x + 1")
    for file in ("<string>", str(tmp_path / "edited.py")):
        made = [eval(compile(f"lambda x: x + {k}", file, "eval"), {}) for k in (1, 2, 3, 3)]
        assert len(set(map(digest, made))) == 3


@pytest.mark.parametrize(
    ("use", "others_count"),
    [("helpers.f()", False), ("getattr(helpers, 'f')()", True), ("call(helpers)", True)],
)
def test_a_module_counts_by_what_may_be_used_of_it(pack, tmp_path, use, others_count):
    def with_helpers(f, g):
        (tmp_path / "helpers.py").write_text(f"def f(): return {f}\ndef g(): return {g}")
        return pack(f"import helpers\ncall = lambda m: m.f()\nit = lambda: {use}").fingerprint

    assert with_helpers(1, 1) != with_helpers(22, 1)
    assert (with_helpers(1, 1) != with_helpers(1, 22)) == others_count


def test_using_an_object_does_not_change_it():
    class Lazy:
        @functools.cached_property
        def value(self):
            return 1

    objects = Lazy(), stats.multivariate_normal([0, 1]), stats.norm(), stats.gaussian_kde([1, 2, 4])
    before = digest(objects)
    assert objects[0].value == 1
    objects[1].rvs(), objects[1].pdf([0, 0]), objects[2].rvs(), objects[3](0)
    assert digest(objects) == before


def test_data_that_is_nested_too_deeply_is_refused():
    with pytest.raises(ValueError, match="nested too deeply"):
        digest(functools.reduce(lambda inner, _: [inner], range(5000), []))
