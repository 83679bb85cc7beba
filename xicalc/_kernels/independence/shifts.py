"""The test for time series, which compares ξₙ with its values for circular shifts of y.

A shift keeps what each series owes to its own past, and parts the two. The ranks of y are laid out
twice in a row, so that every shift of them is a slice.
"""

import numpy as np
from numpy import uint32, uint64

from xicalc._kernels.compiling.jit import kernel
from xicalc._kernels.estimates.estimate import rank_row, sum_jumps
from xicalc._kernels.estimates.groups import averaged_jumps
from xicalc._kernels.random import streams
from xicalc._kernels.sort.sorting import TIED, Sorted


@kernel
def shift_pvalue(x: Sorted, y: Sorted, row: int, seed: uint64, most_shifts: int) -> float:
    """The share of shifts that reach one row's ξₙ, among the shift 0 and all or some others."""
    x_order, x_ends, y_order = x.order[row], x.ends[row], y.order[row]
    n, averaged = x_order.size, x.kinds[row] == TIED
    shifts, ranks, shifted_order = np.empty(n, uint32), np.empty(2 * n, uint32), np.empty(n, uint32)
    rank_row(y_order, y.ends[row], y.kinds[row], ranks)
    for i in range(n):
        shifts[i], ranks[n + i] = i, ranks[i]
    streams.shuffle(streams.begin(seed, streams.PERMUTATIONS), shifts, 1, n)
    count, reached, observed = min(n, 1 + most_shifts), 0, 0.0
    for shift in shifts[:count]:
        rank = ranks[shift : shift + n]
        if averaged:
            for i in range(n):
                shifted_order[i] = y_order[i] - shift + (n if y_order[i] < shift else 0)
            jumps = averaged_jumps(x_order, x_ends, True, shifted_order, rank)
        else:
            jumps = float(sum_jumps(rank, x_order))
        if shift == 0:
            observed = jumps * (1 + 1e-13)  # equal averages can differ by rounding
        reached += jumps <= observed
    return reached / count
