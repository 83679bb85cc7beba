"""Tables of a store that has tests, varied parameters, errors, warnings and awkward labels."""

import io
import json
import re
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from markdown_it import MarkdownIt
from numpy.testing import assert_allclose
from sweeps import chunks_of

import pipeline
from pipeline import InputError
from pipeline.cli import app
from pipeline.formats import digits
from pipeline.tables import terminal_view

LABEL = r"[a]_b & 5% |x| <i>*σ²* \é--中$"


def shaky(x, y, rng):
    if x[0] > 0.9:
        raise ValueError("too [bold]large")
    if x[1] > 0.8:
        warnings.warn("doubtful", stacklevel=1)
    return float(np.mean(x * y))


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("tables") / "out.zarr"
    study = pipeline.Study(
        models=[
            {"name": "bernoulli_product", "vary": {"p": [0.1, 0.4]}},
            "linear",
            {"name": "quadratic", "label": LABEL},
        ],
        sigma=[0.1, 0.5],
        n=[10, 30],
        estimators=["raw", {"name": shaky, "label": "shaky"}],
        intervals=[{"name": "normal", "n_resamples": 3}],
        tests=[{"name": "permutation", "n_resamples": 99, "vary": {"neighbors": [2, 5]}}],
        on_error="record",
        replications=40,
        precision={"bias": 1e-4},
    )
    pipeline.run(study, store, client, quiet=True)
    return store


@pytest.fixture(scope="module")
def rows(store):
    return pipeline.summary_table(store)


@pytest.fixture
def xicalc(store, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")

    def command(words):
        name, *options = words.split()
        app([name, str(store), *options], standalone_mode=False)
        return capsys.readouterr()

    return command


def test_tests_have_rows_of_their_own_and_parameters_have_columns(store, rows):
    assert list(rows)[:8] == [
        "model",
        "sigma",
        "n",
        "estimator",
        "interval",
        "test",
        "p",
        "neighbors",
    ]
    assert len(rows) == 12 * (2 + 2) and (rows.test.isna() == rows.estimator.notna()).all()
    cube = pipeline.open_results(store).sel(model="linear", sigma=0.5, n=10).compute()
    cell = pipeline.summary_table(store, alpha=0.2).query(
        "model == 'linear' & sigma == 0.5 & n == 10"
    )
    tests = cell.dropna(subset="test")
    assert list(tests.neighbors) == [2, 5] and list(tests.alpha) == [0.2, 0.2]
    assert_allclose(tests.rejection, (cube.pvalue <= 0.2).mean("replication"))
    one = pipeline.summary_table(cube.isel(test=0, estimator=0, interval=0))
    assert list(one.neighbors.isna()) == list(one.confidence_level.notna()) == [True, False]
    samples = [pipeline.replay(store, "linear", 0.5, 10, k)[0] for k in range(40)]
    assert list(cell.errors[:2]) == [0, sum(x[0] > 0.9 for x in samples)]
    assert list(cell.warnings[:2]) == [0, sum(x[0] <= 0.9 and x[1] > 0.8 for x in samples)]


def assert_has_rows(table, rows, columns):
    keys = ["model", "sigma", "n", "estimator", "interval", "test"]
    first, second = (
        t[t.replications > 0].sort_values(keys, ignore_index=True)[[*keys, *columns]]
        for t in (table, rows)
    )
    pd.testing.assert_frame_equal(first, second, check_dtype=False)


COLUMNS = ["replications", "valid", "errors", "mse", "mse_mcse", "coverage", "rejection"]
OUTER = {"join": "outer", "compat": "no_conflicts"}


@pytest.mark.parametrize("dim", ["model", "sigma", "n", "estimator", "test", "replication"])
def test_a_cube_that_is_cut_and_joined_gives_the_same_table(store, rows, dim):
    cube = pipeline.open_results(store).compute()
    parts = [cube.isel({dim: part}) for part in (slice(1, None), slice(1))]
    for joined in (xr.merge(parts, **OUTER), xr.concat(parts, dim, data_vars="all")):
        assert_has_rows(pipeline.summary_table(joined), rows, COLUMNS)


def test_unlike_cubes_can_be_joined(store, rows):
    cube = pipeline.open_results(store)
    coins = cube.isel(model=[0], sigma=[0]).assign_coords(sigma=[np.nan]).drop_dims("test")
    linear = cube.sel(model=["linear"], n=[30]).drop_dims("interval")
    is_coins = (rows.p == 0.1) & rows.test.isna()
    expected = rows[is_coins | (rows.model == "linear") & (rows.n == 30)]
    columns = ["valid", "errors", "mse", "rejection"]
    assert_has_rows(pipeline.summary_table(xr.merge([coins, linear], **OUTER)), expected, columns)
    stacked = xr.concat(
        [coins, linear], "study", data_vars="all", coords="minimal", join="outer", compat="override"
    )
    table = pipeline.summary_table(stacked)
    assert table.columns[0] == "study"
    assert_has_rows(table, expected, columns)


def test_no_row_is_lost_where_labels_repeat_or_dimensions_are_stacked(store, rows):
    cube = pipeline.open_results(store).compute()
    assert len(pipeline.summary_table(xr.concat([cube, cube], "model"))) == 2 * len(rows)
    stacked = pipeline.summary_table(cube.stack(cell=["model", "n"]))
    assert_has_rows(stacked, rows, COLUMNS)


def test_a_mask_that_splits_the_tests_by_estimator_is_pointed_out(store, rows):
    cube = pipeline.open_results(store).sel(model=["linear"]).drop_dims("interval").compute()
    with pytest.warns(RuntimeWarning, match="tests differ from one estimator to another") as caught:
        pipeline.summary_table(cube.where(cube.estimate > 0.3))
    assert caught[0].filename == __file__
    table = pipeline.summary_table(cube.assign(estimate=cube.estimate.where(cube.estimate > 0.3)))
    assert_allclose(table.rejection, rows.query("model == 'linear'").rejection)


def test_a_comparison_is_lazy_and_can_be_a_table(store):
    cube = pipeline.open_results(store)
    difference = pipeline.compare(cube, estimator=("shaky", "raw"))
    assert all(variable.chunks for variable in difference.values())
    table = pipeline.summary_table(difference.sel(model="linear"))
    apart = cube.estimate.sel(model="linear").compute().diff("estimator")
    assert_allclose(table.bias, apart.mean("replication").values.ravel())
    assert "estimator" not in table and "rejection" not in table


def test_a_long_table_is_cut_to_an_overview_unless_all_is_asked_for(xicalc, monkeypatch):
    monkeypatch.setattr("pipeline.tables.terminal_view._MOST_LINES", 40)
    first, everything = xicalc("summary").out, xicalc("summary --all").out
    assert first.startswith("All 12 cells") and "of 72 rows" in first and "--all" in first
    assert everything.count("±") == 12 * 2 * (2 + 2 + 1) + 1 > 2 * first.count("±")
    for text in (first, everything):
        assert max(map(len, text.splitlines())) <= 80
        assert "errors  warnings" in text and "too [bold]large" in " ".join(text.split())


def test_the_suggested_choice_of_rows_leaves_some_out(rows):
    assert terminal_view._a_choice(rows) == "--where n=30"
    assert terminal_view._a_choice(rows.query("n == 10")) == "--where sigma=0.5"
    assert terminal_view._a_choice(rows.query("n == 10 & p > 0")).startswith(
        "--where 'model=bernoulli"
    )


def test_where_picks_rows_and_reads_no_others(xicalc, store, tmp_path, rows):
    def picked(options):
        return pd.read_csv(io.StringIO(xicalc(f"summary --format csv {options}").out))

    table = picked("--where p=0.4 --where n=10 --where n=30 --where estimator=shaky")
    assert_allclose(table.bias, rows.query("p == 0.4 & estimator == 'shaky'").bias)
    table = picked("--where model=bernoulli_product --where neighbors=5 --alpha 0.5")
    assert list(table.p) == [0.1, 0.1, 0.4, 0.4] and set(table.alpha) == {0.5}
    table = picked("--where model=linear --where sigma=.10,0.5 --measure rmse")
    assert len(table) == 16 and "rmse_mcse" in table and "bias" not in table
    copy = shutil.copytree(store, tmp_path / "copy")
    for key in chunks_of(copy):
        if re.match(r"estimate.c.2.0.0\b", key):  # linear at σ = 0.1 and n = 10
            (copy / key).unlink()
    app(["summary", str(copy), "--where", "n=30"], standalone_mode=False)
    with pytest.raises(pipeline.DamagedStoreError):
        pipeline.summary_table(copy)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--where linear", "takes NAME=VALUE"),
        ("--where colour=red", "Choose from model, sigma, n"),
        ("--where model=liner", "Did you mean 'linear'"),
        ("--where model=linear --where p=0.1", "no row has"),
        ("--where neighbors=2 --measure bias", "no measure 'bias'"),
        ("--alpha 1", "between 0 and 1"),
        ("--alpha nan", "between 0 and 1"),
    ],
)
def test_a_bad_option_is_refused(xicalc, options, cause):
    with pytest.raises(InputError, match=cause):
        xicalc(f"summary {options}")


def test_json_has_whole_counts_and_nulls_and_messages_stay_out_of_it(xicalc):
    out, messages = xicalc("summary --format json --where n=10")
    first, *_, last = json.loads(out)
    assert isinstance(first["valid"], int) and first["test"] is last["valid"] is None
    assert "shaky failed in" in messages


def test_markdown_keeps_labels_as_text(xicalc, rows):
    page = MarkdownIt("commonmark").enable("table").parse(xicalc("summary --format markdown").out)
    cells = ["".join(part.content for part in token.children) for token in page if token.children]
    assert cells.count(LABEL) == 4 * 2 * 3
    assert {part.type for token in page for part in token.children or ()} == {"text"}
    assert digits.in_brackets(digits.with_error(rows.bias[0], rows.bias_mcse[0])) in cells


def test_wide_csv_and_json_have_the_numbers_of_the_long_rows(xicalc, rows):
    text = xicalc("summary --wide --format csv").out
    wide = pd.read_csv(io.StringIO(text))
    assert list(wide)[:5] == ["model", "sigma", "n", "p", "true_xi"] and len(wide) == 12
    records = json.loads(xicalc("summary --wide --format json").out)
    assert list(records[0]) == list(wide) and isinstance(records[0]["errors[shaky]"], int)
    shaky, test = rows.query("estimator == 'shaky'"), rows.query("neighbors == 5")
    for name, expected in {
        "bias_mcse[shaky]": shaky.bias_mcse,
        "errors[shaky]": shaky.errors,
        "coverage[shaky, normal]": shaky.coverage,
        "rejection[permutation(neighbors=5)]": test.rejection,
        "test_seconds[permutation(neighbors=5)]": test.test_seconds,
    }.items():
        assert_allclose(wide[name], expected)
    assert "bias" not in xicalc("summary --wide --format csv --measure mse,seconds").out


@pytest.mark.parametrize("form", ["table", "markdown", "latex", "html"])
def test_a_wide_table_has_the_methods_of_a_cell_in_one_row(xicalc, rows, form):
    options = "--where model=linear --where n=30 --where sigma=0.5 --measure rejection"
    text = xicalc(f"summary --wide --format {form} {options}").out
    cell = rows.query("model == 'linear' & n == 30 & sigma == 0.5").dropna(subset="test")
    numbers = list(map(digits.with_error, cell.rejection, cell.rejection_mcse))
    numbers = numbers if form in ("table", "html") else list(map(digits.in_brackets, numbers))
    assert all(number in text for number in numbers)
    if form != "table":  # there the long labels split it
        (line,) = (line for line in text.splitlines() if "linear" in line)
        assert all(number in line for number in numbers)


def test_a_wide_table_keeps_the_counts_in_which_methods_differ(xicalc, rows):
    text = xicalc("summary --wide --format markdown --measure bias").out
    assert all(f"{name}: shaky" in text for name in ("bias", "valid", "errors", "warnings"))
    assert f"{rows.query('errors > 0').valid.iloc[0]:.0f} of 40" in text


def test_seconds_are_shown_on_request_without_an_error(xicalc, rows):
    assert "seconds" not in xicalc("summary").out
    text = xicalc("summary --where neighbors=5 --measure seconds").out
    seconds = rows.query("neighbors == 5").test_seconds
    assert (seconds > 0).all() and all(f"{value:.1e}\n" in text for value in seconds)
    assert text.count("±") == 1 and "CPU time of one replication" in text


def test_the_status_is_a_dict_that_a_notebook_shows_as_a_table(store):
    status = pipeline.status(store)
    assert isinstance(status, dict) and json.loads(json.dumps(status)) == status
    page = status._repr_html_()
    assert page.count("<tr>") == 1 + 12 and "<i>" not in page and "100%" in page


def test_the_status_says_when_a_store_is_one_part(store):
    status = pipeline.status(store)
    assert "only part" not in status.as_text(80)
    status["part"] = [2, 5]
    assert all("only part 2 of 5" in text for text in (status.as_text(80), status._repr_html_()))


def test_status_shows_errors_warnings_and_the_cap(xicalc):
    text = xicalc("status").out
    assert "errors  warnings" in text and "12 cells hit the cap of 40 replications" in text
    assert text.count("capped") == 12
    assert "The estimator shaky warned" in text
