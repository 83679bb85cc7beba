"""Users' code is made repeatable, however it reaches its random numbers."""
# ruff: noqa: NPY002

import random

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from sweeps import assert_holds_study

import pipeline
from pipeline import Study
from pipeline.worker.randomness import global_generators_kept
from pipeline.worker.sampling import Source
from pipeline.worker.simulate import replicate

RNG = np.random.default_rng(0)
FROZEN = stats.norm()


def in_a_closure():
    kept = random.Random(1)
    return lambda n: [kept.random() for _ in range(n)]


class InAnAttribute:
    def __init__(self, generator):
        self.generator = generator

    def __call__(self, n):
        return self.generator.normal(size=n)


DRAWS = {
    "np.random": lambda n: np.random.normal(size=n),
    "imported from np.random": np.random.standard_normal,
    "random": lambda n: [random.gauss(0, 1) for _ in range(n)],
    "imported from random": lambda n, draw=random.random: [draw() for _ in range(n)],
    "rvs": lambda n: stats.norm.rvs(size=n),
    "frozen": lambda n: FROZEN.rvs(n),
    "global": lambda n: RNG.normal(size=n),
    "default": lambda n, kept=np.random.default_rng(): kept.normal(size=n),  # noqa: B008
    "closure": in_a_closure(),
    "attribute": InAnAttribute(np.random.RandomState(2)),
    "unusual RandomState": InAnAttribute(np.random.RandomState(np.random.Philox(2))),
}


def first_y(x, y, rng):
    return y[0]


def model_of(draw, **more):
    return {"name": lambda n, sigma, rng: (np.arange(n), draw(n)), "label": "mine", **more}


def computed(study, start, stop):
    source = Source(study.seed, study.models[0], 1.0, study.n[0])
    method = [study.estimators[0], *study.intervals]
    return replicate(source, [method], start, stop).values[0][0]


def assert_sound(study):
    """No value comes twice, and none depends on where a task begins."""
    values = computed(study, 0, 300)
    assert len(set(values)) == 300
    assert_array_equal(computed(study, 101, 300), values[101:])


@pytest.mark.parametrize("way", DRAWS)
def test_a_model_and_an_estimator_depend_on_the_replication_alone(way):
    draw = DRAWS[way]
    assert_sound(Study(models=model_of(draw), sigma=1, n=5, estimators=first_y))
    assert_sound(Study(models=1, sigma=1, n=5, estimators=lambda x, y, rng: draw(1)[0]))


def test_vectorized_code_and_an_estimator_in_an_interval_do_too():
    model = {"name": lambda n, s, rng, size: np.random.random((2, size, n)), "vectorized": True}
    many = {"name": lambda x, y, rng: RNG.random(len(x)), "vectorized": True}
    common = {"models": 1, "sigma": 1, "n": 9, "n_resamples": 5}
    assert_sound(Study(**common | {"models": model, "estimators": first_y}))
    assert_sound(Study(**common, estimators=many))
    assert_sound(Study(**common, estimators=lambda x, y, rng: random.random(), intervals="normal"))


def test_a_rare_draw_is_seeded_too_though_the_call_spoils_its_sample_or_fails():
    def rarely(x, y, rng):
        x[0] += 1
        if x[1] < 0.9:
            return x[0] + rng.random()
        if np.random.random() < 0.5:
            raise ValueError
        return x[0] + rng.random() + random.random()

    study = Study(models=1, sigma=1, n=5, estimators=rarely)
    arguments = Source(0, study.models[0], 1.0, 5), [study.estimators]
    together = replicate(*arguments, 0, 200, "record")
    alone = [replicate(*arguments, k, k + 1, "record").values[0] for k in range(200)]
    assert together.events
    assert_array_equal(together.values[0], np.hstack(alone))


def test_the_generators_give_different_numbers():
    def draw(n):
        return [np.random.random() - random.random(), RNG.random() - np.random.random()]

    study = Study(models=model_of(draw), sigma=1, n=2, estimators=lambda x, y, rng: y.prod())
    assert computed(study, 0, 20).all()


def test_growing_a_study_with_a_generator_at_the_top_of_its_file_repeats_nothing(run, store):
    study = {"models": model_of(DRAWS["global"], true_xi=0), "sigma": 1, "n": 9}
    for replications in (1500, 3000):
        cube = run(study | {"estimators": first_y, "replications": replications})
    assert len(np.unique(cube.estimate)) == 3000


def test_an_estimator_that_sets_a_seed_does_not_reach_the_model(run):
    def reseeding(x, y, rng):
        np.random.seed(42)
        return y[0] + np.random.random()

    model = model_of(DRAWS["np.random"], true_xi=0)
    study = {"models": model, "sigma": 1, "n": 1000, "estimators": [reseeding, first_y]}
    seeded, plain = run(study | {"replications": 500}).estimate.values.reshape(2, 500)
    assert len(set(plain)) == 500
    assert_array_equal(seeded, plain + np.random.RandomState(42).random())


def test_np_random_follows_the_seed_in_the_samples_for_true_xi():
    [model] = Study(models=model_of(DRAWS["rvs"]), sigma=1, n=9).models
    source = Source(0, model, 1.0, 9)
    with global_generators_kept():
        first, other, again = (source.draw_one(np.uint64(seed))[1] for seed in (1, 2, 1))
    assert_array_equal(first, again)
    assert (first != other).all()


def test_np_random_follows_the_seed_in_a_run_and_in_replay(run, store):
    model = model_of(DRAWS["rvs"], true_xi=0)
    study = Study(models=model, sigma=1, n=9, estimators=[first_y, "raw"], replications=40)
    cube = run(study)
    assert_holds_study(store, study)
    np.random.seed(1)
    _, y = pipeline.replay(store, "mine", replication=7, study=study, call="first_y")
    assert y[0] == cube.estimate.sel(estimator="first_y", replication=7)
    assert np.random.random() == np.random.RandomState(1).random()
