"""The part of a node that is the same for every radio."""

import itertools
import time
from collections.abc import Sequence
from threading import Event
from typing import Protocol

from relayd.protocol.book import ScheduleBook
from relayd.protocol.messages import Leave, Link, Report, Request, Schedule, check_name

_HEARTBEAT_S = 0.25


class Radio(Protocol):
    """A backend. Both calls are made once a frame, and must return well within one."""

    def measure(self) -> Sequence[Link]:
        """New estimates of links that this node is an end of, if there are any."""

    def run_frame(self, frame: int, schedule: Schedule | None) -> None:
        """Prepare the frame that starts `frame * schedule.frame_us` after the Unix epoch. None is silence."""


class Connection(Protocol):
    """A `Client`, or something that stands in for one."""

    def send(self, request: Request) -> None: ...

    def receive(self) -> list[Schedule]: ...


class NodeAgent:
    """Reports a radio's estimates, and tells it which schedule to follow in each frame."""

    def __init__(self, node: str, radio: Radio, connection: Connection) -> None:
        check_name(node)
        self.node = node
        self.frame_us = 10_000
        """As the daemon last gave it."""
        self._radio, self._connection = radio, connection
        self._book = ScheduleBook()
        self._seqs = itertools.count()
        self._heartbeat_s = float("-inf")

    def run(self, stop: Event | None = None) -> None:
        """Hand the radio each frame one frame ahead, until `stop` is set or Ctrl-C. Then leave."""
        stop = stop or Event()
        try:
            while not stop.wait((self.frame_us - time.time_ns() // 1000 % self.frame_us) / 1e6):
                next_frame = time.time_ns() // 1000 // self.frame_us + 1
                self.step(next_frame * self.frame_us, time.monotonic())
        finally:
            self.leave()

    def step(self, frame_start_us: int, now_s: float) -> None:
        """One frame's work, for a radio that keeps its own time. `now_s` is on a clock that never steps."""
        for heard in self._connection.receive():
            self._book.add(heard, now_s)
        schedule = self._book.at(frame_start_us, now_s)
        if schedule:
            self.frame_us = schedule.frame_us
        self._radio.run_frame(frame_start_us // self.frame_us, schedule)
        links = list(self._radio.measure())
        if links or now_s >= self._heartbeat_s:
            self._heartbeat_s = now_s + _HEARTBEAT_S
            following = schedule.seq if schedule else 0
            self._connection.send(
                Report(v=1, node=self.node, links=links, seq=next(self._seqs), following=following)
            )

    def leave(self) -> None:
        self._connection.send(Leave(v=1, node=self.node))
