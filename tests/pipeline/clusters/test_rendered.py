"""PBS and Kubernetes cannot run here. What is rendered for them is checked, and run by hand."""

import contextlib
import dataclasses
import http.server
import json
import shlex
import sys
import threading
import urllib.parse
import urllib.request
from pathlib import Path

import pytest

from pipeline.clusters import config
from pipeline.clusters.config import Range
from pipeline.commands.template import templates

# Stand-ins with the output formats of PBS. A job is a file, and runs when the test says so.
QSUB = '#!/bin/sh\ncp "$1" "$QUEUE/41.job" && echo 41.server\n'
QDEL = '#!/bin/sh\nrm -f "$QUEUE/$1.job"\ntouch "$QUEUE/cancelled"\n'
QSTAT = """#!/bin/sh
echo 'Job id            Name             User              Time Use S Queue'
echo '----------------  ---------------- ----------------  -------- - -----'
echo >> "$QUEUE/asked"
[ "$(wc -l < "$QUEUE/asked")" -lt 3 ] ||  # it answers from a cache, which at first lacks the job
    echo '41.server         xicalc           me                       0 Q workq'
touch "$QUEUE/$(wc -l < "$QUEUE/asked").asked"
"""


def template(services, kind, **changes):
    from pipeline.clusters import _launcher

    for name in config.KINDS[kind].needs:
        services.need_module(name)
    file = dataclasses.replace(config.read(templates()[kind]), **changes)
    return _launcher(file), file


def test_the_pbs_template_renders_its_resources(services, monkeypatch):
    jobqueue, file = template(services, "pbs")
    monkeypatch.setattr("shutil.which", lambda command: command)
    lines = jobqueue.job_script(jobqueue.checked(file)).splitlines()
    assert {"#PBS -l select=1:ncpus=16:mem=30GB", "#PBS -l walltime=01:00:00"} <= set(lines)
    command = shlex.split(lines[-1])
    assert command[:3] == [sys.executable, "-m", "distributed.cli.dask_worker"]
    assert "--nthreads 1 " in lines[-1]
    assert "--nworkers 16 " in lines[-1]


@pytest.mark.slow
def test_a_job_that_qstat_lists_late_is_kept_and_its_script_runs_a_worker(lab):
    lab.need_module("dask_jobqueue")
    queue = lab.folder / "queue"
    queue.mkdir()
    for name, text in {"qsub": QSUB, "qdel": QDEL, "qstat": QSTAT}.items():
        (queue / name).write_text(text)
        (queue / name).chmod(0o755)
    options = {"cores": 1, "memory": "2GB", "scheduler_options": {"host": "127.0.0.1"}}
    options["worker_extra_args"] = ["--lifetime 55m"]
    file = lab.cluster_file(kind="pbs", options=options)
    run = lab.run("--cluster", file, env={"PATH": f"{queue}:/usr/bin:/bin", "QUEUE": str(queue)})
    run.until((queue / "3.asked").exists, "it asked about its job")
    assert not (queue / "cancelled").exists()
    script = (queue / "41.job").read_text()
    assert "tls://127.0.0.1" in script
    job = lab.spawn("bash", "-c", script)
    assert "did not start" not in run.ends()
    lab.assert_same_as_local()
    assert not (queue / "41.job").exists()
    lab.all_end(job.family())


def containers(resource):
    return [resource["spec"][role]["spec"]["containers"][0] for role in ("scheduler", "worker")]


@pytest.mark.parametrize(("workers", "replicas"), [(16, 16), (Range(2, 9), 2)])
def test_the_kubernetes_template_renders_a_cluster_with_tls(services, workers, replicas):
    kubernetes, file = template(services, "kubernetes", workers=workers)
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
    kubernetes, file = template(lab, "kubernetes")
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
    kubernetes, file = template(services, "kubernetes", tls=False)
    scheduler, _ = containers(kubernetes.cluster_spec(kubernetes.checked(file)))
    assert scheduler["args"][:2] == ["dask", "scheduler"]  # which test_scheduler.py runs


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
    return lab.run("--cluster", templates()["kubernetes"], env=kubeconfig(lab, port))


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

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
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
    assert all((Path(__file__).parents[3] / name).exists() for name in copied)
