"""A slot's format, and the choice of modulation and code rate for it."""

from functools import cache
from typing import NamedTuple

import numpy as np

from relayd.mock.phy.code import Code
from relayd.mock.phy.modem import Samples, demodulate, modulate

PILOTS, DATA = 64, 448
SYMBOLS = PILOTS + DATA
USER_PILOTS: Samples = np.exp(-1j * np.pi * np.arange(PILOTS) ** 2 / PILOTS)  # Zadoff-Chu
TO_RELAY_PILOTS = np.resize([1.0, -1.0], PILOTS)
"""A user's pilots times this are the relay's. The two are orthogonal, so they can share a slot."""
RELAY_PILOTS: Samples = USER_PILOTS * TO_RELAY_PILOTS
_code = cache(Code)


class Rung(NamedTuple):
    bits_a_symbol: int
    eighths: int
    """The code rate."""
    threshold_db: float
    """Where 1% of packets fail with a known channel, from `tools/benchmark.py ladder`."""

    @property
    def code(self) -> Code:
        return _code(DATA * self.bits_a_symbol, DATA * self.bits_a_symbol * self.eighths // 8)

    def __str__(self) -> str:
        name = {1: "BPSK", 2: "QPSK"}.get(self.bits_a_symbol, f"{2**self.bits_a_symbol}-QAM")
        return f"{name} {self.eighths}/8"

    def send(self, payload: bytes) -> Samples:
        return modulate(self.code.encode(payload), self.bits_a_symbol)

    def receive(self, symbols: Samples, snr: float) -> tuple[bytes | None, Samples]:
        """The payload if its CRC holds, and the symbols that were most likely sent."""
        payload, codeword = self.code.decode(demodulate(symbols, self.bits_a_symbol, snr))
        return payload, modulate(codeword, self.bits_a_symbol)


LADDER = (
    Rung(1, 2, -3.75),
    Rung(2, 2, -1),
    Rung(2, 3, 1.25),
    Rung(2, 4, 2.5),
    Rung(2, 5, 3.5),
    Rung(2, 6, 5.25),
    Rung(4, 4, 7.5),
    Rung(4, 5, 9.25),
    Rung(4, 6, 11),
    Rung(6, 5, 14),
    Rung(6, 6, 16.25),
    Rung(8, 5, 18.75),
    Rung(8, 6, 21.25),
    Rung(8, 7, 24),
)


def choose(snr_db: float | None, margin_db: float) -> Rung:
    """The fastest rung with the margin to spare, or else the slowest."""
    usable = (
        rung for rung in reversed(LADDER) if snr_db is not None and rung.threshold_db + margin_db <= snr_db
    )
    return next(usable, LADDER[0])
