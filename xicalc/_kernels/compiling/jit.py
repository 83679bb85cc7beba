"""The decorators that compile kernels and their helpers with Numba."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.cpu import CPUTargetOptions

from xicalc._kernels.compiling import cache

Kernel = Callable[..., Any]

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Kernel) -> Kernel:
    """Compile a function that Python calls, on first use and once a machine."""
    return cache.compile_on_first_use(function, _OPTIONS)


def helper(function: Kernel, **options: Any) -> Kernel:
    """Compile a function that only other kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function)


def borrowing(function: Kernel, **options: Any) -> Kernel:
    """Compile a helper that makes no array, and calls nothing that does.

    It counts no references to the slices that it takes. Counting makes the estimate and the
    calibrated interval take 1.5 to 1.7 times as long at n = 20. The option is not public, and a
    release of Numba that drops it gives the same numbers.
    """
    if hasattr(CPUTargetOptions, "_nrt"):
        return helper(function, _nrt=False, **options)
    return helper(function, **options)


def inline(function: Kernel) -> Kernel:
    """Compile a small `borrowing` helper into each of its callers.

    As a plain helper it would count references or not as its first caller does, so the speed of
    its other callers would depend on the order in which they were compiled.
    """
    return borrowing(function, forceinline=True)
