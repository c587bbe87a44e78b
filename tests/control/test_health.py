"""Who is named, how soon, and who is not."""

from collections import Counter
from random import Random

import pytest

from relayd.protocol import Link
from tests.control.bench import Bench


class Agent:
    """Reports as a node agent does, four times a second."""

    def __init__(self, bench, name="a", peer=b"1"):
        self.bench, self.name, self.peer = bench, name, peer
        self.seq = self.late_frames = self.offset_us = 0

    def report(self, delay_us=200, **more):
        self.seq += 1
        sent_us = self.bench.now.unix_us + self.offset_us - delay_us
        fields = {"seq": self.seq, "following": 0, "late_frames": self.late_frames, "sent_us": sent_us}
        return self.bench.user(self.name, peer=self.peer, **fields | more)

    def run(self, seconds, each=None):
        self.bench.run(seconds, each or self.report, 0.25)


@pytest.fixture
def agent():
    made = Agent(Bench())
    made.run(3)
    assert made.bench.status().problems == []
    return made


def named(agent, kind, words):
    """The trouble began once, and is in `status`."""
    status = agent.bench.status()
    assert agent.bench.notices("trouble", "recovery") == [("trouble", "a", kind)]
    assert status.nodes["a"].trouble == [kind]
    (problem,) = status.problems
    assert words in problem


def recovers(agent, kind):
    agent.run(2)
    assert agent.bench.notices("trouble", "recovery") == [("recovery", "a", kind)]
    assert agent.bench.status().problems == []


def test_a_quiet_node(agent):
    agent.bench.run(1.75)
    named(agent, "quiet", "a has gone quiet")
    recovers(agent, "quiet")


@pytest.mark.parametrize(("offset_us", "words"), [(5000, "4.8 ms ahead"), (-5000, "5.2 ms behind")])
def test_a_wrong_clock(agent, offset_us, words):
    agent.offset_us = offset_us
    agent.run(2)
    named(agent, "clock", words)
    assert agent.bench.status().nodes["a"].clock_offset_us == offset_us - 200
    agent.offset_us = 0
    recovers(agent, "clock")


@pytest.mark.parametrize(
    ("guard_us", "offset_us", "is_named"),
    [
        (0, 900, False),
        (50, 900, True),
        (50, -1500, False),
        (0, -2000, True),
        (3000, 2500, False),
        (3000, -3500, True),
    ],
)
def test_the_guard_is_the_clocks_tolerance(guard_us, offset_us, is_named):
    agent = Agent(Bench(guard_us=guard_us))
    agent.offset_us = offset_us
    agent.run(2)
    assert bool(agent.bench.status().problems) == is_named


def test_missed_frames(agent):
    def miss():
        agent.late_frames += 12
        agent.report()

    agent.run(2, miss)
    named(agent, "late", "a misses frames")
    assert agent.bench.status().nodes["a"].late_frames == 96
    recovers(agent, "late")


def test_a_long_stall_is_named_at_once(agent):
    agent.late_frames += 50
    agent.run(0.5)
    named(agent, "late", "50 in the last 1.4 s")


def test_two_radios_with_one_name(agent):
    twin = Agent(agent.bench, peer=b"2")
    agent.run(2, lambda: (agent.report(), twin.report()))
    named(agent, "twice", "a is there twice")
    recovers(agent, "twice")


@pytest.mark.parametrize("seed", range(5))
def test_delays_reconnections_and_a_rare_missed_frame_name_nobody(agent, seed):
    rng = Random(seed)

    def report():
        if rng.random() < 0.02:  # the old connection's last report arrives after the new one's first
            old, agent.peer = agent.peer, rng.randbytes(4)
            agent.report()
            agent.bench.report("a", peer=old, seq=agent.seq - 1)
        if agent.seq % 20 == 0:  # the host stalls for 100 ms
            agent.late_frames += 10
        agent.report(rng.choice([150, 300, 600, round(rng.uniform(1000, 200_000))]))

    agent.run(120, report)
    assert agent.bench.notices("trouble") == []


def test_a_busy_daemon_does_not_blame_a_clock(agent):
    agent.run(3, lambda: agent.report(6000, waited_s=0.006))
    assert agent.bench.notices("trouble") == []


def test_a_daemon_that_is_busy_now_and_then_still_sees_a_slow_clock(agent):
    agent.offset_us = -5000
    agent.run(2, lambda: agent.report(waited_s=0.05 if agent.seq % 3 == 0 else 0))
    named(agent, "clock", "behind")


def test_those_without_an_agent_are_not_trouble():
    bench, steps = Bench(), Counter()
    bench.user("script")

    def report():
        steps["all"] += 1
        bench.report("relay", [Link("heard", "relay", 20)])
        if steps["all"] % 60 == 1:
            bench.user("slow")

    bench.run(30, report)
    assert bench.notices("trouble") == []
    assert set(bench.status().nodes) == {"relay", "slow"}


def test_a_node_that_leaves_is_not_quiet_and_one_that_is_gone_for_good_is_forgotten(agent):
    bench, polite = agent.bench, Agent(agent.bench, "b")
    polite.run(1)
    bench.controller.leave("b", bench.now)
    bench.run(700, step_s=1)
    assert bench.notices("join", "leave", "expiry", "trouble", "recovery") == [
        ("join", "a", None),
        ("join", "b", None),
        ("leave", "b", None),
        ("trouble", "a", "quiet"),
        ("expiry", "a", None),
        ("recovery", "a", "quiet"),
    ]


def test_a_report_that_sat_in_a_queue_is_as_old_as_it_is(agent):
    bench = agent.bench
    bench.run(3)
    bench.report("relay", [Link("a", "relay", 11), Link("b", "relay", 11)])
    agent.report(delay_us=2_900_000)
    ages = {(link.tx, link.rx): (round(link.snr_db), link.age_ms // 100) for link in bench.status().links}
    assert ages == {("a", "dest"): (5, 28), ("a", "relay"): (11, 0), ("b", "relay"): (11, 0)}
    bench.run(2.2)
    assert {(link.tx, link.rx) for link in bench.status().links} == {("a", "relay"), ("b", "relay")}
    assert ("trouble", "a", "clock") not in bench.notices("trouble")


def test_a_report_older_than_an_estimates_lifetime_brings_nobody_back(agent):
    agent.bench.run(15)
    agent.report(delay_us=14_000_000)
    assert agent.bench.status().links == []
