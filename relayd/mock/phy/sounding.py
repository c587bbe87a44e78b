"""The estimates that the relay and the destination report, from a burst of pilots on each link."""

from collections.abc import Mapping
from math import sqrt

import numpy as np

from relayd.mock.phy.modem import noise, power
from relayd.model.nodes import RELAY
from relayd.protocol.messages import Link

_PILOTS = 1024
_DETECTABLE = 12 / _PILOTS
"""Noise alone passes this once in 400,000 soundings. A weaker link is reported as unheard."""
_SELF_SAMPLES = 4 * _PILOTS
"""A power is harder to measure than a known signal, so the relay listens to itself for longer."""
_DETECTABLE_RISE = 5 / sqrt(_SELF_SAMPLES)
"""Five standard deviations of the measured noise floor."""


def sound(rx: str, gains: Mapping[str, complex], rng: np.random.Generator) -> list[Link]:
    """Estimate the SNR from each sender to `rx`. The pilots are all 1, so their correlation is a mean."""
    heard = np.array(list(gains.values()))[:, None] + noise(rng, len(gains), _PILOTS)
    snrs = (np.abs(heard.mean(axis=1)) ** 2 - 1 / _PILOTS).tolist()
    return [Link(tx, rx, snr=snr if snr > _DETECTABLE else 0.0) for tx, snr in zip(gains, snrs, strict=True)]


def sound_self(self_interference: float, rng: np.random.Generator) -> Link:
    """Estimate the self-interference, from the rise of the relay's noise floor while it alone transmits."""
    rise = power(sqrt(1 + self_interference) * noise(rng, _SELF_SAMPLES)) - 1
    return Link(RELAY, RELAY, snr=rise if rise > _DETECTABLE_RISE else 0.0)
