"""Channel estimation from pilots, and the destination's two-stage decoder."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relayd.mock.phy.modem import Samples, power
from relayd.mock.phy.packet import RELAY_PILOTS, USER_PILOTS
from relayd.model.ladder import DATA_SYMBOLS, PILOT_SYMBOLS
from relayd.protocol.messages import Slot

_DEAD = 1e-12
"""A copy with a lower SNR is dropped. Without this a long chain of noise would overflow."""
_LOWEST_MEASURED = 1e-4
"""A measured SNR stops at -40 dB, far under what one packet can show, so that it has a logarithm."""


class Paths(NamedTuple):
    """The gains of the user's and the relay's signal at a receiver in one slot, and the noise power."""

    direct: complex
    relayed: complex
    noise: float


class Copy(NamedTuple):
    """A turn's symbols as a receiver has them, scaled to unit gain, and their SNR."""

    symbols: Samples
    snr: float


_NO_COPY = Copy(np.zeros(DATA_SYMBOLS, np.complex128), 0.0)


def estimate(samples: Samples) -> list[Paths]:
    """Estimate each slot's paths from its pilots, by least squares. The noise is never put under 1."""
    pilots = samples[:, :PILOT_SYMBOLS]
    direct, relayed = (
        np.einsum("sp,p", pilots, known.conj()) / PILOT_SYMBOLS for known in (USER_PILOTS, RELAY_PILOTS)
    )
    rest = pilots - direct[:, None] * USER_PILOTS - relayed[:, None] * RELAY_PILOTS
    noise = np.maximum((np.abs(rest) ** 2).sum(axis=1) / (PILOT_SYMBOLS - 2), 1)  # two gains were fitted
    return list(map(Paths, direct.tolist(), relayed.tolist(), noise.tolist()))


class Combiner:
    """The two-stage decoder's signal processing.

    The first stage runs forwards, and cancels the relay's signal to get each turn's direct copy. The second
    is `combine`, which adds the relayed copy by maximal-ratio combining, from the last turn back.
    """

    def __init__(self, samples: Samples, slots: Sequence[Slot], paths: Sequence[Paths]) -> None:
        self._data, self._slots, self._paths = samples[:, PILOT_SYMBOLS:], slots, paths
        self._direct: list[Copy] = []
        copy = _NO_COPY
        for slot, heard, (direct, relayed, noise) in zip(slots, self._data, paths, strict=True):
            if slot.relay and relayed:
                # The echo is cancelled with the last slot's copy, whose noise comes along.
                heard = heard - relayed * copy.symbols
                noise = noise + abs(relayed) ** 2 / copy.snr if copy.snr else np.inf
            snr = abs(direct) ** 2 / noise
            copy = Copy(heard / direct, snr) if slot.tx and snr > _DEAD else _NO_COPY
            self._direct.append(copy)

    def combine(self, index: int, following: Samples | None) -> Copy:
        """A slot's direct and relayed copies as one, given the symbols that were sent in the next slot."""
        copy = self._direct[index]
        if index + 1 == len(self._slots) or not self._slots[index + 1].relay:
            return copy
        direct, relayed, noise = self._paths[index + 1]
        heard = self._data[index + 1] if following is None else self._data[index + 1] - direct * following
        total = copy.snr + abs(relayed) ** 2 / noise
        if total <= _DEAD:
            return copy
        return Copy(copy.symbols * (copy.snr / total) + heard * (relayed.conjugate() / noise / total), total)


def measured_snr(received: Samples, sent: Samples) -> float:
    """The SNR of `received`: the power of its least-squares fit to `sent`, over that of the residual."""
    gain = complex(np.vdot(sent, received) / np.vdot(sent, sent))
    error = power(received - gain * sent)
    if not error:
        return _LOWEST_MEASURED
    fitted_noise = 1 / len(sent)  # what the noise alone adds to the gain
    return max(abs(gain) ** 2 / error - fitted_noise, _LOWEST_MEASURED)
