"""Which of the schedules that a radio has heard it must follow."""

from collections import deque

from relayd.protocol.messages import Schedule


class ScheduleBook:
    """Takes schedules lost, repeated or out of order. `now_s` is on a clock that never steps."""

    def __init__(self) -> None:
        self._current: Schedule | None = None
        self._coming: list[Schedule] = []  # the one that ranks highest is last
        self._runs: deque[str] = deque(maxlen=16)
        self._expires_s = 0.0

    def add(self, schedule: Schedule, now_s: float) -> None:
        if schedule.run not in self._runs:
            # The old run's current schedule stays until this one starts, so that all switch together.
            self._runs.append(schedule.run)
            self._coming.clear()
        elif schedule.run != self._runs[-1]:
            return
        self._expires_s = now_s + schedule.hold_ms / 1000
        current = self._current
        if current and current.run == schedule.run and current.seq >= schedule.seq:
            return
        by_seq = {each.seq: each for each in (*self._coming, schedule)}
        # Schedules pile up only on a radio whose clock is far behind.
        self._coming = [by_seq[seq] for seq in sorted(by_seq)[-1024:]]

    def at(self, time_us: int, now_s: float) -> Schedule | None:
        """The schedule of the frame that holds the Unix time `time_us`, or None for silence."""
        for index in reversed(range(len(self._coming))):
            if (schedule := self._coming[index]).start_frame * schedule.frame_us <= time_us:
                self._current = schedule
                del self._coming[: index + 1]
                break
        return self._current if now_s < self._expires_s else None
