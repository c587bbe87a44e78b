"""The mock radio's packet format and its ladder of modulations, from which the table `mock` is derived."""

from typing import NamedTuple

PILOT_SYMBOLS = 64
DATA_SYMBOLS = 448
PACKET_SYMBOLS = PILOT_SYMBOLS + DATA_SYMBOLS
CRC_BYTES = 4


class Rung(NamedTuple):
    """A modulation and a code rate."""

    bits_a_symbol: int
    eighths: int
    """The code rate, in eighths."""
    threshold_db: float
    """Where 1% of packets fail with a known channel, from `tools/benchmark.py ladder`."""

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
