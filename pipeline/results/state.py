"""How far a store has come. It reads the manifest and the journal, and no chunk."""

from typing import Any

from pipeline.store import progress
from pipeline.store.files import Location
from pipeline.store.lease import is_in_use
from pipeline.store.manifest import FORMAT
from pipeline.store.reading import Snapshot, open_store


def status(store: Location) -> dict[str, Any]:
    """The progress of a store, during a run or after one. It is what ``xicalc status`` prints.

    Parameters
    ----------
    store
        A path or an ``s3://`` URL.

    Returns
    -------
    dict
        `done` and `total` count results, a result being one estimate or interval of one
        replication. `total` is what is stored plus what the latest study still lacks. `cells` has
        the same in whole replications for each cell. There are also `complete`, `running`, `seed`,
        `format_version`, and `runs` with the versions that each used.
    """
    return status_of(open_store(store))


def status_of(found: Snapshot) -> dict[str, Any]:
    manifest, stored = found.manifest, found.progress
    asked, outputs = set(manifest.requested_cells()), manifest.request.outputs
    shown = {place: rank for rank, place in enumerate(manifest.order["models"])}
    done = total = 0
    cells = []
    for cell in sorted(
        asked | set(stored.cells),
        key=lambda cell: (shown[cell[0]], manifest.sigma[cell[1]] or 0, manifest.n[cell[2]]),
    ):
        known = stored.cells.get(cell, {})
        wanted = manifest.request.replications if cell in asked else 0
        missing = stored.missing(cell, outputs, wanted) if wanted else []
        results = sum(map(progress.size, known.values()))
        done += results
        total += results + sum(span.results for span in missing)
        begun = progress.size(
            progress.union([(0, wanted), *(r for rs in known.values() for r in rs)])
        )
        cells.append(
            {
                "model": manifest.models[cell[0]].label,
                "sigma": manifest.sigma[cell[1]],
                "n": manifest.n[cell[2]],
                "done": begun - sum(span.stop - span.start for span in missing),
                "total": begun,
            }
        )
    return {
        "store": found.files.root,
        "format_version": FORMAT,
        "seed": manifest.seed,
        "done": done,
        "total": total,
        "complete": done == total and all(cell[:2] in manifest.truths for cell in asked),
        "running": is_in_use(found.files),
        "cells": cells,
        "runs": list(manifest.runs),
    }
