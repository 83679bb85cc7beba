"""Compute a summary in bounded memory, and show progress if it takes long."""

import contextlib
import itertools
import time
from collections.abc import Iterator, Sequence
from typing import Any

import dask
import numpy as np
from dask.callbacks import Callback

from pipeline.display import Display
from pipeline.results.reduction import Reduction

#: Dask needs a few kB for each task of a graph that it runs.
_BLOCKS_AT_ONCE = 4000
#: A summary shows progress after this time, unless it has fewer values than `_SMALL`.
_SILENT_SECONDS, _SMALL = 2.0, 100_000


def compute(reductions: Sequence[Reduction], quiet: bool) -> list[np.ndarray]:
    """The `stacked` array of each reduction, computed a slab at a time."""
    is_small = all(one.size < _SMALL for reduction in reductions for one in reduction.variables)
    with contextlib.ExitStack() as stack:
        progress = _Progress(sum(map(_blocks, reductions)), Display(quiet or is_small), stack)
        return [_compute(one, _blocks(one), progress) for one in reductions]


def _blocks(reduction: Reduction) -> int:
    return sum(getattr(variable.data, "npartitions", 1) for variable in reduction.variables)


def _compute(reduction: Reduction, weight: float, progress: "_Progress") -> np.ndarray:
    blocks = _blocks(reduction)
    for axis, dim in enumerate(reduction.sizes):
        lengths = max((one.chunksizes.get(dim, ()) for one in reduction.variables), key=len)
        if blocks > _BLOCKS_AT_ONCE and len(lengths) > 1:
            step = max(len(lengths) * _BLOCKS_AT_ONCE // blocks, 1)
            cuts = list(itertools.accumulate(lengths, initial=0))
            bounds = list(itertools.pairwise([*cuts[:-1:step], cuts[-1]]))
            slabs = (reduction.isel({dim: slice(*bound)}) for bound in bounds)
            parts = [_compute(slab, weight / len(bounds), progress) for slab in slabs]
            return np.concatenate(parts, axis)
    with progress.part(weight):
        return dask.compute(reduction.stacked())[0]


class _Progress:
    """It stays silent for the first seconds, so that a quick summary prints nothing."""

    _STEPS = 1000

    def __init__(self, total: float, display: Display, stack: contextlib.ExitStack) -> None:
        self._total, self._display, self._stack = total, display, stack
        self._done, self._started = 0.0, time.monotonic()
        self._shown: int | None = None

    @contextlib.contextmanager
    def part(self, weight: float) -> Iterator[None]:
        def after_task(_key: Any, _result: Any, _graph: Any, state: Any, _worker: Any) -> None:
            tasks = sum(len(state[key]) for key in ("finished", "ready", "waiting", "running"))
            self._show(self._done + weight * len(state["finished"]) / tasks)

        with Callback(posttask=after_task):  # a cluster does not call it
            yield
        self._done += weight
        self._show(self._done)

    def _show(self, done: float) -> None:
        steps = round(self._STEPS * done / self._total)
        if self._shown is None:
            if time.monotonic() - self._started < _SILENT_SECONDS or steps > 0.8 * self._STEPS:
                return
            self._display.say("Summarizing the results.")
            self._stack.enter_context(self._display.progress(self._STEPS))
        self._display.advance(steps - (self._shown or 0))
        self._shown = steps
