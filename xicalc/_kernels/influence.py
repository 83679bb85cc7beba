"""The statistics behind the calibrated interval, in a few passes over each row.

Every sum over pairs of y is a running sum over the ranks, so nothing is sorted again.
"""

import numpy as np
from numpy import int64, uint32

from xicalc._kernels.estimate import rank_row
from xicalc._kernels.jit import helper, inline, kernel
from xicalc._kernels.sorting import MISSING, TIED


@inline
def _distance(a: int, b: int) -> int:
    return max(abs(int64(a) - int64(b)) - 1, 0)


@helper
def _row(r: np.ndarray, x_ends: np.ndarray, tied: bool, out: np.ndarray) -> None:
    n = r.size
    count = np.zeros(n + 1)
    for i in range(n):
        count[r[i]] += 1
    total = 0.0
    for t in range(1, n + 1):
        total += count[t] * t
    pairs = (n - 1.0) * (n - 2.0)
    pull = np.zeros(n + 1)
    B = below = first = second = third = 0.0
    for t in range(1, n + 1):
        under = t - count[t]
        below += count[t] * t
        middle = 2 * under * (n - under - 1) / pairs
        spread = t * t - below + total - below - (n - t) * t - (n - count[t])
        pull[t] = middle + 2 * spread / pairs
        B += count[t] * middle / n
        weight = count[t] * (2.0 * n - t - under) / n / n
        first += weight * t / n * t / n
        second += count[t] * ((below + (n - t) * t) / n / n) ** 2 / n
        third += weight * t / n
    partner = np.empty(n, int64)
    start = alone = 0
    for i in range(n):
        partner[i] = i + 1
        if not tied or x_ends[i] == i + 1:
            if start < i:
                partner[i] = start
            else:
                alone += 1
            start = i + 1
    edges = n - (partner[n - 1] == n)
    straddling, own = np.zeros(n + 2), np.zeros(n)
    A = 0.0
    for a in range(edges):
        b = partner[a]
        A += _distance(r[a], r[b])
        straddling[min(r[a], r[b]) + 1] += 1
        straddling[max(r[a], r[b]) + 1] -= 1
        own[a if r[a] > r[b] else b] += r[a] != r[b]
    for t in range(1, n + 1):
        straddling[t] += straddling[t - 1]
    R = A / edges / (n - 2) / B
    psi = np.empty(edges)
    for a in range(edges):
        b = partner[a]
        ends = (straddling[r[a]] + straddling[r[b]] - own[a] - own[b]) / (edges - 2)
        ends -= R * (pull[r[a]] + pull[r[b]])
        psi[a] = (_distance(r[a], r[b]) / (n - 2) + ends / 2) / B
    psi -= psi.mean()
    gamma0 = gamma1 = gamma2 = twins = between = 0.0
    ones = twos = 0
    for a in range(edges):
        b = partner[a]
        gamma0 += psi[a] ** 2
        if b < edges:
            c = partner[b]
            if c == a:
                twins += psi[a] ** 2
                continue
            ones += 1
            gamma1 += psi[a] * psi[b]
            between += min(r[a], r[b]) < r[c] <= max(r[a], r[b])
            if c < edges:
                twos += 1
                gamma2 += psi[a] * psi[c]
    rise = 0.0
    for i in range(n - 1):
        rise -= _distance(r[i], r[i + 1]) / (n - 1)
        if i + 4 < n:
            rise += _distance(r[i], r[i + 4]) / (n - 4)
    out[0], out[1], out[2] = R, B, gamma0 / edges
    out[3] = (gamma0 + twins + 2 * (gamma1 - ones * gamma2 / max(twos, 1))) / edges
    out[4] = (first - 2 * second + third * third) / (B / 2) ** 2
    out[5] = (between / ones / B - R) / n if ones else 0.0
    out[6] = max(rise, 0.0) / (n - 2) / B * alone / n


@kernel
def statistics(
    x_order: np.ndarray,
    x_ends: np.ndarray,
    x_kinds: np.ndarray,
    y_order: np.ndarray,
    y_ends: np.ndarray,
    y_kinds: np.ndarray,
) -> np.ndarray:
    """Seven numbers a row, NaN where values are missing."""
    rows, n = x_order.shape
    out = np.full((rows, 7), np.nan)
    rank, along_x = np.empty(n, uint32), np.empty(n, int64)
    for row in range(rows):
        if x_kinds[row] != MISSING and y_kinds[row] != MISSING:
            rank_row(y_order[row], y_ends[row], y_kinds[row], rank)
            for i in range(n):
                along_x[i] = rank[x_order[row, i]]
            _row(along_x, x_ends[row], x_kinds[row] == TIED, out[row])
    return out
