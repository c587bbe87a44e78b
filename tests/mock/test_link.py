"""The mock's samples against textbook curves and the model, which it never consults."""

from math import erfc, isfinite, sqrt
from statistics import fmean

import numpy as np
import pytest

from relayd import Network
from relayd.mock.channel import Gains
from relayd.mock.phy.air import Air
from relayd.mock.phy.medium import View
from relayd.mock.phy.modem import demodulate, modulate, noise, power
from relayd.mock.phy.packet import rung_for
from relayd.mock.phy.sounding import sound, sound_self
from relayd.model.ladder import LADDER
from relayd.model.network import Assignment
from relayd.protocol import Slot
from relayd.protocol.messages import Forward
from tests.mock.experiments import (
    LOUD_RELAY,
    ORDER_MATTERS,
    UNEQUAL,
    backed_off,
    error_rate,
    frame_of,
    on_air,
    orders_bps,
    worst_snr_error_db,
)


def q(x):
    return erfc(x / sqrt(2)) / 2


@pytest.mark.parametrize(
    ("bits", "snr_db"), [(1, 0), (1, 6), (2, 3), (2, 9), (4, 12), (4, 16), (6, 20), (8, 26)]
)
def test_uncoded_bit_errors_follow_the_textbook(bits, snr_db):
    rng, snr, points = np.random.default_rng(0), 10 ** (snr_db / 10), 2**bits
    sent = rng.integers(2, size=2_400_000, dtype=np.uint8)
    symbols = modulate(sent, bits)
    errors = np.mean((demodulate(symbols + noise(rng, len(symbols)) / sqrt(snr), bits, snr) < 0) != sent)
    qam = 4 / bits * (1 - 1 / sqrt(points)) * q(sqrt(3 * snr / (points - 1)))
    assert power(symbols) == pytest.approx(1, rel=0.01)
    assert errors == pytest.approx(q(sqrt(2 * snr)) if bits == 1 else qam, rel=0.05)


@pytest.mark.parametrize("rung", LADDER, ids=lambda rung: rung.name)
def test_each_rung_works_above_its_threshold_and_fails_below(rung):
    assert error_rate(rung, rung.known_channel_db + 1, 100) <= 0.01
    assert error_rate(rung, rung.known_channel_db - 3.5, 20) > 0.7


@pytest.mark.parametrize("actions", [["af"] * 4, ["df"] * 4, ["af", "direct", "df", "direct"]])
def test_with_known_channels_the_snr_is_the_models(actions):
    assert worst_snr_error_db(UNEQUAL, list(map(Assignment, UNEQUAL.users, actions)), 60) < 0.2


@pytest.mark.parametrize("action", ["af", "df"])
def test_the_snr_is_the_models_with_back_off_and_half_duplex_turns(action):
    assert worst_snr_error_db(LOUD_RELAY, backed_off(action), 150) < 0.1


def test_the_relays_residual_falls_with_its_power_and_ends_in_a_half_duplex_turn():
    network = Network("ab", [50, 1e-3], [1e4, 1000], 1e6, self_interference=100)
    for first, to_relay in (({}, 1000 / 101), ({"power": 0.01}, 500), ({"half_duplex": True}, 1000)):
        slots = frame_of(network, [Assignment("a", "df", **first), Assignment("b", "df")])
        measured = fmean(packet.relay_snr for packet in on_air(network, slots, 20)["b"])
        assert measured == pytest.approx(to_relay, rel=0.05)


def test_a_df_relay_that_is_silent_does_not_disturb_itself():
    hoped, real = (Network("ab", [1, 1], [sr, 1000], 300, self_interference=100) for sr in (300, 1))
    packets = on_air(real, frame_of(hoped, [Assignment(user, "df") for user in "ab"]), 10)["b"]
    assert fmean(packet.relay_snr for packet in packets) == pytest.approx(1000, rel=0.1)


def test_an_unknown_action_fails_loudly():
    with pytest.raises(AssertionError, match="cf"):
        on_air(UNEQUAL, [Slot("a", None, 9), Slot(None, Forward("a", "cf"))], 1)


@pytest.mark.parametrize(
    ("slot", "rung"),
    [
        (Slot("a", None, 30, "QPSK 3/8"), "QPSK 3/8"),
        (Slot("a", None, -9, "256-QAM 7/8"), "256-QAM 7/8"),
        (Slot("a", None, 30, "CQI 9"), "16-QAM 5/8"),
        (Slot("a", None, 30, "rounded"), "16-QAM 6/8"),
        (Slot("a", None, 30, "crawl"), "BPSK 2/8"),
        (Slot("a", None, 9.0), "16-QAM 4/8"),
        (Slot("a", None, 8.9), "QPSK 6/8"),
        (Slot("a", None), "BPSK 2/8"),
    ],
)
def test_a_slot_is_sent_at_the_rung_that_it_names_or_the_nearest(slot, rung):
    assert rung_for(slot, {"CQI 9": 2.4063, "rounded": 2.56, "crawl": 0.01}, 1.5).name == rung


def test_order_and_full_duplex_pay_in_goodput():
    best, worst, half_duplex = orders_bps(ORDER_MATTERS, "af", 20)
    assert best > 1.3 * worst
    assert best > 1.3 * half_duplex


def test_a_df_relay_that_cannot_decode_is_silent():
    hoped, real = (Network("a", [0.1], [sr], 300) for sr in (300, 3))
    packets = on_air(real, frame_of(hoped, [Assignment("a", "df")]), 10)["a"]
    assert {(packet.relay_failed, packet.received) for packet in packets} == {(True, None)}


@pytest.mark.parametrize("ideal", [False, True])
def test_a_wrong_decision_spoils_the_turn_before(ideal):
    # User a lives on its relayed copy, which lies under b's signal. And b is asked for far too much.
    network = Network("ab", [0.5, 100], [1000, 1], 30)
    first, second, last = frame_of(network, [Assignment("a", "af"), Assignment("b", "af")])
    packets = on_air(network, [first, Slot("b", second.relay, 40), last], 10, ideal)
    assert not any(packet.received for packet in packets["b"])
    assert {packet.received == packet.payload for packet in packets["a"]} == {ideal}


@pytest.mark.parametrize("ideal", [False, True])
@pytest.mark.parametrize("action", ["af", "df"])
def test_long_noise_chains_and_unheard_links_stay_finite(action, ideal):
    network = Network(map(str, range(120)), [1e-3] * 100 + [0] * 20, [1e9] * 119 + [0], 1e9)
    slots = frame_of(network, [Assignment(user, action) for user in network.users])
    packets = [own[0] for own in on_air(network, slots, 1, ideal).values()]
    assert all(isfinite(packet.snr) for packet in packets)
    assert all(packet.received == packet.payload for packet in packets[:-1])


@pytest.mark.parametrize(("order", "collisions"), [("ab", 0), ("ba", 1), ("cbd", 1)])
def test_a_node_on_another_schedule_collides(order, collisions):
    theirs, own = (View([Slot(user, None, 20) for user in each]) for each in ("ab", order))
    gains = Gains({"a": 10, "b": 10j}, {"a": 0, "b": 0}, 0)
    frame = Air(np.random.default_rng(0), 1.5).run(gains, {"a": theirs, "b": own, "dest": theirs})
    assert frame.collisions == collisions
    assert [packet.received == packet.payload for packet in frame.packets] == [not collisions] * 2


@pytest.mark.parametrize(
    ("guard", "late", "collisions", "through"),
    [
        (0.05, 0.04, 0, "abc"),
        (0.05, -0.04, 0, "abc"),
        (0.05, 0.15, 1, "b"),  # c runs over the frame's end, into a's slot
        (0.05, -0.15, 1, "a"),
        (0, 1 / 3, 1, "b"),
    ],
)
def test_a_late_sender_is_heard_within_the_guard_and_collides_beyond_it(guard, late, collisions, through):
    view = View([Slot(user, None, 20) for user in "abc"], guard)
    gains = Gains(dict.fromkeys("abc", 10), dict.fromkeys("abc", 0), 0)
    views = {"a": view, "b": view, "c": view._replace(late=late), "dest": view}
    frame = Air(np.random.default_rng(0), 1.5).run(gains, views)
    assert frame.collisions == collisions
    assert "".join(packet.user for packet in frame.packets if packet.arrived) == through


def test_sounding_is_noisy_unbiased_and_knows_silence():
    rng = np.random.default_rng(0)
    snrs = np.array([[link.snr for link in sound("dest", {"a": 1j, "b": 0}, rng)] for _ in range(300)])
    assert snrs.mean(axis=0) == pytest.approx([1, 0], rel=0.01)
    assert snrs[:, 0].std() == pytest.approx(sqrt(2 / 1024), rel=0.2)
    assert (sound_self(3, rng).snr, sound_self(0, rng).snr) == pytest.approx((3, 0), rel=0.1)
