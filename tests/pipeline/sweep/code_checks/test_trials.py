"""A model that would repeat its samples is refused, and code that cannot be repeated is named."""
# ruff: noqa: NPY002

import time

import numba
import numpy as np
import pytest
from sweeps import in_process

import pipeline
from pipeline import InputError, Study
from pipeline.store import notes
from pipeline.store.reading import open_store
from pipeline.sweep.code_checks import trials
from pipeline.sweep.planning.plan import plan_for

COUNTER = [0]
SEQUENCE = np.random.SeedSequence(5)
DATA = np.arange(30.0)


def study_of(model, vectorized=False, **more):
    entry = {"name": model, "label": "mine", "true_xi": 0, "vectorized": vectorized}
    return Study(**{"models": entry, "sigma": 0.5, "n": 30, "replications": 50} | more)


def caveats(study, say=pytest.fail):
    return trials.check_randomness(plan_for(study, None), None, say)


def seeds_np_random(n, sigma, rng):
    np.random.seed(1)
    return np.random.random((2, n))


def counts(n, sigma, rng):
    COUNTER[0] += 1
    return np.random.default_rng(COUNTER[0]).random((2, n))


def fixed_noise(n, sigma, rng):
    x = rng.random(n)
    return x, x + sigma * np.random.default_rng(1).normal(size=n)


def fixed_design(n, sigma, rng):
    np.random.seed(1)
    x = np.random.random(n)
    return x, x + sigma * rng.normal(size=n)


def rare_flips(n, sigma, rng):
    x = np.random.default_rng(1).random(n)
    return x, (x > 0.5) ^ (np.random.random(n) < 1e-4)


def shuffles_its_data(n, sigma, rng):
    rng.shuffle(DATA)
    return np.arange(n), DATA


def entropy(n, sigma, rng):
    return np.random.default_rng().random((2, n))


@numba.njit
def compiled_draw():
    return np.random.random()


def compiled(n, sigma, rng):
    return np.arange(n), [compiled_draw() for _ in range(n)]


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (seeds_np_random, "the same sample again"),
        (lambda n, s, rng: np.random.default_rng(3).integers(0, 2, (2, n)), "the same sample"),
        (lambda n, s, r: np.random.default_rng(int(time.time())).random((2, n)), "the same sample"),
        (lambda n, s, r: np.random.default_rng(r.integers(100)).random((2, n)), "samples twice"),
        (fixed_noise, "the same noise"),
        (counts, "start anew in each process"),
        (lambda n, s, r: np.random.default_rng(*SEQUENCE.spawn(1)).random((2, n)), "start anew"),
    ],
)
def test_a_model_that_repeats_is_refused_before_anything_is_stored(store, model, cause):
    with pytest.raises(InputError, match=f"the model mine .*{cause}.*rng.normal"):
        pipeline.run(study_of(model), store, "never used")
    assert not store.exists()


def test_vectorized_models_that_repeat_groups_or_rows_are_refused():
    def same_groups(n, sigma, rng, size):
        return np.random.default_rng(0).random((2, size, n))

    def same_rows(n, sigma, rng, size):
        x = np.tile(np.arange(n), (size, 1))
        return x, x + rng.normal(size=n)

    for model, cause in ((same_groups, "the same sample again"), (same_rows, "in every row")):
        with pytest.raises(InputError, match=cause):
            caveats(study_of(model, vectorized=True))


def test_an_estimator_that_seeds_numbas_generator_is_refused_with_a_model_that_draws_from_it():
    reseed = numba.njit(lambda: np.random.seed(42))
    with pytest.raises(InputError, match="one of your methods sets their seed"):
        caveats(study_of(compiled, estimators=lambda x, y, rng: reseed() or 0.0))


@pytest.mark.parametrize(
    ("model", "more", "caveat"),
    [
        (fixed_design, {}, None),
        (fixed_design, {"sigma": 0}, None),
        (rare_flips, {}, None),
        (lambda n, s, rng: np.random.default_rng(rng).integers(0, 2, (2, n)), {"n": 2}, None),
        (lambda n, s, rng: (np.arange(n), np.arange(n) ** 2), {}, "constant"),
        (entropy, {}, "unrepeatable"),
        (compiled, {}, "unrepeatable"),
        (shuffles_its_data, {}, "unrepeatable"),
    ],
)
def test_sound_models_pass(model, more, caveat):
    assert caveats(study_of(model, **more)).get(("model", "mine")) == caveat


def test_only_the_entry_that_cannot_be_repeated_is_named():
    def jittered(x, y, rng):
        return np.random.default_rng().random()

    def around(x, y, estimator, level, rng):
        return estimator(x, y, rng), 2

    study = study_of(entropy, estimators=[jittered, lambda x, y, rng: y[0]], intervals=around)
    assert caveats(study).keys() == {("model", "mine"), ("estimator", "jittered")}


def test_fresh_entropy_grows_and_is_said_to_be_unrepeatable_everywhere(client, store, capsys):
    sentence = "The results of the model mine cannot be repeated"
    for replications, redo in ((50, ()), (90, ()), (90, ()), (90, "mine")):
        study = study_of(entropy, replications=replications)
        assert pipeline.run(study, store, client, redo=redo).done.all()
        assert sentence in " ".join(capsys.readouterr().err.split())
    assert sentence in " ".join(notes.in_words(open_store(store)))
    with pytest.warns(RuntimeWarning, match="cannot be repeated"):
        pipeline.replay(store, "mine", study=study)


@pytest.mark.slow
def test_the_commands_say_what_cannot_be_repeated(run, store, tmp_path):
    run(study_of(entropy))
    in_process("report", store, "--output", tmp_path / "report.html")
    outputs = [in_process(command, store) for command in ("status", "summary")]
    texts = [(tmp_path / "report.html").read_text(), *(o.stdout + o.stderr for o in outputs)]
    assert all("mine cannot be repeated" in " ".join(text.split()) for text in texts)


def test_a_trial_does_not_wait_for_slow_code(monkeypatch):
    monkeypatch.setattr(trials, "CALL_SECONDS", 0.1)
    said = []
    assert not caveats(study_of(lambda n, sigma, rng: time.sleep(3600)), said.append)
    assert said == ["It would take too long to check the random numbers of the model mine."]
