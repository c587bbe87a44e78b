"""Complex gains as a function of time alone, so that two runs can be compared on the same channels."""

import cmath
import zlib
from math import dist, sqrt
from typing import NamedTuple, Protocol

import numpy as np

from relayd.inputs.traces import Trace
from relayd.mock.scenario import Scenario, User
from relayd.model.network import from_db
from relayd.protocol.messages import DEST, RELAY

TRACE_SHARE = 0.9
"""A trace ends this far into the run, so that its last samples hold for a while too."""
_WAVES = 32
_LOUDEST_DB = 140
_LIGHT_MPS = 299_792_458


class Gains(NamedTuple):
    """Amplitudes over the receiver's noise, with the sender's power in them."""

    sd: dict[str, complex]
    sr: dict[str, complex]
    rd: complex
    self_interference: float = 0.0


class Channel(Protocol):
    def at(self, time_s: float) -> Gains: ...


def _rng(seed: int, tx: str, rx: str) -> np.random.Generator:
    """Each link has its own, so that adding a user changes nobody else's channel."""
    return np.random.default_rng([seed, zlib.crc32(tx.encode()), zlib.crc32(rx.encode())])


class SimulatedChannel:
    """Path loss, shadowing and fading. The last two are sums of plane waves, which a user moves through."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = s = scenario
        self._senders = s.users | {RELAY: User(s.relay, tx_power_dbm=s.relay_power_dbm)}
        self._links = [(user, rx) for rx in (DEST, RELAY) for user in s.users] + [(RELAY, DEST)]
        self._receivers = np.array([complex(*(s.dest if rx == DEST else s.relay)) for _, rx in self._links])
        powers = [self._senders[tx].tx_power_dbm for tx, _ in self._links]
        powers_dbm = np.array([s.tx_power_dbm if power is None else power for power in powers])
        self._snr_at_1m_db = powers_dbm - s.loss_at_1m_db - s.noise_dbm
        turns = np.array([_rng(s.seed, *link).random((6, _WAVES)) for link in self._links]).swapaxes(0, 1)
        self._phases, bearings, drifts, self._shadow_phases, shadow_bearings, _ = 2 * np.pi * turns
        self._wave_numbers = 2 * np.pi * s.carrier_hz / _LIGHT_MPS * np.exp(-1j * bearings)
        self._drifts = 2 * np.pi * s.doppler_hz * np.cos(drifts)  # Clarke's spectrum
        # This spread of wave numbers gives a correlation of exp(-distance / shadowing_m).
        spread = np.sqrt(1 / (1 - turns[5]) ** 2 - 1) / s.shadowing_m
        self._shadow_numbers = spread * np.exp(-1j * shadow_bearings)
        k_factor = from_db(s.k_factor_db)
        self._scattered = {"none": 0.0, "rayleigh": 1.0, "rician": 1 / (1 + k_factor)}[s.fading]

    def at(self, time_s: float) -> Gains:
        s = self._scenario
        where = {name: _position(sender, time_s) for name, sender in self._senders.items()}
        places = np.array([where[tx] for tx, _ in self._links])
        metres = np.abs(places - self._receivers)
        snr_db = self._snr_at_1m_db - 10 * s.exponent * np.log10(np.maximum(metres, 1))
        if s.shadowing_db:
            shadows = np.cos((self._shadow_numbers * places[:, None]).real + self._shadow_phases)
            snr_db += s.shadowing_db * sqrt(2 / _WAVES) * shadows.sum(axis=1)
        fading = sqrt(1 - self._scattered) * np.exp(-2j * np.pi * s.carrier_hz / _LIGHT_MPS * metres)
        if self._scattered:
            phases = (self._wave_numbers * places[:, None]).real + self._drifts * time_s + self._phases
            fading += sqrt(self._scattered / _WAVES) * np.exp(1j * phases).sum(axis=1)
        gains = (fading * 10 ** (np.minimum(snr_db, _LOUDEST_DB - 15) / 20)).tolist()
        count = len(s.users)
        return Gains(
            dict(zip(s.users, gains[:count], strict=True)),
            dict(zip(s.users, gains[count:-1], strict=True)),
            gains[-1],
            0.0 if s.self_interference_db is None else from_db(s.self_interference_db),
        )


def _position(user: User, time_s: float) -> complex:
    """Along the path at a steady speed, and then still."""
    here, left_m = user.at, user.speed_mps * time_s
    for there in user.path:
        if left_m < (leg_m := dist(here, there)):
            return complex(*here) + (complex(*there) - complex(*here)) * left_m / leg_m
        here, left_m = there, left_m - leg_m
    return complex(*here)


class Recorded:
    """A trace, stretched or squeezed to `seconds`. It has no phases, so each link gets a fixed one."""

    def __init__(self, trace: Trace, seconds: float, seed: int) -> None:
        self._trace = trace
        self._speed = trace.duration_s / (TRACE_SHARE * seconds)
        self._turns = {
            link: cmath.rect(1, _rng(seed, *link).uniform(0, 2 * cmath.pi)) for link in trace.at(0)
        }

    def at(self, time_s: float) -> Gains:
        snrs = self._trace.at(time_s * self._speed)
        loudest = from_db(_LOUDEST_DB)
        gains = {link: sqrt(min(snr, loudest)) * self._turns[link] for link, snr in snrs.items()}
        sd, sr = ({user: gains.get((user, rx), 0j) for user in self._trace.users} for rx in (DEST, RELAY))
        return Gains(sd, sr, gains.get((RELAY, DEST), 0j), min(snrs.get((RELAY, RELAY), 0.0), loudest))
