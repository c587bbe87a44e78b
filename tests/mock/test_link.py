"""The mock's samples against textbook curves and the model, which it never consults."""

from math import erfc, isfinite, sqrt

import numpy as np
import pytest

from relayd import Network
from relayd.mock.channel import Gains
from relayd.mock.phy.air import Air
from relayd.mock.phy.medium import View
from relayd.mock.phy.modem import demodulate, modulate, noise, power
from relayd.mock.phy.sounding import sound, sound_self
from relayd.model.ladder import LADDER
from relayd.model.network import Assignment
from relayd.protocol import Slot
from tests.mock.experiments import (
    ORDER_MATTERS,
    UNEQUAL,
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


def test_sounding_is_noisy_unbiased_and_knows_silence():
    rng = np.random.default_rng(0)
    snrs = np.array([[link.snr for link in sound("dest", {"a": 1j, "b": 0}, rng)] for _ in range(300)])
    assert snrs.mean(axis=0) == pytest.approx([1, 0], rel=0.01)
    assert snrs[:, 0].std() == pytest.approx(sqrt(2 / 1024), rel=0.2)
    assert (sound_self(3, rng).snr, sound_self(0, rng).snr) == pytest.approx((3, 0), rel=0.1)
