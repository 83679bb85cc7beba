"""Programs written against a release give the same numbers. Never make the JSON files again."""

import json
import pickle
from pathlib import Path

import pytest
import released_calls
import released_calls_1_1
from numpy.testing import assert_allclose

import pipeline
import xicalc


@pytest.mark.parametrize(
    ("calls", "file"), [(released_calls, "numbers.json"), (released_calls_1_1, "numbers_1_1.json")]
)
def test_released_calls_give_their_released_numbers(calls, file):
    released = json.loads(Path(__file__).with_name(file).read_text())
    found = calls.results()
    assert list(found) == list(released)
    for call, numbers in released.items():  # other architectures may differ in the last digits
        assert_allclose(found[call], numbers, rtol=1e-12, atol=1e-15, err_msg=call)


def test_an_interval_that_a_release_pickled_loads():
    pickled = b"\x80\x02cxicalc._inference\nConfidenceInterval\n(K\x01K\x00K\x02K\x07t\x81."
    interval = pickle.loads(pickled)
    assert isinstance(interval, xicalc.ConfidenceInterval)
    assert interval._asdict() == {"estimate": 1, "low": 0, "high": 2, "m": 7}


def test_a_study_that_was_pickled_before_there_were_time_limits_has_none():
    study = pipeline.Study(models=8, n=9)
    del study.__dict__["time_limit"]
    assert pickle.loads(pickle.dumps(study)) == pipeline.Study(models=8, n=9)
