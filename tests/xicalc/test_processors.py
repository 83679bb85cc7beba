"""Stored numbers must not depend on which processor a worker has."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import xicalc

NUMBERS = """
import numpy, xicalc
for number in (1, 2, 3, 4, 7):
    print(*(xicalc.model(number).true_xi(s).hex() for s in (0.05, 0.1, 0.5, 2, 5, 100, 1e6)))
for seed in range(2000):
    x, y = xicalc.model(7).sample(20, 0.5, rng=seed)
    for method in ("normal", "m_out_of_n", "percentile", "basic", "bca"):
        found = xicalc.confidence_interval(x, y, method=method, n_resamples=100, rng=seed)
        print(float(found.low).hex(), float(found.high).hex())
"""


def test_numbers_are_the_same_without_numpys_vector_instructions():
    def numbers(disabled):
        environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": " ".join(disabled)}
        return subprocess.check_output([sys.executable, "-c", NUMBERS], env=environment).split()

    found = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    assert numbers(found) == numbers([])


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
