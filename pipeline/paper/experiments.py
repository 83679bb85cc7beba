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
from pipeline.sweep.planning.plan import plan_for
from pipeline.sweep.runner import complete
from pipeline.sweep.scheduling.execution import Connect

#: The experiments in the paper's order, then our own, and what `--quick` changes in each.
EXPERIMENTS: dict[str, dict[str, Any]] = {
    "bias": {"replications": 20_000},
    "mse": {"replications": 20_000},
    "bootstrap": {"replications": 100},
    "bca": {"replications": 150},
    "variance": {"replications": 2_000},
    "coverage": {"replications": 400},
    "rules": {"replications": 50, "n": [500]},
    "goetze": {"replications": 50, "n": [50, 200]},
    "calibrated": {"replications": 400},
}
#: Cheap cells to which `--quick` gives more replications, since that settles claims.
QUICK_EXTRAS: dict[str, list[dict[str, Any]]] = {
    "bias": [{"replications": 200_000, "models": [8, 9, 10]}],
    "coverage": [
        {"replications": 1_500, "n": [20, 50]},
        {"replications": 1_500, "models": [1, 5], "sigma": 0.1, "n": [500, 1000, 2000]},
        {"replications": 1_500, "models": 3, "sigma": 0.7, "n": 500},
    ],
}
#: At full size, many of these coverages lie near the paper's bound of 0.8. So the cheap cells get
#: more replications, and so does the costly cell whose coverage is highest.
FULL_EXTRAS: dict[str, list[dict[str, Any]]] = {
    "goetze": [
        {"replications": 10_000, "n": [50, 200]},
        {"replications": 4_000, "models": 1, "n": 5000},
    ],
}


def study(name: str, quick: bool = False, **changes: Any) -> Study:
    path = Path(__file__).with_name("studies") / f"{name}.toml"
    return Study.from_file(path, **(EXPERIMENTS[name] if quick else {}) | changes)


def run_experiments(
    folder: Path, quick: bool, connect: Connect, display: Display
) -> dict[str, Path]:
    """Finish every store in the folder on one cluster, and return their paths."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and --output must be a folder")
    stores = {name: folder / f"{name}.zarr" for name in EXPERIMENTS}
    # Planning comes first, so that a store that does not fit is refused now and not in an hour.
    steps = {name: _steps(name, quick, store) for name, store in stores.items()}
    with contextlib.ExitStack() as stack:
        client = functools.cache(lambda: stack.enter_context(connect()))
        for number, (name, store) in enumerate(stores.items(), 1):
            display.say(f"Experiment {number} of {len(stores)}: {name}")
            for step in steps[name]:
                complete(step, store, lambda: contextlib.nullcontext(client()), display)
    return stores


def _steps(name: str, quick: bool, store: Path) -> list[Study]:
    """The studies to run into a store. The whole grid is last, since it sets the models' order."""
    found, whole = find_store(files.at(store)), study(name, quick)
    plan_for(whole, found)
    listed = (QUICK_EXTRAS if quick else FULL_EXTRAS).get(name, ())
    extras = [study(name, **changes) for changes in listed]
    return [*(extra for extra in extras if plan_for(extra, found).has_work), whole]
