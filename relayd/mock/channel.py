"""Complex gains as a function of time alone, so that two runs can be compared on the same channels."""

import cmath
import zlib
from collections.abc import Collection, Iterable, Mapping
from math import dist, sqrt
from typing import NamedTuple, Protocol

import numpy as np

from relayd.inputs.links.traces import Trace
from relayd.mock.scenario import Scenario, ScenarioEvent, User
from relayd.model.network import from_db
from relayd.model.nodes import DEST, RELAY

TRACE_SHARE = 0.9
"""A trace ends this far into the run, so that its last samples hold for a while too."""
_WAVES = 32
"""Enough for a sum of waves to be nearly Gaussian."""
_LOUDEST_DB = 140
"""With its sounding's noise, a gain must stay under the highest SNR that a report may hold."""
_LOUDEST_MEAN_DB = _LOUDEST_DB - 15
"""All the waves in phase add 15 dB."""
_LIGHT_MPS = 299_792_458


class Gains(NamedTuple):
    """Amplitudes over the receiver's noise, with the sender's power in them."""

    sd: dict[str, complex]
    sr: dict[str, complex]
    rd: complex
    self_interference: float = 0.0


class Channel(Protocol):
    """Every link of a site, over time."""

    def at(self, time_s: float) -> Gains:
        """The gains this long after the scenario's start."""


def blocked(gains: Gains, events: Iterable[ScenarioEvent]) -> Gains:
    """The gains under these events, of which only `block` has an effect."""
    by_receiver = {DEST: gains.sd | {RELAY: gains.rd}, RELAY: dict(gains.sr)}
    for event in events:
        if event.event != "block":
            continue
        amplitude = 0 if event.loss_db is None else sqrt(from_db(-event.loss_db))
        for receiver, by_sender in by_receiver.items():
            if event.to in (receiver, None) and event.node in by_sender:
                by_sender[event.node] *= amplitude
    rd = by_receiver[DEST].pop(RELAY)
    return Gains(by_receiver[DEST], by_receiver[RELAY], rd, gains.self_interference)


def _rng(seed: int, tx: str, rx: str) -> np.random.Generator:
    """A generator for one link, so that adding a user changes nobody else's channel."""
    return np.random.default_rng([seed, zlib.crc32(tx.encode()), zlib.crc32(rx.encode())])


class SimulatedChannel:
    """Path loss, shadowing and fading. The last two are sums of plane waves, which a user moves through."""

    def __init__(self, scenario: Scenario) -> None:
        self._site = site = scenario
        self._senders = site.users | {RELAY: User(site.relay, tx_power_dbm=site.relay_power_dbm)}
        self._links = [(user, rx) for rx in (DEST, RELAY) for user in site.users] + [(RELAY, DEST)]
        places = {DEST: complex(*site.dest), RELAY: complex(*site.relay)}
        self._receivers = np.array([places[rx] for _, rx in self._links])
        powers = [self._senders[tx].tx_power_dbm for tx, _ in self._links]
        powers_dbm = np.array([site.tx_power_dbm if power is None else power for power in powers])
        self._snr_at_1m_db = powers_dbm - site.loss_at_1m_db - site.noise_dbm

        # Six uniform numbers for each wave of each link: five angles and a shadow's wavelength.
        draws = np.array([_rng(site.seed, *link).random((6, _WAVES)) for link in self._links])
        *turns, shadow_quantiles = draws.swapaxes(0, 1)
        self._phases, bearings, drifts, self._shadow_phases, shadow_bearings = 2 * np.pi * np.array(turns)
        self._radians_a_metre = 2 * np.pi * site.carrier_hz / _LIGHT_MPS
        self._wave_numbers = self._radians_a_metre * np.exp(-1j * bearings)
        self._drifts = 2 * np.pi * site.doppler_hz * np.cos(drifts)  # Clarke's spectrum
        # This spread of wave numbers gives a correlation of exp(-distance / shadowing_m).
        spread = np.sqrt(1 / (1 - shadow_quantiles) ** 2 - 1) / site.shadowing_m
        self._shadow_numbers = spread * np.exp(-1j * shadow_bearings)
        k_factor = from_db(site.k_factor_db)
        self._scattered = {"none": 0.0, "rayleigh": 1.0, "rician": 1 / (1 + k_factor)}[site.fading]

    def at(self, time_s: float) -> Gains:
        """The gains this long after the scenario's start."""
        site = self._site
        where = {name: _position(sender, time_s) for name, sender in self._senders.items()}
        places = np.array([where[tx] for tx, _ in self._links])
        metres = np.abs(places - self._receivers)
        snr_db = self._snr_at_1m_db - 10 * site.exponent * np.log10(np.maximum(metres, 1))
        if site.shadowing_db:
            shadows = np.cos((self._shadow_numbers * places[:, None]).real + self._shadow_phases)
            snr_db += site.shadowing_db * sqrt(2 / _WAVES) * shadows.sum(axis=1)
        fading = sqrt(1 - self._scattered) * np.exp(-1j * self._radians_a_metre * metres)
        if self._scattered:
            phases = (self._wave_numbers * places[:, None]).real + self._drifts * time_s + self._phases
            fading += sqrt(self._scattered / _WAVES) * np.exp(1j * phases).sum(axis=1)
        amplitudes = fading * 10 ** (np.minimum(snr_db, _LOUDEST_MEAN_DB) / 20)
        gains = dict(zip(self._links, amplitudes.tolist(), strict=True))
        residual = 0.0 if site.self_interference_db is None else from_db(site.self_interference_db)
        return _by_role(gains, site.users, residual)


def _by_role(gains: Mapping[tuple[str, str], complex], users: Collection[str], residual: float) -> Gains:
    """Sort gains that go by sender and receiver into `Gains`. A link that is not among them is unheard."""
    sd, sr = ({user: gains.get((user, rx), 0j) for user in users} for rx in (DEST, RELAY))
    return Gains(sd, sr, gains.get((RELAY, DEST), 0j), residual)


def _position(user: User, time_s: float) -> complex:
    """Where a user is: it walks its path at a steady speed, and then stands still."""
    here, left_m = user.at, user.speed_mps * time_s
    for there in user.path:
        leg_m = dist(here, there)
        if left_m < leg_m:
            return complex(*here) + (complex(*there) - complex(*here)) * left_m / leg_m
        here, left_m = there, left_m - leg_m
    return complex(*here)


class RecordedChannel:
    """A trace, played at `speed` times its own pace. It has no phases, so each link gets a fixed one."""

    def __init__(self, trace: Trace, speed: float, seed: int) -> None:
        self._trace, self._speed = trace, speed
        self._phasors = {
            link: cmath.rect(1, _rng(seed, *link).uniform(0, 2 * cmath.pi)) for link in trace.at(0)
        }

    def at(self, time_s: float) -> Gains:
        """The gains this long after the run's start."""
        loudest = from_db(_LOUDEST_DB)
        snrs = {link: min(snr, loudest) for link, snr in self._trace.at(time_s * self._speed).items()}
        gains = {link: sqrt(snr) * self._phasors[link] for link, snr in snrs.items()}
        return _by_role(gains, self._trace.users, snrs.get((RELAY, RELAY), 0.0))
