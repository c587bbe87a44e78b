"""The outer loop, against a radio whose losses are a known function of the margin."""

from math import exp
from random import Random

import pytest

from relayd.control.links.link_adaptation import HIGHEST_MARGIN_DB, LOWEST_MARGIN_DB, LinkAdaptation
from relayd.protocol import Delivered
from tests.control.bench import Bench, two_users


class Link:
    """Half of its packets fail at the margin `needs_db`. A margin takes a report's time to reach the air."""

    def __init__(self, needs_db, target=0.05, packets=10, every_s=0.1):
        self.needs_db, self.target, self.packets, self.every_s = needs_db, target, packets, every_s
        self.margins, self.rng, self.time_s, self.on_air_db = LinkAdaptation(), Random(1), 0.0, 0.0

    @property
    def margin_db(self):
        return self.margins.in_force_db.get("a", 0.0)

    def run(self, seconds, on_air=("a",), **more):
        """The share of packets that fail."""
        failures, reports = 0, round(seconds / self.every_s)
        for _ in range(reports):
            self.time_s += self.every_s
            loss = 1 / (1 + exp(4 * (self.on_air_db - self.needs_db)))
            failed = sum(self.rng.random() < loss for _ in range(self.packets))
            news = {"a": Delivered(self.packets, failed, 0)} if on_air else {}
            self.on_air_db = self.margin_db
            self.margins.learn(news, self.time_s, self.target, ["a"], left_out=() if on_air else "a", **more)
            if self.margins.changed:
                self.margins.take()
            failures += failed
        return failures / (reports * self.packets)


@pytest.mark.parametrize("target", [0.01, 0.05, 0.2])
@pytest.mark.parametrize(("packets", "every_s"), [(1, 0.01), (10, 0.1), (200, 0.5)])
def test_the_losses_settle_at_the_target_at_any_pace(target, packets, every_s):
    link = Link(4, target, packets, every_s)
    link.run(40)
    assert link.run(100) == pytest.approx(target, rel=0.2)


@pytest.mark.parametrize(("needs_db", "limit_db"), [(10, HIGHEST_MARGIN_DB), (-50, LOWEST_MARGIN_DB)])
def test_a_margin_stops_at_its_limits(needs_db, limit_db):
    link = Link(needs_db)
    link.run(20)
    assert link.margin_db == pytest.approx(limit_db, abs=0.2)


@pytest.mark.parametrize("target", [0.01, 0.05])
@pytest.mark.parametrize("seconds", [0.5, 1.2, 5, 30])
def test_an_outage_teaches_the_margin_nothing(target, seconds):
    link = Link(1, target)
    link.run(10)
    before_db, link.needs_db = link.margin_db, 50
    link.run(seconds)
    link.needs_db = 1
    link.run(0.2)
    assert link.margin_db == pytest.approx(before_db, abs=0.3)


def test_a_margin_does_not_stay_up_while_no_margin_helps():
    link = Link(50)
    link.run(3)
    assert link.margin_db == 0
    link.needs_db = 4  # the outage has hidden that the table is wrong
    link.run(12)
    assert link.run(10) < 0.1


def test_a_table_that_suddenly_becomes_wrong_is_still_learnt():
    link = Link(0)
    link.run(10)
    link.needs_db = 6
    link.run(3)
    assert link.run(10) < 0.1


def test_a_user_who_is_known_to_be_cut_off_gets_its_old_margin_back_at_once():
    link = Link(1)
    link.run(10)
    before_db, link.needs_db = link.margin_db, 50
    link.run(0.5)
    link.run(0.1, cut_off="a")
    link.run(0.8)  # it reports again, and has yet to hear a schedule
    assert link.margin_db == pytest.approx(before_db, abs=0.3)


def test_a_newcomer_is_learnt_from_as_soon_as_it_follows_a_schedule():
    link = Link(4)
    link.run(0.1, cut_off="a")
    link.run(0.5)
    assert link.margin_db > 3


def test_imposed_margins_are_taken_as_they_are():
    margins = LinkAdaptation()
    margins.impose({"a": 0.05})
    assert (margins.changed, margins.take()) == (True, {"a": 0.05})
    margins.impose({"a": 0.05})
    assert not margins.changed


def test_a_margin_does_not_sink_on_the_top_row():
    bench = Bench(rates="cqi", target_loss=0.1, stale_ms=10**6)
    bench.relay(60)
    bench.user("strong", 50, 60)
    bench.user("weak", -5, 2)
    bench.run(0.2)

    def report():
        count = round(100 * bench.now.s)
        bench.relay(60, delivered=dict.fromkeys(["strong", "weak"], Delivered(count, 0, count)))

    bench.run(3, report, 0.1)
    assert bench.status().user_margins_db == {"strong": 0, "weak": pytest.approx(-2.9, abs=0.3)}


@pytest.mark.parametrize("silent", ["a", "relay"])
def test_nothing_is_learnt_while_the_user_or_the_relay_is_not_heard(silent):
    bench = two_users(rates="cqi", mode="df", target_loss=0.1, stale_ms=10**6)
    bench.report(silent, seq=5, following=1)
    failing(bench, 1)
    assert bench.status().user_margins_db == {"a": 0, "b": 0}


def test_a_user_whom_its_margin_keeps_out_is_tried_again():
    link = Link(50)
    link.run(1)
    assert link.margin_db > 5
    link.run(6, on_air=())
    assert link.margin_db == pytest.approx(0, abs=0.2)


def failing(bench, seconds):
    """Every packet of a's fails, and so does every one of a user who is not there."""

    def report():
        count = round(100 * bench.now.s)
        bench.relay(delivered=dict.fromkeys(["a", "ghost"], Delivered(count, count, 0)))

    bench.run(seconds, report, 0.1)
    return bench.controller.schedule.users["a"].rate_bps


def test_it_is_set_live_and_lowers_only_the_failing_users_rate():
    bench = two_users(rates="cqi", mode="df", stale_ms=10**6)
    before_bps = failing(bench, 0.5)
    assert bench.status().user_margins_db == {}
    bench.set(target_loss=0.1)
    assert failing(bench, 0.6) < before_bps
    assert bench.status().user_margins_db == {"a": pytest.approx(4.5), "b": 0}
    bench.set(target_loss=None)
    assert (failing(bench, 0.1), bench.status().user_margins_db) == (before_bps, {})


@pytest.mark.parametrize("change", ["table", "leave"])
def test_a_new_table_or_a_user_who_comes_back_starts_afresh(change):
    bench = two_users(rates="cqi", target_loss=0.1, stale_ms=10**6)
    failing(bench, 0.5)
    assert bench.status().user_margins_db["a"] > 3
    if change == "table":
        bench.set(rates="mock")
    else:
        bench.controller.leave("a", bench.now)
        bench.user("a")
    bench.tick()
    assert "a" not in bench.status().user_margins_db


def test_a_margin_that_has_not_moved_is_shown_as_0():
    margins = LinkAdaptation()
    margins.learn({}, 0.0, 0.05, ["a"])
    assert (margins.in_force_db, margins.changed) == ({"a": 0.0}, False)
