"""Nobody is named for what is not its fault."""

from relayd.protocol import Delivered
from tests.control.bench import Bench, two_users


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
    assert "b" in bench.controller.broadcasts()[0].users
    assert bench.notices("trouble") == []


def test_a_daemon_that_was_frozen_reads_the_waiting_reports_before_it_names_anybody():
    bench = Bench(stale_ms=10**6)
    bench.run(1, lambda: [bench.user(user, following=0) for user in "ab"], 0.25)
    bench.tick(3)
    assert bench.notices("trouble") == []
    bench.user("a", following=0)
    bench.tick(0.25)
    assert bench.notices("trouble") == [("trouble", "b", "quiet")]


def test_ticks_that_are_always_far_apart_still_find_trouble():
    bench = Bench(stale_ms=10**6)
    bench.run(1, lambda: bench.user("a", following=0), 0.25)
    bench.run(6, step_s=3)
    assert bench.notices("trouble") == [("trouble", "a", "quiet")]
