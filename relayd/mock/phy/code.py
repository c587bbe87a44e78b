"""Error correction: a CRC-32 inside a repeat-accumulate LDPC code, decoded by belief propagation."""

import zlib

import numpy as np

from relayd.mock.phy.modem import Bits, Llrs

_MOST_ITERATIONS = 20
_REPEATS = 4


class Code:
    """Parity bit i is parity bit i - 1 plus a few data bits, picked at random but the same everywhere."""

    def __init__(self, length: int, data_bits: int) -> None:
        self.length, self.payload_bytes = length, data_bits // 8 - 4
        self._data_bits = data_bits
        checks = length - data_bits
        width = max(2, round(_REPEATS * data_bits / checks))
        rng = np.random.default_rng([length, data_bits])
        rounds = [rng.permutation(data_bits) for _ in range(-(-width * checks // data_bits))]
        sources = np.concatenate(rounds)[: width * checks].reshape(width, checks)
        while len(twice := np.flatnonzero((np.diff(np.sort(sources, axis=0), axis=0) == 0).any(axis=0))):
            for check in twice:  # a bit that enters a check twice would cancel itself
                row, other = rng.integers(width), rng.integers(checks)
                sources[row, [check, other]] = sources[row, [other, check]]
        parity = np.arange(data_bits, length)
        self._sources = sources
        # A column for each check. The first has no parity bit before it, and takes a 0 from past the end.
        self._edges = np.vstack([sources, parity, np.append(length, parity[:-1])])

    def encode(self, payload: bytes) -> Bits:
        data = np.unpackbits(np.frombuffer(payload + zlib.crc32(payload).to_bytes(4), np.uint8))
        return np.concatenate([data, np.bitwise_xor.accumulate(np.bitwise_xor.reduce(data[self._sources]))])

    def decode(self, llrs: Llrs) -> tuple[bytes | None, Bits]:
        """The payload, or None if its CRC fails, and the best guess at the codeword either way."""
        beliefs = channel = np.append(llrs, np.float32(30))
        to_bits = np.zeros(self._edges.shape, np.float32)
        for _ in range(_MOST_ITERATIONS):
            data = np.packbits(beliefs[: self._data_bits] < 0).tobytes()
            if zlib.crc32(payload := data[:-4]) == int.from_bytes(data[-4:]):
                return payload, self.encode(payload)
            to_checks = np.tanh((beliefs.take(self._edges) - to_bits) * 0.5)
            to_checks[to_checks == 0] = 1e-12
            others = (to_checks.prod(axis=0) / to_checks) * 0.99999
            to_bits = np.log((1 + others) / (1 - others))
            heard = np.bincount(self._edges.ravel(), to_bits.ravel(), self.length + 1)
            beliefs = channel + heard.astype(np.float32)
        return None, (beliefs[:-1] < 0).astype(np.uint8)
