"""A slot's pilots, the rung that it is sent at, and its payload as symbols."""

from collections.abc import Mapping
from functools import cache
from math import inf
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
_ROUNDING = 1.01
"""A table may give a rung's bits to three digits, and still mean that rung."""


class Decision(NamedTuple):
    """What a receiver makes of a packet."""

    payload: bytes | None
    """None if the CRC fails."""
    symbols: Samples
    """Those that were most likely sent."""


def rung_for(slot: Slot, bits_per_hz: Mapping[str, float], margin_db: float) -> Rung:
    """The rung to send a slot at. `bits_per_hz` has what the schedule says that its rows carry.

    It is the rung that the slot names. For another table's row it is the fastest that carries no more, and
    without a table the fastest that leaves `margin_db` of the predicted SNR. If none does, it is the slowest.
    """
    if slot.mcs in RUNGS:
        return RUNGS[slot.mcs]
    if slot.mcs and slot.mcs in bits_per_hz:
        fitting = [rung for rung in LADDER if rung.bits_per_hz <= bits_per_hz[slot.mcs] * _ROUNDING]
    else:
        snr_db = -inf if slot.snr_db is None else slot.snr_db
        fitting = [rung for rung in LADDER if rung.known_channel_db + margin_db <= snr_db]
    return fitting[-1] if fitting else LADDER[0]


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
