"""Settings that would blow up are refused in a few lines, with little memory."""

import json
import subprocess
import sys
import tomllib

import pytest

from pipeline import InputError
from pipeline.clusters import config
from pipeline.settings import limits
from pipeline.settings.toml_file import read_toml

# Reads the given files with room for 150 MB more, and prints the messages.
CAPPED = """
import json, pathlib, resource, sys
import psutil
import pipeline.settings.yaml_file
from pipeline import InputError
from pipeline.clusters.config import read
from pipeline.settings.toml_file import read_toml

resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 150_000_000,) * 2)
messages = {}
for path in map(pathlib.Path, sys.argv[1:]):
    try:
        (read_toml if path.suffix == ".toml" else read)(path)
    except InputError as error:
        messages[path.name] = str(error).replace(str(path), "")
print(json.dumps(messages))
"""


def aliases(form):
    """Each line stands for nine of the line before."""
    lines = [f"a{i + 1}: &a{i + 1} {form % ','.join([f'*a{i}'] * 9)}" for i in range(12)]
    return "\n".join(["a0: &a0 {x: 1}", *lines, "kind: *a12"])


def explosive_files():
    """The text of each, and a part of the message that it must get."""
    keys = ",".join(f"k{i}" for i in range(5000))
    return {
        "dots.toml": ("n = 5\n" + "a." * 50_000 + "a = 1", "line 2: a key has more dots"),
        "quoted dots.toml": ('"a\\"" . ' * 50_000 + "a = 1", "more dots than the limit of 32"),
        "curly dots.toml": ("\u201ca\u201d." * 50_000 + "a = 1", "more dots"),
        "header.toml": ("[" + "a." * 50_000 + "a]", "more dots"),
        "tables.toml": ("".join(f"k{i}{'.a' * 30}=1\n" for i in range(9000)), "too many tables"),
        "keys.toml": ("k=1\n" * 600_000, "too many values"),
        "top.toml": ("".join(f"k{i}=1\n" for i in range(2000)), "too many top-level keys"),
        "lists.toml": ("models = " + "[" * 900 + "]" * 900, "the limit is 32 levels"),
        "inline.toml": ("p = " + "{a.a.a.a.a.a.a.a.a = " * 100 + "1" + "}" * 100, "p: lists and"),
        "name.toml": (f'models = "{"x" * 3_000_000}"', "has 3,000,000 characters"),
        "key.toml": (f'"{"x" * 5000}" = 1', "the limit is 1,000"),
        "twice.toml": (f'["{"x" * 100_000}"]\n' * 2, "twice"),
        "number.toml": ("seed = 0x" + "f" * 3_000_000, "a key or number is longer"),
        "values.toml": ("n = [" + "2," * 2_000_000 + "]", "too many values"),
        "quotes.toml": ('a = "' + '\\"' * 100_000, "not valid TOML"),
        "aliases.yaml": (aliases("[%s]"), "too many values"),
        "merges.yaml": (aliases("{<<: [%s]}"), ""),  # only some versions of PyYAML copy twice
        "wide merges.yaml": (f"a: &a {{{keys}}}\nb: [{'{<<: *a},' * 5000}]", "too many values"),
        "texts.yaml": (f"a: &a {'x' * 90_000}\nkind: [{'*a,' * 100}]", "more text than the limit"),
        "circle.yaml": ("kind: &a [*a]", "the limit is 32 levels"),
        "lists.yaml": ("kind: " + "[" * 900 + "]" * 900, "the limit is 32 levels"),
        "long.yaml": ("kind: " + "x" * 3_000_000, "limit of 250,000 characters"),
        "name.yaml": ("kind: " + "x" * 50_000, "unknown kind"),
        "number.yaml": ("kind: laptop\nworkers: " + "9" * 2000, "more digits"),
        "tabs.yaml": ("kind: a" + "\t" * 200_000 + "b", "not valid YAML"),
        "tag.yaml": ("kind: !!bool perhaps", "not valid YAML"),
    }


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_explosive_files_are_refused_briefly_under_a_memory_cap(tmp_path):
    cases = explosive_files()
    for name, (text, _) in cases.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    command = [sys.executable, "-c", CAPPED, *(tmp_path / name for name in cases)]
    messages = json.loads(subprocess.check_output(command, timeout=300))
    for name, (_, expected) in cases.items():
        assert expected in messages[name], name
        assert len(messages[name]) < 800, name


def test_a_large_study_with_dots_and_brackets_in_its_texts_is_read(tmp_path):
    noise = "a." * 2000 + "[{" * 2000 + "x" * 2000
    text = "\n".join(
        [
            f"# it's {noise}",
            f"sigma = [{','.join(str(i / 7) for i in range(20_000))}]",
            f'a = [\'C:\\\', \'{noise}\', "\\\\", "\\"{noise}"]',
            f'b = """\n"{noise}"""" # {noise}',
            f"c = '''{noise}\n{noise}'''",
            *(f"[[models]]\nname = 'mine.py:f'\nvary.p = [{i}, 0.5]" for i in range(1000)),
        ]
    )
    (tmp_path / "study.toml").write_text(text)
    assert read_toml(tmp_path / "study.toml") == tomllib.loads(text)


def test_settings_from_python_have_the_same_limits():
    circle, wide = [], [1]
    circle.append(circle)
    for _ in range(20):
        wide = [wide] * 9
    for value, message in [(circle, "too deeply"), (wide, "too many"), (10**5000, "more digits")]:
        with pytest.raises(InputError, match=f"models: .*{message}"):
            limits.check_settings({"models": {"p": value}})
    limits.check_settings({"n": range(10**9), "seed": 2**128, "models": [print, {"name": "a"}]})


def test_aliases_and_merges_of_a_usual_size_work(tmp_path):
    text = "kind: ssh\noptions:\n  connect_options: [&me {username: me}, *me, {<<: *me, port: 2}]"
    (tmp_path / "cluster.yaml").write_text(text)
    logins = config.read(tmp_path / "cluster.yaml").options["connect_options"]
    assert logins == [{"username": "me"}, {"username": "me"}, {"username": "me", "port": 2}]


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("kind: slurm\n\tworkers: 2", 2),
        ("kind: slurm\noptions:\n  cores: 1\n\tmemory: 1GB", 4),
        ("kind: ssh\noptions:\n  hosts:\n  - a\n\t- b", 5),  # or one host, named "a - b"
    ],
)
def test_tabs_that_leave_the_meaning_unclear_are_named(tmp_path, text, line):
    (tmp_path / "cluster.yaml").write_text(text)
    with pytest.raises(InputError, match=f"Line {line} is indented with a tab"):
        config.read(tmp_path / "cluster.yaml")


def test_a_list_that_is_laid_out_with_tabs_alone_is_read(tmp_path):
    (tmp_path / "cluster.yaml").write_text("kind: ssh\noptions:\n\thosts:\n\t\t-\ta\n\t\t-\tb")
    assert config.read(tmp_path / "cluster.yaml").options == {"hosts": ["a", "b"]}
