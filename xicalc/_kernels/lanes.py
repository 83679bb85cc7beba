"""A vector of eight unsigned integers as a Numba type, and a sorting network on it.

Eight samples sit side by side, one in each lane, so one instruction serves all eight and no
branch depends on the data. LLVM maps the vectors to whatever the processor has.
"""

import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from xicalc._kernels.jit import helper, inline, kernel

LANES = 8


class _Vector(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.llvm = ir.VectorType(ir.IntType(bits), LANES)
        super().__init__(name=f"xicalc_uint{bits}x{LANES}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


_NARROW, _WIDE = _Vector(32), _Vector(64)


def _row_address(context: Any, builder: Any, signature: Any, args: Any, vector: _Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, vector.llvm.as_pointer()), [args[1]])


@intrinsic
def load(_: Any, tile: Any, row: Any) -> Any:
    """Row `row` of a C-contiguous uint32 array with LANES columns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_address(context, builder, signature, args, _NARROW), align=4)

    return _NARROW(tile, types.intp), emit


@intrinsic
def store(_: Any, tile: Any, row: Any, vector: Any) -> Any:
    """Write one row of an array whose items are as wide as the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row_address(context, builder, signature, args, vector), align=4)

    return types.void(tile, types.intp, vector), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The same value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.Constant(_NARROW.llvm, None)
        for lane in range(LANES):
            vector = builder.insert_element(vector, args[0], ir.IntType(32)(lane))
        return vector

    return _NARROW(types.uint32), emit


@intrinsic
def widen(_: Any, vector: Any) -> Any:
    """The same values in 64-bit lanes."""
    return _WIDE(_NARROW), lambda context, builder, sig, args: builder.zext(args[0], _WIDE.llvm)


#: Three rounds that transpose eight vectors: how far apart the partners are, and the lanes that
#: make up the first and the second result.
_TRANSPOSE = (
    (1, (0, 8, 2, 10, 4, 12, 6, 14), (1, 9, 3, 11, 5, 13, 7, 15)),
    (2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)),
    (4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
)


@intrinsic
def _transpose(
    _: Any, source: Any, at: Any, step: Any, target: Any, to: Any, target_step: Any
) -> Any:
    """Copy eight by eight items between flat uint32 arrays, turning rows into columns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def rows(k: int) -> Iterator[Any]:
            data = context.make_array(signature.args[k])(context, builder, args[k]).data
            for row in map(args[k + 1].type, range(LANES)):
                offset = builder.add(args[k + 1], builder.mul(row, args[k + 2]))
                yield builder.bitcast(builder.gep(data, [offset]), _NARROW.llvm.as_pointer())

        vectors = [builder.load(address, align=4) for address in rows(0)]
        for gap, *picks in _TRANSPOSE:
            for i in (i for i in range(LANES) if not i & gap):
                vectors[i], vectors[i + gap] = [
                    builder.shuffle_vector(vectors[i], vectors[i + gap], _NARROW.llvm(list(pick)))
                    for pick in picks
                ]
        for vector, address in zip(vectors, rows(3), strict=True):
            builder.store(vector, address, align=4)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit


def _lanewise(build: Callable[..., Any]) -> Any:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return a(a, a), lambda context, builder, sig, args: build(builder, *args)

    return apply


minimum = _lanewise(lambda ir, a, b: ir.select(ir.icmp_unsigned("<", a, b), a, b))
maximum = _lanewise(lambda ir, a, b: ir.select(ir.icmp_unsigned(">", a, b), a, b))
#: All ones in the lanes where a and b differ, and zero in the others.
differs = _lanewise(lambda ir, a, b: ir.sext(ir.icmp_unsigned("!=", a, b), a.type))


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    """Make an operator on two vectors one instruction. An `overload` would compile a function."""

    @type_callable(python_operator)
    def result_type(_: Any) -> Any:
        return lambda a, b: a if isinstance(a, _Vector) and a == b else None

    @lower_builtin(python_operator, _Vector, _Vector)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args)


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.lshift, "shl")
_define(operator.rshift, "lshr")


@helper
def new_tile(rows: int) -> np.ndarray:
    """Room for `rows` rows, aligned for vectors and padded with the largest key for `sort`."""
    padded = 8
    while padded < rows:
        padded *= 2
    memory = np.empty((padded + 1) * LANES, np.uint32)
    memory[:] = 0xFFFFFFFF
    skip = -np.intp(memory.ctypes.data // 4) % LANES
    return memory[skip : skip + padded * LANES]


@inline
def _ordered(a: Any, b: Any) -> Any:
    return minimum(a, b), maximum(a, b)


@inline
def _load4(tile: np.ndarray, at: int, step: int) -> Any:
    return (
        load(tile, at),
        load(tile, at + step),
        load(tile, at + 2 * step),
        load(tile, at + 3 * step),
    )


@inline
def _finish4(tile: np.ndarray, at: int, step: int, a: Any, b: Any, c: Any, d: Any) -> None:
    """Two layers of a bitonic merge, and back to memory."""
    a, c = _ordered(a, c)
    b, d = _ordered(b, d)
    store(tile, at, minimum(a, b))
    store(tile, at + step, maximum(a, b))
    store(tile, at + 2 * step, minimum(c, d))
    store(tile, at + 3 * step, maximum(c, d))


@inline
def _sort4(rows: Any) -> Any:
    a, b = _ordered(rows[0], rows[1])
    c, d = _ordered(rows[2], rows[3])
    a, c = _ordered(a, c)
    b, d = _ordered(b, d)
    b, c = _ordered(b, c)
    return a, b, c, d


@inline
def _merge8(tile: np.ndarray, low: int, high: int, step: int, first: Any, second: Any) -> None:
    """The opening three layers of a merge: the second half meets the first in reverse."""
    a, h = _ordered(first[0], second[3])
    b, g = _ordered(first[1], second[2])
    c, f = _ordered(first[2], second[1])
    d, e = _ordered(first[3], second[0])
    _finish4(tile, low, step, a, b, c, d)
    _finish4(tile, high, step, e, f, g, h)


@inline
def _clean8(tile: np.ndarray, at: int, step: int) -> None:
    """Three further layers of a merge, at distances of 4, 2 and 1 times `step`."""
    first, second = _load4(tile, at, step), _load4(tile, at + 4 * step, step)
    a, e = _ordered(first[0], second[0])
    b, f = _ordered(first[1], second[1])
    c, g = _ordered(first[2], second[2])
    d, h = _ordered(first[3], second[3])
    _finish4(tile, at, step, a, b, c, d)
    _finish4(tile, at + 4 * step, step, e, f, g, h)


@helper
def sort(tile: np.ndarray, rows: int) -> None:
    """Sort the first `rows` rows of a `new_tile` in every lane.

    A bitonic network that keeps eight rows in registers for three layers at a time. Larger keys
    always move to later rows, so the padding stays put and blocks within it are skipped.
    """
    for at in range(0, rows, 8):
        _merge8(tile, at, at + 4, 1, _sort4(_load4(tile, at, 1)), _sort4(_load4(tile, at + 4, 1)))
    half = 8
    while half < rows:
        step = half // 4
        start = 0
        while start + half < rows:
            for offset in range(step):
                low, high = start + offset, start + half + step - 1 - offset
                _merge8(tile, low, high, step, _load4(tile, low, step), _load4(tile, high, step))
            start += 2 * half
        end = min(start, rows)  # a last block with an empty second half is in order already
        while step > 1:
            step = max(step // 8, 1)
            start = 0
            while start < end:
                for at in range(start, min(start + step, end)):
                    _clean8(tile, at, step)
                start += 8 * step
        half *= 2


@kernel
def sort_rows(keys: np.ndarray, n: int) -> None:
    """Sort each row of flat uint32 `keys`. There are at least LANES rows, of at least LANES items.

    Where a count is not a multiple of LANES, the last group overlaps the one before it.
    """
    tile = new_tile(n)
    for start in range(0, keys.size, LANES * n):
        first = min(start, keys.size - LANES * n)
        for i in range(0, n, LANES):
            at = min(i, n - LANES)
            _transpose(keys, first + at, n, tile, at * LANES, LANES)
        sort(tile, n)
        for i in range(0, n, LANES):
            at = min(i, n - LANES)
            _transpose(tile, at * LANES, LANES, keys, first + at, n)
