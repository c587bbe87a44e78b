"""What a run's results count, and what they leave out."""

from collections import deque

import pytest

from relayd.mock.scenario import Scenario, ScenarioEvent, User
from relayd.mock.setup import demo_settings, from_scenario
from relayd.mock.simulation import Simulation

NEAR = {"ue1": User((90, 120)), "ue4": User((130, 380))}


def results(site, seconds, settle_s=0.0, **settings):
    simulation = Simulation(*from_scenario(site), demo_settings(site, {"rates": "mock"} | settings), settle_s)
    deque(simulation.run(seconds), 0)
    return simulation.tally.summary()


def test_a_user_who_never_had_a_turn_got_nothing():
    result = results(Scenario(users=NEAR | {"far": User((250, -60), tx_power_dbm=17)}), 0.5)
    far, near = result["users"]["far"], result["users"]["ue1"]
    assert (result["min_goodput_bps"], far["goodput_bps"], far["packets"]) == (0, 0, 0)
    assert (far["longest_wait_ms"], near["longest_wait_ms"]) == (20 * near["packets"], 0)


def test_the_time_before_a_late_first_turn_counts():
    site = Scenario(users=NEAR, events=[ScenarioEvent(0, "block", "ue1", 0.8)])
    late = results(site, 1.2)["users"]["ue1"]
    served = results(site, 1.2, settle_s=1)["users"]["ue1"]
    assert late["longest_wait_ms"] == pytest.approx(800, abs=60)
    assert late["goodput_bps"] == pytest.approx(served["goodput_bps"] * 0.3 / 1.1, rel=0.15)


def test_the_settling_time_is_left_out_and_failed_nodes_are_named():
    site = Scenario(
        users=NEAR, events=[ScenarioEvent(0, "fail", "ue1", 0.1), ScenarioEvent(0.5, "fail", "ue4")]
    )
    result = results(site, 0.6, settle_s=0.4)
    assert (result["frames"], result["schedulers"], result["failed_nodes"]) == (10, {"maxmin": 10}, ["ue4"])
    assert result["users"]["ue1"]["packets"] == 10


@pytest.mark.parametrize("baseline", ["direct", "half_duplex"])
def test_a_baseline_delivers_what_the_views_predict_for_it(baseline):
    site = Scenario(users=NEAR | {"ue5": User((360, 430)), "ue6": User((230, 210))})
    watching = Simulation(*from_scenario(site), demo_settings(site, {"rates": "mock"}))
    deque(watching.run(0.2), 0)
    result = results(site, 1, settle_s=0.2, scheduler=baseline)
    assert list(result["schedulers"]) == [baseline]
    assert result["min_goodput_bps"] == pytest.approx(getattr(watching.status(), f"{baseline}_bps"), rel=0.05)
    assert result["min_goodput_bps"] > 0
