"""The real controller and the mock radios, in simulated time."""

from types import SimpleNamespace

import pytest
from msgspec import structs

from relayd.mock.faults import FaultyConnection
from relayd.mock.node import MockRadio
from relayd.mock.scenario import ScenarioEvent
from relayd.protocol import slot_times
from relayd.protocol.messages import Forward, Share, Slot
from tests.mock.experiments import (
    failed_share,
    hopeful_table,
    scenario,
    simulate,
    simulation_of,
    weakest_between,
)


def last_moments(events, *times_s, **settings):
    site = scenario("paper", events=events)
    simulation = simulation_of(site, frame_us=25_000, stale_ms=300, **settings)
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


def test_with_its_own_rates_it_delivers_what_is_promised():
    settings = {
        "mode": "hybrid",
        "relay_backoff_db": 30,
        "max_slots": 12,
        "guard_us": 200,
        "reserved_us": 3000,
    }
    site = scenario("paper", fading="none", self_interference_db=10)
    simulation = simulation_of(site, rates="mock", frame_us=25_000, **settings)
    list(simulation.run(0.5))
    before, records = simulation.status().delivered, list(simulation.run(1.5))
    last, status = records[-1], simulation.status()
    schedule = last.schedules["dest"]
    assert any(slot.relay and slot.relay.power_db for slot in schedule.slots)
    for packet in last.frame.packets:
        sent = slot_times(schedule, last.unix_us // 25_000, "dest")[packet.burst.slot]
        on_air_us = (25_000 * packet.burst.start, 25_000 * packet.burst.view.airtime)
        assert on_air_us == pytest.approx((sent.start_us - last.unix_us, sent.length_us), abs=1)
    for name, user in simulation.tally.summary()["users"].items():
        assert 0.95 <= user["goodput_bps"] / user["predicted_rate_bps"] < 1.0001
        old, new = before[name].totals, status.delivered[name].totals
        sent = sum(packet.user == name for record in records for packet in record.frame.packets)
        got_bytes = sum(record.goodputs_bps()[name] * record.length_s / 8 for record in records)
        assert (new.bytes - old.bytes) / (new.packets - old.packets) == pytest.approx(
            got_bytes / sent, rel=0.02
        )
    assert status.problems == []


def test_another_tables_rows_are_counted_and_warned_of_once(caplog):
    result = simulate(scenario("paper"), 0.2, rates="wifi")
    assert result["unknown_rates"] == sum(user["packets"] for user in result["users"].values()) > 0
    assert len(caplog.records) == 1
    assert "Mb/s" in caplog.text


def troubles(simulation):
    notices = simulation.status().notices
    return [
        (each.kind, each.node, each.trouble) for each in notices if each.trouble not in (None, "delivery")
    ]


@pytest.mark.parametrize("lease_ms", [None, 200])
def test_a_node_that_is_cut_off_collides_only_without_a_lease_and_is_named(lease_ms):
    events = [ScenarioEvent(0.5, "cut", "ue5", 2.3), ScenarioEvent(0.6, "leave", "ue2")]
    (last,), simulation = last_moments(events, 2.9, lease_ms=lease_ms)
    assert (simulation.tally.counts["collisions"] > 0) == (lease_ms is None)
    assert len(delivered(last)) == 5
    assert troubles(simulation) == [("trouble", "ue5", "quiet"), ("recovery", "ue5", "quiet")]


def test_what_a_cut_held_back_arrives_in_order_when_it_ends():
    sent, coming = [], ["s1", "s2"]
    wire = SimpleNamespace(send=sent.append, receive=lambda: [coming.pop(0)] if coming else [])
    link = FaultyConnection(wire, None)
    link.advance(0, [ScenarioEvent(0, "cut")])
    for number in range(1500):
        link.send(number)
    assert (link.receive(), link.receive(), sent) == ([], [], [])
    link.advance(1, [])
    assert (link.receive(), sent) == (["s1", "s2"], list(range(1000)))


@pytest.mark.parametrize(("offset_ms", "collides"), [(2, True), (0.4, False), (-5000, False)])
def test_a_clock_error_moves_a_nodes_slots_and_its_dates(offset_ms, collides):
    events = [ScenarioEvent(0, "clock", "ue3", offset_ms=offset_ms)]
    _, simulation = last_moments(events, 2, guard_us=500)
    assert (simulation.tally.counts["collisions"] > 0) == collides
    assert simulation.status().nodes["ue3"].clock_offset_us == pytest.approx(1000 * offset_ms, abs=1)
    assert troubles(simulation) == ([("trouble", "ue3", "clock")] if abs(offset_ms) > 1 else [])


def test_a_forecast_halves_the_failures_under_fading():
    site = scenario("paper", k_factor_db=6, doppler_hz=4)
    plain, forecast = (simulate(site, 5, frame_us=50_000, forecast=each) for each in (False, True))
    assert failed_share(forecast) < 0.5 * failed_share(plain)
    assert forecast["min_goodput_bps"] > plain["min_goodput_bps"]


def test_target_loss_mends_a_table_that_is_too_hopeful():
    def weakest(from_s, until_s, **settings):
        simulation = simulation_of(scenario("paper", fading="none"), frame_us=50_000, **settings)
        return weakest_between(simulation, from_s, until_s)

    right = weakest(0.3, 0.6, rates="mock")
    assert weakest(0.3, 0.6, rates=hopeful_table(4)) < 0.3 * right
    assert weakest(3, 5, rates=hopeful_table(4), target_loss=0.05) > 0.85 * right


def test_a_turn_that_reaches_no_row_is_not_sent_forwarded_or_expected():
    slots = [
        Slot("ue4", None, 20, "QPSK 4/8"),
        Slot("ue1", Forward("ue4", "af"), -9),
        Slot(None, Forward("ue1", "af")),
    ]
    shares = {"ue4": Share(5e6), "ue1": Share(0)}
    schedule = structs.replace(
        simulation_of(scenario("paper")).controller.schedule, slots=slots, users=shares
    )
    radio = MockRadio(None)
    radio.run_frame(0, schedule)
    assert [(slot.tx, slot.relay) for slot in radio.slots] == [
        ("ue4", None),
        (None, slots[1].relay),
        (None, None),
    ]
    radio.count([], shares, {})
    assert list(radio.delivered()) == ["ue4"]


def test_every_packet_is_sent_at_a_row_that_the_schedule_names():
    simulation = simulation_of(scenario("paper", fading="none", self_interference_db=10), rates="wifi")
    packets = [packet for record in simulation.run(0.1) for packet in record.frame.packets]
    assert packets
    assert all(packet.slot.mcs for packet in packets)


@pytest.mark.parametrize(("delay_ms", "soonest_s", "latest_s"), [(0, 0.04, 0.1), (50, 0.18, 0.4)])
def test_confirmations_beat_the_lease_but_not_the_control_networks_delay(delay_ms, soonest_s, latest_s):
    events = [ScenarioEvent(1, "join", "ue1"), ScenarioEvent(0.9, "delay", "ue5", delay_ms=delay_ms)]
    simulation = simulation_of(scenario("paper", fading="none", events=events), frame_us=20_000, lease_ms=600)
    first = next(record for record in simulation.run(2) if "ue1" in delivered(record))
    assert soonest_s <= first.time_s - 1 <= latest_s
    assert simulation.tally.counts["collisions"] == 0
