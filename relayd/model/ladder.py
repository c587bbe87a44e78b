"""The mock radio's packet format and its ladder of modulations, from which the table `mock` is derived."""

from typing import NamedTuple

PILOT_SYMBOLS = 64
DATA_SYMBOLS = 448
PACKET_SYMBOLS = PILOT_SYMBOLS + DATA_SYMBOLS
CRC_BYTES = 4
ALLOWANCE_DB = 1.25
"""What the table `mock` adds to each rung's SNR on a known channel, so that it holds with no `margin_db`.

A plan may put every turn exactly on its threshold. The receivers' channel estimates then cost about 0.2 dB,
the soundings are a few tenths off, and one failed packet can spoil those before it.
"""


class Rung(NamedTuple):
    """A modulation and a code rate."""

    bits_a_symbol: int
    eighths: int
    """The code rate, in eighths."""
    known_channel_db: float
    """The SNR at which 1% of packets fail on a known channel, from `tools/benchmark.py ladder`."""

    @property
    def threshold_db(self) -> float:
        """The SNR from which a schedule may name this rung."""
        return self.known_channel_db + ALLOWANCE_DB

    @property
    def name(self) -> str:
        """As in a schedule's `mcs`, such as "QPSK 4/8"."""
        modulation = {1: "BPSK", 2: "QPSK"}.get(self.bits_a_symbol, f"{2**self.bits_a_symbol}-QAM")
        return f"{modulation} {self.eighths}/8"

    @property
    def coded_bits(self) -> int:
        """The length of a packet's codeword."""
        return DATA_SYMBOLS * self.bits_a_symbol

    @property
    def data_bits(self) -> int:
        """What the codeword protects: the payload and its CRC."""
        return self.coded_bits * self.eighths // 8

    @property
    def payload_bytes(self) -> int:
        """What a packet delivers."""
        return self.data_bits // 8 - CRC_BYTES

    @property
    def bits_per_hz(self) -> float:
        """The payload's bits for each symbol on the air, pilots included."""
        return 8 * self.payload_bytes / PACKET_SYMBOLS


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
