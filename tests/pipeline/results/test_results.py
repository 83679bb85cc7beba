import functools
import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import pipeline
import xicalc
from pipeline import InputError, Study, display
from pipeline.results import computing
from pipeline.results import cube as cube_module
from pipeline.store.shards import Shards
from pipeline.sweep.planning import plan
from xicalc._kernels.random import draws

STUDY = {
    "replications": 70,
    "models": ["linear", "bernoulli_product"],
    "sigma": [0.1, 0.5],
    "n": [8, 30],
    "intervals": ["normal", "m_out_of_n"],
    "n_resamples": 20,
}


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    """One store for all tests, with 16 replications a chunk."""
    store = tmp_path_factory.mktemp("results") / "out.zarr"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "Manifest", functools.partial(plan.Manifest, chunk=16))
        pipeline.run(Study(**STUDY), store, client, quiet=True)
    return store


@pytest.fixture
def cube(store):
    return pipeline.open_results(store)


@pytest.fixture
def reads(monkeypatch):
    """The chunks that this process reads."""
    keys, whole, some = [], Shards.read, Shards.read_some

    def recorded(shard, chunks):
        paths = ((shard.variable, "c", *shard.cell, *m.indices, shard.number) for m in chunks)
        keys.extend("/".join(map(str, path)) for path in paths)
        return chunks

    monkeypatch.setattr(Shards, "read", lambda self, at: recorded(at, whole(self, at)))
    monkeypatch.setattr(Shards, "read_some", lambda self, at, m: recorded(at, some(self, at, m)))
    return keys


def by_hand(cube):
    def mean(term):
        valid = term.count("replication")
        return term.mean("replication"), term.std("replication", ddof=1) / np.sqrt(valid)

    covers = ((cube.low <= cube.true_xi) & (cube.true_xi <= cube.high)).where(cube.low.notnull())
    error = cube.estimate - cube.true_xi
    terms = {"bias": error, "mse": error**2, "coverage": covers, "width": cube.high - cube.low}
    return xr.Dataset(
        {
            "valid": cube.estimate.count("replication"),
            "interval_valid": cube.low.count("replication"),
            "mean": cube.estimate.mean("replication"),
            "variance": cube.estimate.var("replication", ddof=1),
            **{
                k + end: v
                for k, t in terms.items()
                for end, v in zip(["", "_mcse"], mean(t), strict=True)
            },
        }
    )


SELECTIONS = {
    "all": lambda c: c,
    "loaded": lambda c: c.compute(),
    "one cell": lambda c: c.sel(model="bernoulli_product", sigma=0.5, n=8),
    "one series": lambda c: c.isel(model=0, sigma=0, n=1, estimator=1, interval=0, drop=True),
    "lists": lambda c: c.sel(n=[30, 8], interval=["m_out_of_n"]),
    "every third, backwards": lambda c: c.isel(replication=slice(60, 3, -3)),
    "picked replications": lambda c: c.sel(replication=[3, 69, 17, 18, 40]),
    "transposed": lambda c: c.transpose(),
    "rechunked": lambda c: c.chunk(model=2, replication=33),
    "without done": lambda c: c[["estimate", "low", "high", "true_xi"]],
}


@pytest.mark.parametrize("selection", SELECTIONS)
def test_the_summary_of_a_selection_follows_the_definitions(cube, selection):
    picked = SELECTIONS[selection](cube)
    table, expected = (
        pipeline.summarize(picked).compute(),
        by_hand(SELECTIONS[selection](cube.compute())),
    )
    expected["coverage_mcse"] = np.maximum(expected.coverage_mcse, 1 / expected.interval_valid)
    for name, values in expected.items():
        assert_allclose(table[name].transpose(*values.dims), values, rtol=1e-12, atol=1e-15)
    assert (table.replications == picked.sizes["replication"]).all()


def test_one_replication_and_none(cube):
    one = pipeline.summarize(cube.isel(replication=5)).compute()
    assert_array_equal(one["mean"], cube.estimate.isel(replication=5))
    none = pipeline.summarize(cube.isel(replication=slice(0))).compute()
    assert (none.replications == 0).all() and none.bias.isnull().all()


def test_undefined_replications_are_counted_and_left_out(cube):
    table = pipeline.summarize(cube.sel(model="bernoulli_product", n=8)).compute()
    assert (table.replications == 70).all() and (table.valid < 70).all()
    assert table.bias.notnull().all() and table.coverage.notnull().all()


def test_opening_and_summarizing_compute_and_read_nothing(cube, store, reads):
    def refuse(*_, **__):
        raise AssertionError("something was computed")

    with dask.config.set(scheduler=refuse):
        table = pipeline.summarize(pipeline.open_results(store).sel(n=30))
        assert all(variable.chunks is not None for variable in table.values())
    pipeline.status(store)
    pipeline.run(Study(**STUDY), store, quiet=True)
    assert reads == []


def test_a_selection_reads_only_its_own_chunks(cube, reads):
    where = {"model": "linear", "sigma": 0.5, "n": 30, "estimator": "raw"}
    cube.estimate.sel(where).isel(replication=slice(20, 40)).compute()
    assert sorted(reads) == ["estimate/c/0/1/1/0/1", "estimate/c/0/1/1/0/2"]
    for table in (pipeline.summarize(cube.sel(where)), pipeline.summarize(cube).sel(where)):
        reads.clear()
        table[["bias", "mse"]].compute()
        assert sorted(reads) == [f"estimate/c/0/1/1/0/{block}" for block in range(5)]


@pytest.mark.parametrize(
    ("select", "series"),
    [
        (lambda c: c.sel(model="linear").sel(n=[30]).isel(sigma=1), {"0/1/1/0", "0/1/1/1"}),
        (lambda c: c.isel(model=[0], sigma=[True, False], estimator=-1), {"0/0/0/1", "0/0/1/1"}),
        (lambda c: c.drop_sel(model="linear").isel(n=slice(1), estimator=0), {"1/2/0/0"}),
        (
            lambda c: c.isel(model=0, sigma=0, n=("point", [1, 1]), estimator=("point", [1, 0])),
            {"0/0/1/0", "0/0/1/1"},
        ),
    ],
)
def test_a_task_of_many_series_reads_only_those_selected(store, reads, monkeypatch, select, series):
    monkeypatch.setattr(cube_module, "_FEWEST_BLOCKS", 1)
    cube = pipeline.open_results(store)
    assert cube.estimate.data.npartitions == 1
    expected = select(cube.estimate.compute().mean("replication"))
    for mean in (
        select(cube.estimate).mean("replication"),
        pipeline.summarize(select(cube))["mean"],
        select(pipeline.summarize(cube))["mean"],
    ):
        reads.clear()
        xr.testing.assert_allclose(mean.compute(), expected)
        assert {key[len("estimate/c/") : -2] for key in reads} == series


def test_a_cube_that_is_assigned_to_or_pickled_keeps_its_values(cube):
    estimate = pickle.loads(pickle.dumps(cube)).estimate
    assert estimate.sel(n=8).equals(cube.estimate.sel(n=8))
    cube.estimate[0, 0, 0, 0, 0] = 7
    assert cube.estimate.isel(model=0, sigma=0, n=0, estimator=0)[0] == 7


def test_a_long_summary_shows_progress_on_standard_error(cube, monkeypatch, capsys):
    pipeline.summary_table(cube)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(computing, "_SILENT_SECONDS", 0)
    monkeypatch.setattr(computing, "_SMALL", 0)
    monkeypatch.setattr(display, "_FIRST_LINE_SECONDS", 0)
    pipeline.summary_table(cube)
    out, messages = capsys.readouterr()
    assert out == "" and messages.startswith("Summarizing") and "% done" in messages


def test_the_table_lists_and_reads_a_model_without_sigma_once(cube, reads):
    rows = pipeline.summary_table(cube)
    assert len(rows) == (2 + 1) * 2 * 2 * 2
    assert list(rows.sigma.isna()) == list(rows.model == "bernoulli_product")
    assert len(reads) == len(set(reads))


def test_a_large_store_gives_the_same_in_slabs_and_merged_chunks(cube, store, monkeypatch):
    expected = pipeline.summary_table(cube)
    monkeypatch.setattr(computing, "_BLOCKS_AT_ONCE", 12)
    assert_frame_equal(pipeline.summary_table(cube), expected, rtol=1e-12)
    monkeypatch.setattr(cube_module, "_FEWEST_BLOCKS", 1)
    merged = pipeline.open_results(store)
    assert merged.estimate.chunks[-1][0] > 16
    assert_frame_equal(pipeline.summary_table(merged), expected, rtol=1e-12)


def test_the_error_of_true_xi_is_carried_into_the_measures():
    rng, count, error = np.random.default_rng(0), 200_000, 0.01
    estimate = xr.DataArray(rng.normal(0.6, 0.1, count), dims="replication")
    cube = xr.Dataset({"estimate": estimate, "low": estimate - 0.1, "high": estimate + 0.1})
    exact, lower, higher = (
        pipeline.summarize(cube.assign(true_xi=xi)).compute()
        for xi in (0.5, 0.5 - error, 0.5 + error)
    )
    table = pipeline.summarize(cube.assign(true_xi=0.5, true_xi_mcse=error)).compute()
    for name in ("bias", "mse", "coverage"):
        expected = np.hypot(exact[f"{name}_mcse"], (higher[name] - lower[name]) / 2)
        assert_allclose(table[f"{name}_mcse"], expected)
    # The root is curved, so its slope and this difference agree only nearly.
    expected = np.hypot(exact.rmse_mcse, (higher.rmse - lower.rmse) / 2)
    assert_allclose(table.rmse_mcse, expected, rtol=0.005)


def test_replay_gives_the_sample_behind_a_stored_estimate(cube, store):
    estimates = cube.estimate.sel(model="linear", sigma=0.5, n=30, estimator="raw").compute()
    outlier = estimates.argmax("replication")
    x, y = pipeline.replay(store, "linear", 0.5, 30, outlier)
    assert xicalc.xi(x, y, estimator="raw") == estimates.max()
    coins = cube.estimate.sel(model="bernoulli_product", sigma=0.1, n=8, estimator="raw")
    undefined = int(coins.isnull().argmax("replication").compute())
    assert np.ptp(pipeline.replay(store, "bernoulli_product", n=8, replication=undefined)[1]) == 0
    with pytest.raises(InputError, match="no replication 70"):
        pipeline.replay(store, "linear", 0.5, 30, 70)
    with pytest.raises(InputError, match="no n 31"):
        pipeline.replay(store, "linear", 0.5, 31, 0)


def test_a_version_that_draws_otherwise_says_so_and_will_not_resume(cube, store, monkeypatch):
    draw = draws.uniform_and_normal
    monkeypatch.setattr(draws, "uniform_and_normal", lambda seeds, *rest: draw(~seeds, *rest))
    with pytest.warns(RuntimeWarning, match="draws linear differently.*the store has"):
        pipeline.replay(store, "linear", 0.5, 30, 0)
    with pytest.raises(InputError, match="the way that xicalc draws it has changed"):
        pipeline.run(Study(**STUDY), store)
