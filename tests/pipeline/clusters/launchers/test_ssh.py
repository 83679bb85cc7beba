"""SSH clusters, against a private sshd with throwaway keys."""

import signal
import sys
from pathlib import Path

import pytest
from daemons import start_sshd

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def sshd(services):
    return start_sshd(services)


def cluster_file(lab, sshd, workers=None, hosts=2, **options):
    usual = {"hosts": ["127.0.0.1"] * hosts, "connect_options": sshd.login}
    return lab.cluster_file(kind="ssh", workers=workers, options=usual | options)


def test_a_lost_session_is_replaced_and_odd_paths_stay_text(lab, sshd):
    odd = lab.folder / """it's a "$HOME" `id`"""
    odd.mkdir()
    (odd / "venv").symlink_to(sys.prefix)
    python = str(odd / "venv" / "bin" / Path(sys.executable).name)
    options = {"remote_python": python, "worker_options": {"local_directory": str(odd)}}
    lab.hold()
    run = lab.run("--cluster", cluster_file(lab, sshd, **options))
    [worker] = lab.held(run)
    remote = sshd.family()[1:]
    assert any(word.startswith("tls://127.0.0.1") for word in worker.parent().cmdline())
    assert worker.environ()["MALLOC_MMAP_THRESHOLD_"] == str(1 << 25)
    assert {address.ip for address in lab.listeners(remote)} == {"127.0.0.1"}
    assert "PRIVATE KEY" not in str([process.cmdline() for process in remote])
    worker.parent().kill()
    lab.all_end([worker])
    lab.release()
    assert "Starting others in their place" in run.ends()
    lab.assert_same_as_local()
    assert (odd / "dask-scratch-space").is_dir()
    lab.all_end(remote + sshd.family()[1:])


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_scheduler_and_workers_end_with_the_client(lab, sshd, number):
    lab.hold("at once")
    run = lab.run("--cluster", cluster_file(lab, sshd, {"maximum": 2, "target_duration": 1}))
    workers = lab.held(run, 2)
    remote = sshd.family()[1:]
    run.process.send_signal(number)
    run.ends(143 if number == signal.SIGTERM else -number)
    lab.all_end(workers + remote)


@pytest.mark.parametrize("what", ["worker", "nanny"])
def test_a_frozen_worker_is_replaced_and_does_not_hold_up_the_end(lab, sshd, what):
    assert lab.replace_frozen(cluster_file(lab, sshd, 2), 2, what) == 1
    lab.all_end(sshd.family()[1:])


def test_a_host_that_refuses_does_not_stop_the_others(lab, sshd):
    logins = [sshd.login, sshd.login, sshd.login | {"port": lab.free_port()}]
    lab.hold()
    run = lab.run("--cluster", cluster_file(lab, sshd, hosts=3, connect_options=logins))
    run.says("Some workers did not start")
    run.says("SSH to 127.0.0.1 failed: [Errno 111] Connect call")
    lab.release()
    run.ends()
    lab.assert_same_as_local()


@pytest.mark.parametrize("fault", ["key", "python", "the workers' python"])
def test_what_keeps_the_cluster_from_starting_is_told(lab, sshd, fault):
    stranger = [sshd.stranger]
    options, expected = {
        "key": ({"connect_options": sshd.login | {"client_keys": stranger}}, "Permission denied"),
        "python": ({"remote_python": "/no/python"}, "/no/python"),
        "the workers' python": ({"remote_python": [sys.executable, "/no/python"]}, "/no/python"),
    }[fault]
    output = lab.without_own_code().run("--cluster", cluster_file(lab, sshd, **options)).ends(1)
    assert expected in output.partition("SSH to 127.0.0.1 failed")[2]
