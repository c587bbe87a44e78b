"""The frames that one radio is given: in order and without overlap, also when their length changes.

Each `now_s` is on a clock that never steps, and each time in microseconds is Unix time.
"""

from math import inf
from typing import NamedTuple

from relayd.model.terms import DEFAULT_FRAME_US
from relayd.protocol.messages import Schedule


class RadioFrame(NamedTuple):
    """One frame, as it is handed to the radio. A `schedule` of None is silence."""

    number: int
    start_us: int
    end_us: int
    schedule: Schedule | None
    handed_s: float


class Due(NamedTuple):
    """The next frame that can still be prepared, and how long it is until that should be done."""

    start_us: int
    wait_s: float


class FrameSequence:
    """Remembers what a radio has been given, which is `frames_ahead` frames before the time."""

    def __init__(self, frames_ahead: int) -> None:
        self.frame_us = DEFAULT_FRAME_US
        self.left_out = 0
        """A running count of the frames on the air that the radio was never given."""
        self._frames_ahead = frames_ahead
        self._last: RadioFrame | None = None
        self._over_s = -inf
        """When all frames so far will be over. After that, an earlier time means a clock was set back."""
        self._asked_us: int | None = None

    @property
    def end_us(self) -> int:
        """The end of the last frame that the radio was given."""
        return self._last.end_us if self._last else 0

    def due(self, now_us: int, now_s: float) -> Due:
        """What comes next: the frame after the last one, or if that has begun, the first that has not."""
        last = self._last
        if last is None or last.end_us <= now_us or self._over_s <= now_s:
            return Due((now_us // self.frame_us + 1) * self.frame_us, 0)
        wait_s = (last.end_us - self._frames_ahead * self.frame_us - now_us) / 1e6
        return Due(last.end_us, max(0, min(wait_s, self._over_s - now_s)))

    def take(
        self, time_us: int, now_s: float, schedule: Schedule | None, change_us: float
    ) -> RadioFrame | None:
        """The frame that holds `time_us`, or None if the radio has already been given that time.

        `schedule` holds at that time, and the next one starts at `change_us`.
        """
        # A caller may ask for one frame again, unless it has only just learnt the frames' new length.
        asked_again, self._asked_us = time_us == self._asked_us, time_us
        if schedule and schedule.frame_us != self.frame_us:
            self.frame_us, self._asked_us = schedule.frame_us, None
        number = time_us // self.frame_us
        start_us, end_us = number * self.frame_us, (number + 1) * self.frame_us

        last = self._last if now_s < self._over_s else None
        if last and start_us < last.end_us and not (asked_again and start_us == last.start_us):
            if time_us < last.end_us:
                return None
            schedule = None  # it began under frames of another length
        if change_us < end_us:
            schedule, end_us = None, int(change_us)  # frames of another length begin within it

        if schedule:
            self.left_out += self._gap(start_us, now_s)
        self._last = RadioFrame(number, start_us, end_us, schedule, now_s)
        self._over_s = max(self._over_s, now_s + (self._frames_ahead + 1) * self.frame_us / 1e6)
        return self._last

    def _gap(self, start_us: int, now_s: float) -> int:
        """The frames between the last one and this. Setting the clock forward does not make them more."""
        last = self._last
        if last is None or last.schedule is None or last.schedule.frame_us != self.frame_us:
            return 0
        passed = round((now_s - last.handed_s) * 1e6 / self.frame_us)
        return max(0, min((start_us - last.end_us) // self.frame_us, passed))
