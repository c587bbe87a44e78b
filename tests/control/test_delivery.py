"""Running totals, and what `status` makes of them."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs

from relayd.control.clock import Now
from relayd.control.health.totals import Totals
from relayd.protocol import Delivered, Refusal
from relayd.protocol.codec import decode_request, encode
from relayd.protocol.messages import Queue, Report, Share, TrafficState
from tests.control.bench import two_users


def totals_of(sent_us=None, **bytes_by_user):
    delivered = {user: Delivered(count // 100, 0, count) for user, count in bytes_by_user.items()}
    return Report(v=1, node="dest", links=[], sent_us=sent_us, delivered=delivered)


def counted(reports, every_s=0.001):
    totals = Totals()
    news = [totals.news(report, number * every_s) or {} for number, report in enumerate(reports)]
    return sum(each["a"].bytes for each in news if "a" in each)


def test_the_first_totals_are_the_start_and_a_fall_is_a_restart():
    assert counted([totals_of(a=5000), totals_of(a=5600), totals_of(a=5600), totals_of(a=200)]) == 800


def test_another_users_restart_counts_nothing_again():
    assert counted([totals_of(a=0, b=900), totals_of(a=500, b=900), totals_of(a=500, b=0)]) == 500


@given(st.lists(st.tuples(st.integers(0, 5000), st.booleans()), min_size=1, max_size=30), st.data())
def test_no_loss_repeat_reordering_or_restart_counts_a_byte_twice(steps, data):
    reports, total = [totals_of(0, a=0)], 0
    for number, (arrived, restarts) in enumerate(steps, 1):
        total = arrived if restarts else total + arrived
        reports.append(totals_of(number, a=total))
    heard = [reports[0], *data.draw(st.lists(st.sampled_from(reports), max_size=60)), reports[-1]]
    really = sum(arrived for arrived, _ in steps)
    assert counted(heard) <= really
    if not any(restarts for _, restarts in steps):
        assert counted(heard) == really


def test_a_clock_that_steps_back_loses_nothing():
    reports = [totals_of(10**9, a=0), *(totals_of(number, a=100 * number) for number in range(1, 6))]
    assert counted(reports, every_s=1) == 500


def test_a_rising_seq_shows_such_a_step_at_once_but_one_from_before_a_restart_does_not():
    def numbered(seq, sent_us, count):
        return structs.replace(totals_of(sent_us, a=count), seq=seq)

    assert counted([numbered(7, 10**9, 0), numbered(17, 5, 300)]) == 300
    assert counted([numbered(1, 10**9, 0), numbered(500, 5, 300)]) == 0


class Destination:
    """Gets a chosen share of what each user is promised. Of every ten packets, `failing` fail."""

    def __init__(self, **settings):
        self.bench = two_users(stale_ms=10**8, **settings)
        self.promises = self.bench.tick().users
        self.bench.tick(0.1)
        self.totals, self.failing, self.also = {}, 1, lambda: None

    def run(self, seconds, **shares):
        def report():
            for user, share in shares.items():
                last = self.totals.get(user, Delivered(0, 0, 0))
                more = round(share * self.promises[user].rate_bps * 0.05 / 8)
                self.totals[user] = Delivered(
                    last.packets + 10, last.failed + self.failing, last.bytes + more
                )
            self.bench.report("dest", delivered=dict(self.totals))
            self.also()

        self.bench.run(seconds, report)
        return self.bench.status()


def test_status_has_the_delivered_rate_beside_the_promise():
    destination = Destination()
    assert destination.bench.status().delivered == {}
    destination.run(5, a=1, b=1)
    status = destination.run(4, a=0.6, b=0.4)
    assert status.problems == []
    for user, share in (("a", 0.6), ("b", 0.4)):
        state, promise_bps = status.delivered[user], destination.promises[user].rate_bps
        assert (state.goodput_bps, state.predicted_rate_bps, state.packet_error_rate) == pytest.approx(
            (share * promise_bps, promise_bps, 0.1), rel=1e-4
        )
        assert state.totals.packets == 1790


def test_a_user_who_gets_far_less_is_named_until_it_recovers():
    destination = Destination()
    assert [problem[:14] for problem in destination.run(2, a=0.9, b=0).problems] == ["b gets 0% of t"]
    assert [user for user, state in destination.bench.status().delivered.items() if state.short] == ["b"]
    assert destination.run(3, a=0.9, b=0.9).problems == []
    assert destination.bench.notices("trouble", "recovery") == [
        ("trouble", "b", "delivery"),
        ("recovery", "b", "delivery"),
    ]


@pytest.mark.parametrize("shares", [{"a": 0.001, "b": 0}, {"a": 1}])
def test_a_user_without_a_queue_whose_packets_do_not_fail_is_no_problem(shares):
    destination = Destination(rates="cqi")
    destination.failing = 0
    assert destination.run(5, **shares).problems == []


def test_nor_is_one_whose_packets_fail_as_target_loss_asks():
    assert Destination(rates="cqi", target_loss=0.1).run(3, a=1, b=0.01).problems == []


def offering(destination, share):
    """From now on `b` reports a queue, to which this share of its promise is offered."""
    offered = itertools.count(0, round(share * destination.promises["b"].rate_bps * 0.05 / 8))
    destination.also = lambda: destination.bench.report("b", queue=Queue(next(offered), 0))


@pytest.mark.parametrize(("offers", "gets", "failing"), [(0, 0, 10), (0.01, 0.01, 3), (5, 0.9, 0)])
def test_a_user_who_gets_what_it_offers_or_what_it_is_promised_is_no_problem(offers, gets, failing):
    destination = Destination(rates="cqi")
    destination.failing = failing
    offering(destination, offers)
    destination.run(6, a=1, b=gets)
    assert destination.bench.notices("trouble") == []


def test_a_queue_shows_a_shortfall_even_if_no_packet_fails():
    destination = Destination(rates="cqi")
    destination.failing = 0
    offering(destination, 0.1)
    (problem,) = destination.run(4, a=1, b=0.01).problems
    assert problem.startswith("b gets 10% of the")
    assert "that it offers" in problem


def test_a_burst_that_has_only_just_begun_is_no_shortfall():
    destination = Destination(rates="cqi")
    offering(destination, 0)
    destination.run(4, a=1, b=0)
    offering(destination, 20)
    destination.run(4, a=1, b=1)
    assert destination.bench.notices("trouble") == []


def test_a_user_whom_the_scheduler_passes_over_is_no_problem():
    bench = two_users(stale_ms=10**8)
    health, schedule = bench.controller.health, bench.tick()
    schedule = structs.replace(schedule, users=schedule.users | {"b": Share(0.0)})
    for step in range(80):
        now = Now(bench.now.s + step / 20, bench.now.unix_us + 50_000 * step)
        totals = {"a": Delivered(step, 0, 10**7 * step), "b": Delivered(step, step, 0)}
        health.report(Report(v=1, node="dest", links=[], delivered=totals), now, b"", 0, schedule, 1)
        health.check(now, {"b": TrafficState(1e6, 5000, 0, 0)}, {})
    assert (health.problems(now), health.delivery.states(now.s)["b"].goodput_bps) == ([], 0)


def test_a_user_who_comes_back_is_not_charged_for_its_absence():
    destination = Destination()
    bench = destination.bench
    destination.run(1, a=1, b=1)
    for user in "ab":
        bench.controller.leave(user, bench.now)
    bench.run(3)
    bench.user("a")
    bench.user("b", 10, 12)
    bench.run(0.1)
    destination.run(2, a=1, b=1)
    assert bench.notices("trouble") == [("trouble", "dest", "quiet")]


def test_a_rate_table_is_held_to_more_than_shannon():
    assert len(Destination(rates="cqi").run(2, a=0.9, b=0.4).problems) == 1


def test_a_target_loss_with_no_totals_to_go_by_is_pointed_out():
    destination = Destination(target_loss=0.05)
    assert any("target_loss has no effect" in each for each in destination.bench.status().advice)
    assert not any("target_loss" in each for each in destination.run(1, a=1, b=1).advice)


def test_only_the_destination_reports_totals():
    with pytest.raises(Refusal, match="only dest"):
        decode_request(encode(Report(v=1, node="a", links=[], delivered={"a": Delivered(1, 0, 9)})))
