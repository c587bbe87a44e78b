"""How far a node's clock is from the daemon's, and so how old each of its reports is.

A report's `sent_us` less its time of arrival is the clock's offset less the report's delay. No delay is
negative, so the highest recent difference is the best estimate of the offset. A delay that the daemon itself
may have caused never lowers that estimate.
"""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass
from math import inf

from relayd.control.clock import Now

_BURST_S = 0.2
"""Reports that come closer together count as one sample, since they may all come out of one queue."""
_WINDOW_S = 1.4
"""Long enough to hold one undelayed report on a busy network, and short enough to show a step within 2 s."""
_MIN_SAMPLES = 3
"""This many are kept however old they are, and must agree before a clock is called slow."""
_FIRST_LOOK_S = 0.5
"""No clock is named sooner after its first sample, so that the other nodes' can be compared with it."""
_AGREEMENT_US, _AGREEMENT_SHARE = 300, 0.1
"""Offsets agree if they differ by less than this time plus this share. Delays seldom do."""
_DEFAULT_TOLERANCE_US = 1000
_SLOW_TOLERANCE_US = 2000
"""That tolerance, and as much again for the steady delay of a healthy network and a busy host."""
_RECOVERY_SHARE = 0.8
"""A clock that was named must come this far inside the tolerance, so that one on the edge does not flap."""


@dataclass(slots=True)
class _Sample:
    began_s: float
    least_us: int
    """The offset is at least this."""
    most_us: int
    """What the offset would be if the daemon had caused all the delay that it may have."""


class NodeClock:
    """One node's clock, as its last reports show it."""

    def __init__(self) -> None:
        self._samples: deque[_Sample] = deque()
        self._offset_us = 0
        self._first_s = inf
        self._off = False

    @property
    def offset_us(self) -> int | None:
        """The node's clock less the daemon's, if it has given its time since either stepped."""
        return self._offset_us if self._samples else None

    def start_afresh(self, daemon_step_us: int = 0) -> None:
        """Forget the samples, because the node's clock has stepped, or the daemon's by `daemon_step_us`."""
        self._samples.clear()
        self._offset_us -= daemon_step_us
        self._off = self._off and not daemon_step_us

    def observe(self, sent_us: int, now: Now, waited_s: float) -> float:
        """Take in a report that may have waited `waited_s` in the daemon. Returns its age in seconds."""
        samples = self._samples
        least_us = sent_us - now.unix_us
        most_us = least_us + round(1e6 * waited_s)
        if samples and now.s - samples[-1].began_s < _BURST_S:
            if least_us > samples[-1].least_us:
                samples[-1].least_us, samples[-1].most_us = least_us, most_us
            self._offset_us = max(self._offset_us, least_us)
        else:
            if not samples:
                self._first_s = now.s
            samples.append(_Sample(now.s, least_us, most_us))
            while len(samples) > _MIN_SAMPLES and now.s - samples[0].began_s > _WINDOW_S:
                samples.popleft()
            kept_us = min(self._offset_us, *(sample.most_us for sample in samples))
            self._offset_us = max(kept_us, *(sample.least_us for sample in samples))
        return (self._offset_us - least_us) / 1e6

    def off_since_s(self, guard_us: int, now_s: float) -> float | None:
        """Since when the samples show the clock off by more than the guard (without one, 1 ms), if they do.

        A slow clock looks like a delay, so it is never named for less than 2 ms.
        """
        share = _RECOVERY_SHARE if self._off else 1.0
        slowest_us = -share * max(guard_us, _SLOW_TOLERANCE_US)
        fast = self._offset_us > share * (guard_us or _DEFAULT_TOLERANCE_US)
        if not (fast or self._offset_us < slowest_us) or not self._samples:
            self._off = False
            return None
        agreeing = [sample for sample in self._samples if are_alike([sample.least_us, self._offset_us])]
        if not self._off and now_s - self._first_s >= _FIRST_LOOK_S:
            self._off = fast or sum(sample.most_us < slowest_us for sample in agreeing) >= _MIN_SAMPLES
        if not self._off:
            return None
        return agreeing[0].began_s if agreeing else now_s


def are_alike(offsets_us: Collection[int]) -> bool:
    """Whether these offsets agree, as far as reports can show."""
    lowest_us, highest_us = min(offsets_us), max(offsets_us)
    return highest_us - lowest_us <= _AGREEMENT_US + _AGREEMENT_SHARE * max(-lowest_us, highest_us)
