"""Simulation sweeps for Chatterjee's ξ: define a study, run it on Dask, and query the results."""

import importlib
from typing import TYPE_CHECKING, Any

from pipeline.errors import DamagedStoreError, InputError, RunError

if TYPE_CHECKING:
    from pipeline.clusters import start_cluster
    from pipeline.operations.drop import drop
    from pipeline.operations.merge.copying import merge
    from pipeline.operations.pack import pack
    from pipeline.operations.replay import replay
    from pipeline.operations.status import status
    from pipeline.operations.verify import verify
    from pipeline.report.page import write_report
    from pipeline.results.cube import open_results
    from pipeline.results.summary import compare, summarize
    from pipeline.results.summary_rows import summary_table
    from pipeline.study.entry import Entry
    from pipeline.study.spec import Study
    from pipeline.sweep.dry_run.estimate import dry_run
    from pipeline.sweep.runner import run

# Imported on first use, so that `xicalc --help` and workers load only what they need.
_HOMES = {
    "Entry": "study.entry",
    "Study": "study.spec",
    "compare": "results.summary",
    "drop": "operations.drop",
    "dry_run": "sweep.dry_run.estimate",
    "merge": "operations.merge.copying",
    "open_results": "results.cube",
    "pack": "operations.pack",
    "replay": "operations.replay",
    "run": "sweep.runner",
    "start_cluster": "clusters",
    "status": "operations.status",
    "summarize": "results.summary",
    "summary_table": "results.summary_rows",
    "verify": "operations.verify",
    "write_report": "report.page",
}

__all__ = [
    "DamagedStoreError",
    "Entry",
    "InputError",
    "RunError",
    "Study",
    "compare",
    "drop",
    "dry_run",
    "merge",
    "open_results",
    "pack",
    "replay",
    "run",
    "start_cluster",
    "status",
    "summarize",
    "summary_table",
    "verify",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("pipeline.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(importlib.import_module(f"pipeline.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plots"]
