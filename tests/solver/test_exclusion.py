"""When not everybody fits, as few as possible are left out."""

from dataclasses import replace
from itertools import combinations
from random import Random

import pytest

from relayd import Network, solve
from relayd.model.geometry import family
from relayd.model.network import from_db, without
from relayd.model.options import Options
from relayd.model.ratetable import BUILT_IN
from relayd.solver import pipeline
from relayd.solver.notes import NO_ROOM, unreachable
from tests import oracle
from tests.solver.cases import drifted

WIFI = BUILT_IN["wifi"]
TWO_FOR_THE_FIRST_SLOT = Network("abc", [0, 0, 0], [10, 20, 5000], 100, self_interference=100)


def crowded(rng, users):
    def snrs(low_db, high_db):
        return [from_db(rng.uniform(low_db, high_db)) for _ in range(users)]

    return Network("abcd"[:users], snrs(-5, 14), snrs(9, 24), snrs(3, 16)[0], snrs(0, 15)[0])


@pytest.mark.parametrize(
    "given",
    [
        {"mode": "af"},
        {"mode": "auto"},
        {"mode": "auto", "max_slots": 6},
        {"mode": "mixed"},
        {"mode": "mixed", "max_slots": 4},
        {"mode": "mixed", "max_slots": 5},
        {"mode": "hybrid", "max_slots": 4},
        {"mode": "hybrid", "guard_us": 1700},
    ],
    ids=str,
)
def test_no_frame_serves_more_users(given):
    rng, options, left_out = Random(0), Options(rates=WIFI, **given), 0
    for _ in range(10):
        network = crowded(rng, 4)
        network = without(network, unreachable(network, options))
        plans = [pipeline.solve(network, options, 60), pipeline.counted_plan(network, options, effort=200)]
        for plan in plans:
            oracle.check_plan(without(network, plan.excluded), options, plan)
            assert plan.min_rate_bps > 0
            assert len(plan.excluded) == len(plans[0].excluded)
            assert options.max_slots or all(turn.mcs for turn in plan.assignments)
        for fewer in range(len(plans[0].excluded)):
            left_out += 1
            for names in combinations(network.users, fewer):
                assert oracle.best_on_a_real_radio(without(network, names), options) == 0
    assert left_out


def test_the_one_who_would_hold_the_others_back_is_left_out_and_named():
    plan = solve(TWO_FOR_THE_FIRST_SLOT, "df", rates="wifi")
    assert (plan.excluded, list(plan.rates_bps), plan.optimal) == ({"a": NO_ROOM}, ["b", "c"], True)
    assert "gives nothing to a" in plan.note
    assert solve(TWO_FOR_THE_FIRST_SLOT, "hybrid", rates="wifi").note is None


def test_whoever_was_served_stays_until_more_would_fit():
    before = solve(without(TWO_FOR_THE_FIRST_SLOT, "b"), "df", rates="wifi").assignments
    assert list(solve(TWO_FOR_THE_FIRST_SLOT, "df", rates="wifi", previous=before).excluded) == ["b"]
    quiet = replace(TWO_FOR_THE_FIRST_SLOT, self_interference=0)
    assert not solve(quiet, "df", rates="wifi", previous=before).excluded


def test_the_choice_holds_while_the_channel_wavers():
    rng, options = Random(0), Options(mode="df", rates=WIFI)
    network, plan, choices = Network("abcd", [0] * 4, [30, 30, 30, 9000], 100, 100), None, set()
    for _ in range(30):
        plan = pipeline.counted_plan(drifted(network, rng), options, plan.assignments if plan else (), 200)
        choices.add(tuple(plan.excluded))
    assert [len(names) for names in choices] == [2]


def test_a_large_network_keeps_everybody_who_can_stand_the_interference_and_one_more():
    network = replace(family("paper", 200, Random(0)), self_interference=10)
    options = Options(mode="df", rates=WIFI)
    sturdy = sum(sr / 11 >= WIFI.thresholds[0] for sr in network.snr_sr)
    plan = pipeline.counted_plan(network, options, effort=900)
    assert (len(plan.turns), plan.min_rate_bps > 0) == (sturdy + 1, True)
