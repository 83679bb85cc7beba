"""Let NumPy answer the first few calls on one short sample, instead of compiling a kernel.

Compiling takes seconds, and NumPy needs less than a millisecond for such a sample. Both give the
same bits. Once a kernel is in the cache, it answers every call.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from xicalc._kernels.cache import has_compiled, kernel_name

Function = Callable[..., Any]

#: A process that makes more calls than this is probably in a loop, where compiling pays.
MOST_CALLS = 20
LONGEST_ROW = 10_000


def is_one_short_row(rows: np.ndarray) -> bool:
    return len(rows) == 1 and 0 < rows.size <= LONGEST_ROW


def answered_by(in_numpy: Function, kernel: str | None = None) -> Callable[[Function], Function]:
    """Decorate a kernel, or a function that calls `kernel`, with its equal in NumPy.

    `in_numpy` returns None for input that it leaves to the kernel. The result can be called from
    Python only.
    """

    def decorate(compiled: Function) -> Function:
        name, calls_left = kernel or kernel_name(compiled), MOST_CALLS

        @functools.wraps(compiled, updated=())
        def call(*arguments: Any) -> Any:
            nonlocal calls_left
            if calls_left > 0:
                calls_left -= 1
                if not has_compiled(name) and (answer := in_numpy(*arguments)) is not None:
                    return answer
                calls_left = 0
            return compiled(*arguments)

        return call

    return decorate
