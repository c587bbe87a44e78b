import gzip
import json
import socket
import threading
import time
from contextlib import closing, contextmanager, nullcontext
from http.client import HTTPConnection

import pytest

from relayd.protocol.endpoints import Address
from relayd.web import server as module
from relayd.web.server import PageServer, serving
from tests.support import eventually
from tests.wording.states import CountingClient


@contextmanager
def served(client):
    server = PageServer(Address("127.0.0.1", 0), ["Bench.example."], every_s=3600)
    with serving(server, lambda: nullcontext(client)):
        yield server


@pytest.fixture(scope="module")
def client():
    return CountingClient()


@pytest.fixture(scope="module")
def server(client):
    with served(client) as made:
        yield made


def ask(server, path="/state", method="GET", host="localhost", headers=None):
    with closing(HTTPConnection(*server.server_address)) as connection:
        connection.request(method, path, headers={"Host": host} | (headers or {}))
        response = connection.getresponse()
        response.body = response.read()
        return response


def test_the_daemon_is_asked_once_however_many_pages_ask(server, client):
    eventually(lambda: json.loads(ask(server).body)["content"]["condition"] == "well")
    states = [json.loads(ask(server, f"/state?user={user}").body) for user in "ab" * 50]
    assert [list(state["users"]) for state in states[:2]] == [["a"], ["b"]]
    assert client.asked == 1


@pytest.mark.parametrize(
    "host", ["localhost:8000", "LOCALHOST", "127.0.0.1:5590", "[::1]:1", "bench.example"]
)
def test_its_own_names_are_served_on_any_port(server, host):
    assert ask(server, host=host).status == 200


@pytest.mark.parametrize(
    "host", ["other.example", "localhost.other.example", "127.0.0.1.example", "192.0.2.1", "[", ""]
)
@pytest.mark.parametrize("path", ["/", "/state"])
def test_another_sites_name_is_refused(server, host, path):
    response = ask(server, path, host=host)
    assert response.status == 403
    assert b"--allow-host" in response.body


def test_the_policy_allows_only_the_pages_own_scripts_and_requests(server):
    response = ask(server, "/", "HEAD")
    policy = dict(part.split(" ", 1) for part in response.headers["Content-Security-Policy"].split("; "))
    assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
    assert policy["connect-src"] == "'self'"
    assert all(
        each.startswith("'sha256-") for kind in ("script-src", "style-src") for each in policy[kind].split()
    )
    assert response.body == b""


def test_answers_are_compressed_for_those_who_take_that_and_the_page_is_sent_once(server):
    page = ask(server, "/", headers={"Accept-Encoding": "br, gzip;q=0.5"})
    assert gzip.decompress(page.body) == ask(server, "/", headers={"Accept-Encoding": "gzip;q=0"}).body
    assert len(page.body) < len(server.page.html) / 3
    assert "content" in json.loads(gzip.decompress(ask(server, headers={"Accept-Encoding": "gzip"}).body))
    again = ask(server, "/", headers={"If-None-Match": page.headers["ETag"]})
    assert (again.status, again.body) == (304, b"")


def test_a_slow_reader_gets_the_whole_page_although_that_takes_longer_than_the_timeout(server, monkeypatch):
    monkeypatch.setattr(module._Handler, "timeout", 1)
    with socket.socket() as reader:
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        reader.connect(server.server_address)
        reader.sendall(b"GET / HTTP/1.0\r\nHost: localhost\r\n\r\n")
        got, slow_until_s = b"", time.monotonic() + 1.3
        while piece := reader.recv(65536):
            got += piece
            if time.monotonic() < slow_until_s:
                time.sleep(0.1)
    assert got.endswith(server.page.html)


def test_nothing_can_be_changed_and_no_file_can_be_read(server):
    assert {ask(server, "/state", method).status for method in ("POST", "PUT", "DELETE")} == {501}
    assert {ask(server, path).status for path in ("/static/main.js", "/../pyproject.toml")} == {404}


def test_if_polling_dies_no_page_is_given_a_stale_state(monkeypatch):
    failures = []
    monkeypatch.setattr(threading, "excepthook", failures.append)
    with served(client=None) as server:
        eventually(lambda: ask(server).status == 503)
    assert len(failures) == 1
