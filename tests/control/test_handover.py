"""The handover as the daemon keeps it. tests/radio has the property test with real agents."""

import pytest

from relayd.protocol.messages import Confirmed
from tests.control.bench import order, two_users


def confirm(bench, *nodes, seq=None, run="run"):
    for node in nodes:
        bench.report(node, confirmed=Confirmed(run, seq or bench.controller.schedule.seq))


def frames_ahead(bench, frame):
    return frame - bench.now.unix_us // 10_000


@pytest.fixture
def bench():
    """Users a and b are on the air, and have shown that they confirm. So has c, who has no links yet."""
    made = two_users(lease_ms=300, stale_ms=10**8)
    made.run(1, step_s=0.01)
    confirm(made, "a", "b", "c")
    return made


@pytest.fixture
def asked(bench):
    """The broadcast with which c's joining begins."""
    bench.user("c")
    return bench.tick()


def test_the_old_order_gets_a_short_lease_and_the_new_one_is_held_back(bench, asked):
    assert (order(asked), asked.handover) == (order(bench.broadcasts[0]), ["a", "b"])
    assert (frames_ahead(bench, asked.start_frame), frames_ahead(bench, asked.until_frame)) == (2, 3)
    assert bench.controller.broadcasts() == [asked]


def test_the_new_order_starts_where_that_lease_ends_and_has_a_whole_one(bench, asked):
    confirm(bench, "a", "b")
    new = bench.tick()
    assert ("c" in order(new), new.start_frame, new.handover) == (True, asked.until_frame, [])
    assert frames_ahead(bench, new.until_frame) == 30


def test_the_last_confirmation_is_acted_on_at_once(bench, asked):
    confirm(bench, "a")
    assert bench.controller.idle_s(bench.now) > 0
    confirm(bench, "b")
    assert "c" in order(bench.tick(0))


def test_the_order_that_starts_is_the_newest_at_the_last_confirmation(bench, asked):
    bench.user("d")
    confirm(bench, "a", "b")
    new = bench.tick()
    assert (set(order(new)), new.start_frame) == (set("abcd"), asked.until_frame)


def test_handovers_follow_each_other_while_the_last_order_has_not_yet_started(bench):
    starts = []
    for name in "cdefg":
        bench.user(name)
        confirm(bench, name)
        confirm(bench, *bench.tick().handover)
        starts.append(bench.tick().start_frame)
        assert name in order(bench.sent)
    assert starts == list(range(starts[0], starts[0] + 10, 2))


@pytest.mark.parametrize("wrong", [{"seq": 1}, {"seq": 99}, {"run": "earlier"}])
def test_without_a_true_confirmation_the_lease_runs_out_and_nobody_pauses(bench, asked, wrong):
    leased_until = max(each.until_frame for each in bench.broadcasts)
    confirm(bench, "a")
    while "c" not in order(bench.sent):
        assert frames_ahead(bench, bench.sent.until_frame) > 2
        confirm(bench, "b", **wrong)
        bench.tick()
    old, new = bench.controller.broadcasts()
    assert old.until_frame == new.start_frame == leased_until
    assert frames_ahead(bench, new.start_frame) >= 8


def test_a_late_confirmation_still_counts_and_only_its_node_is_asked_again(bench, asked):
    confirm(bench, "a")
    bench.run(0.06, step_s=0.01)
    renewed = bench.sent
    assert (renewed.seq, renewed.handover, frames_ahead(bench, renewed.until_frame)) == (asked.seq, ["b"], 6)
    confirm(bench, "b")
    assert bench.tick().start_frame == renewed.until_frame


def test_after_a_failure_there_is_no_attempt_until_the_node_has_caught_up(bench, asked):
    bench.run(0.5, lambda: confirm(bench, "a", "c"), step_s=0.01)
    confirm(bench, "b", seq=asked.seq - 1)
    bench.user("d")
    assert frames_ahead(bench, bench.tick().start_frame) > 20
    bench.run(0.5, lambda: confirm(bench, *"abcd"), step_s=0.01)
    bench.user("e")
    assert bench.tick().handover == list("abcd")


@pytest.mark.parametrize(("confirms", "awaited"), [(True, ["a", "b", "relay"]), (False, [])])
def test_a_relay_that_reports_and_forwards_must_confirm_too(bench, confirms, awaited):
    bench.report("relay", confirmed=Confirmed("run", 1) if confirms else None)
    bench.user("c")
    assert bench.tick().handover == awaited


def test_a_handover_that_is_no_longer_wanted_gives_the_whole_lease_back(bench, asked):
    bench.controller.leave("c", bench.now)
    again = bench.tick()
    assert (order(again), again.handover, frames_ahead(bench, again.until_frame)) == (order(asked), [], 30)
    bench.user("c")
    bench.tick()
    confirm(bench, "a", "b", seq=again.seq)
    bench.tick()
    assert bench.sent.handover == ["a", "b"]


def test_a_daemon_that_stood_still_in_mid_handover_gives_the_usual_notice(bench, asked):
    confirm(bench, "a", "b")
    assert frames_ahead(bench, bench.tick(0.1).start_frame) == 2


def test_a_step_of_the_clock_ends_the_handover(bench, asked):
    bench.tick(0.01, 3600)
    confirm(bench, "a", "b")
    bench.run(0.1, step_s=0.01)
    assert frames_ahead(bench, bench.broadcasts[-1].start_frame) >= 15
    assert bench.broadcasts[-1].handover == []
