"""The sample behind a stored replication."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.store.files import Location
from pipeline.store.manifest import Manifest
from pipeline.store.progress import ESTIMATE, Cell, within
from pipeline.store.reading import Snapshot, open_store
from pipeline.study import lenient_parsing
from pipeline.study.entries import Entry, drawn_fingerprint
from pipeline.study.spec import Study
from pipeline.sweep.simulate import Source
from xicalc._models.base import draw_one
from xicalc._samples import Samples


def replay(
    store: Location,
    model: str,
    sigma: float | None = None,
    n: int | None = None,
    replication: int = 0,
    *,
    study: Study | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the sample behind a stored replication again.

    Parameters
    ----------
    store
        A path or an ``s3://`` URL.
    model, sigma, n, replication
        Coordinates in the cube. σ is ignored for a model without one, and σ and n can be left out
        if the store has only one.
    study
        Needed for your own model, since a store holds no code.

    Returns
    -------
    x, y : ndarray

    Warns
    -----
    RuntimeWarning
        If the sample may differ from the one that was stored: the model draws differently now, or
        the stored estimates do not follow from it.
    """
    found = open_store(store)
    manifest = found.manifest
    place = _place("model", model, [entry.label for entry in manifest.models])
    stored = manifest.models[place]
    sigma_place = (
        _place("sigma", sigma, manifest.sigma) if stored.uses_sigma else manifest.sigma.index(None)
    )
    cell = place, sigma_place, _place("n", n, manifest.n)
    k = int(replication)
    if not any(within(ranges, k, k + 1) for ranges in found.progress.cells.get(cell, {}).values()):
        raise InputError(f"the store has no replication {k} of {manifest.describe(*cell)}")
    entry = _with_code(stored, study)
    source = Source(manifest.seed, entry, manifest.sigma[cell[1]], manifest.n[cell[2]])
    seeds = source.seeds(k, k + 1)
    x, y = draw_one(entry.build(), source.n, source.sigma, seeds[0])
    sample = Samples(x[None], y[None], seeds)
    doubts = [*_version_doubts(manifest, stored, entry), *_result_doubts(found, cell, k, sample)]
    if doubts:
        message = f"this sample may differ from the one that was stored: {'; '.join(doubts)}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return x, y


def _place(name: str, value: Any, axis: Any) -> int:
    choices = [item for item in axis if item is not None]
    if value is None and len(choices) == 1:
        value = choices[0]
    value = np.asarray(value).item() if hasattr(value, "shape") else value  # out of a cube
    value = value if name == "model" else lenient_parsing.number(value)
    if value not in choices:
        raise InputError(f"the store has no {name} {value!r}. It has {sorted(choices)[:30]}")
    return int(axis.index(value))


def _with_code(stored: Entry, study: Study | None) -> Entry:
    if stored.source is None:
        return stored
    for entry in study.models if study else ():
        if entry.label == stored.label:
            return entry
    raise InputError(
        f"{stored.label} is your own model ({stored.source}), and a store holds no code. "
        "Pass the study that has it: replay(..., study=study)."
    )


def _version_doubts(manifest: Manifest, stored: Entry, entry: Entry) -> Iterator[str]:
    if stored.source is None:
        if drawn_fingerprint(stored) != stored.fingerprint:
            yield f"this version of xicalc draws {stored.label} differently"
        return
    if entry != stored:
        yield f"the code or parameters of {stored.label} have changed"
    used = {run["versions"]["numpy"] for run in manifest.runs} - {np.__version__}
    if used:
        yield f"it was drawn with NumPy {', '.join(sorted(used))}, and this is {np.__version__}"


def _result_doubts(found: Snapshot, cell: Cell, k: int, sample: Samples) -> Iterator[str]:
    block, offset = divmod(k, found.manifest.chunk)
    for place, estimator in enumerate(found.manifest.estimators):
        output = place, ESTIMATE
        if estimator.source is None and within(found.progress.of(cell, output), k, k + 1):
            stored = found.chunk("estimate", cell, output, block)[offset]
            now = sample.estimates(estimator.build())[0]
            if stored != now and not (math.isnan(stored) and math.isnan(now)):
                yield f"it gives {estimator.label} = {now:.6g}, and the store has {stored:.6g}"
