"""Run the paper's experiments, each an ordinary study with a store of its own."""

import contextlib
import functools
from pathlib import Path
from typing import Any

from pipeline.display import Display
from pipeline.errors import InputError
from pipeline.store import files
from pipeline.store.reading import find_store
from pipeline.study.spec import Study
from pipeline.sweep.execution import Connect
from pipeline.sweep.runner import complete, plan_for

#: The experiments in the paper's order, and what `--quick` changes in each.
EXPERIMENTS: dict[str, dict[str, Any]] = {
    "bias": {"replications": 20_000},
    "mse": {"replications": 20_000},
    "bootstrap": {"replications": 200},
    "bca": {"replications": 300},
    "variance": {"replications": 2_000},
    "coverage": {"replications": 1_500},
    "rules": {"replications": 100, "n": [500, 1000]},
    "goetze": {"replications": 80, "n": [50, 200, 1000]},
}


def study(name: str, quick: bool = False) -> Study:
    path = Path(__file__).with_name("studies") / f"{name}.toml"
    return Study.from_file(path, **(EXPERIMENTS[name] if quick else {}))


def run_experiments(
    folder: Path, quick: bool, connect: Connect, display: Display
) -> dict[str, Path]:
    """Finish every store in the folder on one cluster, and return their paths."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and --output must be a folder")
    stores = {name: folder / f"{name}.zarr" for name in EXPERIMENTS}
    studies = {name: study(name, quick) for name in EXPERIMENTS}
    for name, store in stores.items():  # refuse now, and not an hour into the run
        plan_for(studies[name], find_store(files.at(store)))
    with contextlib.ExitStack() as stack:
        client = functools.cache(lambda: stack.enter_context(connect()))
        for number, name in enumerate(EXPERIMENTS, 1):
            display.say(f"Experiment {number} of {len(EXPERIMENTS)}: {name}")
            complete(studies[name], stores[name], lambda: contextlib.nullcontext(client()), display)
    return stores
