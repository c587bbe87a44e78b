import socket
from contextlib import ExitStack

import pytest
import zmq

from relayd.errors import InUse
from relayd.protocol.endpoints import UnknownHost, check_host, resolve, target
from relayd.protocol.sockets import bind
from tests.harness import free_ports


@pytest.fixture(autouse=True)
def names(monkeypatch):
    """A resolver that knows two names, and never asks the network."""
    known, real = {"six.test": ["::1"], "both.test": ["::1", "127.0.0.1"]}, socket.getaddrinfo

    def look_up(host, port, **options):
        hosts = known.get(host, [host])
        return [found for each in hosts for found in real(each, port, **options, flags=socket.AI_NUMERICHOST)]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)


@pytest.mark.parametrize(
    ("host", "bound", "reached", "ipv6"),
    [
        ("*", "0.0.0.0", "127.0.0.1", False),
        ("0.0.0.0", "0.0.0.0", "127.0.0.1", False),
        ("[::]", "::", "[::1]", True),
        ("lo", "127.0.0.1", "127.0.0.1", False),
        ("localhost", "127.0.0.1", "127.0.0.1", False),
        ("[::1]", "::1", "[::1]", True),
        ("six.test", "::1", "six.test", True),
        ("both.test", "127.0.0.1", "both.test", False),
    ],
)
def test_a_client_goes_where_the_server_binds(host, bound, reached, ipv6):
    assert resolve("control", f"{host}:5570") == (bound, 5570)
    assert target(f"tcp://{host}:5570") == (f"tcp://{reached}:5570", ipv6, True)


def test_a_name_with_only_an_ipv6_address_is_bound():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6")
    (port,) = free_ports(1)
    with zmq.Context() as context, ExitStack() as stack:
        bind(stack, context, "control", f"tcp://six.test:{port}", None)
        with socket.socket(socket.AF_INET6) as peer:
            assert peer.connect_ex(("::1", port)) == 0


def test_a_mistyped_host_is_refused_by_the_check_and_worth_a_restart_at_the_bind():
    with pytest.raises(UnknownHost, match='control: "locahost" is neither'):
        check_host("control", "tcp://locahost:5570")
    with zmq.Context() as context, ExitStack() as stack, pytest.raises(InUse, match="locahost"):
        bind(stack, context, "control", "tcp://locahost:5570", None)
    assert not target("tcp://locahost:5570").resolved


def test_the_check_takes_a_port_that_is_in_use_and_warns_of_another_machines_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        assert check_host("metrics", f"lo:{server.getsockname()[1]}") is None
    assert check_host("control", "ipc:///a/path") is None
    assert "not an address of this machine" in check_host("control", "tcp://203.0.113.9:5570")
