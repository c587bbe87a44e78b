"""The real daemon, stopped and starved while its nodes go on reporting."""

import itertools
import re
import signal
import time
from contextlib import ExitStack

import pytest
import zmq

from tests.support import eventually, raw


class Nodes:
    """Two users and the destination, each on a connection of its own."""

    def __init__(self, stack, daemon):
        self.sockets = {
            name: stack.enter_context(raw(zmq.DEALER, daemon.control)) for name in ("a", "b", "dest")
        }
        self.seq = 0

    def report(self, total=None, **more):
        """`a` reports its `seq` as its SNR, and the destination as its total unless another is given."""
        self.seq += 1
        for name, socket in self.sockets.items():
            fields = {"links": [{"tx": name, "rx": "dest", "snr": self.seq if name == "a" else 9}]}
            if name == "dest":
                count = self.seq if total is None else total
                fields = {"links": [], "delivered": {"a": {"packets": count, "failed": 0, "bytes": count}}}
            stamp = {"seq": self.seq, "sent_us": time.time_ns() // 1000}
            socket.send_json({"v": 1, "type": "report", "node": name, **stamp, **fields, **more})

    def report_for(self, seconds):
        until_s = time.monotonic() + seconds
        while time.monotonic() < until_s:
            self.report()
            time.sleep(0.005)


@pytest.fixture
def nodes(daemon):
    daemon.configure(stale_ms=1000)
    daemon.start()
    with ExitStack() as stack:
        yield Nodes(stack, daemon)


def status_when(client, nodes, wanted):
    def look():
        nodes.report_for(0.05)
        status = client.status()
        return wanted(status) and status

    return eventually(look)


def test_after_a_stall_it_skips_to_the_newest_reports_and_loses_no_user_total_or_answer(daemon, nodes):
    with daemon.client() as client:
        before = status_when(client, nodes, lambda status: "a" in status.delivered)
        first_seq = nodes.seq
        daemon.signal(signal.SIGSTOP)
        nodes.report_for(1.3)
        for number in range(2):
            nodes.report(id=number)
        last_total = nodes.seq
        nodes.report(total=0)  # the destination restarts, so its totals before must not be skipped
        daemon.signal(signal.SIGCONT)
        for socket in nodes.sockets.values():
            assert [socket.recv_json()["id"] for _ in range(2)] == [0, 1]
        nodes.report(total=7, id="last")
        assert [socket.recv_json()["id"] for socket in nodes.sockets.values()] == ["last"] * 3
        status = client.status()
    (stall,) = [
        each for each in status.notices if each.trouble == "stall" and each.unix_us - each.began_us > 1.2e6
    ]
    assert "the daemon stood still" in stall.text
    assert [each.text for each in status.notices if each.kind == "expiry"] == []
    assert {link.tx: round(10 ** (link.snr_db / 10)) for link in status.links} == {"a": nodes.seq, "b": 9}
    assert status.reports - before.reports < 3 * (nodes.seq - first_seq) / 2
    assert status.delivered["a"].totals.bytes - before.delivered["a"].totals.bytes == pytest.approx(
        last_total - first_seq + 7, abs=5
    )


def test_a_starved_daemon_names_itself_and_nobody_else(daemon, nodes):
    with daemon.client() as client:
        status_when(client, nodes, lambda status: len(status.schedule.users) == 2)
        with daemon.starved(0.1, 0.1):
            status = status_when(client, nodes, lambda status: status.problems)
    (problem,) = status.problems
    assert problem.startswith("the daemon is behind")
    assert status.lag_ms >= 80
    eventually(lambda: "warning: trouble: the daemon is behind" in daemon.log.read_text())
    assert re.search("the schedule now has 2 users: (a and b|a|b) came in\n", daemon.log.read_text())


def test_one_flood_keeps_no_silent_user_from_expiring(daemon, nodes):
    flood = b'{"v": 1, "type": "report", "node": "loud", "links": [{"tx": "loud", "rx": "dest", "snr": 3}]}'
    with daemon.client() as client, raw(zmq.DEALER, daemon.control) as loud:
        status_when(client, nodes, lambda status: len(status.schedule.users) == 2)
        for batch in itertools.count():
            for _ in range(2000):
                loud.send(flood)
            if set(client.get_schedule().users) == {"loud"}:
                break
            assert batch < 2000
