import json
import threading
from contextlib import closing, contextmanager, nullcontext
from http.client import HTTPConnection

import pytest

from relayd.protocol.endpoints import Address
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


def ask(server, path="/state", method="GET", host="localhost"):
    with closing(HTTPConnection(*server.server_address)) as connection:
        connection.request(method, path, headers={"Host": host})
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


def test_nothing_can_be_changed_and_no_file_can_be_read(server):
    assert {ask(server, "/state", method).status for method in ("POST", "PUT", "DELETE")} == {501}
    assert {ask(server, path).status for path in ("/static/main.js", "/../pyproject.toml")} == {404}


def test_if_polling_dies_no_page_is_given_a_stale_state(monkeypatch):
    failures = []
    monkeypatch.setattr(threading, "excepthook", failures.append)
    with served(client=None) as server:
        eventually(lambda: ask(server).status == 503)
    assert len(failures) == 1
