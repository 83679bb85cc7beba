import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from xicalc._batches.ordering import sort_rows
from xicalc._kernels.calibrated import influence, limits
from xicalc._kernels.compiling import cache, first_calls, jit

# Prints a kernel's result, and how often it was compiled.
SMALL = """
import numpy, xicalc
from xicalc._kernels.random.draws import sine_of_turns as f
print(f(numpy.array([0.25]))[0].round(9), sum(f.stats.cache_misses.values()))
"""
TWO_KERNELS = """
import numpy
from xicalc._kernels.estimates import distances, resample
def work():
    distances.distances(numpy.ones(2), numpy.ones(2))
    resample.index_stream(numpy.uint64(1), 5, True)
"""


def start(code, **environment):
    command = [sys.executable, "-W", "error", "-c", code]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    return subprocess.Popen(command, env=os.environ | environment, text=True, **pipes)


def both_outputs(process):
    output, messages = process.communicate()
    assert process.returncode == 0, messages
    return output.strip(), messages


def output(process):
    return both_outputs(process)[0]


@pytest.fixture
def empty_cache(tmp_path):
    return {"XICALC_CACHE_DIR": str(tmp_path)}


def test_the_library_imports_nothing_from_the_layer_above():
    above = {"pipeline", "dask", "distributed", "xarray", "zarr", "pandas"}
    assert not above & set(output(start("import sys, xicalc; print(*sys.modules)")).split())


@pytest.mark.slow
def test_kernels_compile_once_however_many_processes_start_together(empty_cache):
    together = [start(SMALL, **empty_cache) for _ in range(3)]
    assert sorted(map(output, together)) == ["1.0 0", "1.0 0", "1.0 1"]


def test_compiling_a_kernel_holds_up_only_those_who_need_it(monkeypatch, tmp_path):
    pytest.importorskip("fcntl")
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    with cache._one_compiler_at_a_time("some.kernel"):
        for name, expected in (("some.kernel", True), ("another.kernel", False)):
            with cache._file_lock(name, "LOCK_EX", "LOCK_NB") as is_taken:
                assert is_taken == expected
        with cache._one_compiler_at_a_time("another.kernel"):
            assert cache.is_compiling()
    assert not cache.is_compiling()


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again(tmp_path, empty_cache):
    output(start(SMALL, **empty_cache))
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:100])
    assert [output(start(SMALL, **empty_cache)) for _ in range(2)] == ["1.0 1", "1.0 0"]


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file" / "cache")
    code = f"import tempfile; tempfile.tempdir = {nowhere!r}\n{SMALL}"
    places = dict.fromkeys(["XICALC_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], nowhere)
    assert output(start(code, **places)) == "1.0 1"


def test_kernels_run_when_the_disk_is_too_full_for_the_cache(empty_cache):
    pytest.importorskip("resource")
    limit = "import xicalc, resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert output(start(limit + SMALL, PYTHONDONTWRITEBYTECODE="1", **empty_cache)) == "1.0 1"


def test_a_process_says_once_why_it_waits_and_later_ones_say_nothing(empty_cache):
    first, second = (both_outputs(start(TWO_KERNELS + "work()", **empty_cache)) for _ in range(2))
    assert first[0] == ""
    assert first[1].startswith("xicalc is compiling") and first[1].count("\n") == 1
    assert second == ("", "")


@pytest.mark.slow
def test_workers_compile_in_silence_and_others_can_see_that_they_do(empty_cache):
    pytest.importorskip("fcntl")
    watch = """
import multiprocessing, time
from xicalc.batch import is_compiling
worker = multiprocessing.get_context("spawn").Process(target=exec, args=[CODE + "work()", {}])
seen = [is_compiling()]
worker.start()
while worker.is_alive():
    seen.append(is_compiling())
    time.sleep(0.01)
print(worker.exitcode, seen[0], any(seen), is_compiling())
"""
    found = both_outputs(start(f"CODE = {TWO_KERNELS!r}{watch}", **empty_cache))
    assert found == ("0 False True False", "")


def test_a_first_look_at_one_sample_compiles_nothing(tmp_path, empty_cache):
    code = """
import numpy, xicalc
x = numpy.arange(200.0)
print(xicalc.xi(x, x), xicalc.xi_max(x % 2).round(2))
y = numpy.sin(x * x)
xicalc.confidence_interval(y, x * y, method="calibrated"), xicalc.independence_test(y, x * y)
"""
    assert both_outputs(start(code, **empty_cache)) == ("1.0 0.99", "")
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.parametrize("n", [8, 31, 2000])
@pytest.mark.parametrize(("x_levels", "y_levels"), [(10**9, 10**9), (2, 10**9), (20, 3), (900, 2)])
def test_a_kernel_run_as_python_gives_its_compiled_bits(monkeypatch, n, x_levels, y_levels):
    rng = np.random.default_rng(n)
    x = rng.integers(0, x_levels, n)
    y = np.floor((x / x_levels + rng.random(n)) * y_levels / 2)
    both = [sort_rows(np.stack([values, values])) for values in (x, y)]
    compiled = influence.statistics(*both)

    rows_kernel = influence._rows
    monkeypatch.setattr(influence, "_rows", lambda *a: first_calls.run_in_python(rows_kernel, *a))
    one = influence.statistics(*(part.take(slice(1)) for part in both))
    assert_array_equal(one[0], compiled[0])
    options = n, 1.96, False, 0.5
    found = first_calls.run_in_python(limits.limits, one, *options)
    assert found[:, 0].tobytes() == limits.limits(compiled, *options)[:, 0].tobytes()


def test_python_leaves_to_the_kernel_what_it_might_compute_otherwise():
    larger_ratio = numba.njit(lambda rows: max(rows[0, 0] / rows[0, 1], 1.0))
    assert first_calls.run_in_python(larger_ratio, np.array([[6.0, 2.0]])) == 3.0
    for rows in ([[1.0, 0.0]], [[np.nan, 1.0]], np.ones((2, 2)), np.ones((1, 9999))):
        assert first_calls.run_in_python(larger_ratio, np.array(rows)) is None


@pytest.mark.parametrize("decorator", [jit.borrowing, jit.inline])
def test_numba_still_has_the_private_option_that_saves_time(decorator):
    """If this fails, results are still right. Bring `jit.borrowing` up to date for the speed."""
    last = decorator(lambda values: values[-1])
    assert numba.njit(lambda values: last(values))(np.arange(5.0)) == 4
    assert not last.overloads[last.signatures[0]].target_context.enable_nrt


def test_every_call_says_so_when_numba_is_switched_off():
    code = """
import pytest, xicalc
x = [1.0, 3, 2, 4, 7, 5, 6, 9, 8]
for call in (
    lambda: xicalc.xi(x, x),
    lambda: xicalc.confidence_interval(x, x),
    lambda: xicalc.pairwise({"a": x, "b": x}),
    lambda: xicalc.model("sine").sample(9, 1),
    xicalc.batch.check_compiler,
):
    print(pytest.raises(RuntimeError, call).match("NUMBA_DISABLE_JIT"))
"""
    found = output(start("import xicalc.batch" + code, NUMBA_DISABLE_JIT="1"))
    assert found.split() == ["True"] * 5
