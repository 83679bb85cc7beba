"""ξ of many resamples of one sample, eight at a time.

The sample is ranked once, and each point becomes one 32-bit code:

    rank of its y | rank of its x | its place in the draw, if x has ties

Sorting a resample's codes ranks its y. Writing that rank below the rest of the code and sorting
again lines the ranks up by x. Points are drawn in random order, so their place in the draw breaks
ties in x afresh in every resample, at no cost. Both sorts run on eight resamples at once.
"""

import numpy as np
from numpy import int64, uint32, uint64

from xicalc._kernels.compiling.jit import helper, inline, kernel
from xicalc._kernels.estimates.estimate import both_estimators, spread_without_ties
from xicalc._kernels.random import streams
from xicalc._kernels.random.streams import State
from xicalc._kernels.simd.vectors import LANES, differs, load, maximum, minimum, splat, store, widen
from xicalc._kernels.sort import lanes
from xicalc._kernels.sort.sorting import MISSING, TIED, Sorted, bit_length


@inline
def _stream(seed: uint64, m: int, replace: bool) -> State:
    return streams.begin(seed, streams.RESAMPLES + 2 * m + replace)


@inline
def _draw(
    state: State, pool: np.ndarray, m: int, replace: bool, out: np.ndarray, first: int, step: int
) -> State:
    """Write m random items of `pool` to `out[first::step]`, and perhaps one more.

    Without replacement this is the start of a shuffle. That is uniform from any order, so the
    pool is never reset.
    """
    n = pool.size
    at, stride = uint64(first), uint64(step)
    if replace:
        for _ in range(0, m, 2):
            state, a, b = streams.two_below(state, n, n)
            out[at], out[at + stride] = pool[a], pool[b]
            at += stride + stride
        return state
    for i in range(0, m, 2):  # m < n, so there is an item to spare
        state, a, b = streams.two_below(state, n - i, n - i - 1)
        here = uint64(i)
        out[at] = item = pool[here + a]
        pool[here + a], pool[here] = pool[here], item
        here += uint64(1)
        out[at + stride] = item = pool[here + b]
        pool[here + b], pool[here] = pool[here], item
        at += stride + stride
    return state


@kernel
def index_stream(seed: uint64, m: int, replace: bool) -> np.ndarray:
    """The state from which `draw_indices` picks the points that `resampled_estimates` does."""
    return np.array(_stream(seed, m, replace))


@kernel
def draw_indices(
    saved: np.ndarray, pool: np.ndarray, m: int, replace: bool, count: int
) -> np.ndarray:
    """The next `count` resamples of `pool`. Advances `saved` and reorders `pool`."""
    state = saved[0], saved[1], saved[2], saved[3]
    out = np.empty(count * m + 1, uint32)
    for resample in range(count):
        state = _draw(state, pool, m, replace, out, resample * m, 1)
    saved[0], saved[1], saved[2], saved[3] = state
    return out[:-1].reshape(count, m)


@helper
def _add_codes(
    order: np.ndarray, ends: np.ndarray, tied: bool, shift: int, pool: np.ndarray
) -> int:
    """Add each point's dense rank to its code at bit `shift`. Returns the bits then in use."""
    group = 0
    for i in range(order.size):
        pool[order[i]] |= group << shift
        group += (not tied) or ends[i] == i + 1
    return shift + max(bit_length(group - 1), 1)


@inline
def _rank_by_y(
    tile: np.ndarray, m: int, x_bits: int, rank_bits: int, tied: bool, terms: np.ndarray
) -> None:
    """Swap y for its rank in codes sorted by y. With ties, put spread and lowest in `terms`."""
    x_mask, y_shift, room = splat((1 << x_bits) - 1), splat(x_bits), splat(rank_bits)
    if not tied:
        for i in range(m):
            store(tile, i, (load(tile, i) & x_mask) << room | splat(i))
        return
    below, spread, before = splat(0), widen(splat(0)), load(tile, 0) >> y_shift
    for i in range(m):
        y = load(tile, i) >> y_shift
        below = maximum(below, differs(y, before) & splat(i))
        spread = spread + widen(below * (splat(m) - below))
        before = y
    above = splat(0)
    for i in range(m):
        code = load(tile, m - 1 - i)
        above = maximum(above, differs(code >> y_shift, before) & splat(i))
        before = code >> y_shift
        store(tile, m - 1 - i, (code & x_mask) << room | (splat(m - 1) - above))
    store(terms, 1, spread)
    store(terms, 2, widen(splat(m) - above))


@inline
def _sum_jumps(tile: np.ndarray, m: int, rank_bits: int, terms: np.ndarray) -> None:
    mask = splat((1 << rank_bits) - 1)
    jumps, before = splat(0), load(tile, 0) & mask
    for i in range(1, m):
        rank = load(tile, i) & mask
        jumps = jumps + (maximum(rank, before) - minimum(rank, before))
        before = rank
    store(terms, 0, widen(jumps))


@helper
def _fill(
    state: State, pool: np.ndarray, m: int, replace: bool, numbered: bool, tile: np.ndarray
) -> State:
    for lane in range(LANES):
        state = _draw(state, pool, m, replace, tile, lane, LANES)
    if m % 2:
        store(tile, m, splat(0xFFFFFFFF))  # the spare item fell on the padding
    if numbered:
        for i in range(m):
            store(tile, i, load(tile, i) | splat(i))
    return state


@kernel
def resampled_estimates(
    x: Sorted, y: Sorted, seeds: np.ndarray, m: int, replace: bool, out: np.ndarray
) -> np.ndarray:
    """Fill `out`, shape (2, rows, resamples). Returns which rows had codes too long to do."""
    rows, n = x.order.shape
    too_long = np.zeros(rows, np.bool_)
    rank_bits = bit_length(m - 1)
    pool, tile = np.empty(n, uint32), lanes.new_tile(min(m, 1 << 16))
    terms = np.empty((3, LANES), int64)
    for row in range(rows):
        if x.kinds[row] == MISSING or y.kinds[row] == MISSING:
            out[:, row] = np.nan
            continue
        x_tied, y_tied = x.kinds[row] == TIED, y.kinds[row] == TIED
        pool[:] = 0
        x_bits = _add_codes(x.order[row], x.ends[row], x_tied, rank_bits * x_tied, pool)
        if (
            x_bits + rank_bits > 32
            or _add_codes(y.order[row], y.ends[row], y_tied, x_bits, pool) > 32
        ):
            too_long[row] = True
            continue
        y_tied |= replace
        state = _stream(seeds[row], m, replace)
        raw, normalized = out[0, row], out[1, row]
        for first in range(0, raw.size, LANES):
            state = _fill(state, pool, m, replace, x_tied, tile)
            lanes.sort(tile, m)
            _rank_by_y(tile, m, x_bits, rank_bits, y_tied, terms)
            lanes.sort(tile, m)
            _sum_jumps(tile, m, rank_bits, terms)
            for lane in range(min(LANES, raw.size - first)):
                spread = float(terms[1, lane]) if y_tied else spread_without_ties(m)
                lowest = terms[2, lane] if y_tied else 1
                at = uint64(first + lane)
                raw[at], normalized[at] = both_estimators(m, terms[0, lane], spread, lowest)
    return too_long
