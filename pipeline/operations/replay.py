"""The sample behind a stored replication."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.schema import ENTRY_AXES, KINDS
from pipeline.settings.lenient_parsing import number
from pipeline.store.files import Location
from pipeline.store.manifest import Manifest
from pipeline.store.progress import Cell, MethodKey, within
from pipeline.store.reading import Snapshot, open_store
from pipeline.study.entry import Entry, drawn_fingerprint
from pipeline.study.labels import named
from pipeline.study.spec import Study, as_study
from pipeline.sweep.planning.differences import agree, is_undecided
from pipeline.worker import simulate
from pipeline.worker.randomness import global_generators_kept
from pipeline.worker.sampling import Source
from xicalc.batch import Samples


def replay(
    store: Location,
    model: str,
    sigma: float | None = None,
    n: int | None = None,
    replication: int = 0,
    *,
    study: Study | Location | None = None,
    call: str | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the sample behind a replication again, to look into an outlier or an error.

    Parameters
    ----------
    store
        A path or an ``s3://`` URL.
    model, sigma, n, replication
        Coordinates in the cube. σ is ignored for a model without one, and σ and n can be left out
        if the store has only one.
    study
        A study or its file. It is needed for your own code, since a store holds none.
    call
        The label of an estimator, interval or test of the study, or the `entry` of a problem in
        `status`. It is called on the sample exactly as in the run, with the same `rng`,
        so that its error or warning comes up here.

    Returns
    -------
    x, y : ndarray

    Warns
    -----
    RuntimeWarning
        If the sample may differ from the one that was stored: the model draws differently now, or
        the stored estimates do not follow from it.

    See Also
    --------
    status : Lists each error and warning with the first replication that gave it.

    Examples
    --------
    >>> import pipeline
    >>> x, y = pipeline.replay("out.zarr", "linear", n=20, replication=7)
    >>> x.shape
    (20,)
    """
    found = open_store(store)
    manifest, k = found.manifest, int(replication)
    study = None if study is None else as_study(study)
    cell = _cell(manifest, model, sigma, n)
    is_asked = cell in set(manifest.requested_cells()) and 0 <= k < manifest.request.longest
    known = found.progress.cells.get(cell, {}).values()
    if not (is_asked or any(within(ranges, k, k + 1) for ranges in known)):
        raise InputError(f"the store has no replication {k} of {manifest.describe(*cell)}")
    stored = manifest.models[cell[0]]
    entry = _with_code(stored, study)
    source = dataclasses.replace(Source.of(manifest, cell), model=entry)
    with global_generators_kept():
        sample = simulate.sample(source, k).samples
    doubts = [*_version_doubts(manifest, stored, entry), *_result_doubts(found, cell, k, sample)]
    if doubts:
        message = f"this sample may differ from the one that was stored: {'; '.join(doubts)}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    if call is not None:
        with global_generators_kept():
            simulate.replicate(source, _methods_with(call, study), k, k + 1, on_error="raise")
    return sample.x[0].copy(), sample.y[0].copy()


def _cell(manifest: Manifest, model: Any, sigma: Any, n: Any) -> Cell:
    index = _index("model", model, [None if e.dropped else e.label for e in manifest.models])
    has_sigma = manifest.models[index].uses_sigma
    noise = _index("sigma", sigma, manifest.sigma) if has_sigma else manifest.sigma.index(None)
    return index, noise, _index("n", n, manifest.n)


def _index(name: str, value: Any, axis: Any) -> int:
    choices = [item for item in axis if item is not None]
    if value is None and len(choices) == 1:
        value = choices[0]
    value = np.asarray(value).item() if hasattr(value, "shape") else value  # out of a cube
    value = value if name == "model" else number(value)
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


def _methods_with(label: str, study: Study | None) -> list[tuple[Entry, ...]]:
    if study is None:
        raise InputError(
            "a store holds no code, so `call` needs the study: replay(..., study=study)"
        )
    entries = [entry for axis in ENTRY_AXES for entry in study.entries(axis)]
    chosen = named(entries, [label.partition(" with estimator ")[0]], "the study")
    return [
        method
        for kind in KINDS.values()
        for method in itertools.product(*map(study.entries, kind.axes))
        if any(entry in chosen for entry in method)
    ]


def _version_doubts(manifest: Manifest, stored: Entry, entry: Entry) -> Iterator[str]:
    if stored.source is None:
        if drawn_fingerprint(stored) != stored.fingerprint:
            yield f"this version of xicalc draws {stored.label} differently"
        return
    if not stored.is_repeatable:
        yield f"the stored samples of {stored.label} cannot be repeated"
    if not (agree(stored, entry) or is_undecided(manifest, stored, entry)):
        yield f"the code or parameters of {stored.label} have changed"
    used = {run["versions"]["numpy"] for run in manifest.runs} - {np.__version__}
    if used:
        yield f"it was drawn with NumPy {', '.join(sorted(used))}, and this is {np.__version__}"


def _result_doubts(found: Snapshot, cell: Cell, k: int, sample: Samples) -> Iterator[str]:
    for index in found.manifest.order["estimator"]:
        method, estimator = (
            MethodKey("estimator", (index,)),
            found.manifest.entries["estimator"][index],
        )
        if estimator.source is None and within(found.progress.of(cell, method), k, k + 1):
            [stored] = found.values("estimate", cell, method, k, k + 1)
            now = sample.estimates(estimator.build())[0]
            if stored != now and not (math.isnan(stored) and math.isnan(now)):
                yield f"it gives {estimator.label} = {now:.6g}, and the store has {stored:.6g}"
