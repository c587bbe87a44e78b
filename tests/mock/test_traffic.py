"""Users with simulated traffic."""

from collections import deque
from statistics import fmean, pvariance

import pytest

from relayd.errors import InputError
from relayd.mock.scenario import Scenario, ScenarioEvent, User
from relayd.mock.setup import demo_settings, from_scenario, load_scenario
from relayd.mock.simulation import Simulation
from relayd.mock.sources import PoissonSource

HERE, THERE = (130, 380), (360, 430)


def run(users, seconds, events=(), settle_s=0.2, **settings):
    site = Scenario(users=users, events=list(events))
    simulation = Simulation(*from_scenario(site), demo_settings(site, {"rates": "mock"} | settings), settle_s)
    deque(simulation.run(seconds), 0)
    return simulation.tally.summary(), simulation.status()


def test_packets_come_as_a_poisson_process_and_bursts_keep_the_mean():
    steady = PoissonSource("a", User(HERE, offers_bps=80_000, packet_bytes=100), 1)
    counts = [len(list(steady.until(tenth / 10))) for tenth in range(1, 1001)]
    assert (fmean(counts), pvariance(counts)) == pytest.approx((10, 10), rel=0.12)
    bursty = PoissonSource("a", User(HERE, offers_bps=1.2e6, on_s=0.5, off_s=1.5), 1)
    times_s = [packet.time_s for packet in bursty.until(100)]
    assert len(times_s) == pytest.approx(10_000, rel=0.03)
    assert 0.49 < max(time_s % 2 for time_s in times_s) < 0.5
    bursty.skip_to(1e8 + 1)
    times_s = [packet.time_s - 1e8 for packet in bursty.until(1e8 + 3)]
    assert (min(times_s), max(times_s)) == pytest.approx((2, 2.5), abs=0.02)


def test_a_light_user_gets_all_within_two_frames_and_neither_it_nor_an_idle_one_is_the_weakest():
    users = {"light": User(HERE, offers_bps=1e6), "idle": User(HERE, offers_bps=0), "busy": User(THERE)}
    result, status = run(users, 1.5)
    light, idle, busy = (result["users"][name] for name in users)
    assert light["goodput_bps"] == pytest.approx(light["offered_bps"])
    assert (light["delay_ms"], light["delay_p95_ms"]) == pytest.approx((30, 39), abs=2.5)
    assert (idle["offered_bps"], idle["packets"], idle["delay_ms"], busy["offered_bps"]) == (0, 0, None, None)
    assert result["min_goodput_bps"] == busy["goodput_bps"] > 5 * light["goodput_bps"]
    assert status.delivered["idle"].totals.packets == status.delivered["light"].totals.failed == 0


def test_a_user_who_offers_too_much_fills_its_turns_and_drops_the_rest():
    always, flooding = (run({"a": User(HERE, offers_bps=each)}, 1)[0]["users"]["a"] for each in (None, 3e8))
    assert flooding["capacity_bps"] == always["capacity_bps"] == always["goodput_bps"]
    assert 0.98 < flooding["goodput_bps"] / always["goodput_bps"] < 1
    spare_bytes = (flooding["offered_bps"] - flooding["goodput_bps"]) * 0.8 / 8
    assert (flooding["dropped_bytes"], flooding["satisfied"]) == (pytest.approx(spare_bytes, rel=0.01), False)


def test_failed_turns_are_sent_again():
    fade = ScenarioEvent(0.41, "block", "a", 0.45)
    user = run({"a": User(HERE, offers_bps=3e6)}, 0.8, [fade])[0]["users"]["a"]
    assert user["packet_error_rate"] * user["packets"] == pytest.approx(2)
    assert (user["goodput_bps"], user["dropped_bytes"]) == (pytest.approx(user["offered_bps"]), 0)


def test_a_light_user_without_turns_is_the_weakest():
    users = {"far": User((250, -60), tx_power_dbm=17, offers_bps=1e5), "busy": User(THERE)}
    assert run(users, 1)[0]["min_goodput_bps"] == 0


@pytest.mark.parametrize("node", ["a", "dest"])
def test_traffic_goes_on_after_a_restart(node):
    result, _ = run({"a": User(HERE, offers_bps=1e6)}, 1.2, [ScenarioEvent(0.3, "fail", node, 0.4)], 0.8)
    assert result["users"]["a"]["goodput_bps"] == pytest.approx(result["users"]["a"]["offered_bps"])


def test_the_mock_counts_the_frames_in_which_its_queue_was_the_limit():
    users = {"a": User(HERE, offers_bps=1e7, packet_bytes=20)}
    assert run(users, 0.3)[0]["limited_frames"] == 5
    assert run(users, 0.3, bandwidth_hz=1e6)[0]["limited_frames"] == 0


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("on_s: 1, off_s: 1", "need offers_bps"),
        ("offers_bps: 1e6, on_s: 1", "both on_s and off_s"),
        ("offers_bps: -1", "offers_bps"),
        ("offers_bps: 1e9, packet_bytes: 10", "12,500,000 packets a second"),
    ],
)
def test_traffic_that_makes_no_sense_is_refused_with_its_line(tmp_path, keys, cause):
    (tmp_path / "site.yaml").write_text(f"users:\n  a: {{at: [0, 0], {keys}}}\n")
    with pytest.raises(InputError, match=f"site.yaml:2: .*{cause}"):
        load_scenario("site.yaml", tmp_path)
