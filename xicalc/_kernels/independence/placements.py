"""Permutation tests of ξₙ that move only the uncommon values of y.

Call a row an event if its y differs from the median, and let its depth be the distance of its rank
from the median's. With W as in `null_moments`, the mean sum of jumps is a constant less

    Σ depth[i] · (2 Σ W[i, j] + the chance that i comes first or last),

where j runs over the earlier events on the same side of the median, taken deepest first. So a
permutation is a placement of k events into the groups of x, and costs O(k) and not O(n).

Small p-values come from importance sampling. Events are drawn towards earlier ones, as in Pólya's
urn, with one of several strengths. Counting the data among the weighted draws makes the p-value
valid for any number of draws (Harrison 2012, Biometrika 99, 57-69).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from xicalc._kernels.compiling.jit import borrowing, helper, inline, kernel
from xicalc._kernels.independence.null_moments import group_edges
from xicalc._kernels.random import streams
from xicalc._kernels.random.streams import State
from xicalc._kernels.sort.sorting import Sorted

#: Plain permutations stop when this many reach the data (Besag and Clifford's sequential test).
_ENOUGH_REACHED = 64
#: Weighted draws come in rounds, until the p-value is precise enough or enough events are placed.
_ROUND, _FEWEST_ROUNDS, _MOST_ROUNDS, _MOST_EVENTS = 32, 16, 256, 2**18
#: The urn's mass that stays spread over all rows, for each event. An event adds a mass of 2.
_SPREADS = np.array([2 * 3.0**power for power in range(-3, 5)])
#: Of every eight draws, one is uniform, one pulls only the deepest third, and six pull all events.
_SHARES = 8


class Layout(NamedTuple):
    """The groups of x, numbered from 1 with an empty one at each end, and the events of y."""

    #: By group: its size, its first place in the order of x, and W within it and to the next.
    size: np.ndarray
    first: np.ndarray
    within: np.ndarray
    onward: np.ndarray
    #: By place in the order of x.
    group_at: np.ndarray
    #: By event. Those before `split` lie below the median.
    depth: np.ndarray
    split: int
    #: Room to count events by group, on both sides and on one. All zero between uses.
    taken: np.ndarray
    on_side: np.ndarray


@helper
def lay_out(x: Sorted, y: Sorted, row: int) -> tuple[Layout, np.ndarray]:
    """The layout, and the group of each event in the data. Neither depends on the rows' order."""
    n = x.order.shape[1]
    edges, group_at = np.empty(n + 1, int64), np.empty(n, int64)
    groups = group_edges(x, row, edges)
    size, first = np.zeros(groups + 2, int64), np.zeros(groups + 2, int64)
    within, onward = np.zeros(groups + 2), np.zeros(groups + 2)
    for g in range(1, groups + 1):
        size[g], first[g] = edges[g] - edges[g - 1], edges[g - 1]
        within[g] = 2 / size[g]
        onward[g - 1] = 1 / (size[g - 1] * size[g]) if g > 1 else 0.0
        for place in range(edges[g - 1], edges[g]):
            group_at[place] = g

    levels, median = group_edges(y, row, edges), 0
    while edges[median + 1] <= n // 2:
        median += 1
    split, top = edges[median], edges[median + 1]
    level_of, next_event = np.empty(n, int64), np.empty(levels, int64)
    for level in range(levels):
        next_event[level] = edges[level] if level < median else split + n - edges[level + 1]
        for place in range(edges[level], edges[level + 1]):
            level_of[y.order[row, place]] = level
    depth, observed = np.empty(split + n - top), np.empty(split + n - top, int64)
    for place in range(n):
        level = level_of[x.order[row, place]]
        if level != median:
            event = next_event[level]
            depth[event], observed[event] = abs(edges[level + 1] - top), group_at[place]
            next_event[level] += 1
    taken, on_side = np.zeros(groups + 2, int64), np.zeros(groups + 2, int64)
    return Layout(size, first, within, onward, group_at, depth, split, taken, on_side), observed


@inline
def _around(layout: Layout, counts: np.ndarray, g: int) -> float:
    """Σ W between one row of group g and the rows counted."""
    here, before, after = uint64(g), uint64(g - 1), uint64(g + 1)
    beside = layout.onward[before] * counts[before] + layout.onward[here] * counts[after]
    return layout.within[here] * counts[here] + beside


@inline
def _clear(counts: np.ndarray, placed: np.ndarray, start: int, stop: int) -> None:
    for event in range(start, stop):
        counts[uint64(placed[uint64(event)])] = 0


@inline
def _sides(layout: Layout) -> tuple[tuple[int, int], tuple[int, int]]:
    return (int64(0), layout.split), (layout.split, layout.depth.size)


@borrowing
def closeness(layout: Layout, placed: np.ndarray) -> float:
    """The sum at the top of this file, which rises with ξₙ."""
    last, total = layout.size.size - 2, 0.0
    for start, stop in _sides(layout):
        for event in range(start, stop):
            g = placed[uint64(event)]
            at_ends = ((g == 1) + (g == last)) * layout.within[uint64(g)] / 2
            total += layout.depth[uint64(event)] * (
                2 * _around(layout, layout.on_side, g) + at_ends
            )
            layout.on_side[uint64(g)] += 1
        _clear(layout.on_side, placed, start, stop)
    return total


@inline
def _threshold(layout: Layout, observed: np.ndarray) -> float:
    """The closeness that counts as reaching the data, with room for rounding."""
    return closeness(layout, observed) * (1 - 1e-12)


@borrowing
def permute(state: State, pool: np.ndarray, events: int) -> State:
    """Make the first `events` of `pool` a uniformly random choice, in random order."""
    for i in range(0, events, 2):
        state, a, b = streams.two_below(state, pool.size - i, max(pool.size - i - 1, 1))
        at = uint64(i)
        pool[at], pool[at + a] = pool[at + a], pool[at]
        if i + 1 < events:
            at += uint64(1)
            pool[at], pool[at + b] = pool[at + b], pool[at]
    return state


@inline
def _pulled(state: State, layout: Layout, source: int) -> tuple[State, int]:
    """The group of a random neighbor of an event in group `source`, or 0 if that row is taken.

    Source 0 stands for a pull towards a random group, which reaches the small ones.
    """
    size = layout.size
    state, pick, _ = streams.two_below(state, 2 * size[source] if source else size.size - 2, 1)
    if source == 0:
        g, itself = int64(pick) + 1, 0
    elif pick < 2:
        g, itself = source + 2 * int64(pick) - 1, 0
    else:
        g, itself = source, 1
    state, slot, _ = streams.two_below(state, max(size[g] - itself, 1), 1)
    return state, g if layout.taken[g] <= int64(slot) + itself < size[g] else 0


@borrowing
def _draw_from_urn(state: State, layout: Layout, placed: np.ndarray) -> State:
    """Place all events. Each side of the median picks its own strength."""
    n = layout.group_at.size
    for start, stop in _sides(layout):
        state, share, strength = streams.two_below(state, _SHARES, _SPREADS.size)
        spread = _SPREADS[strength] * (stop - start)
        pulled = 0 if share == 0 else (stop - start + 2) // 3 if share == 1 else stop - start
        for i in range(stop - start):
            g = 0
            if i < pulled:
                state, u = streams.uniform(state)
                source = int64(u * (spread / 2 + i + 1))
                if source <= i:
                    state, g = _pulled(state, layout, placed[start + source - 1] if source else 0)
            while g == 0:
                state, place, _ = streams.two_below(state, n, 1)
                g = layout.group_at[place]
                if int64(place) - layout.first[uint64(g)] < layout.taken[uint64(g)]:
                    g = 0
            placed[uint64(start + i)] = g
            layout.taken[uint64(g)] += 1
    _clear(layout.taken, placed, 0, placed.size)
    return state


@borrowing
def _weight(layout: Layout, placed: np.ndarray, ratios: np.ndarray) -> float:
    """The chance of a placement under independence, over its chance in `_draw_from_urn`."""
    groups, weight, on_taken = layout.size.size - 2, 1.0, 0.0
    for start, stop in _sides(layout):
        if start == stop:
            continue
        ratios[:] = 1.0
        mixture = float(ratios.size)
        missed = on_taken  # the urn's mass on rows that are not free, which goes to all free ones
        for i in range(stop - start):
            g = placed[start + i]
            towards_group = layout.within[g] / groups
            pull = towards_group + _around(layout, layout.on_side, g)
            mass = missed + pull * (layout.group_at.size - start - i)
            for strength in range(ratios.size):
                spread = _SPREADS[strength] * (stop - start)
                ratios[strength] *= (spread + mass) / (spread + 2 * (i + 1))
            past_ends = ((g == 1) + (g == groups)) * layout.within[g] / 2
            missed += pull + _around(layout, layout.taken, g) + past_ends
            on_taken += towards_group
            layout.taken[g] += 1
            layout.on_side[g] += 1
            if i + 1 == (stop - start + 2) // 3:
                mixture += _total(ratios)
        weight *= _SHARES * ratios.size / (mixture + (_SHARES - 2) * _total(ratios))
        _clear(layout.on_side, placed, start, stop)
    _clear(layout.taken, placed, 0, placed.size)
    return weight


@inline
def _total(values: np.ndarray) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@helper
def _weighted_tail(state: State, layout: Layout, observed: np.ndarray) -> float:
    """Harrison's p-value, raised by one standard error since its draws never vary."""
    start = 0
    for stop in range(1, observed.size + 1):  # the urn sees equal events in a random order
        if stop in (observed.size, layout.split) or layout.depth[stop] != layout.depth[start]:
            state, start = streams.shuffle(state, observed, start, stop), stop
    least = _threshold(layout, observed)
    placed, ratios = np.empty_like(observed), np.empty(_SPREADS.size)
    total = _weight(layout, observed, ratios)
    squares, draws = total * total, 1
    affordable = _MOST_EVENTS // (_ROUND * observed.size)
    for _ in range(min(max(affordable, _FEWEST_ROUNDS), _MOST_ROUNDS)):
        for _ in range(_ROUND):
            state = _draw_from_urn(state, layout, placed)
            if closeness(layout, placed) >= least:
                weight = _weight(layout, placed, ratios)
                total, squares = total + weight, squares + weight * weight
        draws += _ROUND
        pvalue = total / draws
        precision = 0.125 if pvalue > 1e-6 else 0.25 if pvalue > 1e-12 else 1.0
        if math.sqrt(squares) <= precision * total:
            break
    return min((total + math.sqrt(squares)) / draws, 1.0)


@helper
def _sampled_tail(layout: Layout, observed: np.ndarray) -> float:
    key = uint64(layout.group_at.size)
    for event in range(observed.size):
        word = uint64(observed[event]) << uint64(32) | uint64(layout.depth[event])
        key = streams.bits(streams.begin(key ^ word, streams.TEST))[1]
    state = streams.begin(key, streams.PERMUTATIONS)
    least, pool = _threshold(layout, observed), layout.group_at.copy()
    reached = draws = 0
    while draws < 64 + 16 * reached:  # give up once the p-value is well below 1/16
        state = permute(state, pool, observed.size)
        draws += 1
        reached += closeness(layout, pool) >= least
        if reached == _ENOUGH_REACHED:
            return reached / draws
    return _weighted_tail(state, layout, observed)


@kernel
def sampled_pvalues(x: Sorted, y: Sorted) -> np.ndarray:
    """Each row's permutation p-value, from random numbers that its data alone decide."""
    out = np.empty(y.kinds.size)
    for row in range(out.size):
        layout, observed = lay_out(x, y, row)
        out[row] = _sampled_tail(layout, observed)
    return out


@kernel
def averaged_permutation_counts(
    x: Sorted, y: Sorted, seeds: np.ndarray, permutations: int
) -> np.ndarray:
    """How many random permutations reach each row's ξₙ, averaged over the orders of tied x."""
    counts = np.zeros(y.kinds.size, int64)
    for row in range(counts.size):
        layout, observed = lay_out(x, y, row)
        least, pool = _threshold(layout, observed), layout.group_at.copy()
        state = streams.begin(seeds[row], streams.PERMUTATIONS)
        for _ in range(permutations):
            state = permute(state, pool, observed.size)
            counts[row] += closeness(layout, pool) >= least
    return counts
