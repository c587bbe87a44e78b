"""Fairness over time, with the test as the radios: it delivers what is on the air, or what it chooses."""

from collections import Counter
from math import pi, sin

import pytest

from relayd import solve
from relayd.control.settings.types import NodeSettings
from relayd.protocol import Delivered, Queue
from tests.control.bench import Bench

STILL = {"a": (5, 15), "b": (9, 17), "c": (25, 14), "d": (2, 11)}
RADIO = {"mode": "hybrid", "rates": "mock", "max_slots": 8}


class Radios:
    """`arrives` is the share of each user's promise that the destination counts, if it counts at all."""

    def __init__(self, arrives=None, **settings):
        self.bench = Bench(**{"fairness_ms": 500, "frame_us": 25_000, "lead_frames": 1} | RADIO | settings)
        self.links, self.arrives, self.queues = dict(STILL), arrives, {}
        self.frame, self.bits, self.turn_s, self.longest_wait_s = 0, Counter(), {}, 0

    def run(self, seconds, fading_db=0):
        """Each user's rate over this time, in Mb/s."""
        bench, before = self.bench, self.bits.copy()
        for _ in range(round(seconds * 40)):
            self.frame += 1
            totals = {user: Delivered(self.frame, 0, int(bits / 8)) for user, bits in self.bits.items()}
            bench.relay(delivered=None if self.arrives is None or self.frame % 4 else totals)
            for place, (user, links_db) in enumerate(self.links.items()):
                fade_db = fading_db * sin(2 * pi * (self.frame / 13 + place / 4))
                bench.user(user, *(each + fade_db for each in links_db), queue=self.queues.get(user))
            bench.tick(0.025)
            started = [
                each for each in bench.broadcasts[-9:] if each.start_frame * 25_000 <= bench.now.unix_us
            ]
            for user, share in started[-1].users.items() if started else ():
                self.bits[user] += share.rate_bps * 0.025 * (self.arrives or {}).get(user, 1)
                if share.rate_bps:
                    self.longest_wait_s = max(self.longest_wait_s, bench.now.s - self.turn_s.get(user, 1e9))
                    self.turn_s[user] = bench.now.s
        return {user: (self.bits[user] - before[user]) / seconds / 1e6 for user in self.links}


def settled(**given):
    radios = Radios(**given)
    radios.run(1)
    return radios


@pytest.mark.parametrize(
    "given", [{}, {"mode": "auto", "rates": "shannon", "max_slots": None}, {"mode": "af"}]
)
def test_on_still_channels_it_costs_nothing_and_those_who_wait_are_no_fault(given):
    radios = settled(**given)
    rates, bench = radios.run(6), radios.bench
    best = solve(bench.controller.planner.admission.network, **RADIO | given)
    assert min(rates.values()) > 0.99 * best.min_rate_bps / 1e6
    assert radios.longest_wait_s <= 0.5
    status = bench.status()
    assert (status.problems, status.schedule.excluded, set(status.schedule.users)) == ([], {}, set(STILL))
    assert all(each.bound_bps >= best.min_rate_bps for each in bench.broadcasts)
    windows = [each.users["a"].window_bps / 1e6 for each in bench.broadcasts[-150:]]
    assert sum(windows) / len(windows) == pytest.approx(rates["a"], rel=0.1)


def test_a_lone_users_promise_over_the_window_is_kept_up_to_date():
    radios = Radios()
    radios.links = {"a": STILL["a"]}
    radios.run(1)
    share = radios.bench.controller.schedule.users["a"]
    assert share.window_bps == pytest.approx(share.rate_bps)


def test_users_send_while_their_channel_is_good():
    each_frame, over_time = (settled(fairness_ms=window).run(4, fading_db=6) for window in (None, 500))
    assert min(over_time.values()) > 1.2 * min(each_frame.values())


def test_weights_hold_over_the_window_and_what_arrives_is_what_counts():
    rates = settled(arrives={"b": 0.6}, nodes={"a": NodeSettings(weight=2)}).run(8)
    assert [rates[user] / rates["d"] for user in "abc"] == pytest.approx([2, 1, 1], rel=0.08)


def test_nobody_waits_longer_than_the_window_even_in_a_crowd_or_far_ahead():
    radios = Radios()
    radios.links |= {f"ue{number}": (number, 15) for number in range(30)}
    radios.run(2)
    assert radios.turn_s.keys() == radios.links.keys()
    assert radios.longest_wait_s <= 0.5


@pytest.mark.parametrize("fault", ["blocked", "nothing arrives", "away"])
def test_a_user_who_gets_nothing_builds_up_no_debt_that_starves_the_others(fault):
    radios = settled(arrives={})
    usual = radios.run(1.5)
    if fault == "blocked":
        radios.links["d"] = (-40, -40)
    elif fault == "away":
        del radios.links["d"]
        radios.bench.controller.leave("d", radios.bench.now)
    else:
        radios.arrives["d"] = 0
    meanwhile = radios.run(5)
    radios.links, radios.arrives = dict(STILL), {}
    after = radios.run(1.5)
    for user in "abc":
        assert meanwhile[user] > 0.9 * usual[user]
        assert after[user] > 0.75 * usual[user]
    assert 0.7 * usual["d"] < after["d"] < 1.4 * usual["d"]


@pytest.mark.parametrize("quiet", ["d", "abcd"])
def test_a_quiet_user_gets_no_turn_unless_all_are_quiet(quiet):
    radios = Radios(stale_ms=10**6)
    bench = radios.bench
    radios.run(0.1)
    for user in quiet:
        bench.report(user, seq=1, following=1)
        del radios.links[user]
    radios.run(2.5)
    before = radios.bits.copy()
    radios.run(1)
    assert {user for user in STILL if radios.bits[user] > before[user]} == (set(radios.links) or set(STILL))


def test_a_light_user_has_its_demand_in_every_frame_and_an_idle_one_has_no_turn():
    radios = Radios(follow_demand=True)
    radios.queues = {"a": Queue(0, 0), "b": Queue(0, 2000)}
    radios.run(1)
    rates = radios.run(3)
    assert rates["a"] == 0
    assert all(0 < each.users["b"].demand_bps <= each.users["b"].rate_bps for each in radios.bench.broadcasts)
    assert rates["c"] == pytest.approx(rates["d"], rel=0.1)
    assert rates["c"] > 1.3 * settled().run(3)["c"]
