"""A bias sweep from start to finish, against NumPy with SciPy and against its own kernels."""

import functools
import math
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
from scipy.stats import chatterjeexi

import pipeline
import xicalc
from benchmarks.measure import Usage, command, cpu_seconds, print_table
from pipeline.worker.sampling import Source
from pipeline.worker.simulate import replicate
from xicalc._batches.ordering import BATCH, sort_rows
from xicalc._batches.samples import Estimator, Samples

STUDY = "models = [1, 2, 3, 5, 6, 7]\nsigma = [0.1, 0.5]\nn = [20, 50, 100, 200]\n"
LEAST_SECONDS = 62
PAUSE_SECONDS = 6
SIGNALS = {"linear": lambda x: x, "quadratic": np.square, "sine": lambda x: np.sin(2 * np.pi * x)}


def _with_scipy(name: str, sigma: float, n: int, replications: int) -> None:
    """What a user would write: NumPy's draws and SciPy's batched raw ξ."""
    rng, size = np.random.default_rng(0), (replications, n)
    if is_discrete := name.startswith("discrete"):
        x = rng.integers(0, 6, size) * 0.4 - 1
        noise = (rng.binomial(2, 0.5, size) - 1) * math.sqrt(2)
    else:
        x, noise = rng.uniform(-1, 1, size), rng.standard_normal(size)
    y = SIGNALS[name.removeprefix("discrete_")](x) + sigma * noise
    chatterjeexi(x, y, axis=1, y_continuous=not is_discrete)


def _seconds_a_replication(study: pipeline.Study) -> tuple[float, float]:
    """Over all cells: our kernels in a bare loop, and NumPy with SciPy. Both scale linearly."""
    methods = [(estimator,) for estimator in study.estimators]
    cells = [(model, sigma, n) for model in study.models for sigma in study.sigma for n in study.n]
    start = time.thread_time()
    for cell in cells:
        replicate(Source(0, *cell), methods, 0, 20_000)
    middle = time.thread_time()
    for model, sigma, n in cells:
        _with_scipy(model.name, sigma, n, 1000)
    return (middle - start) / 20_000, (time.thread_time() - middle) / 1000


def _beside(sweep: Callable[[], Usage], study: pipeline.Study) -> tuple[Usage, np.ndarray]:
    """Time the two loops now and then during a sweep, since a shared machine's speed drifts."""
    with ThreadPoolExecutor(1) as pool:
        running, samples = pool.submit(sweep), []
        while not wait([running], timeout=PAUSE_SECONDS).done:
            samples.append(_seconds_a_replication(study))
    return running.result(), np.mean(samples, axis=0)


def _cost_a_point(name: str, n: int = 100) -> list[str]:
    model, seeds = xicalc.model(name), np.arange(BATCH // n, dtype=np.uint64)
    draw = functools.partial(model._draw, n, 0.5, seeds)
    x, y = draw()
    seconds = cpu_seconds(
        draw,
        lambda: (sort_rows(x), sort_rows(y)),
        lambda: Samples(x, y, seeds).estimates(Estimator()),
        rounds=500,
    )
    drawing, ranking, both = (s / x.size * 1e9 for s in seconds)
    return [name, *(f"{ns:.1f} ns" for ns in (drawing, ranking, both - ranking, drawing + both))]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.toml")
        path.write_text(STUDY)
        study = pipeline.Study.from_file(path)
        count = math.ceil(LEAST_SECONDS / min(_seconds_a_replication(study)[0] for _ in range(3)))
        run = functools.partial(command, "run", path, "--replications", count, "--store")
        one, (ours, theirs) = _beside(lambda: run(f"{folder}/1", "--workers", 1), study)
        two = run(f"{folder}/2", "--workers", 2)
    print_table(
        [f"Sweep of {count:,} replications a cell", "Seconds", "Ratio"],
        [
            ["NumPy and SciPy, CPU, scaled up", f"{theirs * count:.0f}", ""],
            ["Our kernels in a bare loop, CPU, scaled up", f"{ours * count:.1f}", ""],
            ["One worker, wall", f"{one.wall:.1f}", f"{theirs * count / one.wall:.1f}× SciPy"],
            ["Two workers, wall", f"{two.wall:.1f}", f"{one.wall / two.wall:.2f}× one worker"],
            ["One worker, all CPU", f"{one.cpu:.1f}", f"{one.cpu / (ours * count):.2f}× the loop"],
        ],
    )
    print_table(
        ["A point at n = 100", "Random draws", "Ordering x and y", "Ties and sums", "All"],
        map(_cost_a_point, ("linear", "sine", "discrete_linear")),
    )
