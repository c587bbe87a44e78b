"""Simulated traffic: a Poisson process for each user, which may be on and off by turns."""

import zlib
from collections.abc import Iterator
from math import inf

import numpy as np

from relayd.mock.scenario import User
from relayd.traffic.codel import Offered


class PoissonSource:
    """One user's packets, which depend only on the seed and its name. They hold zeros."""

    def __init__(self, name: str, user: User, seed: int) -> None:
        self._rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        self._packet = bytes(user.packet_bytes)
        self._on_s, self._off_s = user.on_s or 1.0, user.off_s or 0.0
        self._mean_gap_s = 1 / user.peak_packets_a_second if user.peak_packets_a_second else inf
        self._time_on_s = self._rng.exponential(self._mean_gap_s)
        """When the next packet comes, on a clock that stands still during the pauses."""

    def skip_to(self, time_s: float) -> None:
        """Leave out the packets that would have come before this time, without making them."""
        periods, into_s = divmod(time_s, self._on_s + self._off_s)
        time_on_s = periods * self._on_s + min(into_s, self._on_s)
        if time_on_s > self._time_on_s:
            self._time_on_s = time_on_s + self._rng.exponential(self._mean_gap_s)

    def until(self, time_s: float) -> Iterator[Offered]:
        """The packets that have come by this time, each once."""
        while self._time_on_s <= time_s:
            next_s = self._time_on_s + self._time_on_s // self._on_s * self._off_s
            if next_s > time_s:
                return
            self._time_on_s += self._rng.exponential(self._mean_gap_s)
            yield Offered(next_s, self._packet)
