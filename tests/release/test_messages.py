"""Radios and tools of each release work with today's daemon, and today's client with the release's."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import msgspec
import pytest
import zmq

from relayd.protocol import Client, Link, Refusal
from relayd.radio import NodeAgent
from tests.release import observed
from tests.release.compare import assert_kept, cases, merged, recorded
from tests.release.drive import PATIENCE_S, configure, launched, private_folder, raw_socket
from tests.release.released import RELEASES, released, since

OLD = {version: recorded(version, "session") for version in RELEASES}
SETTINGS = (
    "mode solver max_slots change_db min_snr_db relay_backoff_db rates margin_db guard_us reserved_us "
    "forecast target_loss weights lease_ms"
)
OLD_PROGRAM = """
import sys
from relayd.protocol import Client, Link

control, broadcast, key_file = sys.argv[1:]
with Client(control, broadcast, key_file=key_file, timeout_s=30) as client:
    client.set(mode="df")
    client.report("relay", [Link("relay", "dest", snr_db=18), Link("ue1", "relay", snr_db=12)])
    while not any("ue1" in schedule.users for schedule in client.receive(timeout_s=1)):
        pass
    print(client.status().bottleneck, client.get_schedule().slots[1].relay.action)
    client.leave("ue1")
"""


@pytest.fixture(scope="module")
def session():
    return observed.session(observed.requests())


@pytest.fixture(scope="module")
def radio_session():
    return observed.radio_session(observed.requests())


@pytest.mark.parametrize(
    ("version", "part"), [case for case in cases("session") if "mock --json" not in case]
)
def test_the_daemon_answers_old_requests_as_it_did(version, part, session):
    assert_kept(OLD[version][part], session[part])


@pytest.mark.parametrize("version", since("0.2.0"))
def test_the_daemon_of_a_real_radio_answers_as_it_did(version, radio_session):
    old, new = recorded(version, "radio-session"), radio_session
    for part in ("metrics", "mark --json", "later", "set --json"):
        assert_kept(old[part], new[part])
    # A rate table has many best frames, and measured rates depend on the clock.
    for part in ("broadcast", "status --json"):
        assert_kept(merged(old[part]), merged(new[part]), values=False)
    timing = ("frame_us", "guard_us", "reserved_us", "margin_db")
    assert_kept({name: old["broadcast"][name] for name in timing}, new["broadcast"])
    for part in ("status --json", "last status"):
        assert_kept({name: old[part][name] for name in SETTINGS.split()}, new[part])
        assert set(old[part]["overrides"]) == set(new[part]["overrides"])
    marks = [notice["text"] for notice in new["last status"]["notices"] if notice["kind"] == "mark"]
    assert marks == ["trial", "trial 2"]


@pytest.mark.parametrize("version", since("0.2.0"))
def test_the_client_reads_the_old_status_of_a_real_radio(version, old_daemon):
    old = recorded(version, "radio-session")["last status"]
    status = old_daemon.answer(old_daemon.client.status, old)
    assert_kept(old | {"id": status.id}, plain(status))


@pytest.mark.parametrize("version", RELEASES)
def test_mock_keeps_its_fields(version, session):
    # So short a run may deliver nothing on a busy machine. The test of `demo` holds the inner fields.
    assert OLD[version]["mock --json"].keys() <= session["mock --json"].keys()


@pytest.mark.parametrize("version", RELEASES)
def test_the_released_client_and_keys_work_with_todays_daemon(version):
    old = released(version)
    with private_folder() as folder:
        old.run("-m", "relayd", "keygen", "--operator", "me", "--keys-dir", folder / "keys")
        site = configure(folder, keys_dir="keys", stale_ms=600_000)
        with launched(site.config):
            key_file = folder / "keys/operators/me.key_secret"
            assert old.run("-c", OLD_PROGRAM, site.control, site.broadcast, key_file) == "ue1 df\n"


class OldDaemon:
    """Sockets that say what the released daemon said, and a client of today's that is joined to them."""

    def __init__(self, control, publisher, client):
        self.control, self.publisher, self.client = control, publisher, client

    def answer(self, call, reply):
        """What `call` returns when the reply is this one."""
        with ThreadPoolExecutor(1) as pool:
            result = pool.submit(call)
            peer, request = self.control.recv_multipart()
            reply = reply | {"id": json.loads(request)["id"]}
            self.control.send_multipart([peer, json.dumps(reply).encode()])
            return result.result()

    def publish(self, schedule):
        """Broadcast once the client has subscribed."""
        self.client.receive()
        self.publisher.recv()
        self.publisher.send_multipart([b"schedule", json.dumps(schedule).encode()])


@pytest.fixture
def old_daemon():
    with private_folder() as folder, raw_socket(zmq.ROUTER) as control, raw_socket(zmq.XPUB) as publisher:
        site = configure(folder)
        control.bind(site.control)
        publisher.bind(site.broadcast)
        with Client(site.control, site.broadcast, timeout_s=PATIENCE_S) as client:
            yield OldDaemon(control, publisher, client)


@pytest.mark.parametrize("version", RELEASES)
def test_the_client_reads_old_replies(version, old_daemon):
    client, answer = old_daemon.client, old_daemon.answer
    status = answer(client.status, OLD[version]["status"])
    assert_kept(OLD[version]["status"] | {"id": status.id}, plain(status))
    for old in (OLD[version]["setup"][0], OLD[version]["get_schedule"]):
        schedule = answer(client.get_schedule, old)
        assert_kept(old | {"id": schedule.id}, plain(schedule))
    for old in OLD[version]["later"]:
        if old["type"] == "ok":
            assert answer(lambda: client.set(mode="df"), old) == old.get("note")
        else:
            with pytest.raises(Refusal) as refusal:
                answer(lambda: client.leave("a"), old)
            assert (refusal.value.code, refusal.value.message) == (old["code"], old["message"])


def plain(message):
    return json.loads(msgspec.json.encode(message))


class OldRadio:
    """It has the release's two methods, and no more."""

    def __init__(self):
        self.frame = self.schedule = None

    def measure(self):
        return [Link("a", "dest", 3.0)]

    def run_frame(self, frame, schedule):
        self.frame, self.schedule = frame, schedule


@pytest.mark.parametrize("version", RELEASES)
def test_an_old_radio_follows_an_old_broadcast_and_is_reported(version, old_daemon):
    old, radio = OLD[version]["broadcast"], OldRadio()
    old_daemon.answer(old_daemon.client.get_schedule, old)  # now it is connected, and drops no report
    agent = NodeAgent("a", radio, old_daemon.client)
    old_daemon.publish(old)
    until = time.monotonic() + PATIENCE_S
    while not radio.schedule:
        assert time.monotonic() < until
        agent.step(old["start_frame"] * old["frame_us"], time.monotonic())
        report = json.loads(old_daemon.control.recv_multipart()[-1])
    assert (agent.node, agent.frame_us, radio.frame) == ("a", old["frame_us"], old["start_frame"])
    assert_kept(old, plain(radio.schedule))
    assert (radio.schedule.slots[1].relay.user, radio.schedule.users["a"].rate_bps) == (
        old["slots"][1]["relay"]["user"],
        old["users"]["a"]["rate_bps"],
    )
    links = [{"tx": "a", "rx": "dest", "snr_db": 3.0}]
    assert_kept({"v": 1, "type": "report", "node": "a", "links": links, "following": old["seq"]}, report)
    agent.leave()
    assert_kept({"v": 1, "type": "leave", "node": "a"}, json.loads(old_daemon.control.recv_multipart()[-1]))
