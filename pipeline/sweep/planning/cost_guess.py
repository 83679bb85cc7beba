"""Guess what a replication costs, before anything has been timed.

The guess sizes the first tasks of a cell and splits a study into parts. It never changes a result.
Each built-in method declares its own time, as `Method.seconds`.
"""

import functools
from collections.abc import Callable

from pipeline.store.manifest import Manifest
from pipeline.store.progress import Span
from pipeline.study.entry import BUILT_IN, Entry

#: For one call on a small sample. It is high, so that a first task is short even for slow code.
USERS_CODE_SECONDS = 0.05


def guess_seconds(manifest: Manifest, span: Span) -> float:
    """A rough time for one replication, which is the same number on every machine."""
    model, _, size = span.cell
    n = manifest.n[size]
    seconds = 1e-7 + 2e-8 * n  # to draw a sample and to sort it
    if manifest.models[model].source:
        seconds += _users_code_seconds(n)
    for *estimators, entry in map(manifest.entries_of, span.methods):
        seconds += _cost_of(entry)(n, *map(_cost_of, estimators))
    return seconds


def _cost_of(entry: Entry) -> Callable[..., float]:
    if entry.source:
        return _users_code_seconds
    return functools.partial(BUILT_IN[entry.kind][entry.name].seconds, **entry.parameters)


def _users_code_seconds(n: int, *_: object) -> float:
    """Code on NumPy's arrays spends about as long on its calls as on 500 rows."""
    return USERS_CODE_SECONDS * (1 + n / 500)
