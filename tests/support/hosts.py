"""Hosts in private network namespaces, joined by a switch that has no route out.

Each namespace lasts only as long as its processes, which the bench ends. The hosts share this
machine's files, and have names and an /etc/hosts of their own.
"""

import contextlib
import os
import platform
import subprocess
import tempfile
from pathlib import Path

import psutil

from xicalc._kernels.compiling.cache import cache_folder

#: TCP tries again at growing intervals, and so would notice late that a link has healed. Kernels
#: from 6.15 can cap the interval, and then need more tries to hold on for as long.
_PROMPT_TCP = "cd /proc/sys/net/ipv4 && echo 1000 > tcp_rto_max_ms && echo 255 > tcp_retries2"


def share_kernels_with(name):
    """Link the cache of a host of this name to this machine's, or it would compile anew."""
    ours = cache_folder()
    theirs = ours.with_name(ours.name.replace(f"-{platform.node()}-", f"-{name}-"))
    with contextlib.suppress(FileExistsError):
        theirs.symlink_to(ours)


class Host:
    """A namespace. A command runs in it when `prefix` is put before it."""

    def __init__(self, bench, name, address="127.0.0.1", names=""):
        unshare, nsenter, self._ip = bench.need("unshare", "nsenter", "ip")
        self.name, self.address = name, address
        spaces = ["--net", "--uts", "--mount"]
        if os.geteuid() or subprocess.run([unshare, *spaces, "true"]).returncode:
            bench.lack("network namespaces cannot be made here")
        hosts = bench.folder / f"{name}.hosts"
        hosts.write_text(f"127.0.0.1 localhost\n{names}")
        script = 'hostname "$1" && mount --bind "$2" /etc/hosts && echo ready && exec sleep 3600'
        holder = bench.spawn(unshare, *spaces, "sh", "-c", script, "sh", name, hosts)
        holder.says("ready")
        share_kernels_with(name)
        self.pid = holder.process.pid
        self.prefix = [nsenter, f"--target={self.pid}", *spaces, "--wd=."]
        # While this file is open, no other namespace can get its number.
        space = Path(f"/proc/{self.pid}/ns/net")
        self._space = os.fstat(bench.enter(space.open("rb")).fileno())
        assert not self.has(psutil.Process())
        bench.enter(contextlib.closing(self))
        self.ip("link set lo up")
        subprocess.run([*self.prefix, "sh", "-c", _PROMPT_TCP], capture_output=True)

    def close(self):
        """End what is left on this host. A batch job is no child of the daemon that began it."""
        for process in filter(self.has, psutil.process_iter()):
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()

    def ip(self, *commands):
        batch = [*self.prefix, self._ip, "-batch", "-"]
        done = subprocess.run(batch, input="\n".join(commands), text=True, capture_output=True)
        assert done.returncode == 0, done.stderr

    def has(self, process):
        """Whether the process runs on this host."""
        with contextlib.suppress(OSError):  # it has ended
            return os.path.samestat(Path(f"/proc/{process.pid}/ns/net").stat(), self._space)
        return False


class Network:
    """Hosts by their names. Each link to the switch delays packets in both directions."""

    def __init__(self, bench, names, delay_ms=0):
        self.bench = bench
        addresses = {name: f"10.77.0.{number}" for number, name in enumerate(names, 1)}
        hardware = {name: f"02:77:00:00:00:{number:02x}" for number, name in enumerate(names, 1)}
        table = "".join(f"{address} {name}\n" for name, address in addresses.items())
        self.switch = Host(bench, "switch")
        self.switch.ip("link add switch up type bridge")
        self.hosts = {name: Host(bench, name, addresses[name], table) for name in names}
        self._ports = {}
        for name, host in self.hosts.items():
            self.switch.ip(f"link add {name} up type veth peer name eth0 netns {host.pid}")
            host.ip(
                f"link set eth0 address {hardware[name]} up",
                f"address add {host.address}/24 dev eth0",
                # With fixed neighbours, a host that is cut off is silent and causes no error.
                *(f"neighbour add {addresses[n]} lladdr {hardware[n]} dev eth0" for n in names),
            )
            self._ports[name] = self._delayed(name, delay_ms) if delay_ms else name
            self.heal(name)

    def cut_off(self, name):
        self.switch.ip(f"link set {self._ports[name]} nomaster")

    def heal(self, name):
        self.switch.ip(f"link set {self._ports[name]} master switch")

    def _delayed(self, link, delay_ms):
        """Lead the link through a wire with delay and jitter, and return that wire's far end.

        The wire is a program, since not every kernel has netem.
        """
        hub, wire = self.bench.need("vde_switch", "wirefilter")
        near, far, bridge = f"{link}-near", f"{link}-far", f"{link}-br"
        self.switch.ip(
            *(f"tuntap add {tap} mode tap" for tap in (near, far)),
            f"link add {bridge} up type bridge",
            f"link set {link} master {bridge}",
            f"link set {near} up master {bridge}",
            f"link set {far} up",
        )
        # A socket's path must be short.
        folder = Path(self.bench.enter(tempfile.TemporaryDirectory(prefix="wire")), "hub")
        with_input = [*self.switch.prefix, "sh", "-c", 'sleep 3600 | "$@"', "sh"]
        started = self.bench.spawn(*with_input, hub, "--hub", "--tap", near, "--sock", folder)
        started.until((folder / "ctl").exists, "the hub was up")
        self.bench.spawn(*with_input, wire, "-v", f"{folder}:tap://{far}", "-d", f"{delay_ms}+1")
        return far
