"""Kubernetes cannot run here. What is rendered for it is checked, and run by hand."""

import contextlib
import dataclasses
import http.server
import json
import sys
import threading
import urllib.parse
import urllib.request
from pathlib import Path

import pytest

from pipeline.clusters import config
from pipeline.clusters.config import Range
from pipeline.commands.template import templates


def template(services, **changes):
    for name in config.KINDS["kubernetes"].needs:
        services.need_module(name)
    from pipeline.clusters.launchers import kubernetes

    return kubernetes, dataclasses.replace(config.read(templates()["kubernetes"]), **changes)


def containers(resource):
    return [resource["spec"][role]["spec"]["containers"][0] for role in ("scheduler", "worker")]


@pytest.mark.parametrize(("workers", "replicas"), [(16, 16), (Range(2, 9), 2)])
def test_the_kubernetes_template_renders_a_cluster_with_tls(services, workers, replicas):
    kubernetes, file = template(services, workers=workers)
    resource = kubernetes.cluster_spec(kubernetes.checked(file))
    spec, (scheduler, worker) = resource["spec"], containers(resource)
    assert (spec["worker"]["replicas"], spec["idleTimeout"]) == (replicas, 600)
    assert scheduler["image"] == worker["image"] == file.options["image"]
    assert worker["args"][:2] == ["dask", "worker"]
    places = json.loads(scheduler["args"][-1])["opts"]
    listeners = [*zip(places["protocol"], places["host"], places["port"], strict=True)]
    assert listeners == [("tls", "0.0.0.0", 8789), ("tcp", "127.0.0.1", 8786)]
    address = f"tls://{resource['metadata']['name']}-scheduler:8789"
    assert {"name": "DASK_SCHEDULER_ADDRESS", "value": address} in worker["env"]
    assert 8789 in [port["port"] for port in spec["scheduler"]["service"]["ports"]]
    assert "PRIVATE KEY" not in json.dumps(resource)


@pytest.mark.slow
def test_the_pods_commands_run_a_study_as_plain_processes(lab, certificates):
    kubernetes, file = template(lab)
    secret = {key: Path(path).read_text() for key, path in certificates()._asdict().items()}
    scheduler, worker = containers(kubernetes.cluster_spec(kubernetes.checked(file)))
    secure, plain, web = lab.free_port(), lab.free_port(), lab.free_port()

    def start(container, *more, **changes):
        """Later flags replace the pod's addresses by this test's own."""
        env = {
            entry["name"]: entry.get("value") or secret[entry["valueFrom"]["secretKeyRef"]["key"]]
            for entry in container["env"]
        }
        return lab.module(*container["args"], *more, env=env | changes)

    server = json.loads(scheduler["args"][-1])
    server["opts"] |= {"host": ["127.0.0.1"] * 2, "port": [secure, plain]}
    server["opts"]["dashboard_address"] = f"127.0.0.1:{web}"
    start(scheduler, "--spec", json.dumps(server)).says("Scheduler at")
    start(worker, "--host", "127.0.0.1", DASK_SCHEDULER_ADDRESS=f"tls://127.0.0.1:{secure}")
    lab.run("--scheduler", f"tcp://127.0.0.1:{plain}").ends()
    lab.assert_same_as_local()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for route in ("health", "api/v1/check_idle", "api/v1/adaptive_target"):  # the operator's
        with direct.open(f"http://127.0.0.1:{web}/{route}") as response:
            assert response.status == 200


def test_without_tls_the_scheduler_has_a_command_that_exists(services):
    kubernetes, file = template(services, tls=False)
    scheduler, _ = containers(kubernetes.cluster_spec(kubernetes.checked(file)))
    assert scheduler["args"][:2] == ["dask", "scheduler"]  # which test_joining.py runs


def kubeconfig(lab, port):
    """The variables that lead to a Kubernetes on this port, and to no other."""
    lab.need_module("dask_kubernetes")
    settings = {
        "current-context": "c",
        "contexts": [{"name": "c", "context": {"cluster": "c", "user": "u"}}],
        "clusters": [{"name": "c", "cluster": {"server": f"http://127.0.0.1:{port}"}}],
        "users": [{"name": "u", "user": {"token": "dummy"}}],
    }
    (lab.folder / "kubeconfig").write_text(json.dumps(settings))
    return {"KUBECONFIG": str(lab.folder / "kubeconfig"), "NO_PROXY": "*", "no_proxy": "*"}


def run_on_kubernetes(lab, port):
    return lab.without_own_code().run(
        "--cluster", templates()["kubernetes"], env=kubeconfig(lab, port)
    )


@contextlib.contextmanager
def stand_in(known):
    """An API server with a fixed reply for each path that it knows. It notes those requests."""
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            code, reply = 404, {"kind": "Status", "message": "not found"}
            if self.path.startswith("/version"):
                code, reply = 200, {"major": "1", "minor": "33", "gitVersion": "v1.33.0"}
            for path in known:
                if path in self.path:
                    requests.append((self.command, self.path, json.loads(body or "{}")))
                    code, reply = 200, known[path] or json.loads(body or "{}")
            self.send_response(code)
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

        do_GET = do_POST = do_DELETE = answer

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port, requests
        finally:
            server.shutdown()


@pytest.mark.slow
def test_a_kubernetes_that_is_down_is_an_error(lab):
    output = run_on_kubernetes(lab, lab.free_port()).ends(1)
    assert "connect" in output.partition("the kubernetes cluster did not start")[2].lower()


@pytest.mark.slow
def test_a_kubernetes_without_the_operator_is_an_error_and_keeps_no_secret(lab):
    with stand_in({"/secrets": None}) as (port, requests):
        output = run_on_kubernetes(lab, port).ends(1)
    assert "Is the Dask operator installed?" in output
    assert [verb for verb, _, _ in requests] == ["POST", "DELETE"]
    assert set(requests[0][2]["stringData"]) == {"ca_file", "cert", "key"}


def test_the_pod_of_a_silent_worker_is_found_by_its_address_and_deleted(lab):
    script = """
import asyncio
from pipeline.clusters.launchers.kubernetes import delete_pod
asyncio.run(delete_pod("ours", "lab", "tls://127.0.0.9:4000"))
"""
    pods = {"items": [{"metadata": {"name": "sick", "namespace": "lab"}}], "metadata": {}}
    with stand_in({"/pods": pods}) as (port, requests):
        lab.spawn(sys.executable, "-c", script, env=kubeconfig(lab, port)).ends()
    (_, asked, _), deleted = requests
    assert "status.podIP=127.0.0.9" in urllib.parse.unquote(asked)
    assert "dask.org/cluster-name=ours" in urllib.parse.unquote(asked)
    assert deleted[:2] == ("DELETE", "/api/v1/namespaces/lab/pods/sick")


def test_the_dockerfile_copies_what_the_wheel_is_built_from():
    lines = [line.split() for line in templates()["Dockerfile"].read_text().splitlines()]
    copied = {name for line in lines if line[:1] == ["COPY"] for name in line[1:-1]}
    assert copied >= {"pyproject.toml", "xicalc", "pipeline", "cluster"}
    assert all((Path(__file__).parents[4] / name).exists() for name in copied)
