import json
import re
import signal
import socket
import sys
from contextlib import nullcontext
from urllib.request import ProxyHandler, build_opener

import pytest

from relayd.cli.commands import web
from relayd.errors import InputError, InUse
from relayd.protocol import Link
from relayd.protocol.endpoints import Address
from tests.release.drive import relayd
from tests.support import PATIENCE_S, eventually, running
from tests.wording.states import CountingClient


def content_at(url):
    with build_opener(ProxyHandler({})).open(f"{url}state") as response:
        return json.load(response)["content"]


@pytest.mark.parametrize("daemon", ["tcp"], indirect=True)
def test_the_command_serves_its_daemon_with_a_nodes_key_until_it_is_stopped(daemon):
    assert relayd("keygen", "--keys-dir", daemon.folder / "keys", "ue1").code == 0
    key = daemon.folder / "keys/nodes/ue1.key_secret"
    daemon.configure(keys_dir="keys")
    daemon.start()
    with daemon.client(key_file=key) as client:
        client.report("ue1", [Link("ue1", "dest", 9)])
    with running("-m", "relayd", "web", "--config", daemon.config, "--key", key, "--listen", 0) as process:
        url = re.search(r"http://127\.0\.0\.1:\d+/", process.stdout.readline())[0]
        assert [row[0] for row in eventually(lambda: content_at(url)["users"]["rows"])] == ["ue1"]
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE_S) == 0


@pytest.mark.parametrize("listen", ["0.0.0.0:5590", "*:5590", "[::]:0", "bench.example:5590"])
def test_other_hosts_get_the_page_only_when_that_is_said(listen):
    with pytest.raises(InputError, match="Add --allow-remote"):
        web.listen_address(listen, allow_remote=False)


def test_what_listen_takes():
    assert web.listen_address("8000", False) == (Address("127.0.0.1", 8000), [])
    assert web.listen_address("[::1]:0", False) == (Address("::1", 0), [])
    address, names = web.listen_address("*:8000", True)
    assert address == Address("0.0.0.0", 8000)
    assert socket.gethostname() in names
    with pytest.raises(InputError, match="not a host and a port"):
        web.listen_address("70000", False)


def test_a_port_in_use_is_an_error_but_the_demo_takes_another(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as other:
        taken = Address(*other.getsockname())
        with pytest.raises(InUse, match=f"port {taken.port} of 127.0.0.1 is in use"):
            web.listening(taken, [])
        monkeypatch.setattr(web, "DEFAULT_ADDRESS", taken)
        with web.serving_page(lambda: nullcontext(CountingClient())) as url:
            assert str(taken.port) not in url
            assert eventually(lambda: content_at(url)["tiles"])


def test_without_the_extra_it_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "plotly", None)
    outcome = relayd("web", "--control", f"ipc://{tmp_path}/nobody", "--listen", 0)
    assert outcome.code == 2
    assert "pip install '.[web]'" in outcome.err
