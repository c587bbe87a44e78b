"""The real process, on real sockets."""

import itertools
import json
import os
import signal
import socket
from contextlib import suppress
from random import Random
from threading import Event, Thread

import pytest
import zmq

from relayd.model.geometry import family
from relayd.protocol import Link
from tests.bad_messages import bad_messages
from tests.support import eventually, heard, raw, relayd, report_network, running

REPORT = {"v": 1, "type": "report", "node": "ue1", "links": []}


def test_who_is_answered(daemon, client):
    with raw(zmq.DEALER, daemon.control) as dealer, raw(zmq.REQ, daemon.control) as req:
        for request in (
            REPORT,
            REPORT | {"id": "x"},
            {"v": 1, "type": "get_schedule"},
            REPORT | {"node": ""},
        ):
            dealer.send_json(request)
        dealer.send_multipart([b"{}", b"{}"])
        dealer.send(b" " * 2**20)
        replies = [dealer.recv_json() for _ in range(5)]
        assert replies[0] == {"v": 1, "type": "ok", "id": "x"}
        assert [each.get("code", each["type"]) for each in replies[1:]] == [
            "schedule",
            "invalid",
            "malformed",
            "too_large",
        ]
        for data, kind in (
            (json.dumps(REPORT).encode(), "ok"),
            (b"", "error"),
            (b'{"v":1,"type":"status"}', "status"),
        ):
            req.send(data)
            assert req.recv_json()["type"] == kind


def test_bad_messages_are_refused_counted_and_logged_sparingly(daemon, client):
    before = client.get_schedule()
    with raw(zmq.DEALER, daemon.control) as dealer:
        for data in itertools.islice(bad_messages(Random(3)), 2000):
            dealer.send(data)
            assert dealer.recv_json()["type"] == "error"
    status = client.status()
    assert (status.schedule.seq, sum(status.refusals.values())) == (before.seq, 2000)
    assert 0 < daemon.log.read_text().count("refused a request") < 100


def test_each_late_subscriber_gets_the_schedule_before_the_next_repeat(daemon, client):
    client.receive()
    heard(client)  # the repeats come a second apart from here, so ten of them cannot serve twenty subscribers
    began_s = client.status().uptime_s
    for _ in range(20):
        with raw(zmq.SUB, daemon.broadcast) as late:
            late.subscribe(b"schedule")
            topic, body = late.recv_multipart()
            assert (topic, len(json.loads(body)["users"])) == (b"schedule", 4)
    assert client.status().uptime_s - began_s < 10


def test_a_node_that_comes_back_with_its_identity_is_served(daemon, client):
    with raw(zmq.REQ, daemon.control, identity=b"ue1") as old:
        old.send_json(REPORT)
        old.recv()
        with raw(zmq.REQ, daemon.control, identity=b"ue1") as new:
            new.send_json(REPORT)
            assert new.recv_json()["type"] == "ok"


def hurt_worker(daemon, client, number):
    """Send this signal to the solver's process once it has finished a job, and return the process."""
    client.set(solver="cpsat")
    heard(client, lambda schedule: schedule.solver == "cpsat")
    (worker,) = daemon.workers()
    worker.send_signal(number)
    return worker


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_a_killed_or_hung_worker_is_replaced_and_the_loop_goes_on(daemon, client, number):
    worker = hurt_worker(daemon, client, number)
    client.report("new", [Link("new", "relay", 25)])
    assert heard(client, lambda schedule: "new" in schedule.users).solver != "cpsat"
    heard(client, lambda schedule: "new" in schedule.users and schedule.solver == "cpsat")
    assert not worker.is_running()


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_a_worker_without_work_is_replaced_too(daemon, client, number):
    worker = hurt_worker(daemon, client, number)
    eventually(lambda: set(daemon.workers()) - {worker})
    assert "the solver's process died or hung" in daemon.log.read_text()
    eventually(lambda: not client.status().problems)


@pytest.mark.parametrize(("number", "frames"), [(signal.SIGUSR1, 360_000), (signal.SIGUSR2, -360_000)])
def test_a_stepped_wall_clock(daemon, client, number, frames):
    daemon.configure(stale_ms=600_000)
    daemon.signal(signal.SIGHUP)
    before = client.get_schedule()
    daemon.signal(number)
    after = heard(client, lambda schedule: abs(schedule.start_frame - before.start_frame - frames) < 10_000)
    assert after.users == heard(client).users == before.users


def test_peers_that_never_read_and_a_flood_hold_nobody_up(daemon, client):
    stop, flooding = Event(), Event()

    def flood():
        with raw(zmq.DEALER, daemon.control, rcvhwm=1, sndtimeo=100) as loud:
            for count in itertools.takewhile(lambda _: not stop.is_set(), itertools.count()):
                with suppress(zmq.Again):
                    loud.send_json({"v": 1, "type": "get_schedule"})
                if count == 5000:
                    flooding.set()

    client.report("relay", [Link(f"user {i:050}", "relay", 20) for i in range(100)])
    with raw(zmq.SUB, daemon.broadcast, rcvhwm=1) as deaf:
        deaf.subscribe(b"")
        (thread := Thread(target=flood)).start()
        try:
            assert flooding.wait(60)
            for number in range(100):
                client.report(f"n{number}", [Link(f"n{number}", "relay", 20)])
                heard(client, lambda schedule, number=number: f"n{number}" in schedule.users)
        finally:
            stop.set()
            thread.join()
    assert len(client.get_schedule().users) == 204


def test_a_reload_applies_a_good_file_and_survives_bad_ones(daemon, client):
    def reload():
        daemon.signal(signal.SIGHUP)
        assert daemon.notices.recv(999).startswith(b"RELOADING=1\nMONOTONIC_USEC=")
        assert daemon.notices.recv(999).startswith(b"READY=1")
        return client.status()

    daemon.configure(frame_us=5000)
    assert reload().problems == []
    assert len(heard(client, lambda schedule: schedule.frame_us == 5000).users) == 4
    for change, cause in (
        ({"mode": "df", "state_dir": "other"}, "state_dir needs a restart"),
        ({"mdoe": 1}, "mdoe"),
    ):
        daemon.configure(**change)
        status = reload()
        assert cause in status.problems[0]
        assert (status.mode, len(status.schedule.users)) == ("auto", 4)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_it_feeds_the_watchdog_and_stops_cleanly_in_the_middle_of_a_solve(daemon, number):
    daemon.configure(time_limit_ms=600_000)
    daemon.start(WATCHDOG_USEC="100000")
    assert [daemon.notices.recv(99) for _ in range(3)] == [b"WATCHDOG=1"] * 3
    with daemon.client() as client:
        report_network(client, family("tight", 60, Random(0)))
        heard(client)
    workers = eventually(daemon.workers)
    daemon.signal(number)
    assert daemon.process.wait(30) == 0
    assert not any(worker.is_running() for worker in workers)


def test_an_abstract_notify_socket_and_journal_priorities(daemon):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, daemon.log.open("wb") as log:
        systemd.bind(f"\0{daemon.folder}")
        systemd.settimeout(60)
        stat = os.fstat(log.fileno())
        env = os.environ | {
            "NOTIFY_SOCKET": f"@{daemon.folder}",
            "JOURNAL_STREAM": f"{stat.st_dev}:{stat.st_ino}",
        }
        with running("-m", "relayd", "run", "-c", daemon.config, env=env, stderr=log) as process:
            assert systemd.recv(99) == b"READY=1"
            with raw(zmq.REQ, daemon.control) as req:
                req.send_json({"v": 1, "type": "a\n<0>forged"})
                req.recv()
            process.terminate()
            assert systemd.recv(99) == b"STOPPING=1"
            process.wait()
    assert [line[:3] for line in daemon.log.read_text().splitlines()] == ["<6>", "<4>", "<6>"]


@pytest.mark.parametrize("daemon", ["tcp", "ipc"], indirect=True)
def test_what_is_in_use_is_refused_and_the_first_daemon_is_unharmed(daemon, client):
    assert "state folder" in relayd("run", "--config", daemon.config, code=1).stderr
    daemon.configure(state_dir="other")
    message = relayd("run", "--config", daemon.config, code=1).stderr
    assert daemon.control in message
    assert "in use" in message
    with daemon.client() as fresh:
        assert len(fresh.get_schedule().users) == 4


def test_a_file_at_an_ipc_path_is_not_replaced(daemon):
    (daemon.folder / "control").write_text("precious")
    assert "not a socket" in relayd("run", "--config", daemon.config, code=2).stderr
    assert (daemon.folder / "control").read_text() == "precious"


def test_a_peer_that_does_not_wait_gets_its_answers_in_order(daemon, client):
    kinds = ["status", "get_schedule", "status", "status", "get_schedule"]
    with raw(zmq.DEALER, daemon.control) as dealer:
        for number, kind in enumerate(kinds):
            dealer.send_json({"v": 1, "type": kind, "id": number})
        assert [dealer.recv_json()["id"] for _ in kinds] == [0, 1, 2, 3, 4]
