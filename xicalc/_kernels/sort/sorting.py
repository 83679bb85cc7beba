"""Order rows of floats, and find their ties.

Plain integers sort with vector instructions, several times faster than any argsort. So `pack` puts
a coarse copy of each value above its index in one integer, `lanes`, `long_rows` or NumPy sorts
those, and `unpack` settles the few neighbours whose coarse copies collide. Where many collide,
`clumps` or wider integers give finer copies. What still collides goes to a radix sort, so no input
is quadratic. Equal values keep their order.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy import int64, uint32, uint64

from xicalc._kernels.compiling import first_calls
from xicalc._kernels.compiling.jit import borrowing, helper, inline, kernel

# What is known about a row.
DISTINCT, TIED, MISSING = 0, 1, 2
_OUT_OF_ORDER = 3  # only within `unpack`

_SHORT = 24  # up to here, insertion sort beats another radix pass
_SPAN = 1024  # short rows share one scale over about this many values, to keep loops long
_PROBES = 48
_INFINITY = 0x7FF0000000000000
_MAGNITUDE = 0x7FFFFFFFFFFFFFFF


class Sorted(NamedTuple):
    """The order of a batch of samples. Each field has one row for each sample.

    Attributes
    ----------
    order
        The indices that sort the row. Equal values keep their order.
    ends
        For each place in that order, how many values are less or equal. Only set for TIED rows.
    kinds
        DISTINCT, TIED or MISSING.
    """

    order: np.ndarray
    ends: np.ndarray
    kinds: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Sorted":
        return Sorted(self.order[rows], self.ends[rows], self.kinds[rows])

    @property
    def missing(self) -> np.ndarray:
        return self.kinds == MISSING

    @property
    def tied(self) -> np.ndarray:
        return self.kinds == TIED

    def ranks(self) -> np.ndarray:
        """The ranks r of each row in ascending order, as floats."""
        ranks = np.where(self.tied[:, None], self.ends, np.arange(1.0, self.order.shape[1] + 1))
        ranks[self.missing] = np.nan
        return ranks


def sort_in_numpy(values: np.ndarray) -> Sorted | None:
    """The order of one short row, without compiling. None for any other input."""
    if not first_calls.is_one_short_row(values):
        return None
    order = np.argsort(values[0], kind="stable")
    ascending = values[0][order]
    ends = np.searchsorted(ascending, ascending, side="right")
    is_tied = (ascending[1:] == ascending[:-1]).any()
    kind = MISSING if np.isnan(ascending[-1]) else TIED if is_tied else DISTINCT
    return Sorted(order.astype(uint32)[None], ends.astype(uint32)[None], np.array([kind], np.uint8))


@intrinsic
def _reinterpret(_: Any, value: Any) -> Any:
    """The bits of a float64 as an int64, or the reverse."""
    target = types.int64 if value == types.float64 else types.float64

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(target))

    return target(value), emit


@inline
def _flip(word: int) -> int:
    return word ^ ((word >> 63) & _MAGNITUDE)


@inline
def ordered_bits(value: float) -> int:
    """An integer that compares like `value`. Adding zero turns -0.0 into 0.0."""
    return _flip(_reinterpret(value + 0.0))


@inline
def bit_length(value: int) -> int:
    length = 0
    rest = uint64(value)
    while rest:
        rest >>= uint64(1)
        length += 1
    return length


@inline
def _key_range(values: np.ndarray) -> tuple[int, int]:
    low = high = ordered_bits(values[0])
    for i in range(values.size):
        key = ordered_bits(values[i])
        low, high = min(low, key), max(high, key)
    return low, high


@inline
def has_nan(values: np.ndarray) -> bool:
    found = False
    for i in range(values.size):
        found |= values[i] != values[i]
    return found


@inline
def _is_lopsided(values: np.ndarray, width: float) -> bool:
    """Whether most of a few gaps are tiny beside the range, as under a very heavy tail."""
    tiny = 0
    for i in range(min(values.size - 1, 16)):
        tiny += 0.0 < abs(values[i + 1] - values[i]) < width * 2.0**-17
    return tiny > 8


@kernel
def pack(values: np.ndarray, n: int, packed: np.ndarray, kinds: np.ndarray) -> None:
    """Fill `packed` for the rows of length `n` in flat `values`, and mark rows with NaN."""
    shift = bit_length(n - 1)
    room = 8 * packed.itemsize - shift
    span = max(1, _SPAN // n) * n
    index = np.empty(min(span, values.size), uint32)
    for start in range(0, index.size, n):
        for i in range(n):
            index[uint64(start + i)] = i
    for start in range(0, values.size, span):
        part, out = values[start : start + span], packed[start : start + span]
        low, high = _key_range(part)
        if high > _INFINITY or low < _flip(-_MAGNITUDE - 1 + _INFINITY):
            for at in range(start, start + part.size, n):
                if has_nan(values[at : at + n]):
                    kinds[at // n] = MISSING
        least = _reinterpret(_flip(low))
        width = _reinterpret(_flip(high)) - least
        if room < 32 and 1e-290 < width < np.inf and not _is_lopsided(part, width):
            scale = ((1 << room) - 1) / width
            for i in range(part.size):
                out[i] = uint32(np.int32((part[i] - least) * scale)) << uint32(shift) | index[i]
        else:  # the leading bits of the key, which is a logarithmic scale
            drop = uint64(min(max(bit_length(high - low) - room, 0), 63))
            for i in range(part.size):
                out[i] = (uint64(ordered_bits(part[i]) - low) >> drop) << uint64(shift) | index[i]


@kernel
def is_too_coarse(values: np.ndarray, n: int, packed: np.ndarray) -> bool:
    """Whether a probe of sorted `packed` finds many neighbours that collide and are not ties."""
    mask = (1 << bit_length(n - 1)) - 1
    colliding = 0
    for probe in range(_PROBES):
        at = (probe * 2654435761) % values.size
        row = at - at % n
        if at > row and packed[at] ^ packed[at - 1] <= mask:
            colliding += values[row + (packed[at] & mask)] != values[row + (packed[at - 1] & mask)]
    return 3 * colliding > _PROBES


@kernel
def unpack(
    values: np.ndarray,
    n: int,
    packed: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
    kinds: np.ndarray,
) -> None:
    """Turn rows of `packed`, now sorted, into the exact `order`, with `ends` where TIED."""
    mask = uint64((1 << bit_length(n - 1)) - 1)
    for i in range(packed.size):
        order[i] = packed[i] & mask
    span = max(1, _SPAN // n) * n
    for start in range(0, values.size, span):
        if not _collides(packed[start : start + span], mask):
            continue
        stop = min(start + span, values.size)
        _classify_rows(values, n, start, stop, order, ends, kinds)
        for row in range(start // n, stop // n):
            if kinds[row] == _OUT_OF_ORDER:
                part = slice(row * n, row * n + n)
                kinds[row] = _settle_row(values[part], packed[part], mask, order[part], ends[part])


@inline
def _collides(packed: np.ndarray, mask: uint64) -> bool:
    least = ~(packed[0] & uint32(0))
    for i in range(packed.size - 1):
        least = min(least, packed[i] ^ packed[i + 1])
    return least <= mask


@borrowing
def _classify_rows(
    values: np.ndarray,
    n: int,
    start: int,
    stop: int,
    order: np.ndarray,
    ends: np.ndarray,
    kinds: np.ndarray,
) -> None:
    """Where only equal values collided, a row is sorted already, and one pass finds its `ends`."""
    for row in range(start // n, stop // n):
        if kinds[row] == MISSING:
            continue
        first, end, later, distinct = uint64(row * n), uint64(n), np.nan, 0
        at = end
        while at:
            value = values[first + order[first + at - uint64(1)]]
            if value > later:
                break
            is_new = not value >= later
            end ^= (end ^ at) & -uint64(is_new)  # without a branch, which would be mispredicted
            at -= uint64(1)
            ends[first + at], later, distinct = end, value, distinct + is_new
        kinds[row] = _OUT_OF_ORDER if at else DISTINCT if distinct == n else TIED


@helper
def _settle_row(
    values: np.ndarray, packed: np.ndarray, mask: uint64, order: np.ndarray, ends: np.ndarray
) -> int:
    n, one = uint64(values.size), uint64(1)
    tied = False
    i = one
    while i < n:
        if packed[i] ^ packed[i - one] <= mask:
            start, first = i - one, values[order[i - one]]
            same = True
            while i < n and packed[i] ^ packed[i - one] <= mask:
                same &= values[order[i]] == first
                i += one
            if same:
                tied = True
            elif i - start > _SHORT:
                tied |= radix_sort(values, order[start:i])
            else:
                tied |= _insertion_sort(values, order, start, i)
        i += one
    if not tied:
        return DISTINCT
    find_ends(values, order, ends)
    return TIED


@inline
def find_ends(values: np.ndarray, order: np.ndarray, ends: np.ndarray) -> None:
    """For each place in sorted order, the number of values that are less or equal."""
    end, later = values.size, np.nan
    for i in range(values.size - 1, -1, -1):
        value = values[order[uint64(i)]]
        end = end if value == later else i + 1
        ends[uint64(i)] = end
        later = value


@inline
def _insertion_sort(values: np.ndarray, order: np.ndarray, start: uint64, stop: uint64) -> bool:
    """Sort `order[start:stop]` by value, and say whether any two are equal."""
    one = uint64(1)
    tied = False
    for i in range(start + one, stop):
        at = uint64(i)
        index = order[at]
        value = values[index]
        while at > start:
            before = order[at - one]
            if values[before] <= value:
                tied |= values[before] == value
                break
            order[at] = before
            at -= one
        order[at] = index
    return tied


@helper
def radix_sort(values: np.ndarray, order: np.ndarray) -> bool:
    """Sort `order` by value, and say whether any two are equal. There must be no NaN.

    Each pass spreads a segment over as many buckets as it has items, between its own extremes.
    That uses up at least five bits of 64, which bounds the depth.
    """
    size = order.size
    if size > _SHORT:
        keys, moved = np.empty(size, int64), np.empty(size, uint32)
        counts = np.empty(min(4 * size, 1 << 18) + 1, uint32)
        stack = np.empty(2 * (size // _SHORT + 1), int64)
        stack[0], stack[1], top = 0, size, 2
        while top:
            top -= 2
            start, part = stack[top], order[stack[top] : stack[top + 1]]
            buckets = _spread(values, part, keys, moved, counts)
            begin = 0
            for bucket in range(buckets):
                end = int64(counts[bucket])
                if end - begin > _SHORT:
                    stack[top], stack[top + 1] = start + begin, start + end
                    top += 2
                begin = end
    return _insertion_sort(values, order, uint64(0), uint64(size))


@inline
def _spread(
    values: np.ndarray, part: np.ndarray, keys: np.ndarray, moved: np.ndarray, counts: np.ndarray
) -> int:
    """One counting pass. Returns the number of buckets, and leaves their ends in `counts`."""
    low = high = ordered_bits(values[part[0]])
    for i in range(part.size):
        keys[i] = key = ordered_bits(values[part[i]])
        low, high = min(low, key), max(high, key)
    if low == high:
        return 0
    drop = uint64(max(bit_length(high - low) - min(bit_length(part.size) + 1, 18), 0))
    buckets = int64(uint64(high - low) >> drop) + 1
    counts[: buckets + 1] = 0
    for i in range(part.size):
        keys[i] = uint64(keys[i] - low) >> drop
        counts[uint64(keys[i] + 1)] += 1
    total = uint32(0)
    for bucket in range(buckets + 1):
        total += counts[bucket]
        counts[bucket] = total
    for i in range(part.size):
        place = counts[uint64(keys[i])]
        moved[place] = part[i]
        counts[uint64(keys[i])] = place + 1
    for i in range(part.size):
        part[i] = moved[i]
    return buckets
