import base64
import html.parser
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pipeline
from pipeline import RunError, plots
from pipeline.plots.canvas import render

NASTY = ["<script>alert(1)</script>", r"_$\oops{$ {{7*7}} 日本"]


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def cube(run):
    return run(
        {
            "models": [{"name": 1, "label": NASTY[0]}, 4],
            "sigma": [0, 0.5, 1],
            "n": [10, 20, 80],
            "estimators": ["normalized", {"name": "raw", "label": NASTY[1]}],
            "intervals": ["normal", {"name": "m_out_of_n", "label": NASTY[1]}],
            "replications": 60,
            "n_resamples": 30,
        }
    )


def test_a_report_is_self_contained_and_labels_stay_text(cube, store):
    page = Page(pipeline.write_report(store, store.with_name("new folder") / "report.html"))
    assert "script" not in page.tags
    assert all(text in page.text for text in (*NASTY, "numpy", "0.381815"))
    assert len(page.links) == 6 and all(link.startswith("data:image/svg") for link in page.links)
    for link in page.links:
        drawing = ET.fromstring(base64.b64decode(link.partition(",")[2]))
        assert NASTY[0] in "".join(drawing.itertext()) and "7*7" in "".join(drawing.itertext())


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


def test_figures_show_the_summary_with_its_reference_lines(cube):
    table = pipeline.summarize(
        cube.sel(model=NASTY[0], sigma=0.5, estimator="normalized")
    ).compute()
    (ax,) = plots.mean_against_n(table).axes
    assert_allclose(ax.lines[0].get_ydata().astype(float), table["mean"])
    assert ax.lines[0].get_color() == "#0072B2"
    assert_allclose(ax.lines[-1].get_ydata(), float(table.true_xi))
    assert_allclose(
        [np.ptp(bar[:, 1]) for bar in ax.collections[0].get_segments()], 4 * table.bias_mcse
    )
    (ax,) = plots.coverage_against_n(table).axes
    assert_allclose(ax.lines[-1].get_ydata(), 0.95)
    exponent = np.polyfit(np.log(table.n), np.log(table.variance), 1)[0]
    assert f"{-exponent:.3f}" in plots.variance_against_n(table).axes[0].texts[0].get_text()
    shown = plots.coverage_heatmap(table).axes[0].images[0].get_array()
    assert_allclose(shown[0], table.coverage.sel(interval="normal") - 0.95)


def test_the_zip_plot_counts_as_the_summary_does(cube):
    cell = cube.sel(
        model="bernoulli_product", sigma=1, n=10, estimator="normalized", interval="normal"
    )
    table, figure = pipeline.summarize(cell).compute(), plots.zip_plot(cell)
    assert (
        f"{float(table.coverage):.3f} ± {float(table.coverage_mcse):.3f}"
        in figure.axes[0].get_title()
    )
    assert render(figure, "png").startswith(b"\x89PNG")
