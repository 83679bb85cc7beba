"""Fixtures for real processes on 127.0.0.1, and a study that a test can hold in mid-run."""

import contextlib
import importlib.util
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import freezing
import impatient
import numpy as np
import psutil
import pytest
import yaml
from sweeps import in_process

import pipeline
from pipeline.clusters import prepare
from pipeline.commands.template import templates

PATIENCE_SECONDS = 120

STUDY = """
seed = 7
replications = 150
models = ["linear", { name = "mine.py:gated", true_xi = 0.0 }]
sigma = [0.5]
n = [20, 30]
intervals = ["normal"]
n_resamples = 20
"""

# Files in the folder GATE steer it, since no environment reaches every kind of worker.
MODEL = """
import os, pathlib, psutil, sys, time
from beside import noise

def gated(n, sigma, rng):
    gate = pathlib.Path(GATE)
    owner = psutil.Process(os.getppid()).parent()  # this process is a worker's grandchild
    if "run" in owner.cmdline():  # or the client's, which tries the model out
        return rng.random(n), noise(n, rng)
    if n == 30 and (gate / "crash").exists():
        owner.kill()
    sys.calls_so_far = getattr(sys, "calls_so_far", 0) + 1
    time.sleep(0.003)
    while (gate / "at once").exists() or ((gate / "later").exists() and sys.calls_so_far > 40):
        (gate / f"{owner.pid}.inside").touch()
        time.sleep(0.05)
    return rng.random(n), noise(n, rng)
"""


def wait_for(condition, what, explain=lambda: ""):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}\n{explain()}"
        time.sleep(0.1)
    return found


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Command:
    """A process with its output in a file."""

    def __init__(self, arguments, log, cwd, env):
        self.log = log
        with log.open("wb") as file:
            self.process = psutil.Popen(
                [*map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                cwd=cwd,
                env=os.environ | env,
                start_new_session=True,
            )

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def family(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            return [self.process, *self.process.children(recursive=True)]
        return []

    def until(self, condition, what):
        """Wait for something that must happen while this process runs."""

        def happened():
            has_ended = self.process.poll() is not None
            found = condition()
            assert found or not has_ended, f"it ended before {what}\n{self.output}"
            return found

        return wait_for(happened, what, lambda: self.output)

    def says(self, text):
        self.until(lambda: text in self.output, repr(text))

    def ends(self, code=0):
        wait_for(lambda: self.process.poll() is not None, "its end", lambda: self.output)
        assert self.process.returncode == code, self.output
        assert "Traceback" not in self.output, self.output
        return self.output

    def kill(self):
        for process in self.family():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()


class Bench:
    """A folder, and the processes that were started in it."""

    wait_for = staticmethod(wait_for)

    def __init__(self, folder):
        self.folder, self.commands, self.env = folder, [], {}
        self._exits = contextlib.ExitStack()
        #: Enters a context, which is left once the processes have ended.
        self.enter = self._exits.enter_context

    def spawn(self, *arguments, cwd=None, env=None):
        log = self.folder / f"command-{len(self.commands)}.log"
        self.commands.append(Command(arguments, log, cwd or self.folder, self.env | (env or {})))
        return self.commands[-1]

    def module(self, *arguments, **options):
        return self.spawn(sys.executable, "-m", *arguments, **options)

    def close(self):
        for command in reversed(self.commands):
            command.kill()
        self._exits.close()

    @staticmethod
    def free_port():
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            return probe.getsockname()[1]

    @staticmethod
    def listeners(processes):
        found = []
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                found += [c.laddr for c in process.net_connections() if c.status == "LISTEN"]
        return found

    @staticmethod
    def all_end(processes):
        wait_for(lambda: not any(map(is_alive, processes)), "the processes to end")

    @staticmethod
    def need(*programs):
        """The programs' paths. Without one the test skips, except in CI."""
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin:/usr/local/sbin"
        found = [shutil.which(program, path=path) for program in programs]
        if None in found:
            Bench.lack(f"{programs[found.index(None)]} is not installed")
        return found

    @staticmethod
    def need_module(name):
        if importlib.util.find_spec(name) is None:
            Bench.lack(f"the Python package {name} is not installed")

    @staticmethod
    def lack(reason):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


class Lab(Bench):
    """A bench with the study, whose own code lies where no worker can import it."""

    def __init__(self, folder, gate, expected=None):
        super().__init__(folder)
        self.gate, self.expected = gate, expected
        self.study, self.store = folder / "study" / "study.toml", folder / "out.zarr"
        self.study.parent.mkdir()
        self.study.write_text(STUDY)
        self.study.with_name("mine.py").write_text(MODEL.replace("GATE", repr(str(gate))))
        self.study.with_name("beside.py").write_text("def noise(n, rng): return rng.normal(size=n)")

    def run(self, *arguments, store="out.zarr", prefix=(), is_impatient=False, **options):
        """Start the study. `prefix` is put before the command, to run it on a host, say."""
        program = [impatient.__file__] if is_impatient else ["-m", "pipeline"]
        words = ["run", self.study, "--store", store, *arguments]
        return self.spawn(*prefix, sys.executable, *program, *words, **options)

    def without_own_code(self):
        """For a run that is to fail anyway, and would first take the time to try that code."""
        self.study.write_text('models = "bernoulli_product"\nn = 20')
        return self

    def cluster_file(self, **content):
        path = self.folder / "cluster.yaml"
        path.write_text(yaml.safe_dump(content))
        return path

    def array_script(self, name, parts):
        """A template, edited as a user would: for this study, and for a node of two cores."""
        text = templates()[name].read_text()
        edits = {"16": parts, "=8": "=1", "smp 8": "smp 1", " study.toml": " study/study.toml"}
        for old, new in edits.items():
            text = text.replace(old, str(new))
        (self.folder / "array.sh").write_text(text)
        return "array.sh"

    def parts(self):
        return sorted((self.folder / "parts").glob("*.zarr"))

    def merged(self):
        in_process("merge", *self.parts(), "--output", self.store)
        return self.store

    def hold(self, when="later"):
        """Make workers stay inside the user's function: "at once", or after some results."""
        (self.gate / when).touch()

    def held(self, run, count=1):
        """The workers whose child is inside the user's function, once there are enough."""

        def inside():
            ids = [int(path.stem) for path in self.gate.glob("*.inside")]
            found = [psutil.Process(pid) for pid in ids if psutil.pid_exists(pid)]
            return found if len(found) >= count else None

        return run.until(inside, "workers were held")

    @staticmethod
    def workers_of(client):
        """Those that the client has spawned, and those that its fork server has forked."""
        found = []
        for child in client.children():
            found += [child] if "spawn_main" in str(child.cmdline()) else []
            found += child.children() if "forkserver" in str(child.cmdline()) else []
        return found

    @staticmethod
    def client_of(worker):
        return next(parent for parent in worker.parents() if "run" in parent.cmdline())

    def replace_frozen(self, file, workers, what):
        """Run `freezing.py`, and return how many of the healthy workers were kept."""
        output = self.spawn(sys.executable, freezing.__file__, file, workers, what).ends()
        print(output)
        return int(re.fullmatch(r"kept (\d+)\nclosed in .*\n", output)[1])

    def release(self):
        for path in sorted(self.gate.iterdir(), reverse=True):  # the holds go first
            path.unlink()

    def assert_same_as_local(self, store=None):
        cube = pipeline.open_results(store or self.store).compute(scheduler="synchronous")
        assert cube.done.all()
        for name, expected in self.expected.data_vars.items():
            assert cube[name].values.tobytes() == expected.values.tobytes(), name


@pytest.fixture(scope="session")
def gate(tmp_path_factory):
    return tmp_path_factory.mktemp("gate")


@pytest.fixture(scope="session")
def local_cube(tmp_path_factory, gate):
    with contextlib.closing(Lab(tmp_path_factory.mktemp("local"), gate)) as lab:
        file = lab.cluster_file(kind="laptop", workers=1, options={"processes": False})
        with prepare(file)() as client:
            cube = pipeline.run(lab.study, lab.store, client, quiet=True)
        cube = cube.compute(scheduler="synchronous")
    assert np.isfinite(cube.estimate).all()
    return cube


@pytest.fixture
def lab(tmp_path, gate, local_cube):
    with contextlib.closing(Lab(tmp_path, gate, local_cube)) as lab:
        lab.release()
        yield lab
    lab.release()


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    """A bench for the servers that a module's tests share."""
    with contextlib.closing(Bench(tmp_path_factory.mktemp("services"))) as bench:
        yield bench


@pytest.fixture
def certificates(services, tmp_path):
    """Makes the paths of a new self-signed certificate and its key."""
    services.need_module("cryptography")
    from pipeline.clusters.launchers import tls

    def make(name="keys"):
        folder = Path(tmp_path, name)
        folder.mkdir()
        return tls.written(tls.temporary(), folder)

    return make
