"""`target_loss` and `status` against the mock radios, when nodes are cut off."""

from collections import deque

import pytest

from relayd.mock.scenario import ScenarioEvent, User
from tests.mock.experiments import scenario, simulation_of

USERS = {"ue1": User((90, 120)), "ue3": User((310, 60)), "ue5": User((360, 430))}


def margins_at(event, *times_s):
    site = scenario("paper", users=USERS, events=[event])
    simulation = simulation_of(site, rates="mock", lease_ms=300, frame_us=20_000, target_loss=0.01)
    margins = []
    for time_s in times_s:
        deque(simulation.run(time_s), 0)
        margins.append(simulation.status().user_margins_db)
    return margins, simulation.status()


def test_the_relays_outage_teaches_no_margin_anything_and_only_the_relay_is_named():
    event = ScenarioEvent(at_s=1, until_s=3, event="cut", node="relay")
    (before, after), status = margins_at(event, 1, 3.6)
    assert after == pytest.approx(before, abs=0.3)
    assert {(notice.node, notice.trouble) for notice in status.notices if notice.trouble} == {
        ("relay", "quiet")
    }


def test_a_user_who_is_cut_off_keeps_its_margin():
    (before, after), _ = margins_at(ScenarioEvent(at_s=1, event="cut", node="ue3"), 1, 2.2)
    assert after["ue3"] == pytest.approx(before["ue3"], abs=0.3)
