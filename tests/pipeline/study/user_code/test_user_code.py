import functools
import shutil
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sweeps import assert_holds_study, done, files_of

import pipeline
import xicalc
from pipeline import InputError, RunError, Study
from pipeline.worker.sampling import Source
from pipeline.worker.simulate import replicate
from xicalc import batch

MINE = '''
import dataclasses, os
import numpy as np
from scipy import stats
import helpers, xicalc

SCALE = 2.0
HERE = os.path.dirname(__file__)

def noise(n, rng):
    return SCALE * rng.normal(size=n)

def funnel(n, sigma, rng, power=1):
    """Noise that grows with x."""
    if "CALLS" in os.environ:
        print(n, file=open(os.environ["CALLS"], "a"), flush=True)
    x = rng.random(n)
    return x, helpers.signal(x) + sigma * x**power * noise(n, rng)

def own_raw(x, y, rng):
    return xicalc.xi(x, y, estimator="raw", rng=rng)

def around(x, y, estimator, confidence_level, rng):
    estimate = estimator(x, y, rng)
    return estimate - confidence_level, estimate + confidence_level

@dataclasses.dataclass
class Shifted(xicalc.Model):
    by: float = 1.0
    def sample(self, n, sigma, rng):
        x = rng.random(n)
        return x, x + self.by
    def true_xi(self, sigma):
        return 1.0

gaussian = xicalc.AdditiveModel(lambda x: x, x=stats.norm(), noise=stats.norm(0, 1))
'''
STUDY = """
replications = 20
models = [{ name = "mine.py:funnel", true_xi = 0.3 }, "mine.py:gaussian", "mine.py:Shifted", 1]
sigma = 0.5
n = 15
estimators = ["raw", "mine.py:own_raw"]
intervals = ["normal", "mine.py:around"]
n_resamples = 10
"""


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "project"
    folder.mkdir()
    (folder / "mine.py").write_text(MINE)
    (folder / "helpers.py").write_text("def signal(x):\n    return x * 3\n")
    (folder / "study.toml").write_text(STUDY)
    return folder


def load(project, **overrides):
    return Study.from_file(project / "study.toml", **overrides)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_users_code_mixes_with_built_ins_on_workers_that_lack_the_file(project, run):
    study = load(project)
    shutil.rmtree(project)
    cube = run(study).squeeze().compute()
    assert list(cube.model.values) == ["funnel", "gaussian", "Shifted", "linear"]
    assert_allclose(cube.true_xi, [0.3, 3 / np.pi * np.arcsin(0.9) - 0.5, 1, 0.381814667761])
    for name in ("estimate", "low", "high"):  # the same samples, and the same resamples
        assert_allclose(cube[name].sel(estimator="own_raw"), cube[name].sel(estimator="raw"))
    assert_allclose(cube.high.sel(interval="around"), cube.estimate + 0.95)


def test_a_module_of_a_package_gives_the_same_as_its_file(project, run, tmp_path):
    (project / "lab").mkdir()
    (project / "lab" / "__init__.py").touch()
    shutil.copy(project / "mine.py", project / "lab" / "models.py")
    cubes = [
        run(load(project, models={"name": name, "true_xi": 0, "power": 2}), tmp_path / name[:3])
        for name in ("lab.models:funnel", "mine.py:funnel")
    ]
    assert_array_equal(cubes[0].estimate, cubes[1].estimate)


def test_objects_from_a_notebook_and_code_that_changes_its_arguments(run, store):
    def sorts_in_place(x, y, rng):
        y.sort()
        return 0.5

    def scaled(n, sigma, rng, by):
        import xicalc  # noqa: F401  (it may lie in the working directory, and is not the user's)

        return rng.integers(0, 3, n).tolist(), by * rng.random((n, 1))

    table = xicalc.TableModel([0, 1], [0, 1], [[0.6, 0], [0.2, 0.2]])
    study = Study(
        models=[
            {"name": functools.partial(scaled, by=2), "true_xi": 0, "uses_sigma": False},
            table,
        ],
        n=12,
        replications=30,
        estimators=[sorts_in_place, {"name": lambda x, y, rng: y[0], "label": "first"}, "raw"],
    )
    cube = run(study)
    assert_holds_study(store, study)
    _, y = pipeline.replay(store, "scaled", replication=7, study=study)
    assert cube.estimate.sel(model="scaled", estimator="first", replication=7) == y[0]
    with pytest.raises(InputError, match="holds no code"):
        pipeline.replay(store, "scaled", replication=7)


def test_a_subclass_of_a_table_keeps_its_own_sample(run):
    class Exact(xicalc.TableModel):
        def sample(self, n, sigma, rng):
            return np.arange(n), np.arange(n)

    cube = run({"models": Exact([0, 1], [0, 1], np.full((2, 2), 0.25)), "n": 9, "replications": 5})
    assert (cube.estimate.sel(estimator="normalized") == 1).all()


def test_a_class_with_a_cached_property_reaches_the_workers(run):
    class Lazy:
        @functools.cached_property
        def value(self):
            return 0.25

        def __call__(self, x, y, rng):
            return self.value

    cube = run({"models": 8, "n": 9, "replications": 5, "estimators": Lazy()})
    assert (cube.estimate == 0.25).all()


def test_true_xi_of_a_plain_function_is_simulated_with_its_error(run):
    def gaussian(n, sigma, rng):
        x = rng.normal(size=n)
        return x, x + sigma * rng.normal(size=n)

    table = pipeline.summarize(run({"models": gaussian, "sigma": 1, "n": 20})).squeeze().compute()
    assert 0 < table.true_xi_mcse <= 2e-4
    assert abs(table.true_xi - (3 / np.pi * np.arcsin(0.75) - 0.5)) < 4.5 * table.true_xi_mcse
    assert_allclose(table.bias_mcse**2, table.variance / table.valid + table.true_xi_mcse**2)


def test_growing_draws_only_the_new_samples(project, store, monkeypatch):
    monkeypatch.setenv("CALLS", str(project / "calls"))
    only = {
        "models": {"name": "mine.py:funnel", "true_xi": 0},
        "estimators": "raw",
        "intervals": [],
    }
    with pipeline.start_cluster(workers=1) as client:
        for replications in (200, 330):
            (project / "calls").write_text("")
            pipeline.run(
                load(project, **only, replications=replications), store, client, quiet=True
            )
    assert len((project / "calls").read_text().split()) <= 130 + 25  # a few are checked


@pytest.mark.parametrize(
    ("file", "old", "new", "entry"),
    [
        ("mine.py", "x**power", "x ** (power + 1)", "model funnel"),
        ("mine.py", "power=1", "power=2", "model funnel"),
        ("mine.py", "SCALE = 2.0", "SCALE = 2.5", "model funnel"),
        ("mine.py", "rng.normal", "rng.laplace", "model funnel"),
        ("helpers.py", "x * 3", "x * 4", "model funnel"),
        ("mine.py", "lambda x: x,", "lambda x: -x,", "model gaussian"),
        ("mine.py", "stats.norm(0, 1)", "stats.norm(0, 2)", "model gaussian"),
        ("mine.py", "x=stats.norm()", "x=stats.laplace()", "model gaussian"),
        ("mine.py", "x + self.by", "x - self.by", "model Shifted"),
        ("mine.py", "float = 1.0", "float = 2.0", "model Shifted"),
        ("mine.py", '"raw"', '"normalized"', "estimator own_raw"),
        ("mine.py", "estimate - c", "estimate - 2 * c", "interval around"),
    ],
)
def test_changed_code_is_refused_by_name(project, run, store, file, old, new, entry):
    run(load(project, replications=1))
    before = files_of(store)
    edit(project / file, old, new)
    with pytest.raises(
        InputError, match=f"mix:\n  {entry}: its code .* has changed.*\n.*new label"
    ):
        run(load(project))
    assert files_of(store) == before


@pytest.mark.slow
def test_comments_new_functions_a_move_and_a_new_process_change_nothing(project, run, store):
    run(load(project))
    edit(project / "mine.py", '"""Noise that grows with x."""', "# a comment\n")
    edit(project / "mine.py", "SCALE = 2.0", "def normal():\n    pass\n\nSCALE = 2.0")
    moved = project.rename(project.with_name("moved"))
    code = "import pipeline, sys; pipeline.run(*sys.argv[1:], client='never used')"
    subprocess.run([sys.executable, "-c", code, moved / "study.toml", store], check=True)


def test_closures_and_data_count_and_use_does_not():
    def fingerprint(obj):
        return Study(models=obj, sigma=1, n=9).models[0].fingerprint

    def resampling(data):
        return lambda n, sigma, rng: rng.choice(data, (2, n))

    assert fingerprint(resampling(np.arange(9))) == fingerprint(resampling(np.arange(9)))
    assert fingerprint(resampling(np.arange(9))) != fingerprint(resampling(np.arange(1, 10)))
    assert fingerprint(resampling("/data/1/x.csv")) != fingerprint(resampling("/data/2/x.csv"))
    for model in (
        xicalc.AdditiveModel(np.sin, stats.poisson(2)),
        xicalc.TableModel([0, 1], [0, 1], [0.5, 0.5]),
    ):
        before = fingerprint(model)
        model.sample(5, 0)
        assert fingerprint(model) == before


def test_another_stated_true_xi_is_refused(project, run):
    run(load(project))
    edit(project / "study.toml", "0.3", "0.4")
    with pytest.raises(InputError, match=r"true_xi is 0.3 \(stated\) in the store, 0.4 now"):
        run(load(project))


def test_opening_a_store_runs_nothing_and_repairing_needs_the_study(project, run, store, client):
    study = load(project)
    run(study)
    (project / "mine.py").write_text("raise SystemExit('this file was run')")
    pipeline.summary_table(pipeline.open_results(store))
    (store / "estimate/c.0.0.0.0.0").unlink()
    with pytest.raises(InputError, match=r"needs your (model funnel|estimator own_raw)"):
        pipeline.verify(store, repair=True, client=client, quiet=True)
    pipeline.verify(store, repair=True, study=study, client=client, quiet=True)
    assert_holds_study(store, study)


def test_an_exception_names_cell_replication_and_line_and_keeps_the_work(
    project, run, store, tmp_path
):
    only = {"models": 1, "estimators": "mine.py:picky", "intervals": [], "replications": 200}
    with (project / "mine.py").open("a") as file:
        file.write(
            "def picky(x, y, rng):\n"
            "    if x[0] > 0.9 and not os.path.exists(HERE + '/mended'):\n"
            "        raise ZeroDivisionError('too large')\n"
            "    return x[0]\n"
        )
    with pytest.raises(RunError) as caught:
        run(load(project, **only))
    kept = done(store)
    (project / "mended").touch()
    first = run(load(project, **only)).estimate.values.ravel()
    where, *trace = str(caught.value).split("\n")
    assert where.startswith("the estimator picky failed at model linear, sigma = 0.5, n = 15, repl")
    assert first[int(where.split()[-1].rstrip(":"))] > 0.9
    assert kept >= np.argmax(first > 0.9) > 0
    assert trace[1].endswith("in picky") and "raise ZeroDivisionError" in trace[2]
    assert trace[3] == "ZeroDivisionError: too large"
    assert 'on_error = "record"' in trace[4] and "--redo" in trace[4]


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"models": {"name": lambda n, sigma, rng: None, "true_xi": 0}}, r"must return \(x, y\)"),
        (
            {"models": {"name": lambda n, s, rng: ([1], [2]), "true_xi": 0}},
            "must return n = 9 pairs",
        ),
        ({"models": lambda n, sigma, rng: sys.exit(3)}, "replication 0:(.|\n)*SystemExit"),
        ({"models": lambda n, s, rng: rng.random((2, min(n, 9)))}, "state `true_xi`"),
        ({"estimators": lambda x, y, rng: None}, "must return one number"),
        ({"intervals": lambda x, y, estimator, level, rng: 1.0}, r"must return \(low, high\)"),
        ({"intervals": lambda x, y, estimator, level, rng: (1, 0)}, "1.0 > 0.0"),
    ],
)
def test_wrong_returns_name_their_cause(run, entry, cause):
    with pytest.raises(RunError, match=cause):
        run({"models": 1, "sigma": 1, "n": 9, "replications": 5} | entry)


def test_code_that_never_stored_anything_can_be_mended_in_place(project, run, store):
    only = {"models": {"name": "mine.py:funnel", "true_xi": 0}}
    edit(project / "mine.py", "rng.normal", "rng.nomral")
    with pytest.raises(RunError, match="nomral"):
        run(load(project, **only))
    edit(project / "mine.py", "rng.nomral", "rng.normal")
    run(load(project, **only))
    assert_holds_study(store, load(project, **only))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("def funnel", "def funel", "has no 'funnel'. Did you mean 'funel'"),
        ("SCALE = 2.0", "SCALE = 1 / 0", "failed at line 7: ZeroDivisionError"),
        ("SCALE = 2.0", "SCALE = = 2", "SyntaxError.*line 7"),
        (
            "    return SCALE",
            "    import os, helpers\n    return SCALE",
            "your module helpers when",
        ),
    ],
)
def test_a_file_that_does_not_load_is_bad_input(project, old, new, cause):
    edit(project / "mine.py", old, new)
    with pytest.raises(InputError, match=cause):
        load(project)


@pytest.mark.parametrize(
    "estimator",
    [
        lambda x, y, rng: rng.random(),
        lambda x, y, random: (lambda: random.random())(),
        lambda x, y, rng: max(rng.random() for _ in range(1)),
        lambda x, y, rng: locals()["r" + "ng".lower()].random(),
        lambda *arguments: arguments[2].random(),
        functools.partial(lambda first, x, y, rng: rng.random(), 0),
    ],
)
def test_each_replication_gets_its_own_rng_however_the_code_reaches_it(estimator):
    study = Study(models=8, n=5, estimators=estimator)
    source = Source(0, study.models[0], None, 5)
    generators = batch.generators(source.seeds(0, 40), batch.STREAMS["estimator"])
    [values] = replicate(source, [study.estimators], 0, 40).values[0]
    assert_array_equal(values, [rng.random() for rng in generators])
