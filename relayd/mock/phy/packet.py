"""A slot's pilots, the rung that it is sent at, and its payload as symbols."""

from functools import cache
from typing import NamedTuple

import numpy as np

from relayd.mock.phy.code import Code
from relayd.mock.phy.modem import Samples, demodulate, modulate
from relayd.model.ladder import LADDER, PILOT_SYMBOLS, Rung
from relayd.protocol.messages import Slot

USER_PILOTS: Samples = np.exp(-1j * np.pi * np.arange(PILOT_SYMBOLS) ** 2 / PILOT_SYMBOLS)  # Zadoff-Chu
TO_RELAY_PILOTS = np.resize([1.0, -1.0], PILOT_SYMBOLS)
"""A user's pilots times this are the relay's. The two are orthogonal, so they can share a slot."""
RELAY_PILOTS: Samples = USER_PILOTS * TO_RELAY_PILOTS
RUNGS = {rung.name: rung for rung in LADDER}


class Decision(NamedTuple):
    """What a receiver makes of a packet."""

    payload: bytes | None
    """None if the CRC fails."""
    symbols: Samples
    """Those that were most likely sent."""


def rung_for(slot: Slot, margin_db: float) -> Rung:
    """The rung that the slot names.

    If it names none of the ladder's, the fastest that leaves `margin_db` of the slot's predicted SNR to
    spare, or else the slowest.
    """
    if slot.mcs in RUNGS:
        return RUNGS[slot.mcs]
    for rung in reversed(LADDER):
        if slot.snr_db is not None and rung.known_channel_db + margin_db <= slot.snr_db:
            return rung
    return LADDER[0]


def send(rung: Rung, payload: bytes) -> Samples:
    """The data symbols that carry `payload`."""
    return modulate(_code(rung).encode(payload), rung.bits_a_symbol)


def receive(rung: Rung, symbols: Samples, snr: float) -> Decision:
    """Decode data symbols of unit gain, which are thought to have this SNR."""
    payload, codeword = _code(rung).decode(demodulate(symbols, rung.bits_a_symbol, snr))
    return Decision(payload, modulate(codeword, rung.bits_a_symbol))


@cache
def _code(rung: Rung) -> Code:
    return Code(rung.coded_bits, rung.data_bits)
