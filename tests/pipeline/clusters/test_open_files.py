"""The limit on open files is raised, and a cluster that cannot fit is refused before it starts."""

import resource
import subprocess

import pytest

from pipeline import InputError
from pipeline.clusters import open_files
from pipeline.clusters.config import ClusterFile, Range


def run_after(lab, ulimit, *arguments):
    return lab.run(*arguments, prefix=["sh", "-c", f'ulimit {ulimit} && exec "$@"', "sh"])


@pytest.fixture
def mac(monkeypatch):
    """Limits as macOS has them: none that is hard, and a ceiling that it does not tell."""
    limits = [256, resource.RLIM_INFINITY]

    def set_limits(_, new):
        if new[0] > 2000:
            raise ValueError("current limit exceeds maximum limit")
        limits[:] = new

    monkeypatch.setattr(resource, "getrlimit", lambda _: tuple(limits))
    monkeypatch.setattr(resource, "setrlimit", set_limits)
    monkeypatch.setattr("psutil.Process.num_fds", lambda _: 5)
    return limits


@pytest.mark.slow
def test_a_low_soft_limit_is_raised(lab):
    run_after(lab, "-Sn 30", "--workers", 2).ends()
    lab.assert_same_as_local()


def test_a_low_hard_limit_is_told_before_a_store_is_made(lab):
    output = run_after(lab, "-n 128", "--workers", 20).ends(2)
    assert "this system allows 128" in output
    assert "Ask for at most" in output
    assert not lab.store.exists()


def test_the_limit_is_raised_as_far_as_a_mac_lets_it(mac):
    assert open_files.fitted(ClusterFile(workers=100)) == ClusterFile(workers=100)
    assert 1500 <= mac[0] <= 2000


def test_a_queue_is_refused_or_kept_to_whole_jobs_that_fit(mac):
    options = {"processes": 16}
    with pytest.raises(InputError, match="needed for 1,000 workers"):
        open_files.fitted(ClusterFile("slurm", 1000, options=options))
    file = open_files.fitted(ClusterFile("slurm", Range(0, 1000), options=options))
    assert file.workers.maximum in range(352, 500, 16)
    assert file.notice.startswith(f"Using at most {file.workers.maximum} workers")


def test_the_default_number_of_workers_is_lowered_to_fit(mac, monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 512)
    assert 100 < open_files.fitted(ClusterFile()).workers < 170


@pytest.mark.parametrize(
    ("soft", "hard", "expected"), [(64, 999, 184), (64, 99, 99), (500, 999, 500)]
)
def test_a_job_script_raises_its_own_limit_and_never_lowers_it(soft, hard, expected):
    script = f"ulimit -Sn {soft}; ulimit -Hn {hard}; {open_files.shell_line(10)}; ulimit -Sn"
    assert int(subprocess.run(["sh", "-c", script], capture_output=True).stdout) == expected
