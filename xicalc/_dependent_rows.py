"""Warn when the rows of a user's data do not look independent."""

import warnings
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from xicalc._batches.samples import Samples
from xicalc._inputs.columns import Table, listed
from xicalc._inputs.containers import is_sparse
from xicalc._kernels.independence import row_signs

#: Copies show in most pairs of columns. In a smaller share of many pairs, they are chance.
_LEAST_SHARE_COPIED = 0.01
#: So many columns are enough to tell whole rows apart.
_MOST_COLUMNS = 32

_COPIED_ADVICE = (
    "If they are copies, drop them first, for example with DataFrame.drop_duplicates()."
)
_SERIAL_ADVICE = (
    "For stationary series, use {option}. Take differences of a trend or a random walk first, "
    "since no test here is valid for those. If the rows are only sorted, ignore this."
)


class DependentRowsWarning(UserWarning):
    """The rows look copied, or like a time series, so p-values and intervals may be wrong.

    ξ compares each row with its neighbour in x. If that neighbour is a copy of the row, or the next
    moment of the same series, independent columns look dependent. The checks can err either way,
    so they never change a result.

    Attributes
    ----------
    copied, serial : list
        The columns in which rows look copied, and those that look like time series.
    findings : dict
        For "copied" and "serial", if found, the sentence of the message that says so.

    Examples
    --------
    >>> import warnings, xicalc
    >>> walks = np.random.default_rng(1).normal(size=(500, 2)).cumsum(axis=0)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     pairs = xicalc.pairwise({"price": walks[:, 0], "rain": walks[:, 1]})
    >>> caught[0].message.serial
    ['price', 'rain']
    """

    copied: list[Hashable]
    serial: list[Hashable]
    findings: dict[str, str]


def signs(samples: Samples) -> np.ndarray:
    """Three rows with a column for each sample: the patterns of x and y, and 1 for copies."""
    x, y = samples.x.view(), samples.y.view()
    x.flags.writeable = y.flags.writeable = False  # one compiled version then serves all input
    return row_signs.row_signs(samples.x_sorted, samples.y_sorted, x, y)


def warn_of_arrays(found: np.ndarray, x: Any, y: Any, allows_series: bool = False) -> None:
    """Warn if the `signs` of any slices of x and y call for it."""
    if not found.any():
        return
    found = found.reshape(3, -1)

    def names(slices: np.ndarray) -> list[Hashable]:
        return [*_names(x, "x", slices), *_names(y, "y", slices)]

    serial = (np.minimum(found[0], found[1]) >= row_signs.TREND) & (not allows_series)
    _warn(found[2] == 1, serial, names, "slices", "independence_test(x, y, method='shift')")


def warn_of_table(
    found: np.ndarray, xs: np.ndarray, ys: np.ndarray, table: Table, allows_series: bool
) -> None:
    """Warn if the `signs` of any pairs of columns call for it."""

    def names(pairs: np.ndarray) -> list[Hashable]:
        return [table.labels[column] for column in np.union1d(xs[pairs], ys[pairs])]

    patterns = found[:2]
    sorting_explains_trends = row_signs.SORTED in patterns and row_signs.CLOCK not in patterns
    least = row_signs.SERIES if sorting_explains_trends else row_signs.TREND
    serial = (patterns.min(axis=0) >= least) & (not allows_series)
    copied = (found[2] == 1) | _has_copied_rows(table)
    _warn(copied, serial, names, "pairs", "time_series=True")


def _has_copied_rows(table: Table) -> bool:
    """Whether rows that agree in half of the columns nearly always agree in the others too.

    That shows copies among values which are too coarsely rounded for any one pair to show them.
    """
    from pandas.util import hash_array

    columns, n = table.values.shape
    if columns < 4 or n < 30 or is_sparse(table.values):
        return False
    values = np.ascontiguousarray(table.values[:_MOST_COLUMNS], np.float64)
    hashes = hash_array(values.ravel() + 0.0).reshape(values.shape)  # which makes -0.0 into 0.0
    hashes *= np.arange(1, 2 * len(hashes), 2, dtype=np.uint64)[:, None]  # the column matters too

    _, kind, counts = np.unique(hashes.sum(axis=0), return_inverse=True, return_counts=True)
    if np.sum(counts > 1) < max(7, 0.2 * np.sqrt(n)) or counts.size < n / 4:
        return False
    hashes = hashes[:, kind != counts.argmax()]  # the commonest row may be blank, or all zeros

    def equal_pairs(part: np.ndarray) -> int:
        counts = np.unique(part.sum(axis=0), return_counts=True)[1]
        return (counts * (counts - 1) // 2).sum()

    middle = len(hashes) // 2
    halves = hashes[::2], hashes[1::2], hashes[:middle], hashes[middle:]
    return equal_pairs(hashes) > 0.8 * max(map(equal_pairs, halves))


def _names(data: Any, argument: str, slices: np.ndarray) -> list[Hashable]:
    """The labels of these slices if they are a frame's columns, or else one name for them all."""
    if len(getattr(data, "shape", ())) == 2 and len(getattr(data, "columns", ())) == slices.size:
        return [label for label, chosen in zip(data.columns, slices, strict=True) if chosen]
    name = getattr(data, "name", None)
    return [name if isinstance(name, str) and name else argument]


def _warn(
    copied: np.ndarray,
    serial: np.ndarray,
    names: Callable[[np.ndarray], list[Hashable]],
    unit: str,
    option: str,
) -> None:
    if copied.sum() < _LEAST_SHARE_COPIED * copied.size:
        copied = np.zeros_like(copied)
    findings, sentences, columns = {}, [], {}
    for kind, where, looks, advice in (
        ("copied", copied, "Some rows look like copies of others", _COPIED_ADVICE),
        ("serial", serial, "The rows look like a time series", _SERIAL_ADVICE),
    ):
        columns[kind] = list(dict.fromkeys(names(where))) if where.any() else []
        if columns[kind]:
            share = f" ({where.sum():,} of {where.size:,} {unit})" if where.size > 1 else ""
            findings[kind] = (
                f"{looks} in {listed(columns[kind])}{share}. ξ reads that as dependence, so "
                "p-values can be far too small, and estimates and intervals too high."
            )
            sentences += [findings[kind], advice.format(option=option)]
    if findings:
        warning = DependentRowsWarning(" ".join(sentences))
        warning.copied, warning.serial = columns["copied"], columns["serial"]
        warning.findings = findings
        warnings.warn(warning, stacklevel=4)
