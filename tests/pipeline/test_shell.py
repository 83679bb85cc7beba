"""A command that we print means the same when it is pasted into a shell."""

import subprocess
import sys
from unittest import mock

import pytest

from pipeline.shell import command_line


@pytest.mark.parametrize(
    ("argument", "expected"),
    [
        (r"C:\sweeps\größe.zarr", r"C:\sweeps\größe.zarr"),
        (r"C:\my sweeps\out.zarr", r'"C:\my sweeps\out.zarr"'),
        ("C:\\my sweeps\\", r'"C:\my sweeps\\"'),
        ("R&D(1)^2", '"R&D(1)^2"'),
        ("it's", '"it\'s"'),
        ("a,b;c", '"a,b;c"'),
        ("%TEMP%\\out", r'^%"TEMP"^%"\out"'),
        ('say "a&b"', r'"say "\^""a&b"\^"'),
        ("", '""'),
    ],
)
def test_an_argument_is_quoted_for_cmd_on_windows(argument, expected):
    with mock.patch.object(sys, "platform", "win32"):
        assert command_line(["xicalc", "--store", argument]) == f"xicalc --store {expected}"


def test_this_systems_shell_reads_back_the_same_arguments():
    arguments = ["my sweeps\\", "it's", '"a&b"', "$HOME", "%PATH%", "`id`", ""]
    line = command_line([sys.executable, "-S", "-c", "import sys; print(sys.argv[1:])", *arguments])
    assert subprocess.check_output(line, shell=True, text=True).strip() == str(arguments)
