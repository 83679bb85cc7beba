"""Cluster files and options are checked before anything starts."""

import sys

import pytest
from sweeps import in_process

from pipeline import InputError
from pipeline.clusters import config, joining, prepare
from pipeline.clusters.config import ClusterFile, Range
from pipeline.commands.template import templates


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "cluster.yaml").write_bytes(text.encode(encoding))
        return tmp_path / "cluster.yaml"

    return save


@pytest.mark.parametrize("kind", config.KINDS)
def test_each_template_is_of_its_kind_and_has_tls_if_it_leaves_the_machine(kind):
    file = config.read(templates()[kind])
    assert (file.kind, file.tls) == (kind, kind != "laptop")


@pytest.mark.parametrize("kind", config.KINDS)
def test_the_options_that_a_template_comments_out_are_real(kind, saved, services, monkeypatch):
    for name in config.KINDS[kind].needs:
        services.need_module(name)
    monkeypatch.setattr("shutil.which", lambda command: command)
    text = (
        templates()[kind].read_text().replace("# options:", "options:").replace("\n#   m", "\n  m")
    )
    text = text.replace("\n#   d", "\n  d").replace("  # The first", "# The first")
    file = saved(text.replace("\n  # ", "\n  "))
    assert len(config.read(file).options) > len(config.read(templates()[kind]).options)
    assert callable(prepare(file))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_read_as_people_save_it(saved, encoding):
    lines = [
        "Kind: SLURM",
        "WORKERS: {Maximum: '8'}",
        "Options:",
        "\tJob-Name:\t\u201cé\u201d",
        "\twalltime:\xa012:00:00",
        "\taccount: 0123",
        "\tqueue:",
    ]
    options = {"job_name": "é", "walltime": "12:00:00", "account": "0123"}
    expected = ClusterFile("slurm", Range(0, 8), True, options)
    assert config.read(saved("\r\n".join(lines), encoding)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "`kind` is missing"),
        ("- slurm", "must hold lines of `key: value`"),
        ("kind: [", "not valid YAML at line 1"),
        ("kind: !!python/name:os.system", "not valid YAML"),
        ("kind: slrum", "Did you mean 'slurm'"),
        ("kind: lsf", "job array of `xicalc run --part K/N`"),
        ("kind: laptop\nkind: ssh", "line 2: 'kind' is given twice"),
        ("kind: laptop\nKind: ssh", "'kind' is given twice"),
        ("kind: laptop\nworker: 2", "Did you mean 'workers'"),
        ("kind: slurm\nmemory: 2GB", "go under `options`"),
        ("kind: laptop\nworkers: 0", "workers must be from 1"),
        ("kind: laptop\nworkers: 2.5", "workers must be from 1"),
        ("kind: laptop\nworkers: yes", "workers must be from 1"),
        ("kind: laptop\nworkers: {minimum: 1}", "needs a `maximum`"),
        ("kind: laptop\nworkers: {minimum: 3, maximum: 2}", "maximum must be from 3"),
        ("kind: laptop\nworkers: {maximum: 2, target_duration: 0}", "a time such as"),
        ("kind: laptop\ntls: maybe", "tls must be true, false"),
        ("kind: laptop\ntls: {ca_file: gone.pem}", "cannot read the TLS ca_file"),
        ("kind: laptop\ntls: {ca_file: cluster.yaml}", "not a PEM file"),
        ("kind: laptop\noptions: {memory_limt: 1GB}", "Did you mean 'memory_limit'"),
        ("kind: laptop\noptions: {n_workers: 2}", "goes in `workers`"),
        ("kind: laptop\noptions: {host: 0.0.0.0}", "127.0.0.1 only"),
        ("kind: laptop\noptions: {dashboard_address: ':8787'}", "127.0.0.1 only"),
        ("kind: laptop\noptions: {scheduler_kwargs: {interface: eth0}}", "127.0.0.1 only"),
        ("kind: ssh", "needs `hosts`"),
        ("kind: ssh\noptions: {hosts: a, connect_options: {usrname: b}}", "mean 'username'"),
        ("kind: ssh\noptions: {hosts: a, worker_options: {threads: 2}}", "mean 'nthreads'"),
        ("kind: ssh\noptions: {hosts: [a, b], remote_python: [c]}", "one entry for each"),
        ("kind: slurm\noptions: {cores: 1}", "`cores` and `memory`"),
        ("kind: slurm\noptions: {cores: 1, memory: 16}", "as in 16GB"),
        ("kind: slurm\noptions: {cores: 1, memory: lots}", "lots"),
        ("kind: slurm\noptions: {waltime: 5}", "Did you mean 'walltime'"),
        ('kind: pbs\noptions: {cores: 1, memory: 1GB, queue: "a\\nb"}', "must be one line"),
        ("kind: kubernetes", "needs an `image`"),
        ("kind: kubernetes\noptions: {image: a, name: Not_This}", "Not_This"),
        ("kind: kubernetes\noptions: {custom_cluster_spec: {a: 1}}", "not make a DaskCluster"),
    ],
)
def test_a_mistake_is_named_with_its_file(saved, services, text, message):
    for kind, launcher in config.KINDS.items():
        for name in launcher.needs if f"kind: {kind}" in text else ():
            services.need_module(name)
    with pytest.raises(InputError) as raised:
        prepare(saved(text))
    assert message in str(raised.value)
    assert "cluster.yaml" in str(raised.value)


def test_a_key_of_another_certificate_is_refused(saved, certificates):
    mixed = certificates()._replace(key=certificates("other").key)
    with pytest.raises(InputError, match="key must belong to the certificate"):
        prepare(saved(f"kind: laptop\ntls: {mixed._asdict()}"))


@pytest.mark.parametrize(
    ("kind", "extra"),
    [("slurm", "jobqueue"), ("pbs", "jobqueue"), ("ssh", "ssh"), ("kubernetes", "kubernetes")],
)
def test_a_missing_extra_is_named_with_its_command(kind, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, config.KINDS[kind].needs[0], None)
    with pytest.raises(InputError, match=rf"pip install '\.\[{extra}\]'"):
        prepare(templates()[kind])


def test_a_machine_without_sbatch_is_refused_before_a_store_is_made(lab):
    lab.need_module("dask_jobqueue")
    words = "run", lab.study, "--store", lab.store, "--cluster", templates()["slurm"]
    refusal = in_process(*words, code=2, env={"PATH": str(lab.folder)}).stderr
    assert "there is no `sbatch` here" in refusal
    assert not lab.store.exists()


@pytest.mark.parametrize(
    ("programs", "variable", "is_refused"),
    [
        (["qsub", "qconf"], "UNRELATED", True),
        (["qsub"], "SGE_ROOT", True),  # a site's wrapper
        (["qsub", "pbsnodes"], "SGE_ROOT", False),  # left over from the site's earlier system
    ],
)
def test_pbs_is_told_from_grid_engine(
    services, tmp_path, monkeypatch, programs, variable, is_refused
):
    services.need_module("dask_jobqueue")
    for name in programs:
        (tmp_path / name).touch(mode=0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv(variable, "/opt/sge")
    if is_refused:
        with pytest.raises(InputError, match=r"Grid Engine, not PBS.*--part K/N"):
            prepare(templates()["pbs"])
    else:
        assert callable(prepare(templates()["pbs"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "a.yaml", "scheduler": "127.0.0.1:1"}, "Give one of them"),
        ({"workers": 2, "scheduler": "127.0.0.1:1"}, "cannot resize"),
        ({"workers": 0}, "workers must be from 1"),
        ({"cluster": "absent.yaml"}, "cannot read the cluster file"),
        ({"scheduler": ""}, "HOST:PORT"),
        ({"scheduler": "http://127.0.0.1:8787"}, "HOST:PORT"),
        ({"scheduler": "127.0.0.1:port"}, "HOST:PORT"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        prepare(**options)


def test_an_address_is_completed():
    assert joining.checked(" 127.0.0.1 ") == "tcp://127.0.0.1:8786"
    assert joining.checked("TCP://[::1]:9000/") == "tcp://[::1]:9000"
