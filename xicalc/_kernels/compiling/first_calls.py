"""Answer the first few calls on one short sample without compiling a kernel.

On a new machine, a first estimate, interval and test take 17 CPU seconds without this, and a
fraction of a second with it. The kernels' own source runs as Python, and NumPy sorts, which gives
the same bits. Once a kernel is in the cache, it answers every call.
"""

import functools
import inspect
import math
import types
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import is_jitted

from xicalc._kernels.compiling.cache import check_compiler, has_compiled, kernel_name

Function = Callable[..., Any]

#: A process that makes more calls than this is probably in a loop, where compiling pays.
MOST_CALLS = 20
LONGEST_ROW = 2_000


def is_one_short_row(rows: np.ndarray) -> bool:
    return len(rows) == 1 and 0 < rows.size <= LONGEST_ROW


def answered_by(in_python: Function, kernel: str | None = None) -> Callable[[Function], Function]:
    """Decorate a kernel, or a function that calls `kernel`, with its equal in Python.

    `in_python` returns None for input that it leaves to the kernel. The result can be called from
    Python only.
    """

    def decorate(compiled: Function) -> Function:
        name, calls_left = kernel or kernel_name(compiled), MOST_CALLS

        @functools.wraps(compiled, updated=())
        def call(*arguments: Any) -> Any:
            nonlocal calls_left
            if calls_left > 0:
                check_compiler()
                calls_left -= 1
                if not has_compiled(name) and (answer := in_python(*arguments)) is not None:
                    return answer
                calls_left = 0
            return compiled(*arguments)

        return call

    return decorate


def interpreted(kernel: Function) -> Function:
    """Decorate a kernel whose own source, run as Python, may answer its first calls.

    The kernel's first argument holds rows, it calls its helpers by their bare names, and it draws
    no random numbers. It returns an array of floats.
    """
    return answered_by(functools.partial(run_in_python, kernel))(kernel)


def run_in_python(kernel: Function, *arguments: Any) -> np.ndarray | None:
    """The kernel's result, or None if the input is large or Python might differ."""
    rows = arguments[0][0] if isinstance(arguments[0], tuple) else arguments[0]
    if not is_one_short_row(rows):
        return None
    try:
        with np.errstate(all="raise"):
            return _uncompiled(kernel)(*map(_widened, arguments))
    except (ArithmeticError, ValueError):  # compiled code goes on with NaN or infinity
        return None


@functools.cache
def _uncompiled(kernel: Function) -> Function:
    """A copy of the Python function behind a kernel, which calls such copies of its helpers."""
    source = inspect.unwrap(kernel)
    names = source.__globals__ | {"min": _refusing_nan(min), "max": _refusing_nan(max)}
    for name in source.__code__.co_names:
        if is_jitted(names.get(name)):
            names[name] = _uncompiled(names[name])
    return types.FunctionType(source.__code__, names)


def _refusing_nan(choose: Function) -> Function:
    """Python and Numba need not agree on the smaller or larger of NaN and a number."""

    def checked(*values: float) -> float:
        if any(map(math.isnan, values)):
            raise FloatingPointError
        return choose(values)

    return checked


def _widened(value: Any) -> Any:
    """With arrays of integers as int64, in which Numba computes whatever their width."""
    if isinstance(value, tuple):  # a named one, such as `Sorted`
        return type(value)(*map(_widened, value))
    has_integers = isinstance(value, np.ndarray) and value.dtype.kind in "iu"
    return value.astype(np.int64) if has_integers else value
