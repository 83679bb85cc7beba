"""A sweep on several hosts, over TLS and slow links, while hosts are cut off and come back."""

import sys

import psutil
import pytest
from daemons import start_slurm, start_sshd
from hosts import Network

import pipeline

pytestmark = pytest.mark.slow

NODES = ["node1", "node2", "node3", "node4"]
DELAY_MS = 5
ROUND_TRIP = """
import socket, sys, time
start = time.monotonic()
socket.socket().connect_ex((sys.argv[1], 9))  # which is refused at once
print(1000 * (time.monotonic() - start))
"""


@pytest.fixture
def network(lab):
    network = Network(lab, ["login", *NODES], DELAY_MS)
    for name in NODES:
        command = [sys.executable, "-c", ROUND_TRIP, network.hosts[name].address]
        milliseconds = float(lab.spawn(*network.hosts["login"].prefix, *command).ends())
        assert milliseconds > 3 * DELAY_MS  # there and back are four delays, less the jitter
    return network


def pythons_on(hosts):
    pythons = [p for p in psutil.process_iter(["name"]) if p.info["name"].startswith("python")]
    return [process for process in pythons if any(host.has(process) for host in hosts)]


def over_ssh(lab, login, nodes):
    """The options of the cluster file, and a function that tells if a job has been replaced."""
    hosts = [login, *nodes]
    logins = [start_sshd(lab, host.address, host.prefix).login for host in hosts]
    logins = [login | {"connect_timeout": 5} for login in logins]
    options = {"hosts": [host.address for host in hosts], "connect_options": logins}
    return options, lambda run: "Some workers did not start, and will be tried again" in run.output


def over_slurm(lab, login, nodes):
    slurm = start_slurm(lab, login, nodes, cores=1)
    lab.env |= slurm.env
    return {"cores": 1, "memory": "2GB"}, lambda run: slurm.jobs("PENDING")


@pytest.mark.parametrize(("kind", "start"), [("ssh", over_ssh), ("slurm", over_slurm)])
def test_a_host_that_was_cut_off_comes_back_and_finishes_the_sweep(lab, network, kind, start):
    login, *nodes = network.hosts.values()
    options, is_replaced = start(lab, login, nodes)
    options["scheduler_options"] = {"host": login.address}
    file = lab.cluster_file(kind=kind, workers=len(nodes), options=options)
    lab.hold()
    run = lab.run("--cluster", file, prefix=login.prefix, is_impatient=True)
    run.says("4 workers")
    worker = lab.held(run)[0]
    assert any(word.startswith(f"tls://{login.address}") for word in worker.parent().cmdline())
    [sick] = [node for node in nodes if node.has(worker)]

    network.cut_off(sick.name)
    run.says("has gone silent")
    assert f"tls://{sick.address}" in run.output
    run.until(lambda: is_replaced(run), "the job was replaced")
    network.heal(sick.name)
    lab.all_end([worker])

    others = [node for node in nodes if node is not sick]
    for node in others:  # until the run is over, so only the healed host can finish it
        network.cut_off(node.name)
    lab.release()
    run.ends()
    assert not pipeline.verify(lab.store).damaged
    lab.assert_same_as_local()

    for node in others:
        network.heal(node.name)
    lab.wait_for(lambda: not pythons_on(nodes), "no process was left", lambda: pythons_on(nodes))


CLOSING = """
import os, sys, time, pipeline
with pipeline.start_cluster(sys.argv[1]) as client:
    client.wait_for_workers(1)
    print("connected", flush=True)
    while not os.path.exists("cut off"):
        time.sleep(0.05)
    undeliverable = client.submit(len, os.urandom(5_000_000))
    while not any(client.processing().values()):
        time.sleep(0.05)
"""


def test_a_cluster_closes_although_a_task_cannot_be_delivered(lab):
    network = Network(lab, ["login", "node"])
    login, node = network.hosts.values()
    options = over_ssh(lab, login, [node])[0] | {"scheduler_options": {"host": login.address}}
    file = lab.cluster_file(kind="ssh", options=options)
    patient = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "1h"}  # so that a wait would not end
    run = lab.spawn(*login.prefix, sys.executable, "-c", CLOSING, file, env=patient)
    run.says("connected")
    network.cut_off("node")
    (lab.folder / "cut off").touch()
    run.ends()
