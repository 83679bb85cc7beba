import pytest

from pipeline import Study
from pipeline.store.progress import Span
from pipeline.sweep.planning.cost_guess import USERS_CODE_SECONDS, guess_seconds
from pipeline.sweep.planning.plan import plan_for
from xicalc import batch


def guess(n=100, estimators=(), **options):
    manifest = plan_for(Study(models=8, n=n, estimators=estimators, **options), None).manifest
    return guess_seconds(manifest, Span((0, 0, 0), manifest.request.methods, 0, 1))


def first_value(x, y, rng):
    return y[0]


@pytest.mark.parametrize(
    "options",
    [{"estimators": [name]} for name in [*batch.ESTIMATORS, first_value]]
    + [{"tests": [name]} for name in batch.TESTS]
    + [{"estimators": ["raw"], "intervals": [name]} for name in batch.INTERVALS]
    + [{"estimators": ["raw"], "intervals": [{"name": "normal", "m": "goetze_ks"}]}],
)
def test_every_method_costs_more_for_more_rows(options):
    assert 0 < guess(100, **options) < guess(10_000, **options) / 5


def test_a_new_method_declares_its_own_cost(monkeypatch):
    def test(samples, *, rounds=1):
        return batch.TESTS["auto"].function(samples)

    monkeypatch.setitem(
        batch.TESTS, "new", batch.Method(test, seconds=lambda n, rounds: n * rounds)
    )
    assert guess(tests=[{"name": "new", "rounds": 3}]) == pytest.approx(300)


def test_an_interval_pays_for_its_estimator_in_every_resample():
    options = {"intervals": ["normal"], "n_resamples": 200}
    assert guess(estimators=[first_value], **options) > 200 * USERS_CODE_SECONDS
    assert guess(estimators=["kendall"], **options) > 5 * guess(estimators=["raw"], **options)
