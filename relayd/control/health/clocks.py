"""How far a node's clock is from the daemon's, and so how old each of its reports is.

A report's `sent_us` less its time of arrival is the clock's offset less the report's delay. No delay is
negative, so the highest recent difference is the best estimate of the offset.
"""

from collections import deque
from dataclasses import dataclass

from relayd.control.clock import Now

_BURST_S = 0.2
"""Reports that come closer together count as one sample, since a queue that empties is not many witnesses."""
_WINDOW_S = 1.4
"""Long enough to hold one undelayed report on a busy network, and short enough to show a step within 2 s."""
_WITNESSES = 3
"""Samples that are kept however old they are, and that must agree before a clock is called slow."""
_AGREEMENT_US, _AGREEMENT_SHARE = 300, 0.1
"""A wrong clock is wrong by the same amount each time, which sets it apart from delays."""
_DEFAULT_TOLERANCE_US = 1000
_LEAST_LAG_US = 2000
"""That tolerance, and as much again for the steady delay of a healthy network and a busy host."""
_RECOVERY_SHARE = 0.8
"""A clock that was named must come this far inside the tolerance, so that one on the edge does not flap."""


@dataclass(slots=True)
class _Sample:
    began_s: float
    least_us: int
    """The offset is at least this."""
    waited_us: int
    """How much of the delay behind that may have been the daemon's own."""


class NodeClock:
    """One node's clock, as its last reports show it."""

    def __init__(self) -> None:
        self._samples: deque[_Sample] = deque()
        self._offset_us = 0
        self._off = False

    @property
    def offset_us(self) -> int | None:
        """The node's clock less the daemon's, if it has ever given its time."""
        return self._offset_us if self._samples else None

    def observe(self, sent_us: int, now: Now, waited_s: float) -> float:
        """Take in a report that may have waited `waited_s` in the daemon. Returns its age in seconds."""
        samples = self._samples
        least_us = sent_us - now.unix_us
        waited_us = round(1e6 * waited_s)
        if samples and now.s - samples[-1].began_s < _BURST_S:
            if least_us > samples[-1].least_us:
                samples[-1].least_us, samples[-1].waited_us = least_us, waited_us
            self._offset_us = max(self._offset_us, least_us)
        else:
            samples.append(_Sample(now.s, least_us, waited_us))
            while len(samples) > _WITNESSES and now.s - samples[0].began_s > _WINDOW_S:
                samples.popleft()
            self._offset_us = max(sample.least_us for sample in samples)
        return (self._offset_us - least_us) / 1e6

    def is_off(self, guard_us: int) -> bool:
        """Whether the clock is off by more than the guard, or by more than 1 ms if there is no guard.

        A slow clock looks like a delay, so it is never named for less than 2 ms.
        """
        if not self._samples:
            return False
        share = _RECOVERY_SHARE if self._off else 1.0
        fast = self._offset_us > share * (guard_us or _DEFAULT_TOLERANCE_US)
        slowest_us = -share * max(guard_us, _LEAST_LAG_US)
        slow = self._offset_us < slowest_us and (self._off or self._witnesses(slowest_us) >= _WITNESSES)
        self._off = fast or slow
        return self._off

    def _witnesses(self, slowest_us: float) -> int:
        """The samples that agree on the offset, and that the daemon's own delay cannot explain."""
        lowest_us = self._offset_us - _AGREEMENT_US - _AGREEMENT_SHARE * abs(self._offset_us)
        return sum(
            lowest_us <= sample.least_us and sample.least_us + sample.waited_us < slowest_us
            for sample in self._samples
        )
