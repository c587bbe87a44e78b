"""A daemon that is behind, with its loop and its socket played on the test's clock."""

from collections import deque
from math import inf

import pytest

from relayd.control.clock import Now
from tests.control.bench import Bench
from tests.control.test_blame import USERS, Testbed


class Loop:
    """The nodes report every 50 ms into a socket. A pass of the loop takes 10 ms."""

    def __init__(self, **settings):
        self.testbed = Testbed(stale_ms=1000, **settings)
        self.bench = self.testbed.bench
        self.socket, self._ms = deque(), 0
        self.run(0.2)

    def stop(self, seconds):
        for _ in range(round(100 * seconds)):
            now = self.bench.now = Now(self.bench.now.s + 0.01, self.bench.now.unix_us + 10_000)
            self._ms += 10
            if self._ms % 50 == 0:
                self.socket += self.testbed.reports(now.unix_us)

    def run(self, seconds, reads=inf, seems_empty=False):
        """Each pass reads up to `reads` reports. ZeroMQ may have more, though the socket `seems_empty`."""
        health = self.bench.controller.health
        for _ in range(round(100 * seconds)):
            self.stop(0.01)
            health.follow_loop(self.bench.now)
            self.testbed.deliver([self.socket.popleft() for _ in range(min(reads, len(self.socket)))])
            if seems_empty or not self.socket:
                health.lag.found_empty(self.bench.now.s)
            self.bench.tick(0)

    def blamed(self):
        return [notice for notice in self.bench.notices("trouble", "expiry") if notice[1]]


@pytest.mark.parametrize("reads", [inf, 6])
def test_a_stall_longer_than_stale_ms_is_recorded_and_drops_and_blames_nobody(reads):
    loop = Loop(lease_ms=300)
    began_us = loop.bench.now.unix_us
    loop.testbed.losing = USERS  # their leases run out
    loop.stop(4)
    loop.run(0.02, reads=0, seems_empty=True)
    status = loop.bench.status()
    (stall,) = (notice for notice in status.notices if notice.trouble == "stall")
    assert (stall.began_us, stall.unix_us - began_us) == (began_us, 4_010_000)
    assert status.lag_ms == 4010
    assert status.problems[0].startswith("the daemon is behind: reports wait up to 4 s")
    loop.testbed.losing = ()
    loop.run(6, reads, seems_empty=True)
    assert (loop.blamed(), loop.bench.status().problems, loop.bench.status().lag_ms) == ([], [], 0)


def test_a_pause_in_the_middle_of_a_backlog_is_not_taken_for_its_end():
    loop = Loop()
    loop.stop(4)
    loop.run(0.1, reads=5)
    loop.run(0.08, reads=0, seems_empty=True)
    loop.run(1)
    assert loop.blamed() == []


def test_one_long_batch_is_enough_to_find_a_user_who_died_before_it():
    loop = Loop()
    loop.testbed.running.remove("c")
    loop.stop(1.2)
    health = loop.bench.controller.health
    for _ in range(5):  # it reads on in each of its turns, and serves nothing yet
        loop.stop(0.1)
        health.lag.settle(loop.bench.now.s)
    loop.testbed.deliver(loop.testbed.reports(loop.bench.now.unix_us))
    health.lag.found_empty(loop.bench.now.s)
    loop.bench.tick(0)
    assert loop.bench.notices("expiry") == [("expiry", "c", None)]


@pytest.mark.parametrize(("lease_ms", "stalls"), [(None, 0), (300, 1)])
def test_a_short_stall_is_no_problem_and_is_recorded_only_if_it_can_end_a_lease(lease_ms, stalls):
    loop = Loop(lease_ms=lease_ms)
    loop.stop(0.3)
    loop.run(2)
    assert loop.bench.notices("trouble") == [("trouble", None, "stall")] * stalls


@pytest.mark.parametrize("period_s", [0.1, 1])
def test_a_tenth_of_a_core_is_one_problem_within_2_s_and_a_dead_user_is_still_found(period_s):
    loop = Loop()

    def starve(seconds):
        for _ in range(round(seconds / period_s)):
            loop.stop(0.9 * period_s)
            loop.run(0.1 * period_s)

    starve(2)
    assert loop.testbed.troubles() == [(None, "lag")]
    assert loop.bench.status().lag_ms == pytest.approx(900 * period_s, abs=15)
    starve(8)
    assert loop.blamed() == []
    loop.testbed.running.remove("c")
    starve(6)
    assert sorted(loop.blamed()) == [("expiry", "c", None), ("trouble", "c", "quiet")]


def test_a_growing_backlog_is_not_taken_for_a_clock_and_estimates_show_their_true_age():
    loop = Loop()
    for _ in range(200):  # it reads 80 of the 100 reports of each second
        loop.run(0.04, reads=1)
        loop.run(0.01, reads=0)
    status = loop.bench.status()
    assert (loop.blamed(), loop.testbed.troubles()) == ([], [(None, "lag")])
    assert [link.age_ms for link in status.links] == [pytest.approx(2000, abs=150)] * 7
    assert status.lag_ms == pytest.approx(2000, abs=150)
    assert all(abs(node.clock_offset_us) < 1000 for node in status.nodes.values())


@pytest.mark.parametrize("age_s", [0.9, 3])
@pytest.mark.parametrize("returning", ["abc", "ab"])
def test_after_a_restart_users_have_time_to_connect_again_however_old_their_saved_links(age_s, returning):
    before = Testbed(stale_ms=1000).bench
    bench = Bench(True, before.now.unix_us + round(1e6 * age_s), stale_ms=1000)
    bench.controller.restore(before.controller.remember(before.now), bench.now)
    for step in range(150):
        bench.controller.health.follow_loop(bench.now)
        for user in returning[: step // 25]:  # one more every 0.25 s
            bench.user(user)
        bench.controller.health.lag.found_empty(bench.now.s)
        bench.tick()
    assert all(set(returning) <= set(schedule.users) for schedule in bench.broadcasts)
    assert set(bench.broadcasts[-1].users) == set(returning)
    assert {node for _, node, _ in bench.notices("expiry")} <= set(USERS) - set(returning)


def test_deep_in_a_backlog_a_connection_that_lags_behind_the_others_keeps_its_links():
    loop = Loop()
    loop.stop(20)
    loop.socket = deque(report for report in loop.socket if report.node != "dest")
    loop.run(0.6, reads=4, seems_empty=True)  # 3 s of the others' reports
    assert len(loop.bench.status().links) == 7
