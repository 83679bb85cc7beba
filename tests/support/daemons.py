"""Private daemons of SLURM, Grid Engine and SSH, on 127.0.0.1 or on the hosts of `hosts.py`."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from hosts import share_kernels_with

SLURM = """
ClusterName=test
SlurmctldHost={head}
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser=root
AuthInfo=socket={folder}/munge
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
PartitionName=main Nodes=ALL Default=YES State=UP
"""

SSHD = """
ListenAddress {address}:{port}
HostKey {folder}/host
AuthorizedKeysFile {folder}/user.pub
PidFile none
StrictModes no
UsePAM no
UseDNS no
PasswordAuthentication no
KbdInteractiveAuthentication no
SetEnv {variables}
"""


class Queue:
    """Runs the commands of a batch system, and returns the words that they print."""

    def __init__(self, env, prefix=()):
        # Job scripts call `xicalc`, which lies beside this Python.
        self.env = env | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        self.prefix = prefix

    def __call__(self, *command, cwd=None):
        done = subprocess.run(
            [*self.prefix, *map(str, command)],
            env=os.environ | self.env,
            cwd=cwd,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.split()


class Slurm(Queue):
    def jobs(self, state="PENDING,RUNNING,COMPLETING"):
        return self("squeue", "--noheader", "--array", "--format=%A", f"--states={state}")


class Loopback:
    """This machine as a host. SLURM binds to its name, which a private one keeps on loopback."""

    address = "127.0.0.1"

    def __init__(self, bench):
        self.name, self.prefix = socket.gethostname().partition(".")[0], []
        if socket.gethostbyname(socket.gethostname()) != self.address:
            self.name, self.prefix = "localhost", [*bench.need("unshare"), "--uts", "sh", "-c"]
            self.prefix += ['hostname localhost && exec "$@"', "sh"]
            share_kernels_with(self.name)
            if subprocess.run([*self.prefix, "true"], capture_output=True).returncode:
                bench.lack("this machine's name is not 127.0.0.1, so SLURM would listen elsewhere")


def start_slurm(bench, head, nodes, cores):
    """Start the controller on the head, and a daemon on each node."""
    bench.need_module("dask_jobqueue")
    munged, slurmctld, slurmd, _ = bench.need("munged", "slurmctld", "slurmd", "sbatch")
    if os.geteuid():
        bench.lack("slurmd needs root")
    folder = Path(bench.enter(tempfile.TemporaryDirectory(prefix="slurm")))  # short, for a socket
    (folder / "key").touch(mode=0o600)
    (folder / "key").write_bytes(os.urandom(128))
    files = [f"--{what}-file={folder / what}" for what in ("key", "pid", "seed")]
    started = bench.spawn(munged, "--foreground", "--force", f"--socket={folder}/munge", *files)
    started.until((folder / "munge").exists, "munge was up")
    ports = bench.free_port(), bench.free_port()
    text = SLURM.format(head=f"{head.name}({head.address})", ports=ports, folder=folder)
    for node in nodes:
        text += f"NodeName={node.name} NodeAddr={node.address} CPUs={cores} RealMemory=8000\n"
    (folder / "slurm.conf").write_text(text)
    slurm = Slurm({"SLURM_CONF": str(folder / "slurm.conf")}, head.prefix)
    slurm.daemons = [bench.spawn(*head.prefix, slurmctld, "-D", env=slurm.env)]
    slurm.daemons[0].says("Running as primary controller")
    slurm.daemons += [bench.spawn(*node.prefix, slurmd, "-D", env=slurm.env) for node in nodes]
    slurm.daemons[-1].until(lambda: slurm("sinfo", "-h", "-o", "%T") == ["idle"], "it was idle")
    return slurm


def start_sshd(bench, address="127.0.0.1", prefix=()):
    """Start a server. Its `login` has the options that log in to it, with throwaway keys."""
    bench.need_module("asyncssh")
    program, keygen = bench.need("sshd", "ssh-keygen")
    folder, port = Path(tempfile.mkdtemp(dir=bench.folder)), bench.free_port()
    for name in ("host", "user", "stranger"):
        bench.spawn(keygen, "-q", "-t", "ed25519", "-N", "", "-f", folder / name).ends()
    (folder / "known").write_text(f"[{address}]:{port} {(folder / 'host.pub').read_text()}")
    # Sessions get this process's xicalc and its compiled kernels, wherever those are.
    names = [name for name in os.environ if name.startswith(("PYTHON", "XICALC_", "NUMBA_"))]
    variables = " ".join(["UNDER_TEST=1", *(f'"{name}={os.environ[name]}"' for name in names)])
    text = SSHD.format(address=address, port=port, folder=folder, variables=variables)
    (folder / "config").write_text(text)
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(mode=0o755, exist_ok=True)  # the service would make it
    server = bench.spawn(*prefix, program, "-D", "-e", "-f", folder / "config")
    server.says("Server listening")
    server.stranger = str(folder / "stranger")
    server.login = {
        "port": port,
        "client_keys": [str(folder / "user")],
        "known_hosts": str(folder / "known"),
        "agent_path": None,
        "config": None,
    }
    return server


def start_grid_engine(bench, host):
    """Start Debian's Grid Engine on a host in a namespace, since it listens on every interface."""
    bench.need("sge_qmaster", "sge_execd", "qsub")
    shared, programs = Path("/usr/share/gridengine"), Path("/usr/lib/gridengine")
    root = bench.folder / "sge"
    shutil.copytree("/var/lib/gridengine", root, symlinks=True, ignore=lambda *_: ["default"])
    for name in ("default/common", "spooldb", "qmaster/job_scripts", "execd"):
        (root / name).mkdir(parents=True)

    def saved(name, text, **settings):
        text = text.replace("/var/spool/gridengine", str(root))
        for key, value in settings.items():
            text = re.sub(rf"(?m)^{key} .*", f"{key} {value}", text)
        (root / name).write_text(text)
        return root / name

    saved("default/common/act_qmaster", f"{host.name}\n")
    saved("default/common/bootstrap", (shared / "default-bootstrap").read_text(), admin_user="none")
    settings = {"min_uid": 0, "min_gid": 0, "mailer": "/bin/true", "login_shells": "none"}
    settings["load_report_time"] = "00:00:02"
    configuration = saved("global", (shared / "default-configuration").read_text(), **settings)
    env = {"SGE_ROOT": str(root), "SGE_CELL": "default", "SGE_ND": "true"}  # ND: in the foreground
    queue = Queue(env | {"SGE_QMASTER_PORT": "6444", "SGE_EXECD_PORT": "6445"}, host.prefix)
    queue(programs / "spoolinit", "berkeleydb", "libspoolb", root / "spooldb", "init")
    for what, source in {
        "configuration": configuration,
        "complexes": shared / "util/resources/centry",
        "usersets": shared / "util/resources/usersets",
        "managers": "root",
    }.items():
        queue(programs / "spooldefaults", what, source)

    def printed(*command):
        arguments = [*host.prefix, *command]
        env = os.environ | queue.env
        return subprocess.run(arguments, env=env, capture_output=True, text=True).stdout

    master = bench.spawn(*host.prefix, programs / "sge_qmaster", env=queue.env)
    master.until(lambda: host.name in printed("qconf", "-sh"), "it answered")
    queue("qconf", "-as", host.name)
    scheduler = saved("scheduler", printed("qconf", "-ssconf"), schedule_interval="0:0:1")
    queue("qconf", "-Msconf", scheduler)
    queue("qconf", "-Ap", saved("smp", PARALLEL_ENVIRONMENT))
    settings = {"qname": "all.q", "hostlist": host.name, "slots": 2, "pe_list": "smp"}
    settings["load_thresholds"] = "NONE"
    queue("qconf", "-Aq", saved("queue", printed("qconf", "-sq"), **settings))
    queue.daemons = [master, bench.spawn(*host.prefix, programs / "sge_execd", env=queue.env)]
    return queue


PARALLEL_ENVIRONMENT = """pe_name smp
slots 2
user_lists NONE
xuser_lists NONE
start_proc_args NONE
stop_proc_args NONE
allocation_rule $pe_slots
control_slaves FALSE
job_is_first_task TRUE
urgency_slots min
accounting_summary FALSE
qsort_args NONE
"""
