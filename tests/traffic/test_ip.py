"""Real programs through the mock and a real daemon. All their packets stay in the mock's namespaces."""

import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from random import Random

import pytest

from relayd.errors import InUse
from relayd.traffic.ip import ip_hosts, ip_network
from tests.traffic.ip_rig import DEST_ADDRESS, ip_demo, namespaces, new_prefix, ping_times_ms


def _is_possible():
    if not (all(map(shutil.which, ("ip", "ping", "iperf3"))) and os.access("/dev/net/tun", os.W_OK)):
        return False
    return subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True).returncode == 0


needs_root = pytest.mark.skipif(
    not os.environ.get("CI") and not _is_possible(), reason="needs root, /dev/net/tun, ip, ping and iperf3"
)
ODD_NAME = "../it's $a b \N{SATELLITE ANTENNA}"
RECEIVE_FILE = """
import hashlib, socket
server = socket.create_server(("10.55.0.1", 7000))
print(flush=True)
print(hashlib.sha256(server.accept()[0].makefile("rb").read()).hexdigest())
"""
SEND_FILE = """
import socket, sys
with socket.create_connection(("10.55.0.1", 7000)) as connection, open(sys.argv[1], "rb") as file:
    connection.sendfile(file)
"""
RECEIVE_DATAGRAMS = """
import socket
server = socket.socket(type=socket.SOCK_DGRAM)
server.bind(("10.55.0.1", 7001))
print(flush=True)
while datagram := server.recv(9999):
    print(int(datagram), len(datagram))
"""
SEND_DATAGRAMS = """
import socket, time
client = socket.socket(type=socket.SOCK_DGRAM)
for number in range(1500):
    client.sendto(b"%*d" % (10 + number * 97 % 1400, number), ("10.55.0.1", 7001))
    time.sleep(0.001)
while True:
    client.sendto(b"", ("10.55.0.1", 7001))
    time.sleep(0.05)
"""


@contextmanager
def listening(demo, program):
    with demo.started("dest", sys.executable, "-c", program) as server:
        server.stdout.readline()
        yield server


def scenario_file(folder, *names, **keys):
    users = {name: {"at": [130 + 100 * index, 380]} for index, name in enumerate(names)}
    (path := folder / "site.yaml").write_text(
        json.dumps({"users": users, **keys}, ensure_ascii=False), "utf-8"
    )
    return path


def own_network():
    return [subprocess.check_output(["ip", "-brief", part]) for part in ("link", "route")]


@needs_root
def test_ping_tcp_a_file_and_udp_under_fading(tmp_path):
    site = scenario_file(tmp_path, "a", "b", fading="rayleigh", doppler_hz=2)
    (file := tmp_path / "file").write_bytes(Random(1).randbytes(1_500_000))
    before = own_network()
    with ip_demo("--scenario", site, "--rates", "mock", "--frame-us", 30_000) as demo:
        demo.wait_for("a")
        assert own_network() == before
        assert ping_times_ms(demo.run("b", "ping", "-c", 1, "-s", 4000, "-w", 100, DEST_ADDRESS))
        with demo.iperf3("b", "-C", "cubic", "--bytes", "1M") as report:
            end = report()["end"]
            assert (end["sender_tcp_congestion"], end["sum_received"]["bytes"] > 0) == ("cubic", True)
        with (
            listening(demo, RECEIVE_FILE) as file_server,
            listening(demo, RECEIVE_DATAGRAMS) as datagram_server,
            demo.started("b", sys.executable, "-c", SEND_DATAGRAMS),
        ):
            demo.run("a", sys.executable, "-c", SEND_FILE, file)
            assert file_server.stdout.read().strip() == hashlib.sha256(file.read_bytes()).hexdigest()
            datagrams = [tuple(map(int, line.split())) for line in datagram_server.stdout]
        result = demo.stop()
    assert datagrams == sorted(set(datagrams))
    assert len(datagrams) > 500
    assert all(size == 10 + number * 97 % 1400 for number, size in datagrams)
    assert any(user["packet_error_rate"] > 0 for user in result["users"].values())
    assert result["users"]["a"]["goodput_bps"] * result["frames"] * 0.03 / 8 > 1_500_000
    assert namespaces(demo.prefix) == []


@needs_root
def test_held_names_are_refused_and_those_of_a_killed_mock_are_cleared(tmp_path):
    with ip_demo("--scenario", scenario_file(tmp_path, "gone"), "--frame-us", 100_000) as killed:
        prefix = killed.prefix
        holds = rf'\(process {killed.process.pid}\) holds the network namespace "{prefix}-dest"'
        with pytest.raises(InUse, match=holds), ip_network(ip_hosts(["other"], prefix)):
            pass
        assert namespaces(prefix) == [f"{prefix}-dest", f"{prefix}-gone"]
        killed.process.kill()
    with ip_demo("--scenario", scenario_file(tmp_path, ODD_NAME), prefix=prefix) as demo:
        assert namespaces(prefix) == [f"{prefix}-.._it's $a b \N{SATELLITE ANTENNA}.2", f"{prefix}-dest"]
        ping = next(line for line in demo.said.splitlines() if " ping " in line)
        subprocess.run(ping.replace("-c 5", "-c 1 -w 100"), shell=True, check=True, capture_output=True)
        assert demo.stop(signal.SIGHUP)["users"][ODD_NAME]["goodput_bps"] > 0
    assert namespaces(prefix) == []


@needs_root
def test_a_namespace_that_somebody_else_made_is_left_alone():
    prefix = new_prefix()
    subprocess.run(["ip", "netns", "add", f"{prefix}-ue2"], check=True)
    try:
        with pytest.raises(InUse, match="which no mock made"), ip_network(ip_hosts(["ue1", "ue2"], prefix)):
            pass
        assert namespaces(prefix) == [f"{prefix}-ue2"]
    finally:
        subprocess.run(["ip", "netns", "delete", f"{prefix}-ue2"], check=True)


def test_without_the_privilege_it_says_what_is_needed():
    """As root it lacks only NET_ADMIN, so it fails late, with a namespace to clear up."""
    prefix = new_prefix()
    unprivileged = ["setpriv", "--bounding-set=-net_admin"] if os.geteuid() == 0 else []
    command = [*unprivileged, sys.executable, "-m", "relayd", "demo", "--ip", "--ip-prefix", prefix]
    done = subprocess.run([*command, "--seconds", "0.1"], capture_output=True, text=True)
    assert (done.returncode, "must run as root" in done.stderr, namespaces(prefix)) == (2, True, [])


def test_each_user_gets_a_name_of_its_own_that_a_file_can_have():
    users = ["a/b", "a_b", "a_b.2", "\N{SATELLITE ANTENNA}" * 64, "\N{SATELLITE ANTENNA}" * 63]
    names = [host.namespace for host in ip_hosts(users, "p" * 32).values()]
    assert len(set(names)) == 6
    assert all(Path(name).name == name and len(name.encode()) <= 255 for name in names)
