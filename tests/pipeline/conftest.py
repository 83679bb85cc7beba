import functools

import pytest
from laboratory import certificates, gate, lab, local_cube, services  # noqa: F401

import pipeline
from pipeline.store.manifest import Manifest
from pipeline.sweep.planning import plan


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def run(client, store):
    def run(study, into=store):
        study = pipeline.Study(**study) if isinstance(study, dict) else study
        return pipeline.run(study, into, client, quiet=True)

    return run


@pytest.fixture
def small_chunks(monkeypatch):
    """New stores get 16 replications a chunk, so that a small study has many."""
    monkeypatch.setattr(plan, "Manifest", functools.partial(Manifest, chunk=16))
