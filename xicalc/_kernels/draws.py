"""Draw whole batches of samples, each row from the stream of its own seed.

Stored results depend on every value drawn here. A change to this file changes them.
"""

import math

import numpy as np
from numpy import int64, uint64

from xicalc._kernels import streams
from xicalc._kernels.jit import helper, inline, kernel
from xicalc._kernels.streams import State

_TAIL = 3.6541528853610088  # where the tail begins, for Marsaglia and Tsang's 256 layers


def _ziggurat() -> tuple[np.ndarray, np.ndarray]:
    """Right edges and heights of 256 layers of equal area under exp(−z²/2)."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges, heights = [area / height, _TAIL], [0.0, height]
    for _ in range(254):
        heights.append(heights[-1] + area / edges[-1])
        edges.append(math.sqrt(-2 * math.log(heights[-1])))
    return np.array([*edges, 0.0]), np.array([*heights, 1.0])


_EDGES, _HEIGHTS = _ziggurat()


@inline
def _signed(word: uint64) -> float:
    """Uniform on (−1, 1) and symmetric, from the top 53 bits."""
    return (float(int64(word) >> 11) + 0.5) * 2.0**-52


@helper
def _normal_tail(state: State) -> tuple[State, float]:
    while True:
        state, u = streams.uniform(state)
        state, v = streams.uniform(state)
        beyond = -math.log1p(-u) / _TAIL
        if -2.0 * math.log1p(-v) > beyond * beyond:
            return state, _TAIL + beyond


@inline
def _normal(state: State) -> tuple[State, float]:
    while True:
        state, word = streams.bits(state)
        layer = word & uint64(255)
        above = layer + uint64(1)
        z = _signed(word) * _EDGES[layer]
        if abs(z) < _EDGES[above]:
            return state, z
        if layer == 0:
            state, size = _normal_tail(state)
            return state, math.copysign(size, z)
        state, u = streams.uniform(state)
        if _HEIGHTS[layer] + u * (_HEIGHTS[above] - _HEIGHTS[layer]) < math.exp(-0.5 * z * z):
            return state, z


@kernel
def uniform_and_normal(seeds: np.ndarray, n: int, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows of uniform(−1, 1), and rows of normal(0, σ²)."""
    x, noise = np.empty((seeds.size, n)), np.empty((seeds.size, n))
    for row in range(seeds.size):
        state = streams.begin(seeds[row], streams.SAMPLE)
        for i in range(n):
            state, word = streams.bits(state)
            state, z = _normal(state)
            x[row, i], noise[row, i] = _signed(word), sigma * z
    return x, noise


@kernel
def two_uniforms(seeds: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Two sets of rows of uniform(−1, 1)."""
    x, y = np.empty((seeds.size, n)), np.empty((seeds.size, n))
    for row in range(seeds.size):
        state = streams.begin(seeds[row], streams.SAMPLE)
        for i in range(n):
            state, first = streams.bits(state)
            state, second = streams.bits(state)
            x[row, i], y[row, i] = _signed(first), _signed(second)
    return x, y


@kernel
def from_table(
    seeds: np.ndarray, n: int, points: np.ndarray, cumulative: np.ndarray, guide: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of `points` by inversion. `guide[j]` is the first one that u ≥ j / len(guide) picks."""
    x, y = np.empty((seeds.size, n)), np.empty((seeds.size, n))
    for row in range(seeds.size):
        state = streams.begin(seeds[row], streams.SAMPLE)
        for i in range(n):
            state, u = streams.uniform(state)
            at = uint64(guide[uint64(int64(u * guide.size))])
            while cumulative[at] <= u:
                at += uint64(1)
            x[row, i], y[row, i] = points[at, 0], points[at, 1]
    return x, y


_SINE_SERIES = tuple(
    (-1) ** k * (2 * math.pi) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10, -1, -1)
)


@kernel
def sine_of_turns(turns: np.ndarray) -> np.ndarray:
    """sin(2πx) by a polynomial that vectorizes, is exactly odd, and is zero at half turns."""
    out = np.empty(turns.size)
    for i in range(turns.size):
        t = turns[i] - np.rint(turns[i])
        t = math.copysign(min(abs(t), 0.5 - abs(t)), t)
        total = 0.0
        for k in range(len(_SINE_SERIES)):
            total = total * (t * t) + _SINE_SERIES[k]
        out[i] = total * t
    return out
