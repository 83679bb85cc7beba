"""`--scheduler`, against `dask scheduler` and `dask worker` as processes of their own."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pipeline
import xicalc

TLS = "DASK_DISTRIBUTED__COMM__TLS__"
PRIVATE = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, lab, keys=None):
        self.lab, self.flags = lab, [*PRIVATE]
        if keys:
            self.flags += ["--tls-ca-file", keys.ca_file, "--tls-cert", keys.cert]
            self.flags += ["--tls-key", keys.key]
        self.port = lab.free_port()
        self.address = f"{'tls' if keys else 'tcp'}://127.0.0.1:{self.port}"
        self.elsewhere = lab.folder / "elsewhere"
        self.elsewhere.mkdir()
        self.scheduler = lab.module("dask", "scheduler", "--port", self.port, *self.flags)
        self.scheduler.says("Scheduler at")

    def worker(self, *prefix, env=None):
        """A worker in another working directory."""
        command = [sys.executable, "-m", "dask", "worker", self.address, "--no-nanny"]
        command += ["--nthreads", 1, *self.flags]
        return self.lab.spawn(*prefix, *command, cwd=self.elsewhere, env=env)


def client_environment(keys):
    names = ("CA_FILE", "CLIENT__CERT", "CLIENT__KEY")
    return {TLS + name: path for name, path in zip(names, keys, strict=True)}


@pytest.mark.slow
def test_workers_come_late_over_tls_and_one_is_killed(lab, certificates):
    keys = certificates()
    cluster = Cluster(lab, keys)
    lab.hold()
    run = lab.run("--scheduler", f"127.0.0.1:{cluster.port}", env=client_environment(keys))
    run.says("Waiting for workers")
    first = cluster.worker()
    lab.held(run)
    first.kill()
    lab.release()
    second = cluster.worker()
    run.ends()
    lab.assert_same_as_local()  # from a relative path, and with code that no worker has
    assert not [*cluster.elsewhere.iterdir()]
    assert cluster.scheduler.process.poll() is None
    assert second.process.poll() is None
    assert f"Registered to: {cluster.address}" in " ".join(second.output.split())


@pytest.mark.slow
@pytest.mark.parametrize("is_late", [False, True])
def test_a_worker_with_another_version_is_named(lab, is_late):
    other = lab.folder / "other"
    for package in (xicalc, pipeline):
        shutil.copytree(package.__path__[0], other / package.__name__)
    with (other / "xicalc" / "__init__.py").open("a") as file:
        file.write("__version__ = '0.0.other'\n")
    cluster = Cluster(lab)
    lab.hold("at once")
    run = lab.run("--scheduler", cluster.address)
    if is_late:
        cluster.worker()
        lab.held(run)
    cluster.worker(env={"PYTHONPATH": str(other)})
    if is_late:
        run.says("gets no more tasks")
    lab.release()
    output = run.ends(0 if is_late else 1)
    assert "has xicalc 0.0.other" in output
    assert "Install the same version" in output
    assert pipeline.status(lab.store)["complete"] == is_late


def test_a_worker_that_cannot_see_the_store_sends_its_results(lab):
    [unshare] = lab.need("unshare")
    private = [unshare, "--map-root-user", "--mount"]
    if subprocess.run([*private, "true"], capture_output=True).returncode:
        lab.lack("this machine allows no private mounts")
    shared, own_disk = lab.folder / "shared", lab.folder / "own disk"
    shared.mkdir()
    own_disk.mkdir()
    cluster = Cluster(lab)
    script = 'mount --bind "$1" "$2" && shift 2 && exec "$@"'
    cluster.worker(*private, "sh", "-c", script, "sh", own_disk, shared)
    lab.run("--scheduler", cluster.address, store=shared / "out.zarr").ends()
    lab.assert_same_as_local(shared / "out.zarr")
    assert not [*own_disk.iterdir()]


@pytest.mark.slow
def test_a_scheduler_that_dies_ends_the_run(lab):
    cluster = Cluster(lab.without_own_code())
    run = lab.run("--scheduler", cluster.address)
    run.says("Waiting for workers")
    cluster.scheduler.kill()
    assert "scheduler" in run.ends(1).partition("error: ")[2]


@pytest.mark.slow
def test_what_is_wrong_with_a_connection_is_told(lab, certificates):
    keys, strangers = certificates(), certificates("strangers")
    cluster = Cluster(lab.without_own_code(), keys)
    nobody = lab.run("--scheduler", f"127.0.0.1:{lab.free_port()}", store="a")
    plain = lab.run("--scheduler", f"127.0.0.1:{cluster.port}", store="b")
    untrusted = lab.run("--scheduler", cluster.address, env=client_environment(strangers))
    keyless = lab.run("--scheduler", cluster.address, store="c")
    assert "cannot reach a scheduler" in nobody.ends(1)
    assert "If it uses TLS" in plain.ends(1)
    assert "certificate" in untrusted.ends(1)
    assert f"{TLS}CA_FILE" in keyless.ends(2)
    assert not Path(lab.folder, "c").exists()
