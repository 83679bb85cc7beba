"""Examples in docstrings may use a store "out.zarr". Such an example gets one of its own."""

import pytest


@pytest.fixture(autouse=True)
def _store_for_an_example(request: pytest.FixtureRequest) -> None:
    if (
        isinstance(request.node, pytest.DoctestItem)
        and '"out.zarr"' in request.node.dtest.docstring
    ):
        import pipeline

        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        study = pipeline.Study(models="linear", sigma=0.5, n=[20, 50])
        pipeline.run(study, "out.zarr", quiet=True)
