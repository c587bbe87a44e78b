"""Half-duplex turns, back-off, tables, guards and weights, against enumeration and independent optima."""

from dataclasses import replace
from math import inf
from pathlib import Path
from random import Random
from statistics import fmean

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from relayd import Network, solve
from relayd.model.baselines import direct_bps, half_duplex_bps
from relayd.model.geometry import family
from relayd.model.network import Assignment, from_db, without
from relayd.model.options import Options
from relayd.model.ratetable import BUILT_IN
from relayd.model.scoring import score
from relayd.solver import pipeline
from relayd.solver.incumbent import Bound
from relayd.solver.notes import unreachable
from relayd.solver.pipeline import counted_plan
from relayd.solver.power.retuning import retuned
from tests import oracle
from tests.solver.cases import drifted, read_optima

OPTIMA = read_optima(Path(__file__).with_name("hybrid.jsonl"))
FEWER = settings(max_examples=settings().max_examples // 6)


def drawn(data, most_users, **given):
    """A network and options, without the users who reach no row."""
    network = data.draw(oracle.networks(most_users))
    options = data.draw(oracle.radios(network, **given))
    network = without(network, unreachable(network, options))
    assume(network.users)
    assume(not counted_plan(network, options, effort=0).excluded)  # test_exclusion.py has those
    return network, options


def interfered(users, seed, si_db=10):
    return replace(family("paper", users, Random(seed)), self_interference=from_db(si_db))


@pytest.mark.parametrize(("key", "backoff_db"), [("hybrid", 0), ("hybrid_backoff_60", 60)])
def test_independent_optima(key, backoff_db):
    for network, optimum in OPTIMA:
        plan = solve(network, "hybrid", time_limit=60, relay_backoff_db=backoff_db)
        oracle.check_plan(network, Options(mode="hybrid", relay_backoff_db=backoff_db), plan)
        assert plan.min_rate_bps == pytest.approx(optimum[key], rel=1e-4)
        assert plan.bound_bps >= optimum[key] * (1 - 1e-7)
        assert plan.optimal


@pytest.mark.parametrize(("key", "backoff_db"), [("hybrid", 0), ("hybrid_backoff_60", 60)])
def test_cpsat_proves_the_small_ones_itself(key, backoff_db):
    for network, optimum in OPTIMA:
        if len(network.users) <= 4:
            plan = solve(network, "hybrid", "cpsat", 60, relay_backoff_db=backoff_db)
            assert (plan.min_rate_bps, plan.solver) == (pytest.approx(optimum[key], rel=1e-4), "cpsat")
            assert plan.bound_bps >= optimum[key] * (1 - 1e-7)


@pytest.mark.parametrize("solver", ["auto", "cpsat"])
@pytest.mark.parametrize("mode", ["auto", "mixed", "hybrid"])
@FEWER
@given(data=st.data())
def test_one_turn_each_is_exact(mode, solver, data):
    network, options = drawn(data, 4 if mode == "auto" else 3, mode=mode, solver=solver)
    plan, best = pipeline.solve(network, options, 60), oracle.best_on_a_real_radio(network, options)
    oracle.check_plan(network, options, plan)
    assert plan.min_rate_bps == pytest.approx(best, rel=1e-4)
    assert plan.bound_bps >= best * (1 - 1e-8)
    assert plan.optimal


@pytest.mark.parametrize("solver", ["auto", "cpsat"])
@FEWER
@given(data=st.data(), backoff_db=st.sampled_from([1, 6, 30]))
def test_no_powers_on_a_grid_beat_the_bound_or_a_proven_plan(solver, data, backoff_db):
    network, options = drawn(data, 3, mode="hybrid", solver=solver, relay_backoff_db=backoff_db)
    plan = pipeline.solve(network, options, 60)
    oracle.check_plan(network, options, plan)
    assert plan.bound_bps >= oracle.best_on_a_real_radio(network, options) * (1 - 1e-8)
    at_full_power = pipeline.solve(network, replace(options, solver="auto", relay_backoff_db=0), 60)
    assert plan.min_rate_bps >= at_full_power.min_rate_bps * (1 - 1e-4)


@pytest.mark.parametrize(("mode", "backoff_db"), [("auto", 0), ("mixed", 0), ("hybrid", 0), ("hybrid", 10)])
@FEWER
@given(data=st.data(), max_slots=st.sampled_from([4, 5, 3]), solver=st.sampled_from(["auto", "cpsat"]))
def test_shared_slots_come_near_the_optimum_with_a_true_bound(mode, backoff_db, data, max_slots, solver):
    max_slots = min(max_slots, 4) if backoff_db else max_slots
    given = {"mode": mode, "solver": solver, "max_slots": max_slots, "relay_backoff_db": backoff_db}
    network, options = drawn(data, 2, **given)
    plan, best = pipeline.solve(network, options, 60), oracle.best_on_a_real_radio(network, options)
    oracle.check_plan(network, options, plan)
    assert plan.bound_bps >= best * (1 - 1e-8)
    assert plan.min_rate_bps >= best * 0.99


@pytest.mark.parametrize("mode", ["auto", "mixed", "hybrid"])
@settings(max_examples=settings().max_examples // 12)
@given(data=st.data())
def test_short_shared_frames_are_exact_and_proven(mode, data):
    network, options = drawn(data, 3, mode=mode, max_slots=6)
    network = without(network, [user for user, demand in options.demands_bps.items() if not demand])
    assume(network.users)
    plan, best = pipeline.solve(network, options, inf), oracle.best_shared(network, options)
    oracle.check_plan(network, options, plan)
    assert plan.min_rate_bps == pytest.approx(best, rel=1e-4)
    assert plan.bound_bps >= best * (1 - 1e-8)
    assert plan.optimal


@pytest.mark.parametrize("time_limit", [60, inf])
def test_short_frames_whose_best_order_no_local_search_finds(time_limit):
    network = Network("abc", [0.203, 0.1177, 154.2], [751, 0.713, 0.582], 186.4, 21.3)
    assert solve(network, "af", "auto", time_limit, 6).min_rate_bps == pytest.approx(3.816e6, rel=1e-4)
    network = Network("ab", [1.2, 8.3], [4.4, 970.3], 5.4)
    assert solve(network, "hybrid", "auto", time_limit, 4, rates="cqi").min_rate_bps == pytest.approx(
        14.0723e6
    )


def test_an_endless_time_limit_runs_every_search():
    network = family("tight", 9, Random(0))
    assert solve(network, "af", time_limit=inf, max_slots=10) == solve(
        network, "af", time_limit=60, max_slots=10
    )
    assert (
        solve(network, "af", time_limit=inf, max_slots=11).min_rate_bps >= solve(network, "af").min_rate_bps
    )


def test_the_note_says_where_max_slots_makes_hybrid_worse():
    network = Network("abc", [0, 0, 0], [100, 100, 100], 100, self_interference=100)
    free, held, roomy = (solve(network, "hybrid", max_slots=slots) for slots in (None, 5, 6))
    assert held.min_rate_bps < free.min_rate_bps == roomy.min_rate_bps
    assert "max_slots 5 leaves too little room" in held.note
    assert free.note is roomy.note is None
    assert solve(replace(network, self_interference=0), "hybrid", max_slots=5).note is None


@pytest.mark.parametrize("backoff_db", [0, 30])
def test_light_and_idle_users_leave_the_busy_ones_most_of_what_they_would_have_alone(backoff_db):
    alone = Options(mode="hybrid", rates=BUILT_IN["mock"], max_slots=16, relay_backoff_db=backoff_db)
    options = replace(alone, demands_bps={"ue3": 4e5, "ue4": 4e5, "ue5": 0, "ue6": 0})
    for seed in range(4):
        network = interfered(6, seed)
        plan = counted_plan(network, options)
        oracle.check_plan(network, options, plan)
        assert min(plan.rates_bps["ue3"], plan.rates_bps["ue4"]) >= 4e5
        assert (
            plan.min_rate_bps >= 0.8 * counted_plan(without(network, options.demands_bps), alone).min_rate_bps
        )


def test_retuning_keeps_the_senders_and_meets_the_demands_beside_an_idle_user():
    demands = {"ue3": 4e5, "ue4": 0}
    options = Options(
        mode="hybrid", rates=BUILT_IN["mock"], max_slots=12, relay_backoff_db=30, demands_bps=demands
    )
    plan, moved = counted_plan(interfered(4, 0), options, effort=0), drifted(interfered(4, 0), Random(0))
    tuned = retuned(moved, options, plan, Bound(inf), effort=200)
    oracle.check_plan(moved, options, tuned)
    assert [turn.user for turn in tuned.turns] == [turn.user for turn in plan.turns]
    assert tuned.rates_bps["ue3"] >= 4e5
    assert tuned.min_rate_bps > score(moved, plan.assignments, options).min_rate_bps


def test_when_every_demand_is_met_the_spare_slots_are_spread():
    network = Network("abc", [15, 15, 15], [0, 0, 0], 0, bandwidth_hz=2)
    plan = solve(network, "mixed", max_slots=8, demands_bps={"a": 3, "b": 1, "c": 0})
    assert (plan.rates_bps, plan.optimal) == (pytest.approx({"a": 5, "b": 3, "c": 0}), True)
    assert plan.min_rate_bps == pytest.approx(5)


@given(st.data(), st.sampled_from([None, 7, 12, 40]), st.sampled_from([0, 30]), st.sampled_from([0, 300]))
def test_even_the_quickest_hybrid_plan_is_no_worse_than_either_baseline(data, max_slots, backoff_db, effort):
    network, options = drawn(data, 6, mode="hybrid", max_slots=max_slots, relay_backoff_db=backoff_db)
    plan = pipeline.counted_plan(network, options, effort=effort)
    oracle.check_plan(network, options, plan)
    fits = 2 * len(network.users) <= (max_slots or inf)
    baseline_bps = max(direct_bps(network, options), half_duplex_bps(network, options) if fits else 0)
    assert plan.min_rate_bps >= baseline_bps * (1 - 1e-8)


def test_hybrid_with_shared_slots_is_no_worse_than_any_other_mode():
    for seed in range(4):
        network = family("paper", 5, Random(seed))
        rates = [
            solve(network, mode, "auto", 60, 20).min_rate_bps for mode in ("af", "df", "mixed", "hybrid")
        ]
        assert rates[-1] >= max(rates) * (1 - 1e-8)


def test_a_counted_plan_for_the_real_radio_is_repeatable_and_far_better_than_one_for_the_ideal():
    options = Options(mode="hybrid", max_slots=64, relay_backoff_db=30, rates=BUILT_IN["cqi"])
    networks = [interfered(10, seed) for seed in range(5)]
    plans = [pipeline.counted_plan(network, options) for network in networks]
    assert plans[0] == pipeline.counted_plan(networks[0], options)
    at_full_power = [
        pipeline.counted_plan(n, replace(options, mode="mixed", relay_backoff_db=0)) for n in networks
    ]
    assert fmean(p.min_rate_bps for p in plans) > 1.2 * fmean(p.min_rate_bps for p in at_full_power)


def test_what_the_minimum_leaves_goes_to_the_others():
    # Nothing can lift "far" above its link to the relay, and "near" needs the relay to do any better.
    network = Network(["far", "near"], [0.0, 0.0], [3.0, 1000.0], 100.0, bandwidth_hz=3)
    plan = solve(network, "hybrid", relay_backoff_db=30)
    assert plan.rates_bps == {"far": pytest.approx(2, rel=1e-4), "near": pytest.approx(6.66, rel=0.01)}


def test_a_turn_that_is_backed_off_keeps_headroom_over_its_row():
    network = Network(["a"], [0.0], [from_db(13.5)], 1000.0)
    plan = solve(network, "hybrid", relay_backoff_db=30, rates="cqi")
    assert plan.assignments[0].mcs == "CQI 10"
    assert plan.snrs[0] == pytest.approx(from_db(11.7 + 1), rel=1e-3)


def test_a_weight_multiplies_a_users_share():
    network = Network("ab", [15, 15], [0, 0], 0, bandwidth_hz=1)
    plan = solve(network, "mixed", max_slots=8, weights={"a": 3})
    assert (plan.rates_bps, plan.min_rate_bps) == (pytest.approx({"a": 3, "b": 1}), pytest.approx(1))


def test_a_guard_makes_fewer_slots_worth_having():
    network = family("paper", 5, Random(1))
    slots = [solve(network, "mixed", max_slots=64, guard_us=guard_us).slots for guard_us in (0, 50, 1000)]
    assert slots[0] > slots[1] > slots[2]


@pytest.mark.parametrize("max_slots", [None, 30])
@pytest.mark.parametrize("mode", ["auto", "hybrid"])
def test_a_guard_that_leaves_these_users_no_airtime_is_reported(mode, max_slots):
    plan = solve(interfered(12, 0), mode, max_slots=max_slots, guard_us=1000)
    assert (plan.min_rate_bps, plan.bound_bps, len(plan.rates_bps)) == (0, 0, 12)
    assert "guard_us 1000 leaves no airtime" in plan.note


def test_a_user_who_reaches_no_row_is_left_out_and_listed():
    network = Network(["weak", "strong", "gone"], [1, 100, 0], [2, 100, 0], 100)
    plan = solve(network, "hybrid", rates="wifi", margin_db=1)
    assert list(plan.rates_bps) == ["strong"]
    assert plan.excluded == {
        "weak": "reaches 4.7 dB at best, and the lowest rate needs 10.0 dB",
        "gone": "unheard",
    }


def test_mixed_fits_as_many_slots_as_users():
    network = family("paper", 5, Random(3))
    assert solve(network, "mixed").slots == 6
    plan = solve(network, "mixed", max_slots=5)
    assert (plan.slots, plan.turns[-1].action, plan.note, plan.optimal) == (5, "direct", None, True)
    assert plan.min_rate_bps == pytest.approx(oracle.optimum(network, "mixed", 5), rel=1e-4)


@pytest.mark.parametrize("max_slots", [None, 64])
def test_even_the_quickest_plan_leaves_no_turn_on_the_very_edge_of_its_row(max_slots):
    options = Options(mode="hybrid", relay_backoff_db=30, rates=BUILT_IN["cqi"], max_slots=max_slots)
    for seed in range(10):
        plan = pipeline.counted_plan(interfered(10, seed), options, effort=0)
        for turn, snr in zip(plan.assignments, plan.snrs, strict=True):
            assert snr > from_db(options.rates.by_name[turn.mcs].snr_db)


def test_a_relay_that_is_all_but_unheard_gets_powers_that_are_numbers():
    network = Network("ab", [2, 30], [9000, 600], 5e-324, self_interference=600)
    options = Options(mode="hybrid", relay_backoff_db=30, rates=BUILT_IN["cqi"])
    oracle.check_plan(network, options, pipeline.counted_plan(network, options))


def test_in_hybrid_nobody_sends_just_to_end_a_chain():
    network = Network(["camera", "sensor"], [1.2, 30.0], [50.0, 80.0], 62.5, self_interference=10)
    radio = {"relay_backoff_db": 30, "rates": BUILT_IN["cqi"], "margin_db": 1.5, "guard_us": 50}
    options = Options(mode="hybrid", max_slots=12, weights={"camera": 3}, **radio)
    powers = [0.713, 0.093, 0.356, 0.156, 0.31, 0.19, 0.27]
    idle = [Assignment("camera", "df", power) for power in powers]
    idle += [Assignment("sensor", "df", 0.37), Assignment("sensor", "direct"), Assignment("sensor", "direct")]
    assert score(network, idle, options).snrs[-2] < BUILT_IN["cqi"].thresholds[0]
    plan = counted_plan(network, options, idle, effort=0)
    assert all(turn.mcs for turn in plan.assignments)
    assert plan.min_rate_bps >= score(network, idle, options).min_rate_bps
