from itertools import pairwise, permutations
from math import ceil, inf, nan
from types import SimpleNamespace

import numpy as np
import pytest

from relayd.protocol import Delivered, Link, Queue
from relayd.protocol.messages import Confirmed, Leave
from relayd.radio import NodeAgent
from relayd.radio import agent as agent_module
from tests.protocol.schedules import schedule
from tests.radio.fakes import Mailbox, Recorder

EPOCH_US = 21 * 10**14  # a boundary of every length of frame used here


class Clock:
    """Both of a host's clocks. As the agent's `stop`, it passes the time that the agent would sleep."""

    def __init__(self):
        self.us, self.wall_us, self.end_us = 0, EPOCH_US, 0

    def unix_us(self):
        return self.us + self.wall_us

    def monotonic(self):
        return self.us / 1e6

    def spend(self, time_us):
        self.us += time_us

    def wait(self, seconds):
        self.us += ceil(1e6 * seconds) + 20
        return self.us >= self.end_us

    def run(self, agent, seconds):
        self.end_us = self.us + 1e6 * seconds
        agent.run(self)


@pytest.fixture
def clock(monkeypatch):
    made = Clock()
    fake = SimpleNamespace(monotonic=made.monotonic, time_ns=lambda: 1000 * made.unix_us())
    monkeypatch.setattr(agent_module, "time", fake)
    return made


def lasting(seq=1, frame_us=10_000, start_us=0, **fields):
    start_frame = -(-(EPOCH_US + start_us) // frame_us)
    return schedule(seq, start_frame, senders="a", frame_us=frame_us, hold_ms=10**6, **fields)


def by_run(clock, agent, seconds):
    clock.run(agent, seconds)


def by_the_hosts_clock(clock, agent, seconds):
    end_us = clock.us + 1e6 * seconds
    while clock.us < end_us:
        clock.spend(agent.frame_us - clock.unix_us() % agent.frame_us)
        agent.step(clock.unix_us() + agent.frame_us, clock.monotonic())


def by_counting_frames(clock, agent, seconds):
    start_us, end_us = clock.unix_us(), clock.us + 1e6 * seconds
    while clock.us < end_us:
        start_us += agent.frame_us
        agent.step(start_us, clock.monotonic())
        clock.spend(max(0, start_us - clock.unix_us()))


DRIVERS = [by_run, by_the_hosts_clock, by_counting_frames]


@pytest.mark.parametrize("ahead", [1, 3])
def test_run_hands_over_every_frame_once_and_that_far_ahead(clock, ahead):
    times_us, mailbox = [], Mailbox(lasting())
    radio = Recorder(work=lambda: times_us.append(clock.unix_us()))
    clock.run(NodeAgent("a", radio, mailbox, frames_ahead=ahead), 1)
    starts_us = [start_us for start_us, _ in radio.spans_us()]
    assert np.diff(starts_us).tolist() == [10_000] * (len(starts_us) - 1)
    assert np.subtract(starts_us, times_us)[ahead:] == pytest.approx(ahead * 10_000, abs=100)
    assert (mailbox.sent[-2].late_frames, mailbox.sent[-1]) == (0, Leave(v=1, node="a"))


@pytest.mark.parametrize("drive", DRIVERS)
@pytest.mark.parametrize(("old_us", "new_us"), list(permutations([7000, 10_000, 100_000], 2)))
@pytest.mark.parametrize("start_us", [230_000, 300_000, 560_000])
def test_a_new_length_gives_no_frames_that_overlap_or_run_backwards(clock, drive, old_us, new_us, start_us):
    radio, mailbox = Recorder(), Mailbox(lasting(1, old_us))
    agent = NodeAgent("a", radio, mailbox)
    drive(clock, agent, 0.25)
    mailbox.inbox.append(lasting(2, new_us, start_us))
    drive(clock, agent, 1)
    spans = radio.spans_us()
    assert all(end_us <= next_us for (_, end_us), (next_us, _) in pairwise(spans))
    later = [span for span in spans if span[0] >= EPOCH_US + 800_000]
    assert np.diff(later, axis=0).tolist() == [[new_us, new_us]] * (len(later) - 1) != []


def test_an_old_frame_is_silent_if_frames_of_another_length_start_within_it(clock):
    radio = Recorder()
    clock.run(NodeAgent("a", radio, Mailbox(lasting(1, 100_000), lasting(2, 10_000, 430_000))), 0.6)
    assert [span[0] - EPOCH_US for span in radio.spans_us()][3:6] == [300_000, 430_000, 440_000]


@pytest.mark.parametrize("drive", DRIVERS)
@pytest.mark.parametrize(("work_us", "fewest", "most"), [(6000, 0, 0), (12_000, 30, 200)])
def test_a_radio_that_is_too_slow_has_late_frames(clock, drive, work_us, fewest, most):
    mailbox = Mailbox(lasting())
    drive(clock, NodeAgent("a", Recorder(work=lambda: clock.spend(work_us)), mailbox), 2)
    assert fewest <= mailbox.sent[-2].late_frames <= most


@pytest.mark.parametrize("step_us", [-3600 * 10**6, 3600 * 10**6])
def test_a_stepped_clock_stops_no_frames_and_counts_no_hour_of_late_ones(clock, step_us):
    radio, mailbox = Recorder(), Mailbox(lasting())
    agent = NodeAgent("a", radio, mailbox)
    clock.run(agent, 0.1)
    clock.wall_us += step_us
    clock.run(agent, 0.5)
    assert len(radio.spans_us()) >= 57
    assert mailbox.sent[-2].late_frames <= 2


def test_reports_carry_the_radios_own_time_and_its_own_late_frames():
    radio, mailbox = Recorder(), Mailbox(lasting(7))
    radio.late_frames = lambda: np.int64(5)
    agent = NodeAgent("a", radio, mailbox, clock_us=lambda: EPOCH_US + 42)
    for frame in (1, 31):
        agent.step(EPOCH_US + frame * 10_000, frame / 100)
    told = [(each.seq, each.following, each.sent_us - EPOCH_US, each.late_frames) for each in mailbox.sent]
    assert told == [(0, 7, 42, 5), (1, 7, 42, 5 + 29)]


def test_the_radio_falls_silent_with_the_lease_and_the_report_says_so(clock):
    radio, mailbox = Recorder(), Mailbox(lasting(until_frame=EPOCH_US // 10_000 + 30))
    clock.run(NodeAgent("a", radio, mailbox), 1)
    assert radio.spans_us()[-1][1] == EPOCH_US + 300_000
    assert (mailbox.sent[0].following, mailbox.sent[-2].following) == (1, 0)


def test_bad_estimates_cost_no_others_on_any_connection():
    links = [Link("a", "dest", nan), Link("b", "dest", -inf), Link(np.str_("c"), "dest", np.int64(4))]
    mailbox = Mailbox()
    NodeAgent("dest", Recorder(lambda: links), mailbox).step(np.int64(EPOCH_US), 0)
    assert mailbox.sent[0].links == [Link("b", "dest", snr=0), Link("c", "dest", 4)]


def test_every_total_that_the_destination_hands_over_is_sent_and_the_last_on_leaving(clock):
    radio, mailbox, given = Recorder(), Mailbox(lasting()), []
    radio.delivered = lambda: given.append({"a": Delivered(len(radio.frames), 0, 0)}) or given[-1]
    clock.run(NodeAgent("dest", radio, mailbox), 1)
    assert [report.delivered for report in mailbox.sent[:-1]] == given
    assert 9 <= len(given) <= 12
    assert given[-1]["a"].packets == len(radio.frames)


@pytest.mark.parametrize(("node", "delivered"), [("a", lambda: {"a": Delivered(1, 0, 1)}), ("dest", 17)])
def test_only_a_method_of_the_destination_gives_totals(node, delivered):
    radio, mailbox = Recorder(), Mailbox()
    radio.delivered, radio.late_frames = delivered, 3
    NodeAgent(node, radio, mailbox).step(EPOCH_US, 0)
    assert (mailbox.sent[0].delivered, mailbox.sent[0].late_frames) == (None, 0)


def frames_reported(radio, frames):
    """The report of each of the first frames that has one, by the frame's index."""
    mailbox, reported = Mailbox(), {}
    agent = NodeAgent("a", radio, mailbox)
    for frame in range(frames):
        agent.step(EPOCH_US + 10_000 * frame, frame / 100)
        if mailbox.sent:
            reported[frame] = mailbox.sent.pop()
    return reported


def test_a_queue_is_reported_at_once_when_it_fills_and_then_every_20_ms_while_it_changes():
    waiting = [0, 100, 200, 300, 400, 0, 50, *[50] * 26]
    radio = Recorder()
    radio.queue = lambda: Queue(1000, waiting[len(radio.frames) - 1])
    reported = frames_reported(radio, len(waiting))
    told = {frame: report.queue.waiting_bytes for frame, report in reported.items()}
    assert told == {0: 0, 1: 100, 3: 300, 5: 0, 6: 50, 31: 50}


def test_a_fault_and_its_end_are_reported_at_once():
    radio = Recorder()
    radio.fault = lambda: "no\nsink" if 3 < len(radio.frames) <= 30 else ""
    told = {frame: report.fault for frame, report in frames_reported(radio, 32).items()}
    assert told == {0: None, 3: "no\\nsink", 28: "no\\nsink", 30: None}


@pytest.mark.parametrize("other", [[], 3, lambda burst: None, lambda: np.zeros(3), lambda: True])
def test_an_older_radio_may_mean_something_else_by_queue_and_fault(other):
    radio = Recorder()
    radio.queue = radio.fault = other
    assert [(report.queue, report.fault) for report in frames_reported(radio, 5).values()] == [(None, None)]


def leased(seq, until_frame, **fields):
    return lasting(seq, until_frame=EPOCH_US // 10_000 + until_frame, **fields)


def confirmations(*heard):
    """What the agent confirms in each frame, if it reports, when it hears one of these in each."""
    mailbox, said = Mailbox(), []
    agent = NodeAgent("a", Recorder(), mailbox)
    for frame, each in enumerate(heard):
        mailbox.inbox, mailbox.sent = [each], []
        agent.step(EPOCH_US + 10_000 * frame, frame / 100)
        said += [report.confirmed for report in mailbox.sent] or ["no report"]
    return said


def test_a_handover_is_confirmed_at_once_by_the_nodes_that_it_names_and_again_for_each_repeat():
    own, other = leased(3, 9, handover=["a"]), leased(2, 9, handover=["b"])
    said = confirmations(leased(1, 30), other, own, own, leased(2, 9, handover=["a"]))
    assert said == [Confirmed("one", 1), "no report", *[Confirmed("one", 3)] * 3]


def test_a_lease_that_ends_before_the_frames_handed_over_is_confirmed_only_once_it_is_renewed():
    old = leased(1, 30)
    said = confirmations(old, old, leased(2, 1, handover=["a"]), leased(2, 3, handover=["a"]))
    assert said[2:] == ["no report", Confirmed("one", 2)]


def test_a_new_run_is_confirmed_from_its_first_seq_and_the_old_one_no_more():
    heard = leased(7, 30), leased(1, 30, run="two", handover=["a"]), leased(8, 30, handover=["a"])
    assert confirmations(*heard) == [Confirmed("one", 7), Confirmed("two", 1), "no report"]


def test_without_a_lease_nothing_is_confirmed():
    assert confirmations(leased(1, 30), *[lasting(2)] * 25)[-1] is None


def test_a_frame_that_the_radio_already_has_counts_even_if_it_is_asked_for_again():
    mailbox = Mailbox(leased(1, 30))
    agent = NodeAgent("a", Recorder(), mailbox)
    agent.step(EPOCH_US + 10_000, 0)
    mailbox.inbox = [leased(2, 1, handover=["a"])]
    agent.step(EPOCH_US + 10_000, 0.001)
    assert [report.confirmed.seq for report in mailbox.sent] == [1]
