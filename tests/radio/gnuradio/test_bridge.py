"""The bridge on real sockets, between a stand-in for the daemon and one for a flowgraph."""

import itertools
import json
import socket
import time
from contextlib import ExitStack, contextmanager
from queue import Empty, SimpleQueue
from threading import Event, Thread
from unittest.mock import Mock

import pytest
import zmq
from msgspec.structs import replace

from relayd.protocol import Delivered, Link, Queue
from relayd.protocol.messages import Confirmed, Leave, Report
from relayd.radio.gnuradio import bridge, pmt, reports_port
from relayd.radio.gnuradio.blocks.wire import FRAMES_TOPIC, decode_frame
from tests.control.bench import two_users
from tests.harness import free_ports
from tests.radio.gnuradio.support import dumps
from tests.support import PATIENCE_S, eventually, raw, relayd


class Rig:
    """It is the bridge's client, and makes the flowgraph's sockets."""

    def __init__(self, stack):
        self.stack, self.context = stack, stack.enter_context(zmq.Context())
        self.reports, self.schedules = (f"tcp://127.0.0.1:{port}" for port in free_ports(2))
        self.requests, self.broadcasts = SimpleQueue(), SimpleQueue()
        self.send = self.requests.put

    def receive(self, timeout_s):
        try:
            return [self.broadcasts.get(timeout=timeout_s)]
        except Empty:
            return []

    def start(self, node="a", **options):
        stop = Event()
        thread = Thread(
            target=bridge.run, args=(node, self, self.reports, self.schedules, stop), kwargs=options
        )
        thread.start()
        self.stack.callback(thread.join)
        self.stack.callback(stop.set)

    def sink(self, kind=zmq.PUSH):
        sink = self.stack.enter_context(self.context.socket(kind))
        sink.linger, sink.sndtimeo, sink.ipv6 = 0, 1000 * PATIENCE_S, "[" in self.reports

        def bound():  # a port is freed a moment after its socket is closed
            try:
                return sink.bind(self.reports)
            except zmq.ZMQError:
                return None

        eventually(bound)
        return sink

    def source(self, topic):
        return self.stack.enter_context(raw(zmq.SUB, self.schedules, subscribe=topic))

    def passed_on(self, sink, make_message, wanted=lambda request: request.links):
        """Send at a flowgraph's pace until a wanted request reaches the daemon."""

        def attempt():
            sink.send(dumps(make_message()))
            while not self.requests.empty():
                if wanted(request := self.requests.get()):
                    return request

        return eventually(attempt)


@pytest.fixture
def rig():
    with ExitStack() as stack:
        yield Rig(stack)


def estimate(snr_db=3.0, **fields):
    return {"tx": "a", "rx": "dest", "snr_db": snr_db, **fields}


def envelope(report=None, late_frames=0, age_s=0):
    return (round(1e6 * (time.time() - age_s)), late_frames, report)


@pytest.mark.parametrize(("size", "logged"), [(2**20 + 1, "may have 256 KiB"), (9 * 2**20, "over 8 MiB")])
def test_a_huge_pdu_is_logged_and_leaves_the_bridge_listening(rig, caplog, size, logged):
    rig.start()
    sink = rig.sink()
    rig.passed_on(sink, estimate)
    sink.send(pmt.pdu(bytes(size)))
    rig.passed_on(sink, lambda: estimate(9.0), lambda report: report.links == [Link("a", "dest", 9)])
    assert logged in caplog.text


def test_a_pub_sink_is_named_and_the_push_sink_after_it_is_heard(rig, caplog):
    rig.start()
    with rig.sink(zmq.PUB):
        eventually(lambda: "not a PUB sink" in caplog.text)
    assert rig.passed_on(rig.sink(), estimate).links == [Link("a", "dest", 3)]


def test_a_flowgraph_on_ipv6_is_heard(rig):
    try:
        with socket.create_server(("::1", 0), family=socket.AF_INET6) as free:
            rig.reports = f"tcp://[::1]:{free.getsockname()[1]}"
    except OSError:
        pytest.skip("needs IPv6 on loopback")
    rig.start()
    assert rig.passed_on(rig.sink(), estimate).links == [Link("a", "dest", 3)]


@contextmanager
def port_on_a_turned_clock(rig):
    """`look()` is one pass of the bridge, a millisecond after the last unless it is told otherwise."""
    now_s = 0.0

    def look(after_s=0.001):
        nonlocal now_s
        now_s += after_s
        return port.receive(now_s)

    port = reports_port.ReportsPort(rig.context, rig.reports, now_s)
    try:
        yield port, look
    finally:
        port.close()


@pytest.mark.parametrize("stalled", [False, True], ids=["the bridge was down", "the bridge was stalled"])
def test_reports_that_queued_are_dropped_and_counted(rig, caplog, stalled):
    sink, dated = rig.sink(), dumps(envelope())
    with port_on_a_turned_clock(rig) as (port, look):
        eventually(lambda: look(0) or port.connected)
        if stalled:
            assert [message for _ in range(1000) for message in look()] == []
        for message in [*[dumps(estimate())] * 300, dated]:
            sink.send(message)
        assert (look(4) or eventually(lambda: look(0))) == [dated]
        assert [message for _ in range(1000) for message in look()] == []
        sink.send(b"fresh")
        assert eventually(lambda: look(0)) == [b"fresh"]
    assert "dropped 300 reports" in caplog.text


@pytest.mark.parametrize(
    ("pace", "dropped_for_s"), [(100, 0.5), (2000, 2), (20_000, 300)], ids=["slow", "fast", "a long backlog"]
)
def test_the_faster_reports_pour_in_the_longer_they_are_taken_for_a_backlog(pace, dropped_for_s):
    backlog = reports_port._Backlog(began_s=0, window_began_s=0)
    for step in itertools.count(1):
        backlog.in_window += pace // 100
        if backlog.is_over(step / 100):
            break
    assert step / 100 == pytest.approx(dropped_for_s, abs=0.35)


def test_a_flowgraph_that_starts_after_the_bridge_loses_no_report(rig, caplog):
    with port_on_a_turned_clock(rig) as (port, look):
        look(4)
        assert "is the flowgraph running?" in caplog.text
        assert port._monitor.poll(1000 * PATIENCE_S)  # the closed port has refused it
        look()
        rig.sink().send(b"first")
        assert eventually(lambda: look(0)) == [b"first"]


def test_an_envelope_is_judged_by_its_own_age(rig, caplog):
    rig.start()
    sink = rig.sink()
    sink.send(dumps(envelope(estimate(-5.0), age_s=4)))
    report = rig.passed_on(sink, lambda: envelope(estimate(rx="relay"), late_frames=7))
    assert (report.links, report.late_frames) == ([Link("a", "relay", 3)], 7)
    assert "s old" in caplog.text


def test_a_flowgraph_of_its_own_says_what_it_follows_and_stays_away_once_it_has_left(rig):
    rig.start()
    sink = rig.sink()
    report = rig.passed_on(sink, estimate)
    assert (report.following, report.late_frames) == (None, None)
    assert report.sent_us
    rig.passed_on(sink, lambda: estimate(following=41), lambda report: report.following == 41)
    sink.send(dumps({"type": "leave"}))
    while not isinstance(rig.requests.get(timeout=PATIENCE_S), Leave):
        pass
    with pytest.raises(Empty):
        rig.requests.get(timeout=0.3)  # the agent's heartbeats are closer together


def test_the_bridge_does_not_speak_for_blocks_that_have_frozen():
    flowgraph = bridge.Flowgraph("a", port=None)
    assert not flowgraph.is_alive(10)
    flowgraph.read(dumps(envelope(age_s=-PATIENCE_S)), 10)
    assert (flowgraph.is_alive(10.3), flowgraph.is_alive(11)) == (True, False)


def test_a_schedule_that_comes_after_its_first_frame_was_handed_over_is_named(caplog):
    flowgraph, schedule = bridge.Flowgraph("a", port=Mock()), two_users().tick()
    flowgraph.run_frame(10, replace(schedule, seq=1, start_frame=3))
    flowgraph.run_frame(11, replace(schedule, seq=2, start_frame=11))
    assert caplog.text == ""
    flowgraph.run_frame(14, replace(schedule, seq=3, start_frame=12))
    assert "schedule 3 was taken up 2 frames late" in caplog.text


def test_the_destinations_totals_reach_the_daemon(rig):
    rig.start("dest")
    totals = {"delivered": {"a": {"packets": 9, "failed": 1, "bytes": 800}}}
    report = rig.passed_on(rig.sink(), lambda: envelope(totals), lambda report: report.delivered)
    assert report.delivered == {"a": Delivered(9, 1, 800)}


def test_a_queue_and_a_fault_in_plain_json_reach_the_daemon_and_lapse(rig, monkeypatch):
    monkeypatch.setattr(bridge, "_HOLD_S", 0.3)
    rig.start()
    sink = rig.sink()
    rig.passed_on(sink, estimate)
    fields = {"queue": {"offered_bytes": 900, "waiting_bytes": 30.0}, "fault": "no\nlock"}

    def reported():
        sink.send(pmt.pdu(json.dumps(fields).encode()))
        return (report := rig.requests.get(timeout=PATIENCE_S)).queue and report

    report = eventually(reported)
    assert (report.queue, report.fault) == (Queue(900, 30), r"no\nlock")
    report = rig.passed_on(
        sink, lambda: estimate(queue={"waiting_bytes": -1}), lambda each: each.links and not each.fault
    )
    assert (report.links, report.queue) == ([Link("a", "dest", 3)], None)


@pytest.mark.parametrize(
    ("message", "wants_schedules", "confirms"),
    [(envelope(age_s=-1000), False, True), (envelope(age_s=-1000), True, False), (estimate(), False, False)],
)
def test_a_handover_is_confirmed_only_for_a_flowgraph_that_sends_when_the_agent_says(
    message, wants_schedules, confirms
):
    client, port = Mock(), Mock(wants_schedules=wants_schedules)
    flowgraph = bridge.Flowgraph("a", port)
    flowgraph.read(dumps(message), time.monotonic() + PATIENCE_S)
    bridge._Uplink(client, flowgraph, port).send(Report(v=1, node="a", links=[], confirmed=Confirmed("r", 1)))
    assert bool(client.send.call_args.args[0].confirmed) == confirms


def test_blocks_get_frames_until_the_lease_ends_and_other_flowgraphs_only_schedules(rig):
    rig.start(frames_ahead=3)
    blocks, other = rig.source(FRAMES_TOPIC), rig.source(b"")
    frames = (decode_frame(blocks.recv().removeprefix(FRAMES_TOPIC)) for _ in itertools.count())
    assert next(frames).slots == []
    schedule, leases = replace(two_users().tick(), start_frame=0), []
    for frame in frames:
        if frame.slots:
            break
        leases.append(max(frame.frame, time.time_ns() // 10**7) + 20)
        rig.broadcasts.put(replace(schedule, until_frame=leases[-1]))
    assert [slot.tx for slot in frame.slots] == ["a"]
    assert next(each for each in frames if each.frame >= max(leases)).slots == []
    rig.broadcasts.put(replace(schedule, seq=99))
    while json.loads(pmt.loads(other.recv()).second)["seq"] != 99:
        pass


@pytest.mark.parametrize("option", ["--reports", "--schedules"])
def test_a_bad_endpoint_is_named(option, tmp_path):
    options = {name: f"ipc://{tmp_path}/{name[2]}" for name in ("--reports", "--schedules", "--control")}
    options |= {"--broadcast": f"ipc://{tmp_path}/b", option: "5580"}
    assert option in relayd("bridge", "--node", "a", *itertools.chain(*options.items()), code=2).stderr
