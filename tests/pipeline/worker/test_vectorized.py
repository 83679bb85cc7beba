import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sweeps import assert_holds_study

import pipeline
from pipeline import InputError, RunError, Study
from pipeline.store import chunk_format
from pipeline.worker.sampling import Source
from pipeline.worker.simulate import replicate


def noisy(n, sigma, rng, size):
    x = rng.random((size, n))
    return x, x + sigma * rng.normal(size=(size, n))


def gap(x, y, rng):
    return np.abs(x - y).max(axis=-1)


def jittered(x, y, rng):
    return np.minimum(x[:, 0] * rng.random(len(x)), 1)


def vectorized(function, **more):
    return {"name": function, "vectorized": True, **more}


STUDY = {
    "models": vectorized(noisy, true_xi=0.3),
    "sigma": 0.5,
    "n": 300,
    "replications": 250,
    "estimators": [vectorized(gap), {"name": gap, "label": "plain"}, "raw"],
    "intervals": "normal",
    "n_resamples": 3,
    "tests": vectorized(jittered),
}


def test_a_replication_does_not_depend_on_how_the_work_is_cut(run, store, small_chunks):
    run(STUDY | {"replications": 7})
    cube = run(STUDY).squeeze().compute()
    assert_holds_study(store, Study(**STUDY))
    for name in ("estimate", "low", "high"):
        assert_array_equal(cube[name].sel(estimator="gap"), cube[name].sel(estimator="plain"))
    x, y = pipeline.replay(store, "noisy", replication=200, study=Study(**STUDY))
    assert gap(x, y, None) == cube.estimate.sel(estimator="gap", replication=200)
    assert len(np.unique(cube.pvalue)) == 250


@pytest.mark.parametrize("on_error", ["record", "stop"])
def test_an_error_in_a_batch_is_pinned_to_its_replication(on_error):
    def picky(x, y, rng):
        if (x[:, 0] > 0.97).any():
            raise ValueError
        return x[:, 0]

    estimators = [{"name": lambda x, y, rng: x[0]}, vectorized(picky)]
    study = Study(**STUDY | {"estimators": estimators})
    source = Source(0, study.models[0], 0.5, 300)
    [x] = replicate(source, [study.estimators[:1]], 50, 400).values[0]
    result = replicate(source, [study.estimators[1:]], 50, 400, on_error)
    if on_error == "stop":
        assert result.failure.replication == 50 + np.argmax(x > 0.97) == 50 + result.replications
    else:
        assert_array_equal(chunk_format.is_failed(result.values[0][0]), x > 0.97)
    assert_array_equal(result.values[0][0], np.where(x > 0.97, np.nan, x)[: result.replications])


def test_code_that_takes_no_batch_is_told_so(run):
    with pytest.raises(InputError, match=r"cannot be called with \(n, sigma, rng, size\)"):
        Study(**STUDY | {"models": vectorized(lambda n, sigma, rng: n)})
    with pytest.raises(RunError, match="one number for each row of x"):
        run(STUDY | {"estimators": vectorized(lambda x, y, rng: x.max())})


def test_code_that_takes_any_keyword_still_gets_one_named_vectorized():
    def anything(*arguments, **options): ...

    estimator = {"name": anything, "vectorized": False}
    study = Study(models=8, n=9, estimators=estimator, intervals=vectorized(anything))
    assert all("vectorized" in entry.parameters for entry in (*study.estimators, *study.intervals))
