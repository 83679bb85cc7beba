import os
import subprocess
import sys

SMALL = """
import numpy, xicalc
from xicalc._kernels.draws import sine_of_turns as f
print(f(numpy.array([0.25]))[0].round(9), sum(f.stats.cache_misses.values()))
"""


def start(code, **environment):
    command = [sys.executable, "-W", "error", "-c", code]
    return subprocess.Popen(
        command, env=os.environ | environment, stdout=subprocess.PIPE, text=True
    )


def output(process):
    text = process.communicate()[0]
    assert process.returncode == 0
    return text.strip()


def test_the_library_imports_nothing_from_the_layer_above():
    above = {"pipeline", "dask", "distributed", "xarray", "zarr", "pandas"}
    assert not above & set(output(start("import sys, xicalc; print(*sys.modules)")).split())


def test_kernels_compile_once_however_many_processes_start_together(tmp_path):
    together = [start(SMALL, XICALC_CACHE_DIR=str(tmp_path)) for _ in range(3)]
    assert sorted(map(output, together)) == ["1.0 0", "1.0 0", "1.0 1"]


def test_a_damaged_cache_is_compiled_again(tmp_path):
    output(start(SMALL, XICALC_CACHE_DIR=str(tmp_path)))
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:100])
    runs = [output(start(SMALL, XICALC_CACHE_DIR=str(tmp_path))) for _ in range(2)]
    assert runs == ["1.0 1", "1.0 0"]


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file" / "cache")
    code = f"import tempfile; tempfile.tempdir = {nowhere!r}\n{SMALL}"
    places = dict.fromkeys(["XICALC_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], nowhere)
    assert output(start(code, **places)) == "1.0 1"
