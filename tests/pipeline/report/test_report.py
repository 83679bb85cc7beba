import base64
import html.parser
import shutil
import warnings
import xml.etree.ElementTree as ET

import pandas as pd
import pytest
import xarray as xr

import pipeline
from pipeline import RunError
from pipeline.cli import app
from pipeline.report.contents import Results
from pipeline.report.pictures import pictures

NASTY = ["<script>alert(1)</script>", r"_$\oops{$ {{7*7}} 日本"]


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.figures, self.tables, self.cell = [], [], None
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key == "src"]
        self.figures += [value.partition(".")[0] for key, value in attributes if key == "alt"]
        self.span = int(dict(attributes).get("colspan", 1))
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th"):
            self.cell = ""

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self.tables[-1][-1] += [self.cell] * self.span
            self.cell = None

    def handle_data(self, data):
        self.text += data
        self.cell = None if self.cell is None else self.cell + data

    def column(self, table, heading):
        """Of a wide table, the first column under the heading."""
        header, *rows = self.tables[table]
        return [row[header.index(heading)] for row in rows]


@pytest.fixture(scope="module")
def cube(client, tmp_path_factory):
    study = pipeline.Study(
        models=[{"name": 1, "label": NASTY[0]}, 4],
        sigma=[0, 0.5, 1],
        n=[10, 20, 80],
        estimators=["normalized", {"name": "raw", "label": NASTY[1]}],
        intervals=["normal", {"name": "m_out_of_n", "label": NASTY[1]}],
        replications=60,
        n_resamples=30,
    )
    return pipeline.run(study, tmp_path_factory.mktemp("report") / "out.zarr", client, quiet=True)


@pytest.fixture(scope="module")
def page(cube, tmp_path_factory):
    output = tmp_path_factory.mktemp("page") / "new folder" / "report.html"
    return Page(pipeline.write_report(cube.attrs["store"], output))


def test_a_report_is_self_contained_and_labels_stay_text(page):
    assert "script" not in page.tags
    assert all(text in page.text for text in (*NASTY, "numpy", "0.381815"))
    assert len(page.links) == 7 and all(link.startswith("data:image/svg") for link in page.links)
    for link in page.links:
        drawing = ET.fromstring(base64.b64decode(link.partition(",")[2]))
        assert NASTY[0] in "".join(drawing.itertext()) and "7*7" in "".join(drawing.itertext())
    for heading in ("bias", "MSE"):
        table = next(i for i, (header, *_) in enumerate(page.tables) if heading in header)
        texts = [text for text in page.column(table, heading) if "." in text]
        assert len({(len(text), text.index("."), text.index("±")) for text in texts}) == 1


def test_a_caption_says_where_one_line_hides_another(run, store):
    run({"models": [4], "n": [30, 40], "intervals": ["calibrated", "normal"], "replications": 20})
    captions = [picture.caption for picture in pictures(Results.of(store))]
    assert captions.count("The estimators' lines lie on top of each other for calibrated.") == 2


@pytest.mark.parametrize("good", [0, 3])
def test_a_report_of_an_unfinished_store_says_so(run, store, good):
    def fails(n, sigma, rng):
        if n > good * 3:
            raise ValueError
        return rng.random((2, n))

    with pytest.raises(RunError):
        run(
            {
                "models": {"name": fails, "true_xi": 0},
                "sigma": 1,
                "n": [9, 20],
                "intervals": "normal",
            }
        )
    page = Page(pipeline.write_report(store, store.with_name("report.html")))
    assert "unfinished" in page.text and bool(page.links) == bool(good)


def test_a_power_study_gets_its_rates_and_a_figure_for_each_axis(run, store):
    models = ["chatterjee_w", {"name": "bivariate_normal", "vary": {"rho": [0, 0.5]}}]
    study = {"models": models, "sigma": [0.3, 1], "n": 30, "estimators": [], "tests": "auto"}
    rows = pipeline.summary_table(run(study | {"replications": 200}))
    page = Page(pipeline.write_report(store, store.with_name("report.html")))
    assert page.figures == ["Rejection rate against σ", "Rejection rate against rho"]
    assert len(page.tables) == 1
    shown = [tuple(map(float, text.split("±"))) for text in page.column(0, "rejection rate")]
    for (rate, error), row in zip(shown, rows.itertuples(), strict=True):
        assert (rate, error) == pytest.approx((row.rejection, row.rejection_mcse), abs=0.0005)


def test_errors_warnings_and_capped_cells_are_shown(run, store):
    def shaky(x, y, rng):
        if len(x) == 10 and x[0] > 0.8:
            raise ValueError("<b>too large</b>")
        if x[0] < -0.9:
            warnings.warn("rather small", stacklevel=1)
        return float(x.mean())

    study = {"models": 8, "n": [10, 20], "estimators": ["raw", shaky], "replications": 100}
    cube = run(study | {"on_error": "record", "precision": {"bias": 1e-4}})
    rows = pipeline.summary_table(cube)
    page = Page(pipeline.write_report(store, store.with_name("report.html")))
    for name in ("errors", "warnings"):
        assert rows[name].sum() > 0
        assert list(map(int, page.column(0, name))) == rows[name].tolist()
    assert "<b>too large</b>" in page.column(1, "message")[0] and "b" not in page.tags
    assert page.column(1, "replications") == [str(rows[k].sum()) for k in ("errors", "warnings")]
    assert "errors in 1 cell" in page.text and "may bias 1 of these values" in page.text
    assert "2 cells hit the cap of 100" in page.text and "independent_uniform, n = 20" in page.text


def test_methods_stand_side_by_side_with_their_times(cube, page):
    measures, methods, *cells = next(table for table in page.tables if "seconds" in table[0])
    assert measures[-2:] == ["seconds", "seconds"]
    assert methods[-2:] == ["normalized", NASTY[1]] and len(cells) == 3 * 3 + 3
    rows = pipeline.summary_table(cube).query("estimator == 'normalized' & interval == 'normal'")
    assert [float(cell[-2]) for cell in cells] == pytest.approx(rows.seconds.tolist(), rel=0.05)


def test_a_report_takes_a_selection_of_a_cube_with_or_without_its_store(cube, store):
    output = store.with_name("report.html")
    cube = pipeline.open_results(shutil.copytree(cube.attrs["store"], store))
    part = cube.sel(model="bernoulli_product", sigma=0.5, n=[10, 20], estimator="normalized")
    page = Page(pipeline.write_report(part.isel(replication=slice(30)), output))
    assert "numpy" in page.text and NASTY[0] not in page.text and "Single intervals" in page.figures
    assert page.column(0, "valid")[1].strip().endswith("30") and page.column(0, "n") == ["10", "20"]
    part = part.compute()
    shutil.rmtree(store)
    page = Page(pipeline.write_report(part.isel(n=0, interval=0, drop=True), output))
    assert "numpy" not in page.text and "made from a cube" in page.text and len(page.tables) == 2
    halves = [part.isel(replication=slice(k, None, 2)).drop_vars("replication") for k in (0, 1)]
    joined = xr.concat(halves, pd.Index(["a", "b"], name="lab"))
    page = Page(pipeline.write_report(joined, output))
    assert page.column(0, "model")[::2] == [f"lab = {lab}, bernoulli_product" for lab in "ab"]
    stacked = Page(pipeline.write_report(part.stack(cell=("n", "interval")), output))
    assert stacked.column(0, "n") == ["10", "20"]
    refused = {"not a DataArray": part.estimate, "nothing to report": part.isel(n=[])}
    for cause, wrong in refused.items():
        with pytest.raises(pipeline.InputError, match=cause):
            pipeline.write_report(wrong, output)


def test_a_study_without_true_xi_is_reported_against_its_targets(run, store):
    def uniform_mean(n, sigma, rng):
        return rng.random(n), sigma * rng.random(n)

    def mean(x, y, rng):
        return float(x.mean())

    def around(x, y, estimator, confidence_level, rng):
        return estimator(x, y, rng) - 0.1, estimator(x, y, rng) + 0.1

    study = {"models": uniform_mean, "sigma": [1, 2, 3], "n": 20, "replications": 50}
    estimators = [{"name": mean, "target": 0.5, "label": label} for label in ("mean", "unpaired")]
    intervals = {"name": around, "estimators": ["mean"]}
    cube = run(study | {"estimators": estimators, "intervals": intervals})
    assert cube.true_xi.isnull().all()
    page = Page(pipeline.write_report(store, store.with_name("report.html")))
    drawn = [base64.b64decode(link.partition(",")[2]).decode() for link in page.links]
    assert all("true ξ" not in text for text in (page.text, *drawn))
    assert all("(target: 0.5)" in text and "unpaired, around" not in text for text in drawn)
    assert "Judged against 0.5: mean, unpaired." in page.text and "Single intervals" in page.figures
    covers = (abs(cube.estimate.sel(estimator="mean") - 0.5) <= 0.1).mean("replication")
    shown = [float(text.split("±")[0]) for text in page.column(-1, "coverage")]
    assert shown == pytest.approx(covers.values.ravel())
    assert page.column(-1, "estimator") == ["mean"] * 3
    options = ["--where", "estimator=unpaired", "--measure", "coverage"]
    with pytest.raises(pipeline.InputError, match="pairs none of these"):
        app(["summary", str(store), *options], standalone_mode=False)
