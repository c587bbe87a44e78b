"""One frame on the air. Each node acts on its own schedule, whatever the others hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf, sqrt
from typing import NamedTuple, assert_never

import numpy as np

from relayd.mock.channel import Gains
from relayd.mock.phy.medium import Burst, View, collisions, hear
from relayd.mock.phy.modem import Samples, noise, power
from relayd.mock.phy.packet import RELAY_PILOTS, TO_RELAY_PILOTS, USER_PILOTS, receive, rung_for, send
from relayd.mock.phy.receiver import Combiner, Paths, estimate, measured_snr
from relayd.model.ladder import PACKET_SYMBOLS, PILOT_SYMBOLS, Rung
from relayd.model.network import from_db
from relayd.model.nodes import DEST, RELAY
from relayd.model.terms import DEFAULT_BANDWIDTH_HZ
from relayd.protocol.messages import Schedule, Slot

_NO_VIEW = View(())


@dataclass
class Packet:
    """What a user sent in one turn, and what the relay and the destination made of it."""

    burst: Burst
    payload: bytes
    received: bytes | None = None
    snr: float | None = None
    """Measured with the correct decisions cancelled. None if the destination did not expect this turn."""
    relay_snr: float = inf
    relay_failed: bool = False
    is_padding: bool = False
    """Its user had nothing to send. It fills the turn all the same, so that the relay forwards a signal."""

    @property
    def user(self) -> str:
        """The sender."""
        return self.burst.node

    @property
    def slot(self) -> Slot:
        """What its sender's schedule says of it."""
        return self.burst.view.slots[self.burst.slot]

    @property
    def symbols(self) -> Samples:
        """The data symbols that were sent."""
        return self.burst.samples[PILOT_SYMBOLS:]

    @property
    def arrived(self) -> bool:
        """Whether the destination has the payload, byte for byte."""
        return self.received == self.payload

    @property
    def bits_per_hz(self) -> float:
        """What it can carry, over the whole frame. Its symbols stand for all of its airtime."""
        return self.burst.view.airtime * 8 * len(self.payload) / PACKET_SYMBOLS

    def capacity_bps(self, schedule: Schedule) -> float:
        """What it adds to its user's goodput if it is full and arrives, at the schedule's bandwidth."""
        return self.bits_per_hz * (schedule.bandwidth_hz or DEFAULT_BANDWIDTH_HZ)


class SentFrame(NamedTuple):
    """All that was sent in a frame."""

    packets: list[Packet]
    collisions: int
    """Turns that began while another user was on the air."""
    samples: Samples
    """At the destination, a row for each slot."""


class _Forwarded(NamedTuple):
    """What the relay sends, and the gains that the user's symbols and the relay's noise have in it."""

    samples: Samples
    signal_gain: complex
    noise_gain: float


class Air:
    """Transmits, relays and decodes the samples of all nodes.

    Args:
        rng: For payloads and noise.
        margin_db: What a user takes off a slot's predicted SNR when the slot names no rate.
        ideal: Tell the receivers the true channels and the correct decisions, as the model assumes.
    """

    def __init__(self, rng: np.random.Generator, margin_db: float, ideal: bool = False) -> None:
        self._rng, self._margin_db, self._ideal = rng, margin_db, ideal

    def run(self, gains: Gains, views: Mapping[str, View]) -> SentFrame:
        """Work out one frame. `views` has each node that follows a schedule."""
        packets = [
            self._packet(node, view, index)
            for node, view in views.items()
            for index, slot in enumerate(view.slots)
            if slot.tx == node
        ]
        bursts = [packet.burst for packet in packets]
        relay, dest = views.get(RELAY, _NO_VIEW), views.get(DEST, _NO_VIEW)
        forwarded, true_paths = self._relay(gains, relay, packets)
        samples = hear(dest, bursts + forwarded, gains.sd | {RELAY: gains.rd})
        samples += noise(self._rng, *samples.shape)
        self._destination(dest, samples, true_paths if self._ideal else estimate(samples), packets)
        return SentFrame(packets, collisions(bursts), samples)

    def _rung(self, view: View, index: int) -> Rung:
        return rung_for(view.slots[index], view.bits_per_hz, self._margin_db)

    def _packet(self, user: str, view: View, index: int) -> Packet:
        rung = self._rung(view, index)
        payload = self._rng.bytes(rung.payload_bytes)
        return Packet(Burst(user, view, index, np.concatenate([USER_PILOTS, send(rung, payload)])), payload)

    def _relay(self, gains: Gains, view: View, packets: Sequence[Packet]) -> tuple[list[Burst], list[Paths]]:
        """What the relay transmits, and the paths that the destination then really has."""
        heard = hear(view, [packet.burst for packet in packets], gains.sr)
        noises = noise(self._rng, *heard.shape)
        expected = _expected(view, packets)
        bursts: list[Burst] = []
        paths = [Paths(gains.sd.get(slot.tx or "", 0j), 0j, 1.0) for slot in view.slots]
        share = 0.0  # of its full power, at which the relay sends in the slot that it is listening to
        for index, following in enumerate(view.slots[1:]):
            floor = 1 + share * gains.self_interference
            share, forward = 0.0, following.relay
            if not forward:
                continue
            row = heard[index] + sqrt(floor) * noises[index]
            if forward.action == "af":
                echo: _Forwarded | None = _amplified(row, gains.sr.get(forward.user, 0j))
            elif forward.action == "df":
                echo = self._decoded(row, self._rung(view, index), expected.get(index))
            else:
                assert_never(forward.action)
            if echo:  # else it stays silent, and the destination has only the direct copy
                share = from_db(forward.power_db or 0)
                bursts.append(Burst(RELAY, view, index + 1, sqrt(share) * echo.samples))
                onward = sqrt(share) * gains.rd
                paths[index + 1] = paths[index + 1]._replace(
                    relayed=onward * echo.signal_gain, noise=1 + floor * abs(onward * echo.noise_gain) ** 2
                )
        return bursts, paths

    def _decoded(self, heard: Samples, rung: Rung, packet: Packet | None) -> _Forwarded | None:
        """A DF relay's clean copy of what it heard, or None if the CRC fails."""
        data = heard[PILOT_SYMBOLS:]
        if packet and self._ideal:
            decoded, symbols = True, packet.symbols
        else:
            (paths,) = estimate(heard[None])
            snr = abs(paths.direct) ** 2 / paths.noise
            payload, symbols = receive(rung, data / paths.direct, snr)
            decoded = payload is not None
        if packet:
            packet.relay_snr, packet.relay_failed = measured_snr(data, packet.symbols), not decoded
        return _Forwarded(np.concatenate([RELAY_PILOTS, symbols]), 1, 0) if decoded else None

    def _destination(
        self, view: View, samples: Samples, paths: Sequence[Paths], packets: Sequence[Packet]
    ) -> None:
        """Decode backwards. A wrong decision spoils the relayed copy of the turn before."""
        combiner = Combiner(samples, view.slots, paths)
        expected = _expected(view, packets)
        decided = correct = None
        for index, slot in reversed(list(enumerate(view.slots))):
            if slot.tx is None:
                decided = correct = None
                continue
            copy = combiner.combine(index, correct if self._ideal else decided)
            payload, decided = receive(self._rung(view, index), copy.symbols, copy.snr)
            packet = expected.get(index)
            if packet:
                packet.received = payload
                combined = measured_snr(combiner.combine(index, correct).symbols, packet.symbols)
                packet.snr = packet.relay_snr if packet.relay_failed else min(combined, packet.relay_snr)
            correct = packet.symbols if packet else None


def _amplified(heard: Samples, gain_to_relay: complex) -> _Forwarded:
    """An AF relay scales what it heard, noise and all, to unit power, and makes the pilots its own."""
    gain = 1 / sqrt(power(heard))
    samples = gain * heard
    samples[:PILOT_SYMBOLS] *= TO_RELAY_PILOTS
    return _Forwarded(samples, gain * gain_to_relay, gain)


def _expected(view: View, packets: Sequence[Packet]) -> dict[int, Packet]:
    """The packets that come where a receiver expects them, by slot."""
    return {
        packet.burst.slot: packet
        for packet in packets
        if view.finds(packet.burst.view) and view.slots[packet.burst.slot].tx == packet.user
    }
