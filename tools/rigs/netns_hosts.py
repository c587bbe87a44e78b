"""Hosts for tools/netns.py: network namespaces on one bridge, with nftables to lose their packets."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from rigs.netns_node import Faults, Frame

_SUBNET = "10.77.0"
DAEMON_ADDRESS = f"{_SUBNET}.1"
CONTROL, BROADCAST = f"tcp://{DAEMON_ADDRESS}:5570", f"tcp://{DAEMON_ADDRESS}:5571"
_INSIDE = "RELAYD_NETNS_PARENT"
_PACKAGES = {"unshare": "util-linux", "ip": "iproute2", "nft": "nftables"}


def _run(command: str, script: str | None = None) -> None:
    subprocess.run(command.split(), input=script, text=True, check=True)


def enter_private_network() -> None:
    """Start this program again in namespaces of its own, and make the daemon's bridge there.

    It then has no route to any real network. However it ends, the kernel removes all that it made:
    processes, interfaces, rules and files.
    """
    if _INSIDE not in os.environ or os.getpid() != 1:
        if missing := [package for tool, package in _PACKAGES.items() if not shutil.which(tool)]:
            sys.exit(f"this tool needs {' and '.join(missing)} on the PATH")
        options = ["--net", "--mount", "--pid", "--mount-proc", "--kill-child"]
        if os.geteuid():
            options.append("--map-root-user")
        environment = os.environ | {_INSIDE: str(os.getpid()), "TMPDIR": "/run"}
        os.execvpe("unshare", ["unshare", *options, sys.executable, *sys.argv], environment)
    _run("mount -t tmpfs tmpfs /run")
    _run("ip link set lo up")
    _run("ip link add name wire up type bridge")
    _run(f"ip address add {DAEMON_ADDRESS}/24 dev wire")


class Host:
    """A namespace with a cable to the bridge. `number` counts from 0."""

    def __init__(self, number: int) -> None:
        self._name, self._address = f"host{number}", f"{_SUBNET}.{number + 2}"
        name = self._name
        _run(f"ip netns add {name}")
        _run(f"ip link add name {name} up master wire type veth peer name eth0 netns {name}")
        _run(f"ip -n {name} address add {self._address}/24 dev eth0")
        _run(f"ip -n {name} link set eth0 up")

    def lose(self, percent: int) -> None:
        """Drop this share of the packets each way. They are dropped on arrival, so the sender cannot tell."""
        chance = f"numgen random mod 100 < {percent}" if percent < 100 else ""
        for prefix, sender in (("", self._address), (f"ip netns exec {self._name}", DAEMON_ADDRESS)):
            table = f"table ip {self._name}"
            script = f"add {table}\ndelete {table}\n"
            if percent:
                rule = f"ip saddr {sender} {chance} drop"
                script += f"{table} {{ chain loss {{ type filter hook input priority 0; {rule}; }}; }}\n"
            _run(f"{prefix} nft -f -", script)

    @contextmanager
    def node(self, name: str, seed: int, keys: Path) -> Iterator["Node"]:
        """A node that runs here until the end of the block."""
        program = [sys.executable, str(Path(__file__).with_name("netns_node.py"))]
        arguments = [name, f"{seed}/{name}", CONTROL, BROADCAST, str(keys / f"nodes/{name}.key_secret")]
        command = ["ip", "netns", "exec", self._name, *program, *arguments]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
            node = Node(name, process)
            yield node
            node.frames = msgspec.json.decode(process.communicate()[0], type=list[Frame])


class Node:
    """A running tools/rigs/netns_node.py. `frames` is filled when it has ended."""

    def __init__(self, name: str, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin
        assert process.stdout
        self.name, self._input = name, process.stdin
        self.frames: list[Frame] = []
        self.stopped_measuring_s: float | None = None
        if not process.stdout.readline():
            sys.exit(f"the node {name} did not start")
        self.ready_s = time.time()

    def suffer(self, faults: Faults) -> None:
        """Replace its faults."""
        self._input.write(msgspec.json.encode(faults) + b"\n")
        if not faults.measures:
            self.stopped_measuring_s = time.time()
