"""Every container gives what the plain ranks give, or an error that names the cause."""

import collections
import datetime as dt
import decimal
import tracemalloc
import zoneinfo

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute
import pytest
import scipy.sparse
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xicalc

LEVELS = [f"level {9 - i}" for i in range(10)]
BERLIN = zoneinfo.ZoneInfo("Europe/Berlin")
CLOCKS_GO_BACK = dt.datetime(2021, 10, 31, tzinfo=dt.UTC)

#: For each kind of value: the value with rank i, and its Arrow type.
KINDS = {
    "floats": (lambda i: i / 3, pa.float64()),
    "small integers": (lambda i: i - 4, pa.int8()),
    "large integers": (lambda i: 2**62 + i, pa.int64()),
    "far apart": (lambda i: 2**62 + i if i else -(2**62), pa.int64()),
    "unsigned": (lambda i: 2**63 + i, pa.uint64()),
    "decimals": (lambda i: 1 + decimal.Decimal(i).scaleb(-20), pa.decimal128(25, 20)),
    "dates": (lambda i: dt.date(1969, 12, 20) + dt.timedelta(5 * i), pa.date32()),
    "nanoseconds": (lambda i: pd.Timestamp(2 * 10**18 + i), pa.timestamp("ns")),
    "summer time": (
        lambda i: (CLOCKS_GO_BACK + dt.timedelta(minutes=14 * i)).astimezone(BERLIN),
        pa.timestamp("us", "Europe/Berlin"),
    ),
    "durations": (lambda i: dt.timedelta(seconds=i - 3), pa.duration("us")),
    "times of day": (lambda i: dt.time(2 * i), pa.time64("us")),
    "ordered categories": (LEVELS.__getitem__, None),
}


def as_arrow(kind, ranks):
    value, arrow_type = KINDS[kind]
    if arrow_type is None:
        return pa.DictionaryArray.from_arrays(pa.array(ranks, pa.int8()), LEVELS, ordered=True)
    return pa.array([None if i is None else value(i) for i in ranks], arrow_type)


def as_pandas(array):
    nullable = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    return array.to_pandas(types_mapper=nullable.get)


def as_polars(array):
    if pa.types.is_dictionary(array.type):
        return pl.Series(array.to_pylist(), dtype=pl.Enum(LEVELS))
    return pl.Series(array)


def as_masked(array):
    if pa.types.is_dictionary(array.type):
        array = array.indices
    present, gaps = (a.to_numpy(zero_copy_only=False) for a in (array.drop_null(), array.is_null()))
    values = np.ma.masked_array(np.zeros(len(array), present.dtype), gaps)
    values[~gaps] = present
    return values


def as_list(array):
    return (array.indices if pa.types.is_dictionary(array.type) else array).to_pylist()


def halves(array):
    return np.arange(len(array)) / 2


class OtherLibrary:
    """A container that is known only by Arrow's stream interface."""

    def __init__(self, data):
        self.data = data

    def __arrow_c_stream__(self, requested_schema=None):
        return self.data.__arrow_c_stream__(requested_schema)


COLUMNS = {
    "list": as_list,
    "masked": as_masked,
    "masked Dask": lambda a: da.from_array(as_masked(a), chunks=7),
    "Arrow": lambda a: a,
    "Arrow in chunks": lambda a: pa.chunked_array([a[:3], a[3:3], a[3:]]),
    "pandas": as_pandas,
    "pandas index": lambda a: pd.Index(as_pandas(a)),
    "pandas on Arrow": lambda a: pd.Series(pd.arrays.ArrowExtensionArray(a)),
    "polars": as_polars,
    "other column": lambda a: OtherLibrary(pa.chunked_array([a])),
}
#: The first column is the one that is looked at. A second one of floats tempts a common dtype.
TABLES = {
    "dictionary": lambda a: {"a": as_list(a), "b": halves(a)},
    "Arrow table": lambda a: pa.table({"a": a, "b": halves(a)}),
    "Arrow batch": lambda a: pa.record_batch({"a": a, "b": halves(a)}),
    "other table": lambda a: OtherLibrary(pa.table({"a": a, "b": halves(a)})),
    "pandas frame": lambda a: pd.DataFrame({"a": as_pandas(a), "b": halves(a)}),
    "polars frame": lambda a: pl.DataFrame({"a": as_polars(a), "b": halves(a)}),
    "polars lazy frame": lambda a: pl.LazyFrame({"a": as_polars(a), "b": halves(a)}),
}
RANKS = st.lists(st.none() | st.integers(0, 9), min_size=3, max_size=20).map(
    lambda ranks: [*ranks, 7, 0, 9, 3]
)


def both_directions(column, other):
    options = {"nan_policy": "omit", "rng": 0, "ties": "average"}
    return [np.ravel(xicalc.xi(*pair, **options))[0] for pair in ((column, other), (other, column))]


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(ranks=RANKS)
def test_any_container_gives_what_the_ranks_give(kind, ranks):
    array, other = as_arrow(kind, ranks), np.arange(len(ranks)) * 7 % 31
    expected = both_directions(np.array(ranks, float), other)
    for name, container in (COLUMNS | TABLES).items():
        assert both_directions(container(array), other) == expected, name
        assert np.isnan(np.ravel(xicalc.xi(other, container(array)))[0]) == (None in ranks), name


I = np.arange(24)
RANKED = I * 5 % 9
NOISE = I * 7 % 31


@pytest.mark.parametrize("kind", ["large integers", "summer time", "ordered categories"])
def test_dask_frames_and_xarray(kind):
    ranks = [None, *RANKED[1:].tolist()]
    frame = TABLES["pandas frame"](as_arrow(kind, ranks))
    lazy, labelled = dd.from_pandas(frame, 3), frame.to_xarray()
    for container in (lazy, lazy["a"], labelled, labelled["a"]):
        assert both_directions(container, NOISE) == both_directions(np.array(ranks, float), NOISE)


@pytest.mark.parametrize("kind", ["large integers", "summer time", "ordered categories", "floats"])
def test_matching_dimensions_keeps_gaps_and_digits(kind):
    ranks = [None, *RANKED[1:].tolist()]
    array = as_arrow(kind, ranks)
    other = xr.DataArray([NOISE, NOISE], dims=("copy", "index"))
    expected = xicalc.xi(NOISE[1:], RANKED[1:])
    for y in (
        TABLES["pandas frame"](array).to_xarray()["a"],
        xr.DataArray(da.from_array(np.ma.masked_array(RANKED, I == 0), chunks=7), dims="index"),
    ):
        assert_array_equal(xicalc.xi(other, y, axis="index", nan_policy="omit"), [expected] * 2)
        assert xicalc.xi(other[0], y, nan_policy="omit") == expected


@pytest.mark.parametrize(
    "container",
    [
        pl.Series([2**100 + i for i in RANKED.tolist()], dtype=pl.Int128),
        pa.array(RANKED, pa.time64("ns")),
        pa.compute.run_end_encode(pa.array(RANKED + 2**62)),
        pa.array(pd.PeriodIndex.from_ordinals(RANKED, freq="M")),
        np.rec.fromarrays([RANKED + 2**62, I / 2]),
        pd.Series(RANKED, dtype="Sparse[int]"),
        xr.DataArray(da.from_array(RANKED + 2**62, chunks=5)),
        np.array([np.timedelta64(i, "ns") for i in RANKED], object),
    ],
    ids=lambda container: type(container).__name__,
)
def test_rarer_containers(container):
    assert both_directions(container, NOISE) == both_directions(RANKED, NOISE)


def test_a_list_of_containers_keeps_their_gaps_and_digits():
    array = as_arrow("large integers", [None, *RANKED[1:].tolist()])
    rows = [as_masked(array), as_polars(array), as_pandas(array)]
    found = xicalc.xi(NOISE, rows, axis=1, nan_policy="omit")
    assert_array_equal(found, [xicalc.xi(NOISE[1:], RANKED[1:])] * 3)
    grids = [GRID[:, 0], WAVE[:, 1]]
    assert_array_equal(xicalc.xi(NOISE, grids, axis=1), xicalc.xi(NOISE, np.array(grids), axis=1))


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_samples_along_the_rows_of_a_table(table):
    columns = {"a": [2**60 + 1, 1], "b": [2.0**60, 2.5], "c": [2**60 + 2, 0], "d": [0.5, 3.0]}
    expected = xicalc.xi(range(4), [[2, 1, 3, 0], [1, 2, 0, 3]], axis=1)
    assert_array_equal(xicalc.xi(range(4), table(columns), axis=1), expected)
    with pytest.raises(ValueError, match="different kinds"):
        xicalc.xi(range(5), table(columns | {"e": np.array([1, 2], "M8[ns]")}), axis=1)


def ordered_chunk(*categories):
    return pa.DictionaryArray.from_arrays(range(len(categories)), categories, ordered=True)


def test_chunks_with_dictionaries_of_their_own():
    chunks = pa.chunked_array([ordered_chunk("low", "high"), ordered_chunk("low", "mid", "high")])
    assert xicalc.xi(range(5), chunks) == xicalc.xi(range(5), [0, 2, 0, 1, 2])


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        (pl.Series(["1", "2", None]), "y holds text.*categorical"),
        (pa.array(["1", "2", None]), "y holds text"),
        (pa.array(["1", "2", None], pa.string_view()), "y holds text"),
        (pa.table({"name": list("abc")}), "column 'name' of y holds text"),
        (pl.Series([[1], [2], [3]]), "single values"),
        (pa.array([{"a": 1}] * 3), "single values"),
        (pl.Series(list("abc"), dtype=pl.Categorical), "unordered categorical with 3 classes"),
        (pa.array(list("abc")).dictionary_encode(), "unordered categorical with 3 classes"),
        (pa.chunked_array([ordered_chunk("a", "b"), ordered_chunk("c")]), "do not agree"),
        ([CLOCKS_GO_BACK, dt.datetime(2020, 1, 1), None], "cannot be put in order"),
        ({"a": [1, 2, 3], "b": [1, 2]}, "unequal lengths"),
        ({1, 2, 3}, "sequence of values, not one set"),
        (scipy.sparse.csr_array(np.eye(3) * 1j), "no order"),
        (scipy.sparse.csr_array(np.eye(4)), "same length"),
    ],
)
def test_what_cannot_be_used_names_its_cause(y, cause):
    with pytest.raises(ValueError, match=cause):
        xicalc.xi([1, 2, 3], y)


FUNCTIONS = [
    xicalc.xi,
    xicalc.independence_test,
    lambda *pair, **options: xicalc.confidence_interval(*pair, n_resamples=20, **options)[:3],
    lambda *pair, **options: xicalc.bootstrap_distribution(*pair, n_resamples=5, **options),
]
GRID = xr.DataArray(np.random.default_rng(0).random((24, 3, 3)), dims=("time", "lat", "lon"))
WAVE = np.sin(9 * GRID)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_dimensions_are_matched_by_name(function):
    expected = function(GRID.values, WAVE.values, rng=1)
    turned = WAVE.transpose("lon", "time", "lat")
    assert_array_equal(function(GRID, turned, rng=1), expected)
    assert_array_equal(function(GRID.transpose("lat", ...), turned, axis="time", rng=1), expected)


def test_named_dimensions_broadcast():
    series, by_lat, by_lon = GRID[:, 0, 0], GRID[:, :, 0], WAVE[:, 0, :]
    expected = xicalc.xi(series.values, WAVE.values)
    assert_array_equal(xicalc.xi(series, WAVE.T, axis="time"), expected.T)
    assert_array_equal(xicalc.xi(series.values, WAVE.T, axis="time"), expected.T)
    assert_array_equal(xicalc.xi(by_lat.T, WAVE), xicalc.xi(GRID.values[:, :, :1], WAVE.values))
    every_pair = xicalc.xi(by_lat.values[:, :, None], by_lon.values[:, None, :])
    assert_array_equal(xicalc.xi(by_lat, by_lon, axis="time"), every_pair)
    assert_array_equal(xicalc.xi(by_lat, by_lon), every_pair.diagonal())
    assert xicalc.xi(GRID, GRID.T, axis=None) == 1
    assert_array_equal(xicalc.xi_max(GRID.T, axis="time"), np.full((3, 3), 22 / 25))


def test_a_dataset_is_matched_by_name_as_a_table_of_its_variables():
    by_lat, table = GRID[:, :, 0], WAVE[:, 0, :].assign_coords(lon=list("abc")).to_dataset("lon")
    every_pair = xicalc.xi(by_lat.values[:, :, None], WAVE.values[:, :1, :])
    assert_array_equal(xicalc.xi(by_lat.T, table, axis="time"), every_pair)
    assert_array_equal(xicalc.xi(by_lat, table), every_pair.diagonal())
    assert_array_equal(xicalc.xi(table, table.to_dataarray()), xicalc.xi(table, table, axis="time"))
    with pytest.raises(ValueError, match="'time' in different positions"):
        xicalc.xi(by_lat[:3].T, table.isel(time=slice(3)))

    table["b"] = "time", pd.Categorical(list("uvwx") * 6)
    frame = pd.DataFrame({name: column.data for name, column in table.items()})
    found = xicalc.xi(table, by_lat.T, axis="time", ties="average")
    assert_allclose(found.T, [xicalc.xi(frame, y, ties="average") for y in by_lat.T.values])


@pytest.mark.parametrize(
    ("x", "y", "axis", "cause"),
    [
        (GRID, GRID, "day", "x has no dimension 'day'.*'time', 'lat', 'lon'"),
        (I, I, "time", "name only if x or y is a DataArray"),
        (GRID[0, :, 0], GRID[0].T, 0, "x has no dimension 'lon'"),
        (GRID[:3, :, 0], GRID[:3, 0].T, 0, "'time' in different positions"),
    ],
)
def test_names_that_do_not_fit(x, y, axis, cause):
    with pytest.raises(ValueError, match=cause):
        xicalc.xi(x, y, axis=axis)


COUNTS = np.random.default_rng(1).poisson(0.7, (24, 5)) * np.array([1, -1, 1, 1, -1])


@pytest.mark.parametrize(
    "form", ["csr_matrix", "csc_array", "coo_array", "lil_matrix", "dok_array"]
)
def test_sparse_matrices_give_what_dense_ones_give(form):
    sparse = getattr(scipy.sparse, form)
    for function in FUNCTIONS:
        expected = function(NOISE, COUNTS, rng=1)
        assert_array_equal(function(NOISE, sparse(COUNTS), rng=1), expected)
        assert_array_equal(function(NOISE, sparse(COUNTS.T), axis=1, rng=1), expected)
    large = np.where(COUNTS, COUNTS + np.sign(COUNTS) * 2**62, 0)
    found = xicalc.xi(sparse(large[:, :1]), sparse(large), rng=1)
    assert_array_equal(found, xicalc.xi(COUNTS[:, :1], COUNTS, rng=1))


def test_a_sparse_matrix_is_never_dense_all_at_once():
    rng = np.random.default_rng(2)
    x, y = rng.random(2000), scipy.sparse.random_array((2000, 2500), density=0.01, rng=rng)
    expected = xicalc.xi(x, y.tocsc()[:, :40].toarray())  # this also loads the kernels
    tracemalloc.start()
    found = xicalc.xi(x, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(found[:40], expected)
    assert peak < 2000 * 2500 * 8 / 4


@pytest.mark.parametrize("kind", [pa.int64(), pa.float64(), pa.timestamp("s", "UTC")])
def test_a_dictionary_encoding_keeps_the_order_of_numbers_and_times(kind):
    x = pa.array([3, 0, None, 4, 1, 5, 2]).cast(kind).dictionary_encode()
    y = [3, 0, 9, 4, 1, 5, 2]
    assert xicalc.xi(x, y, nan_policy="omit") == xicalc.xi(y, x, nan_policy="omit") == 1


def test_any_sequence_keeps_large_integers_beside_floats():
    values = collections.deque([0.5, *(2**62 + i for i in (3, 1, 4, 2))])
    assert xicalc.xi([0, 3, 1, 4, 2], values) == 1
