"""A sweep of a user's plain functions against their own loop, and against vectorized ones."""

import tempfile
import time
from pathlib import Path

import numpy as np

import pipeline
from benchmarks.measure import print_table
from pipeline.worker.sampling import Source
from pipeline.worker.simulate import replicate

N, SIGMA, REPLICATIONS = 50, 0.5, 200_000


def model(n: int, sigma: float, rng: np.random.Generator, size: int | None = None) -> tuple:
    shape = n if size is None else (size, n)
    x = rng.random(shape)
    return x, x + sigma * rng.normal(size=shape)


def estimator(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """About the cheapest that one would write, so that the pipeline's own cost shows most."""
    return np.add.reduce(x * y, axis=-1)


def _own_loop() -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    return [estimator(*model(N, SIGMA, rng), rng) for _ in range(REPLICATIONS)]


def _study(vectorized: bool, **more: object) -> pipeline.Study:
    return pipeline.Study(
        models={"name": model, "true_xi": 0, "vectorized": vectorized},
        estimators={"name": estimator, "vectorized": vectorized},
        **{"sigma": SIGMA, "n": N, "replications": REPLICATIONS} | more,
    )


def _in_an_interval(vectorized: bool) -> float:
    """The least CPU time of three tries, which the child that runs the code measures."""
    study = _study(vectorized, intervals="normal")
    method = [*study.estimators, *study.intervals]
    source = Source(0, study.models[0], SIGMA, N)
    return min(replicate(source, [method], 0, 256).seconds.sum() for _ in range(3))


def main() -> None:
    seconds: dict[str, list[float]] = {"loop": [], "plain": [], "vectorized": []}
    with tempfile.TemporaryDirectory() as folder, pipeline.start_cluster(workers=1) as client:
        actions = {
            "loop": lambda _: _own_loop(),
            "plain": lambda store: pipeline.run(_study(False), store, client, quiet=True),
            "vectorized": lambda store: pipeline.run(_study(True), store, client, quiet=True),
        }
        for turn in range(7):  # in turns, so that drift hits all alike
            for name, action in actions.items():
                started = time.perf_counter()
                action(Path(folder, f"{name}-{turn}"))
                seconds[name].append(time.perf_counter() - started)
    loop, plain, vectorized = (np.mean(times[1:]) for times in seconds.values())  # less start-up
    print_table(
        [f"A user's model and estimator at n = {N}", "Wall time a replication", "Over their loop"],
        (
            [name, f"{1e6 * wall / REPLICATIONS:.1f} µs", f"{wall / loop:.2f}×"]
            for name, wall in (
                ("Their own plain loop", loop),
                ("A sweep on one worker", plain),
                ("The same with `vectorized = true`", vectorized),
            )
        ),
    )
    slow, fast = _in_an_interval(False), _in_an_interval(True)
    print(
        f"\nInside the `normal` interval, the vectorized estimator is {slow / fast:.1f}× as fast."
    )
