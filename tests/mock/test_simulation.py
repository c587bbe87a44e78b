"""The real controller and the mock radios, in simulated time."""

import pytest

from relayd.control.settings import Settings
from relayd.mock.channel import SimulatedChannel
from relayd.mock.scenario import ScenarioEvent
from relayd.mock.simulation import Simulation
from tests.mock.experiments import scenario, simulate


def last_moments(events, *times_s, **settings):
    site = scenario("paper", events=events)
    simulation = Simulation(site, SimulatedChannel(site), Settings(frame_us=25_000, stale_ms=300, **settings))
    return [list(simulation.run(time_s))[-1] for time_s in times_s], simulation


def delivered(moment):
    return {packet.user for packet in moment.frame.packets if packet.received == packet.payload}


@pytest.mark.parametrize("mode", ["af", "df", "mixed"])
def test_payloads_arrive_in_the_papers_setting(mode):
    result = simulate(scenario("paper"), 3, mode=mode, frame_us=25_000)
    assert (len(result["users"]), result["collisions"], result["wrong_payloads"]) == (6, 0, 0)
    for user in result["users"].values():
        assert user["packet_error_rate"] < 0.01
        assert user["measured_snr_db"] == pytest.approx(user["predicted_snr_db"], abs=0.5)
        assert 0.4 < user["goodput_bps"] / user["predicted_rate_bps"] < 1


def test_a_run_repeats():
    first, again, other = (simulate(scenario("indoor", seed=seed), 0.3) for seed in (1, 1, 2))
    assert first == again != other


def test_rescheduling_beats_a_frozen_schedule():
    live, frozen = (
        simulate(scenario("walking"), 25, frozen, frame_us=100_000, lead_frames=1) for frozen in (False, True)
    )
    assert frozen["schedules"] == 1
    assert live["min_goodput_bps"] > 1.1 * frozen["min_goodput_bps"]


def test_shared_slots_pay_in_goodput():
    plain, shared = (
        simulate(scenario("paper"), 0.5, frame_us=25_000, **keys)
        for keys in ({}, {"mode": "mixed", "max_slots": 40})
    )
    assert shared["min_goodput_bps"] > 1.05 * plain["min_goodput_bps"]


def test_joining_leaving_and_failing():
    events = [
        ScenarioEvent(0.3, "join", "ue1"),
        ScenarioEvent(0.6, "leave", "ue2"),
        ScenarioEvent(0.9, "fail", "ue3", 1.5),
    ]
    moments, simulation = last_moments(events, 0.3, 0.6, 0.9, 1.5, 1.8)
    everybody = {f"ue{number}" for number in range(1, 7)}
    for moment, absent in zip(moments, ({"ue1"}, set(), {"ue2"}, {"ue2", "ue3"}, {"ue2"}), strict=True):
        assert delivered(moment) == set(moment.schedules["dest"].users) == everybody - absent
    assert simulation.tally.counts["collisions"] == 0


def test_a_failed_relay_and_a_blocked_link():
    events = [ScenarioEvent(0.2, "fail", "relay", 0.8), ScenarioEvent(1.1, "block", "ue5", to="dest")]
    (down, back, blocked), _ = last_moments(events, 0.8, 1.1, 1.4)
    assert not any(slot.relay for slot in down.schedules["dest"].slots)
    assert delivered(down) >= {"ue4", "ue5"}
    assert blocked.gains.sd["ue5"] == 0 != blocked.gains.sr["ue5"]
    assert len(delivered(back)) == len(delivered(blocked)) == 6


@pytest.mark.parametrize(
    "fault", [ScenarioEvent(0.2, "lose", "ue5", 0.8), ScenarioEvent(0.2, "delay", "ue5", 0.8, delay_ms=300)]
)
def test_a_node_that_misses_a_schedule_collides_and_recovers(fault):
    (last,), simulation = last_moments([fault, ScenarioEvent(0.3, "leave", "ue2")], 2)
    assert simulation.tally.counts["collisions"] > 0
    assert (last.frame.collisions, len(delivered(last))) == (0, 5)


def test_a_node_that_hears_nothing_stops_after_hold_ms():
    moments, _ = last_moments([ScenarioEvent(0.2, "lose", "ue5")], 1.4, 1.9, hold_ms=1500)
    assert [bool(moment.schedules["ue5"]) for moment in moments] == [True, False]
