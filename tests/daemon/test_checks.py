"""`relayd check`. No name is really looked up, and nothing listens beyond loopback."""

import os
import socket
import sys

import pytest

from relayd.cli.commands.service import check
from relayd.config import load_config
from relayd.daemon import sandbox
from relayd.errors import InputError
from relayd.protocol.keys import generate
from tests.harness import free_ports
from tests.support import eventually

OPEN = "allow_network_without_keys: true\n"


@pytest.fixture
def warnings_for(tmp_path, capsys):
    def run(text, **options):
        (tmp_path / "relayd.yaml").write_text(text)
        check(tmp_path / "relayd.yaml", **options)
        return capsys.readouterr().err

    return run


@pytest.fixture
def hosts(monkeypatch):
    """The only names that there are."""
    real, known = socket.getaddrinfo, {}

    def look_up(host, port, family=0, type=0, proto=0, flags=0):
        return real(known.get(host, host), port, family, type, proto, flags | socket.AI_NUMERICHOST)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    return known


@pytest.mark.parametrize("line", ["control: tcp://{}:5570", "broadcast: tcp://{}:5571", "metrics: {}:9570"])
def test_a_mistyped_host_fails(warnings_for, hosts, line):
    hosts["relayhost"] = "127.0.0.1"
    warnings_for(OPEN + line.format("relayhost"))
    for host in ("relayhots", "127.0.0.l", "127.0.0.256"):
        with pytest.raises(InputError, match=f"relayd.yaml.*{host}"):
            warnings_for(OPEN + line.format(host))


def test_another_machines_address_is_a_warning_and_with_here_an_error(warnings_for):
    text = OPEN + "lease_ms: 300\ncontrol: tcp://192.0.2.1:5570"
    assert "not an address of this machine" in warnings_for(text)
    with pytest.raises(InputError, match="not an address of this machine"):
        warnings_for(text, here=True)


def test_reaching_other_hosts_without_a_lease_is_a_warning(warnings_for):
    assert "lease_ms" in warnings_for(OPEN + "broadcast: tcp://*:5571")
    assert warnings_for(OPEN + "broadcast: tcp://*:5571\nlease_ms: 300") == ""
    assert warnings_for("broadcast: tcp://lo:5571\ncontrol: ipc:///run/relayd/control") == ""


def test_a_secret_key_that_a_group_can_read_is_a_warning(warnings_for, tmp_path):
    (secret,) = generate(tmp_path / "keys", [], [])
    assert warnings_for("keys_dir: keys") == ""
    secret.chmod(0o640)
    assert "chmod 600" in warnings_for("keys_dir: keys")


@pytest.fixture
def host(tmp_path, monkeypatch):
    """A folder that stands for the root, with a rate table and a scheduler in /home."""
    for folder in ("etc", "srv", "home"):
        (tmp_path / folder).mkdir()
    (tmp_path / "home/rates.csv").write_text("name,snr_db,bits_per_hz\nslow,10,1\n")
    (tmp_path / "home/mine.py").write_text("def schedule(situation): ...")
    (tmp_path / "etc/link.csv").symlink_to(tmp_path / "home/rates.csv")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(sandbox, "SERVICE_CONFIG", tmp_path / "etc")
    monkeypatch.setattr(sandbox, "_HOMES", (tmp_path / "home",))
    monkeypatch.setattr(sandbox, "_TEMPORARY", ())
    return tmp_path


@pytest.mark.parametrize(
    "line",
    [
        "rates: ~/rates.csv",
        "Rates: ../home/rates.csv",
        "rates: ../etc/link.csv",
        "schedulers: {mine: ~/mine.py:schedule}",
        "state_dir: ~/state",
    ],
)
def test_a_file_that_the_service_cannot_see(host, capsys, line):
    for folder in ("etc", "srv", "home"):
        (host / folder / "relayd.yaml").write_text(line)
    with pytest.raises(InputError, match=f"{line.split(':')[0].lower()}: the service cannot see"):
        check(host / "etc/relayd.yaml")
    check(host / "srv/relayd.yaml")
    assert "the service cannot see" in capsys.readouterr().err
    check(host / "home/relayd.yaml")
    assert "the service cannot see" not in capsys.readouterr().err


def test_a_table_beside_the_services_file_is_fine(host):
    (host / "etc/rates.csv").write_bytes((host / "home/rates.csv").read_bytes())
    (host / "etc/relayd.yaml").write_text("rates: rates.csv")
    assert sandbox.check_visibility(host / "etc/relayd.yaml", load_config(host / "etc/relayd.yaml")) == []


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.skipif(not has_ipv6(), reason="needs IPv6 on loopback")
def test_the_daemon_binds_an_ipv6_only_name_and_warns_of_the_missing_lease(daemon):
    # A name never counts as loopback, though this one is.
    (daemon.folder / "sitecustomize.py").write_text(
        "import socket\nreal = socket.getaddrinfo\n"
        "socket.getaddrinfo = lambda host, *a, **k: real('::1' if host == 'six' else host, *a, **k)"
    )
    control, broadcast, metrics = free_ports(3)
    daemon.configure(
        control=f"tcp://six:{control}",
        broadcast=f"tcp://six:{broadcast}",
        metrics=f"six:{metrics}",
        allow_network_without_keys=True,
    )
    daemon.start(PYTHONPATH=os.pathsep.join([str(daemon.folder), *sys.path]))
    for port in (control, broadcast, metrics):
        socket.create_connection(("::1", port)).close()
    eventually(lambda: "warning: other hosts can reach control and broadcast" in daemon.log.read_text())
