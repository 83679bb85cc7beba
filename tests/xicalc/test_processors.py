"""Stored numbers must not depend on which processor a worker has."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import xicalc
from xicalc import batch

NUMBERS = """
import numpy, xicalc, xicalc.batch as batch
for number in (1, 2, 3, 4, 7):
    print(*(xicalc.model(number).true_xi(s).hex() for s in (0.05, 0.1, 0.5, 2, 5, 100, 1e6)))
x, y = batch.draw_batch(xicalc.model(7), 20, 0.5, batch.seeds("intervals", 0, 2000))
for method in ("normal", "m_out_of_n", "percentile", "basic", "bca"):
    options = {"method": method, "n_resamples": 100, "rng": 1}
    together = xicalc.confidence_interval(x, y, axis=1, **options)
    alone = [xicalc.confidence_interval(x[row], y[row], **options) for row in range(50)]
    print(*(numpy.array([found.low, found.high]).tobytes().hex() for found in [together, *alone]))
seeds = batch.seeds("processors", 0, 200)
samples = batch.Samples(*batch.draw_batch(xicalc.model(1), 50, 2.0, seeds), seeds)
for name in ("pearson", "spearman", "kendall", "dcor", "hoeffding", "shift"):
    print(*(values.tobytes().hex() for values in batch.TESTS[name].function(samples).values()))
"""


@pytest.mark.slow
def test_numbers_are_the_same_without_numpys_vector_instructions():
    def numbers(disabled):
        environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": " ".join(disabled)}
        return subprocess.check_output([sys.executable, "-c", NUMBERS], env=environment).split()

    found = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    assert numbers(found) == numbers([])


@pytest.mark.parametrize(("rows", "n"), [(8, 8), (13, 9), (43, 2001)])
@pytest.mark.parametrize("name", ["linear", "discrete_linear"])
def test_rows_drawn_side_by_side_in_vectors_equal_rows_drawn_alone(name, rows, n):
    """The largest batch has about 1,300 normals that are drawn again, and 20 from the tail."""
    model, seeds = xicalc.model(name), batch.seeds("lanes", 0, rows)
    alone = np.stack([batch.draw_one(model, n, 0.3, seed) for seed in seeds], axis=1)
    assert np.array(batch.draw_batch(model, n, 0.3, seeds)).tobytes() == alone.tobytes()


def test_vectors_draw_the_same_bits_on_the_plainest_processor():
    code = (
        "import sys, numpy, xicalc, xicalc.batch as b; seeds = b.seeds('lanes', 0, 50);"
        "sys.stdout.buffer.write(numpy.array(b.draw_batch(xicalc.model('sine'), 999, 0.3, seeds)))"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic"}
    plain = subprocess.check_output([sys.executable, "-c", code], env=environment)
    here = batch.draw_batch(xicalc.model("sine"), 999, 0.3, batch.seeds("lanes", 0, 50))
    assert np.array(here).tobytes() == plain


def test_the_library_does_not_call_blas():
    """BLAS chooses its order of summation by processor and by number of threads."""
    names = {"dot", "vdot", "vecdot", "inner", "matmul", "tensordot", "linalg", "leggauss"}
    calls = [
        (path.name, node.lineno)
        for path in Path(xicalc.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(getattr(node, "op", None), ast.MatMult) or getattr(node, "attr", "") in names
    ]
    assert calls == []
