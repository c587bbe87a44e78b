"""Running totals, and what `status` makes of them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from relayd.control.health.delivery import Totals
from relayd.protocol import Delivered, Refusal
from relayd.protocol.codec import decode_request, encode
from relayd.protocol.messages import Report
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


class Destination:
    """Gets a chosen share of what each user is promised."""

    def __init__(self, **settings):
        self.bench = two_users(stale_ms=10**8, **settings)
        self.promises = self.bench.tick().users
        self.bench.tick(0.1)
        self.totals = {}

    def run(self, seconds, **shares):
        def report():
            for user, share in shares.items():
                last = self.totals.get(user, Delivered(0, 0, 0))
                more = round(share * self.promises[user].rate_bps * 0.05 / 8)
                self.totals[user] = Delivered(last.packets + 10, last.failed + 1, last.bytes + more)
            self.bench.report("dest", delivered=dict(self.totals))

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
    assert [problem[:14] for problem in destination.run(2, a=0.9).problems] == ["b gets 0% of t"]
    assert [user for user, state in destination.bench.status().delivered.items() if state.short] == ["b"]
    assert destination.run(3, a=0.9, b=0.9).problems == []
    assert destination.bench.notices("trouble", "recovery") == [
        ("trouble", "b", "delivery"),
        ("recovery", "b", "delivery"),
    ]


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
