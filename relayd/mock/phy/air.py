"""One frame on the air. Each node acts on its own schedule, whatever the others hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from relayd.mock.channel import Gains
from relayd.mock.phy import packet as ladder
from relayd.mock.phy.modem import Samples, noise, power
from relayd.mock.phy.packet import PILOTS, RELAY_PILOTS, SYMBOLS, TO_RELAY_PILOTS, USER_PILOTS, Rung
from relayd.mock.phy.receiver import Combiner, Paths, estimate, measured_snr
from relayd.protocol.messages import DEST, RELAY, Slot


@dataclass
class Packet:
    """A user's turn, and what became of it."""

    user: str
    slot: int
    slots: int
    predicted_snr_db: float | None
    payload: bytes
    symbols: Samples
    received: bytes | None = None
    snr: float | None = None
    """Measured with the correct decisions cancelled. None if the destination did not expect this turn."""
    relay_snr: float = inf
    relay_failed: bool = False


class Frame(NamedTuple):
    packets: list[Packet]
    collisions: int
    """Turns that began while another user was on the air."""
    samples: Samples
    """At the destination, a row for each slot."""


class Air:
    """With `ideal`, receivers are told the channels and the right decisions, as the model assumes."""

    def __init__(self, rng: np.random.Generator, margin_db: float, ideal: bool = False) -> None:
        self._rng, self._margin_db, self._ideal = rng, margin_db, ideal

    def run(self, gains: Gains, views: Mapping[str, Sequence[Slot]]) -> Frame:
        """`views` has the slots that each node follows."""
        packets = [
            self._packet(node, index, slots)
            for node, slots in views.items()
            for index, slot in enumerate(slots)
            if slot.tx == node
        ]
        sent = {(packet.user, packet.slot, packet.slots): packet for packet in packets}
        relay_slots, slots = views.get(RELAY, ()), views.get(DEST, ())
        forwarded, true_paths = self._relay(gains, relay_slots, sent)
        samples = self._hear(packets, gains.sd, len(slots)) + noise(self._rng, len(slots), SYMBOLS)
        if relay_slots and slots:
            samples += gains.rd * _resampled(forwarded, len(slots))
        self._destination(samples, slots, true_paths if self._ideal else estimate(samples), sent)
        return Frame(packets, _collisions(packets), samples)

    def _rung(self, slot: Slot) -> Rung:
        return ladder.choose(slot.snr_db, self._margin_db)

    def _packet(self, user: str, index: int, slots: Sequence[Slot]) -> Packet:
        rung = self._rung(slots[index])
        payload = self._rng.bytes(rung.code.payload_bytes)
        return Packet(user, index, len(slots), slots[index].snr_db, payload, rung.send(payload))

    def _hear(self, packets: Sequence[Packet], gains: Mapping[str, complex], slots: int) -> Samples:
        waves = {
            count: np.zeros((count, SYMBOLS), np.complex128) for count in {slots, *(p.slots for p in packets)}
        }
        for packet in packets:
            row = waves[packet.slots][packet.slot]
            row[:PILOTS] += gains[packet.user] * USER_PILOTS
            row[PILOTS:] += gains[packet.user] * packet.symbols
        return sum((_resampled(wave, slots) for count, wave in waves.items() if count != slots), waves[slots])

    def _relay(
        self, gains: Gains, slots: Sequence[Slot], sent: Mapping[tuple[str, int, int], Packet]
    ) -> tuple[Samples, list[Paths]]:
        """What the relay transmits, and the paths that the destination then really has."""
        noises = np.array([1 + gains.self_interference * bool(slot.relay) for slot in slots])
        heard = self._hear(list(sent.values()), gains.sr, len(slots))
        heard += np.sqrt(noises)[:, None] * noise(self._rng, len(slots), SYMBOLS)
        estimates = estimate(heard)
        out = np.zeros_like(heard)
        paths = [Paths(gains.sd.get(slot.tx or "", 0j), 0j, 1.0) for slot in slots]
        for index, slot in enumerate(slots[1:]):
            if not slot.relay:
                continue
            if slot.relay.action == "af":
                gain = 1 / sqrt(power(heard[index]))
                out[index + 1] = gain * heard[index]
                out[index + 1, :PILOTS] *= TO_RELAY_PILOTS
                relayed = gains.rd * gain * gains.sr.get(slot.relay.user, 0j)
                paths[index + 1] = Paths(
                    paths[index + 1].direct, relayed, 1 + abs(gains.rd * gain) ** 2 * noises[index]
                )
                continue
            packet, data = sent.get((slot.relay.user, index, len(slots))), heard[index, PILOTS:]
            if packet and self._ideal:
                decoded, symbols = True, packet.symbols
            else:
                direct, _, floor = estimates[index]
                payload, symbols = self._rung(slots[index]).receive(data / direct, abs(direct) ** 2 / floor)
                decoded = payload is not None
            if packet:
                packet.relay_snr, packet.relay_failed = measured_snr(data, packet.symbols), not decoded
            if decoded:  # else it stays silent, and the destination has only the direct copy
                out[index + 1] = np.concatenate([RELAY_PILOTS, symbols])
                paths[index + 1] = Paths(paths[index + 1].direct, gains.rd, 1.0)
        return out, paths

    def _destination(
        self,
        samples: Samples,
        slots: Sequence[Slot],
        paths: Sequence[Paths],
        sent: Mapping[tuple[str, int, int], Packet],
    ) -> None:
        """Decode backwards. A wrong decision spoils the relayed copy of the turn before."""
        combiner = Combiner(samples, slots, paths)
        decided = correct = None
        for index, slot in reversed(list(enumerate(slots))):
            if slot.tx is None:
                decided = correct = None
                continue
            packet = sent.get((slot.tx, index, len(slots)))
            symbols, snr = combiner.combine(index, correct if self._ideal else decided)
            payload, decided = self._rung(slot).receive(symbols, snr)
            if packet:
                packet.received = payload
                combined = measured_snr(combiner.combine(index, correct)[0], packet.symbols)
                packet.snr = packet.relay_snr if packet.relay_failed else min(combined, packet.relay_snr)
            correct = packet.symbols if packet else None


def _resampled(wave: Samples, slots: int) -> Samples:
    """A frame as it is seen by a node that divides it into another number of slots."""
    if len(wave) == slots:
        return wave
    if not (len(wave) and slots):
        return np.zeros((slots, SYMBOLS), np.complex128)
    return wave.ravel().take(np.arange(slots * SYMBOLS) * len(wave) // slots).reshape(slots, SYMBOLS)


def _collisions(packets: Sequence[Packet]) -> int:
    if len({packet.slots for packet in packets}) < 2:
        return len(packets) - len({packet.slot for packet in packets})
    count, busy_until = 0, Fraction(0)
    for start, end in sorted((Fraction(p.slot, p.slots), Fraction(p.slot + 1, p.slots)) for p in packets):
        count += start < busy_until
        busy_until = max(busy_until, end)
    return count
