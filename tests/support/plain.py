"""The paper's equations, written to be read and not to be fast."""

import collections
import itertools
import math
from fractions import Fraction

import numpy as np


def raw_in_order(y):
    """Eq. 1, for y listed in the order of x."""
    n = len(y)
    r = [sum(b <= a for b in y) for a in y]
    l = [sum(b >= a for b in y) for a in y]
    denominator = 2 * sum(li * (n - li) for li in l)
    if denominator == 0:
        return math.nan
    return 1 - Fraction(n * sum(abs(b - a) for a, b in itertools.pairwise(r)), denominator)


def normalize(raw, y):
    """Eq. 8."""
    bound = raw_in_order(sorted(y))
    return math.nan if math.isnan(bound) or bound == 0 else max(-1, raw / bound)


def xi(x, y, estimator):
    """With tied x in the order of the rows."""
    y = [y[i] for i in sorted(range(len(x)), key=lambda i: x[i])]
    y = [value.item() if isinstance(value, np.generic) else value for value in y]
    return float(raw_in_order(y) if estimator == "raw" else normalize(raw_in_order(y), y))


def raw_in_every_order(x, y):
    groups = [[b for a, b in zip(x, y, strict=True) if a == value] for value in sorted(set(x))]
    orders = itertools.product(*map(itertools.permutations, groups))
    return [raw_in_order(list(itertools.chain(*order))) for order in orders]


def averaged(x, y, estimator):
    values = raw_in_every_order(x, y)
    mean = sum(values) / len(values)
    return float(mean if estimator == "raw" else normalize(mean, y))


def true_xi(table):
    """Eq. 5, for a dict from (x, y) to its probability."""
    given_x = collections.defaultdict(dict)
    for (x, y), p in table.items():
        given_x[x][y] = p
    numerator = denominator = 0
    for t in {y for _, y in table}:
        mu = sum(row.get(t, 0) for row in given_x.values())
        tails = [sum(p for y, p in row.items() if y >= t) for row in given_x.values()]
        tail = sum(tails)
        squares = sum(
            part**2 / sum(row.values()) for part, row in zip(tails, given_x.values(), strict=True)
        )
        numerator += (squares - tail**2) * mu
        denominator += tail * (1 - tail) * mu
    return float(numerator / denominator)
