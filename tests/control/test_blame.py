"""Nobody is named for what is not its fault."""

from collections import Counter, defaultdict

import pytest
from msgspec import structs

from relayd.protocol import Delivered, Link
from relayd.protocol.messages import Report
from tests.control.bench import Bench, two_users

USERS = ("a", "b", "c")


def test_a_user_who_has_left_is_not_named_for_the_slot_that_its_lease_keeps():
    bench = two_users(lease_ms=4000, stale_ms=10**6)
    totals = {"a": 0, "b": 0}

    def report(*senders):
        for user in senders:
            totals[user] += 10**7
            bench.user(user)
        bench.relay(delivered={user: Delivered(count, 0, count) for user, count in totals.items()})

    bench.run(5, lambda: report("a", "b"))
    bench.controller.leave("b", bench.now)
    bench.run(3, lambda: report("a"))
    assert len(bench.controller.broadcasts()[0].slots) == 3
    assert bench.notices("trouble") == []


class Testbed:
    """A relay, a destination and three users with agents. All of a user's packets fail if it is `losing`."""

    __test__ = False

    def __init__(self, bench=None, **settings):
        self.bench = bench or Bench(mode="df", rates="cqi", **settings)
        self.running, self.losing = ["relay", "dest", *USERS], ()
        self.offsets_us, self.fields = defaultdict(int), defaultdict(dict)
        self._seqs, self._totals = Counter(), dict.fromkeys(USERS, Delivered(0, 0, 0))
        self.run(2)
        assert self.bench.notices("trouble") == []

    def reports(self, made_us):
        """One from each node that is running."""
        for user, last in self._totals.items():
            failed, arrived = (5, 0) if user in self.losing else (0, 10**6)
            self._totals[user] = Delivered(last.packets + 5, last.failed + failed, last.bytes + arrived)
        links = {
            "relay": [Link(user, "relay", 20) for user in USERS if user in self.running],
            "dest": [Link(tx, "dest", 15) for tx in self.running if tx != "dest"],
        }
        self._seqs.update(self.running)
        return [
            Report(
                v=1,
                node=node,
                links=links.get(node, []),
                seq=self._seqs[node],
                sent_us=made_us + self.offsets_us[node] - 200,
                delivered=dict(self._totals) if node == "dest" else None,
                **{"following": self.bench.controller.schedule.seq} | self.fields[node],
            )
            for node in self.running
        ]

    def deliver(self, reports):
        controller, now = self.bench.controller, self.bench.now
        for report in reports:
            controller.report(report, now, report.node.encode(), controller.health.lag.waited_s(now.s))

    def run(self, seconds):
        self.bench.run(seconds, lambda: self.deliver(self.reports(self.bench.now.unix_us)))

    def troubles(self):
        return [tuple(trouble) for trouble in self.bench.controller.notices.troubles]


def test_a_dead_relay_is_named_with_its_length_and_its_victims_are_not():
    testbed = Testbed(stale_ms=10**6)
    bench, died_us = testbed.bench, testbed.bench.now.unix_us
    testbed.running.remove("relay")
    testbed.losing = USERS
    testbed.run(32)
    assert bench.status().problems == ["relay has gone quiet: nothing is heard from it (for 32 s)"]
    testbed.running.append("relay")
    testbed.losing = ()
    testbed.run(5)
    trouble, recovery = (each for each in bench.controller.notices.take() if each.trouble)
    assert trouble.began_us == recovery.began_us == pytest.approx(died_us, abs=60_000)
    assert recovery.text.startswith("relay is no longer quiet, after 32")


def test_a_relay_that_the_schedule_does_without_explains_nothing():
    testbed = Testbed(stale_ms=1000)
    testbed.running.remove("relay")
    testbed.run(6)
    testbed.losing = ["a"]
    testbed.run(3)
    assert testbed.troubles() == [("relay", "quiet"), ("a", "delivery")]


def test_losses_are_not_excused_by_a_cause_that_is_never_named():
    testbed = Testbed()
    testbed.fields["relay"], testbed.losing = {"following": 0}, ["a"]
    testbed.run(3)
    assert testbed.troubles() == [("a", "delivery")]


def test_causes_come_before_effects_in_whatever_order_they_began():
    testbed = Testbed(stale_ms=10**6)
    testbed.losing = ["a"]
    testbed.run(3)
    testbed.offsets_us["b"] = 5000
    testbed.run(1)
    for dead in ("c", "relay"):
        testbed.running.remove(dead)
        testbed.run(2)
    assert testbed.troubles() == [("relay", "quiet"), ("c", "quiet"), ("b", "clock"), ("a", "delivery")]
    starts = ["relay has gone", "c has gone", "the clock of b", "a gets"]
    assert all(map(str.startswith, testbed.bench.status().problems, starts))


def test_the_neighbours_of_a_wrong_clock_are_not_blamed():
    testbed = Testbed()
    testbed.offsets_us["b"], testbed.losing = 5000, USERS
    testbed.run(5)
    assert testbed.troubles() == [("b", "clock"), ("b", "delivery")]


@pytest.mark.parametrize(
    ("step_s", "words"), [(0.004, "4 ms ahead"), (-0.1, "100 ms behind"), (3600, "1 h ahead")]
)
def test_when_all_clocks_are_off_alike_it_is_the_daemons(step_s, words):
    testbed = Testbed()
    testbed.bench.tick(0, step_s)
    testbed.offsets_us = defaultdict(lambda: -round(1e6 * step_s))
    testbed.run(5)
    (problem,) = testbed.bench.status().problems
    assert problem.startswith(f"the daemon's clock is {words}")
    testbed.bench.tick(0, -step_s)
    testbed.offsets_us = defaultdict(int)
    testbed.run(2)
    assert testbed.troubles() == []
    assert {node for _, node, _ in testbed.bench.notices("trouble", "expiry")} == {None}


def test_a_step_of_the_daemons_clock_is_recorded_and_lengthens_no_trouble():
    testbed = Testbed(stale_ms=10**6)
    testbed.running.remove("c")
    testbed.run(3)
    testbed.bench.tick(0, -60)
    step = testbed.bench.status().notices[-1]
    assert (step.kind, step.trouble, step.node, step.step_us) == ("trouble", "clock_step", None, -60 * 10**6)
    assert testbed.bench.status().problems[0].endswith("(for 3 s)")


@pytest.mark.parametrize("step_s", [0.3, 3, 3600])
def test_a_node_whose_clock_steps_back_still_has_its_reports_taken(step_s):
    testbed = Testbed(stale_ms=500)
    bench = testbed.bench
    testbed.offsets_us["dest"] = -round(1e6 * step_s)
    for _ in range(40):
        packets = bench.status().delivered["a"].totals.packets
        testbed.run(0.05)
        status = bench.status()
        assert [link.age_ms < 100 for link in status.links] == [True] * 7
        assert status.delivered["a"].totals.packets == packets + 5
    assert testbed.troubles() == [("dest", "clock")]


def test_a_radios_own_fault_is_named_for_as_long_as_it_is_reported():
    testbed = Testbed()
    testbed.fields["a"] = {"fault": "its sink\nhas stopped"}
    testbed.run(2)
    status = testbed.bench.status()
    assert status.problems == ["a reports a fault: its sink\\nhas stopped (for 2 s)"]
    assert status.nodes["a"].trouble == ["fault"]
    testbed.fields.clear()
    testbed.run(0.3)
    assert testbed.bench.notices("trouble", "recovery") == [
        ("trouble", "a", "fault"),
        ("recovery", "a", "fault"),
    ]


@pytest.mark.parametrize("dated", [True, False])
def test_reports_that_were_on_their_way_do_not_bring_back_a_user_who_has_left(dated):
    testbed = Testbed()
    bench, late = testbed.bench, testbed.reports(testbed.bench.now.unix_us)
    bench.controller.leave("a", bench.now)
    bench.tick(0.06)
    undated = [structs.replace(report, sent_us=None) for report in late if report.node != "a"]
    testbed.deliver(late if dated else undated)
    testbed.running.remove("a")
    testbed.run(3)
    assert bench.notices("join", "leave", "expiry", "trouble") == [("leave", "a", None)]
    assert "a" not in bench.controller.schedule.users


def test_a_user_who_has_left_is_back_as_soon_as_it_reports_or_is_really_heard():
    bench = two_users()
    for user in "ab":
        bench.controller.leave(user, bench.now)
    bench.user("a")
    assert set(bench.tick().users) == {"a"}
    bench.tick(0.6)
    bench.report("relay", [Link("b", "relay", 20)])
    assert set(bench.tick().users) == {"a", "b"}


def test_a_testbed_that_shuts_down_drops_nobody_but_a_user_who_stays_is_dropped():
    testbed = Testbed()
    bench = testbed.bench
    for node in ("relay", "dest", "a", "b"):
        bench.controller.leave(node, bench.now)
        bench.tick(0.02)
    bench.run(1)
    assert bench.notices("leave", "expiry") == [
        *(("leave", node, None) for node in ("relay", "dest", "a", "b")),
        ("expiry", "c", None),
    ]
