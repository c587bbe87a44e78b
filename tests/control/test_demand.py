"""What the controller makes of the users' queues."""

from random import Random

import pytest

from relayd.protocol import Queue
from tests.control.bench import Bench, order

RADIO = {"mode": "hybrid", "rates": "mock", "max_slots": 12, "follow_demand": True, "stale_ms": 10**6}


class Users:
    """`busy` reports no queue. `user` reports the one that the test moves."""

    def __init__(self, **settings):
        self.bench = Bench(**RADIO | settings)
        self.bench.relay()
        for name in ("busy", "user"):
            self.bench.user(name, 12, 20)
        self.offered = self.dropped = self.oversize = 0

    def run(self, seconds, offered_bps=0, waiting=0, dropped=0.0, oversize=False, copies=lambda: 1):
        """Its share at the end. `dropped` is a share of its traffic, and `copies` of each report come."""
        for _ in range(round(seconds / 0.02)):
            added = round(offered_bps * 0.02 / 8)
            self.offered += added
            self.dropped += round(dropped * added)
            self.oversize += round(dropped * added) if oversize else 0
            for _ in range(copies()):
                self.bench.report("user", queue=Queue(self.offered, waiting, self.dropped, self.oversize))
            self.bench.tick(0.02)
        return self.bench.controller.schedule.users["user"]


def test_an_idle_user_has_no_turn_is_not_the_weakest_and_gets_one_with_its_first_packet():
    users = Users()
    share, status = users.run(1), users.bench.status()
    assert (share.rate_bps, share.demand_bps, status.bottleneck, status.problems) == (0, 0, "busy", [])
    assert set(order(status.schedule)) == {"busy"}
    assert status.schedule.min_rate_bps == status.schedule.users["busy"].rate_bps
    assert users.run(0.02, waiting=100).rate_bps > 0
    assert users.run(0.02).rate_bps == 0


def test_a_light_user_gets_what_it_offers_and_the_busy_one_the_rest():
    users, even = Users(), Users(follow_demand=False)
    share, status = users.run(4, 1e6), users.bench.status()
    assert 1e6 < share.demand_bps < min(2.5e6, share.rate_bps)
    assert (status.traffic["user"].offered_bps, status.traffic["user"].satisfied) == (
        pytest.approx(1e6),
        True,
    )
    assert even.run(1, 1e6).demand_bps is None
    assert (
        status.schedule.users["busy"].rate_bps > 1.6 * even.bench.controller.schedule.users["busy"].rate_bps
    )
    assert even.bench.status().bottleneck == "busy"
    assert status.schedule.seq < 10, "steady traffic is no news"
    assert 5e6 < users.run(1, 5e6).demand_bps < 12.5e6
    assert users.run(1, 1e5).demand_bps < 2.5e5


@pytest.mark.parametrize(("offered_bps", "waiting"), [(1e6, 50_000), (0, 2**62), (1e15, 0)])
def test_a_queue_that_does_not_drain_or_is_overstated_gets_what_a_busy_user_gets(offered_bps, waiting):
    users = Users()
    share = users.run(0.3, offered_bps, waiting)
    assert share.rate_bps == pytest.approx(Users(follow_demand=False).run(0.1).rate_bps, rel=0.1)
    assert share.rate_bps == pytest.approx(users.bench.controller.schedule.users["busy"].rate_bps, rel=0.2)
    assert (share.demand_bps is None) == (waiting > 0)


def test_lost_and_repeated_reports_and_a_restart_change_nothing():
    users, rng = Users(), Random(0)
    for _ in range(2):
        share = users.run(2, 2e6, dropped=0.01, copies=lambda: rng.choice([0, 0, 1, 3]))
        assert 2e6 < share.demand_bps < 5e6
        users.offered = users.dropped = 0
    traffic = users.bench.status().traffic["user"]
    assert traffic.offered_bps == pytest.approx(2e6, rel=0.05)
    assert (traffic.dropped_bytes, traffic.dropped_bps) == pytest.approx((10_000, 2e4), rel=0.06)
    assert users.bench.status().problems == []


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (
            {"dropped": 1, "oversize": True},
            "drops 100% of the 1.00 Mb/s that it offers: its packets are too large",
        ),
        ({"dropped": 0.3, "waiting": 10**6}, "drops 30% of the 1.00 Mb/s that it offers: that is more than"),
        ({"dropped": 0.1}, "drops 10% of the 1.00 Mb/s that it offers: it comes in bursts"),
    ],
)
@pytest.mark.parametrize("follow_demand", [True, False])
def test_dropped_packets_are_named_with_their_cause_until_they_stop(given, cause, follow_demand):
    users = Users(follow_demand=follow_demand)
    users.run(1, 1e6, **given)
    (problem,) = users.bench.status().problems
    assert problem.startswith(f"user {cause}")
    assert not users.bench.status().traffic["user"].satisfied
    users.run(3.5, 1e6)
    assert users.bench.status().problems == []


def test_a_user_who_no_longer_reports_its_queue_or_has_left_always_has_data():
    users = Users(stale_ms=1000)
    bench = users.bench
    assert users.run(0.1).rate_bps == 0
    bench.run(1.5, lambda: [bench.relay(), bench.user("user", 12, 20)])
    assert (bench.controller.schedule.users["user"].demand_bps, bench.status().traffic) == (None, {})
    assert "no user reports its queue" in bench.status().advice[-1]
    assert users.run(0.1).rate_bps == 0
    bench.controller.leave("user", bench.now)
    assert bench.status().traffic == {}


@pytest.mark.parametrize(
    ("totals", "counted"), [([1000, 2000, 1500, 3000], 2000), ([1000, 2000, 100, 200, 300], 1300)]
)
def test_a_late_report_is_not_counted_again_and_a_restart_counts_from_0(totals, counted):
    bench = Bench()
    for total in totals:
        bench.report("user", queue=Queue(total, 0, total))
    assert bench.status().traffic["user"].dropped_bytes == counted


def test_when_all_are_idle_the_frame_is_empty_and_they_are_still_listed():
    users = Users()
    users.bench.report("busy", queue=Queue(0, 0))
    users.run(0.1)
    schedule = users.bench.controller.schedule
    assert (schedule.slots, set(schedule.users), schedule.min_rate_bps) == ([], {"busy", "user"}, 0)
