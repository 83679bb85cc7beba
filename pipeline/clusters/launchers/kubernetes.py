"""Pods on Kubernetes, through the Dask operator.

`KubeCluster` and the operator speak only plain TCP to a scheduler. So with TLS the scheduler
listens twice: with TLS for the workers, and plainly on its pod's loopback. The client gets there
by port forwarding, which Kubernetes authenticates and encrypts.
"""

import asyncio
import contextlib
import copy
import dataclasses
import functools
import json
import urllib.parse
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import kr8s.asyncio
from dask_kubernetes.exceptions import ValidationError
from dask_kubernetes.operator import KubeCluster, make_cluster_spec
from dask_kubernetes.operator.validation import validate_cluster_name
from kr8s import ServerError
from kr8s.objects import Secret, new_class

from pipeline.clusters import config, dask_settings
from pipeline.clusters.config import Certificates, ClusterFile, Range
from pipeline.clusters.launcher_state import State
from pipeline.clusters.launchers import tls
from pipeline.clusters.launchers.upkeep import replacer
from pipeline.errors import InputError, RunError
from pipeline.settings.yaml_file import LimitedLoader, read_yaml

TLS_PORT = 8789
_START_SECONDS = 600
_IDLE_SECONDS = 600
_IN_SPEC = ("image", "resources", "env", "worker_command", "scheduler_service_type", "idle_timeout")
_SCHEDULER_ENVIRONMENT = {
    # The operator asks these routes whether the cluster is idle, and how many workers it wants.
    "DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES": str(
        ["distributed.http.health", "distributed.http.scheduler.api"]
    ),
    # A sweep has two tasks a thread in flight. With this, the workers double while that lasts.
    "DASK_DISTRIBUTED__ADAPTIVE__TARGET_DURATION": "100ms",
}


def checked(file: ClusterFile) -> ClusterFile:
    names = config.parameters(KubeCluster) - {"jupyter", "create_mode", "shutdown_on_close"}
    options = config.known(file.options, names, "option")
    custom = options.get("custom_cluster_spec")
    if isinstance(custom, str):
        options["custom_cluster_spec"] = read_yaml(Path(custom), "cluster spec", LimitedLoader)
    if not custom and "image" not in options:
        raise InputError("`options` needs an `image` with xicalc: see `xicalc template Dockerfile`")
    if file.tls and options.get("scheduler_service_type", "ClusterIP") != "ClusterIP":
        raise InputError("with TLS the client forwards a port, so the service must be a ClusterIP")
    if isinstance(file.workers, Range) and file.workers.target_duration:
        raise InputError("the Dask operator scales by itself, and takes no `target_duration`")
    file = dataclasses.replace(file, options=options)
    try:
        validate_cluster_name(cluster_spec(file)["metadata"]["name"])
    except ValidationError as error:
        raise InputError(error.message) from None
    except (LookupError, AttributeError) as error:
        raise InputError(f"the options do not make a DaskCluster resource: {error!r}") from None
    return file


def cluster_spec(file: ClusterFile) -> dict[str, Any]:
    """The DaskCluster resource for a checked file. Its TLS keys are in a Secret of its name."""
    name = f"{file.options.get('name', 'xicalc')}-{uuid.uuid4().hex[:8]}"
    given = {"worker_command": "dask worker"} | file.options
    resource = copy.deepcopy(file.options.get("custom_cluster_spec")) or make_cluster_spec(
        name, **{key: given[key] for key in _IN_SPEC if key in given}
    )
    name, spec = resource["metadata"]["name"], resource["spec"]
    # Pods outlive a client that is killed. The operator removes them once they are idle.
    spec["idleTimeout"] = given.get("idle_timeout", spec.get("idleTimeout") or _IDLE_SECONDS)
    workers = file.workers or spec["worker"].get("replicas") or 1
    spec["worker"]["replicas"] = workers.minimum if isinstance(workers, Range) else workers
    scheduler, worker = (spec[role]["spec"]["containers"][0] for role in ("scheduler", "worker"))
    for container, extra in (
        (scheduler, _SCHEDULER_ENVIRONMENT),
        (worker, dask_settings.ENVIRONMENT),
    ):
        command, *rest = container["args"]
        if command in ("dask-scheduler", "dask-worker"):  # distributed no longer ships these
            container["args"] = [*command.split("-"), *rest]
        container["env"] = [{"name": key, "value": value} for key, value in extra.items()] + [
            entry | ({"value": str(entry["value"])} if "value" in entry else {})
            for entry in container.get("env") or ()
        ]
    worker["args"] += ["--dashboard-address", dask_settings.PRIVATE_HTTP]
    if file.tls:
        _secure(name, scheduler, worker)
        port = {"name": "tls-comm", "protocol": "TCP"}
        scheduler.setdefault("ports", []).append(port | {"containerPort": TLS_PORT})
        service = spec["scheduler"]["service"]
        service["ports"].append(port | {"port": TLS_PORT, "targetPort": "tls-comm"})
    return resource


def _secure(name: str, scheduler: dict[str, Any], worker: dict[str, Any]) -> None:
    # `dask scheduler` takes only one host.
    places = {
        "protocol": ["tls", "tcp"],
        "host": ["0.0.0.0", "127.0.0.1"],
        "port": [TLS_PORT, 8786],
    }
    server = {"cls": "distributed.Scheduler", "opts": places | {"dashboard_address": ":8787"}}
    scheduler["args"] = ["dask", "spec", "--spec", json.dumps(server)]
    address = f"tls://{name}-scheduler:{TLS_PORT}"
    worker["env"].append({"name": "DASK_SCHEDULER_ADDRESS", "value": address})
    for role, container in (("SCHEDULER", scheduler), ("WORKER", worker)):
        variables = ("CA_FILE", f"{role}__CERT", f"{role}__KEY")
        container["env"] += [
            {
                "name": f"DASK_DISTRIBUTED__COMM__TLS__{variable}",
                "valueFrom": {"secretKeyRef": {"name": name, "key": key}},
            }
            for variable, key in zip(variables, Certificates._fields, strict=True)
        ]


class _Cluster(KubeCluster):
    async def _start(self) -> None:
        """Give up on an image that cannot be pulled, for which KubeCluster would wait for ever.

        The method is private, and no option does this. Should it go, only the time limit is lost.
        """
        try:
            await asyncio.wait_for(super()._start(), _START_SECONDS)
        except TimeoutError as error:
            why = str(error) or f"it was not ready in {_START_SECONDS} s. Can its image be pulled?"
            raise RunError(f"the scheduler's pod did not start: {why}") from None


def _started(options: dict[str, Any]) -> KubeCluster:
    try:
        return _Cluster(**options)
    except ServerError as error:
        is_not_found = error.response is not None and error.response.status_code == 404
        hint = " Is the Dask operator installed?" if is_not_found else ""
        raise RunError(f"Kubernetes refused the cluster: {error}.{hint}") from None


@contextlib.contextmanager
def launch(file: ClusterFile, state: State) -> Iterator[KubeCluster]:
    resource = cluster_spec(file)
    name, namespace = resource["metadata"]["name"], file.options.get("namespace")
    options = {"quiet": True} | {k: v for k, v in file.options.items() if k not in _IN_SPEC}
    options |= {"custom_cluster_spec": resource, "shutdown_on_close": True}
    with contextlib.ExitStack() as stack:
        secret = None
        if texts := tls.contents(file.tls):
            secret = Secret({"metadata": {"name": name}, "stringData": texts._asdict()}, namespace)
            secret.create()
            stack.callback(_delete, secret)
            options["port_forward_cluster_ip"] = True
        kind = new_class("DaskCluster", "kubernetes.dask.org/v1", asyncio=False)
        made = kind({"metadata": {"name": name}}, namespace)
        if made.exists():
            raise RunError(f"there is a DaskCluster named {name} already")
        stack.callback(_delete, made)  # also when it never comes up
        cluster = stack.enter_context(_started(options))
        if secret:  # so that it goes with the cluster, if this process is killed
            made.refresh()
            secret.set_owner(made)
        if isinstance(file.workers, Range):
            cluster.adapt(minimum=file.workers.minimum, maximum=file.workers.maximum)
        state.replace = replacer(cluster, functools.partial(delete_pod, name, namespace), state)
        yield cluster


async def delete_pod(cluster_name: str, namespace: str | None, address: str) -> None:
    """Delete the pod of the worker at an address. Its Deployment then makes another."""
    async for pod in kr8s.asyncio.get(
        "pods",
        namespace=namespace,
        label_selector={"dask.org/cluster-name": cluster_name, "dask.org/component": "worker"},
        field_selector={"status.podIP": urllib.parse.urlsplit(address).hostname},
    ):
        await pod.delete()


def _delete(resource: Any) -> None:
    with contextlib.suppress(Exception):  # it is gone, or an error is already on its way
        resource.delete()
