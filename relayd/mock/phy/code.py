"""Error correction: a CRC-32 inside a repeat-accumulate LDPC code, decoded by belief propagation."""

import zlib
from math import ceil

import numpy as np
from numpy.typing import NDArray

from relayd.mock.phy.modem import CERTAIN_LLR, Bits, Llrs
from relayd.model.ladder import CRC_BYTES

_MAX_ITERATIONS = 20
"""A packet that has not come out by then seldom does, and each failure costs all of them."""
_CHECKS_A_BIT = 4
"""How many parity checks a data bit enters, on average."""
_NEARLY_ZERO, _NEARLY_ONE = 1e-12, 0.99999
"""These keep the decoder's division and its logarithm finite."""


class Code:
    """Parity bit i is parity bit i - 1 plus a few data bits, picked at random but the same everywhere."""

    def __init__(self, length: int, data_bits: int) -> None:
        self._length, self._data_bits = length, data_bits
        self._sources = _draw_checks(length, data_bits)
        parity = np.arange(data_bits, length)
        # A column for each check. The first has no parity bit before it, and takes a 0 from past the end.
        self._edges = np.vstack([self._sources, parity, np.append(length, parity[:-1])])

    def encode(self, payload: bytes) -> Bits:
        """The codeword: the payload, its CRC, and then the parity bits."""
        data = np.unpackbits(np.frombuffer(payload + _crc(payload), np.uint8))
        return np.concatenate([data, np.bitwise_xor.accumulate(np.bitwise_xor.reduce(data[self._sources]))])

    def decode(self, llrs: Llrs) -> tuple[bytes | None, Bits]:
        """The payload, or None if its CRC fails, and the best guess at the codeword either way."""
        beliefs = channel = np.append(llrs, np.float32(CERTAIN_LLR))
        to_bits = np.zeros(self._edges.shape, np.float32)
        for _ in range(_MAX_ITERATIONS):
            data = np.packbits(beliefs[: self._data_bits] < 0).tobytes()
            payload, crc = data[:-CRC_BYTES], data[-CRC_BYTES:]
            if _crc(payload) == crc:
                return payload, self.encode(payload)
            to_checks = np.tanh((beliefs.take(self._edges) - to_bits) * 0.5)
            to_checks[to_checks == 0] = _NEARLY_ZERO
            others = (to_checks.prod(axis=0) / to_checks) * _NEARLY_ONE
            to_bits = np.log((1 + others) / (1 - others))
            heard = np.bincount(self._edges.ravel(), to_bits.ravel(), self._length + 1)
            beliefs = channel + heard.astype(np.float32)
        return None, (beliefs[:-1] < 0).astype(np.uint8)


def _crc(payload: bytes) -> bytes:
    return zlib.crc32(payload).to_bytes(CRC_BYTES)


def _draw_checks(length: int, data_bits: int) -> NDArray[np.int64]:
    """A column for each parity check, with the data bits that enter it."""
    checks = length - data_bits
    width = max(2, round(_CHECKS_A_BIT * data_bits / checks))
    rng = np.random.default_rng([length, data_bits])
    rounds = [rng.permutation(data_bits) for _ in range(ceil(width * checks / data_bits))]
    sources = np.concatenate(rounds)[: width * checks].reshape(width, checks)
    while True:
        # A bit that enters a check twice would cancel itself, so such checks trade bits with others.
        repeats = np.diff(np.sort(sources, axis=0), axis=0) == 0
        if not repeats.any():
            return sources
        for check in np.flatnonzero(repeats.any(axis=0)):
            row, other = rng.integers(width), rng.integers(checks)
            sources[row, [check, other]] = sources[row, [other, check]]
