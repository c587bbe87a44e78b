"""The planner, and a plan's way to the wire and back."""

from dataclasses import replace
from random import Random
from statistics import fmean

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from relayd import solve
from relayd.control.encode import draft
from relayd.control.planner import Planner
from relayd.control.settings.types import Settings
from relayd.control.slots import assignments_of, slots_of
from relayd.model.geometry import family
from relayd.model.network import from_db, to_db, without
from relayd.model.scoring import score
from tests import oracle
from tests.solver.cases import drifted, estimates_of

REAL_RADIO = {"mode": "hybrid", "relay_backoff_db": 30, "rates": "cqi"}
SETTINGS = st.sampled_from(
    [
        Settings(min_snr_db=-200, **given)
        for given in (
            {},
            {"mode": "af", "max_slots": 9},
            {"mode": "mixed", "rates": "mock", "guard_us": 2400},
            {"mode": "hybrid"},
            {"mode": "hybrid", "relay_backoff_db": 10, "max_slots": 12},
            {**REAL_RADIO, "max_slots": 12, "margin_db": 1},
        )
    ]
)


def interfered(seed=0, users=6):
    return replace(family("paper", users, Random(seed)), self_interference=10)


def planned(network, settings, user_margins_db=None):
    planner = Planner(settings)
    planner.solve(estimates_of(network), settings, user_margins_db)
    return planner


@given(oracle.networks(5), SETTINGS)
def test_what_is_on_the_wire_gives_the_promised_rates(network, settings):
    planner = planned(network, settings)
    plan, slots = planner.plan, slots_of(planner.plan, planner.admission.options)
    scored = score(planner.admission.network, assignments_of(slots), settings.options())
    assert (len(slots), scored.rates_bps) == (plan.slots, pytest.approx(plan.rates_bps))
    assert all(slot.tx or slot.relay for slot in slots)
    powers_db = [slot.relay.power_db for slot in slots if slot.relay and slot.relay.power_db is not None]
    assert all(-settings.relay_backoff_db <= power_db < 0 for power_db in powers_db)


@pytest.mark.parametrize(("rates", "less_db"), [("shannon", 4), ("cqi", 0)])
def test_a_slots_snr_is_less_the_users_own_margin_only_with_shannon_rates(rates, less_db):
    planner = planned(interfered(users=1), Settings(rates=rates, margin_db=1), {"ue1": 4})
    assert slots_of(planner.plan, planner.admission.options)[0].snr_db == pytest.approx(
        to_db(planner.plan.snrs[0]) - less_db
    )


def test_a_user_who_reaches_no_row_is_not_admitted():
    snrs = {("relay", "dest"): 100, ("a", "relay"): from_db(8), ("b", "relay"): from_db(20)}
    planner = Planner(Settings())
    planner.solve(snrs, Settings(rates="wifi"))
    assert list(planner.plan.rates_bps) == ["b"]
    assert planner.admission.excluded == {"a": "reaches 8.0 dB at best, and the lowest rate needs 9.0 dB"}


@settings(max_examples=settings().max_examples // 2)
@given(oracle.networks(4), SETTINGS, SETTINGS, st.integers(0, 9))
def test_retuning_keeps_every_sender_in_its_slot_whatever_has_changed(network, before, after, seed):
    planner = planned(network, before)
    plan, senders = planner.plan, [slot.tx for slot in slots_of(planner.plan, planner.admission.options)]
    planner.solve(estimates_of(drifted(network, Random(seed), 3)), after)
    retuned = planner.retune(plan)
    assume(retuned and plan.turns and set(plan.rates_bps) <= set(planner.admission.network.users))
    slots = slots_of(retuned, planner.admission.options)
    assert [slot.tx for slot in slots] == senders
    assert all(slot.tx or slot.relay for slot in slots)
    admitted = planner.admission.network
    own = without(admitted, set(admitted.users) - set(plan.rates_bps))
    assert retuned.rates_bps == pytest.approx(score(own, assignments_of(slots), after.options()).rates_bps)
    assert all(turn.power >= after.options().least_power for turn in retuned.assignments)
    if not after.max_slots and not after.relay_backoff_db:
        assert retuned.bound_bps >= oracle.best_on_a_real_radio(own, after.options()) * (1 - 1e-8)


def test_retuning_wins_back_what_stale_powers_and_rows_lose():
    settings, stale, fresh = Settings(**REAL_RADIO, max_slots=32), [], []
    for seed in range(5):
        planner, moved = planned(interfered(seed), settings), drifted(interfered(seed), Random(seed))
        plan = planner.plan
        planner.solve(estimates_of(moved), settings)
        stale.append(score(moved, plan.assignments, settings.options()).min_rate_bps / plan.min_rate_bps)
        fresh.append(planner.retune(plan).min_rate_bps / plan.min_rate_bps)
    assert fmean(stale) < 0.5 < 0.75 < fmean(fresh)


def test_a_plan_cannot_be_retuned_once_its_relay_has_gone():
    network, settings = interfered(), Settings()
    planner = planned(network, settings)
    plan = planner.plan
    planner.solve(estimates_of(replace(network, snr_rd=0)), settings)
    assert planner.retune(plan) is None


@pytest.mark.parametrize(
    "given", [{}, {"mode": "af"}, {**REAL_RADIO, "max_slots": 16}, {"scheduler": "random"}]
)
def test_the_others_get_fresh_rates_around_the_empty_slots_of_a_user_who_has_gone(given):
    network, settings = interfered(), Settings(**given)
    planner = planned(network, settings)
    plan = planner.plan
    senders = [slot.tx for slot in slots_of(plan, settings.options())]
    better = replace(
        network, snr_sd=[2 * snr for snr in network.snr_sd], snr_sr=[2 * snr for snr in network.snr_sr]
    )
    planner.solve(estimates_of(without(better, {"ue2"})), settings)
    schedule = draft(planner.retune(plan), planner, settings, "run").schedule
    assert [slot.tx for slot in schedule.slots] == [None if user == "ue2" else user for user in senders]
    assert "ue2" not in {*schedule.users, *(slot.relay.user for slot in schedule.slots if slot.relay)}
    assert schedule.min_rate_bps == pytest.approx(min(share.rate_bps for share in schedule.users.values()))
    assert schedule.min_rate_bps > plan.min_rate_bps


def test_the_quick_plan_alone_keeps_up_with_a_drifting_channel():
    settings, shares = Settings(mode="mixed", max_slots=64, min_snr_db=-200), []
    for seed in range(4):
        network, planner, rng = family("paper", 10, Random(seed)), Planner(settings), Random(seed)
        for _ in range(3):
            network = drifted(network, rng)
            planner.solve(estimates_of(network), settings)
            shares.append(planner.plan.min_rate_bps / solve(network, "mixed", "auto", 0.05, 64).min_rate_bps)
    assert fmean(shares) > 0.98


def test_the_worker_rests_once_it_is_overtaken_and_gets_longer_limits_as_the_channel_holds():
    network, settings = interfered(), Settings(mode="mixed", max_slots=32, time_limit_ms=100)
    planner = planned(network, settings)
    job = planner.take_job()
    planner.solve(estimates_of(drifted(network, Random(0))), settings)
    planner.merge(job, job.run_counted())
    planner.solve(estimates_of(drifted(network, Random(1))), settings, now_s=0.4)
    assert (planner.take_job(), planner.due_s) == (None, 0.5)
    planner.replan(planner.due_s)
    job, limits_ms = planner.take_job(), []
    while job:
        limits_ms.append(round(1000 * job.time_limit))
        planner.merge(job, job.run_counted())
        job = planner.take_job()
    assert limits_ms == [15, 30, 60, 100]


def test_back_off_that_rests_in_another_mode_is_noted():
    planner = planned(interfered(), Settings(mode="af", relay_backoff_db=30))
    assert "only in mode hybrid" in planner.plan.note
    assert {turn.power for turn in planner.plan.assignments} == {1}
