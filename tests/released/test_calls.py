"""Programs written against release 1.0.0 give the same numbers. Never make numbers.json again."""

import json
from pathlib import Path

import released_calls
from numpy.testing import assert_allclose


def test_released_calls_give_their_released_numbers():
    released = json.loads(Path(__file__).with_name("numbers.json").read_text())
    found = released_calls.results()
    assert list(found) == list(released)
    for call, numbers in released.items():  # other architectures may differ in the last digits
        assert_allclose(found[call], numbers, rtol=1e-12, atol=1e-15, err_msg=call)
