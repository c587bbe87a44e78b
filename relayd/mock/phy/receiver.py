"""Channel estimation from pilots, and the destination's two-stage decoder."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relayd.mock.phy.modem import Samples, power
from relayd.mock.phy.packet import DATA, PILOTS, RELAY_PILOTS, USER_PILOTS
from relayd.protocol.messages import Slot

_DEAD = 1e-12
"""A copy with a lower SNR is dropped. Without this a long chain of noise would overflow."""


class Paths(NamedTuple):
    """What reaches a receiver in one slot."""

    direct: complex
    relayed: complex
    noise: float


def estimate(samples: Samples) -> list[Paths]:
    """Least squares on each slot's pilots. The receiver knows its own noise floor."""
    pilots = samples[:, :PILOTS]
    direct, relayed = (
        np.einsum("sp,p", pilots, known.conj()) / PILOTS for known in (USER_PILOTS, RELAY_PILOTS)
    )
    rest = pilots - direct[:, None] * USER_PILOTS - relayed[:, None] * RELAY_PILOTS
    noise = np.maximum((np.abs(rest) ** 2).sum(axis=1) / (PILOTS - 2), 1)
    return list(map(Paths, direct.tolist(), relayed.tolist(), noise.tolist()))


class Combiner:
    """The first stage, which cancels the relay's echo forwards, and each step of the second."""

    def __init__(self, samples: Samples, slots: Sequence[Slot], paths: Sequence[Paths]) -> None:
        self._data, self._slots, self._paths = samples[:, PILOTS:], slots, paths
        self._direct: list[tuple[Samples, float]] = []
        copy, snr = nothing = np.zeros(DATA, np.complex128), 0.0
        for slot, heard, (direct, relayed, noise) in zip(slots, self._data, paths, strict=True):
            if slot.relay and relayed:
                heard = heard - relayed * copy
                noise = noise + abs(relayed) ** 2 / snr if snr else np.inf
            snr = abs(direct) ** 2 / noise
            copy, snr = (heard / direct, snr) if slot.tx and snr > _DEAD else nothing
            self._direct.append((copy, snr))

    def combine(self, index: int, following: Samples | None) -> tuple[Samples, float]:
        """A slot's symbols from both copies, and their SNR, given the symbols sent in the next slot."""
        copy, snr = self._direct[index]
        if index + 1 == len(self._slots) or not self._slots[index + 1].relay:
            return copy, snr
        direct, relayed, noise = self._paths[index + 1]
        heard = self._data[index + 1] if following is None else self._data[index + 1] - direct * following
        total = snr + abs(relayed) ** 2 / noise
        if total <= _DEAD:
            return copy, snr
        return copy * (snr / total) + heard * (relayed.conjugate() / noise / total), total


def measured_snr(received: Samples, sent: Samples) -> float:
    """The power of what follows the sent symbols over that of what does not, down to -40 dB."""
    gain = complex(np.vdot(sent, received) / np.vdot(sent, sent))
    error = power(received - gain * sent)
    return max(abs(gain) ** 2 / error - 1 / len(sent) if error else 0, 1e-4)
