"""The part of a node that is the same for every radio."""

import itertools
import time
from collections.abc import Callable
from math import inf
from threading import Event
from typing import Any, NamedTuple, Protocol

from relayd.model.terms import DEFAULT_FRAME_US
from relayd.protocol.book import ScheduleBook
from relayd.protocol.mending import Mender
from relayd.protocol.messages import DEST, Delivered, Leave, Link, Report, Request, Schedule, check_name
from relayd.radio.interfaces import Radio

_HEARTBEAT_S = 0.25
"""A node with nothing to say reports this often, so that the daemon can tell within 2 s that it is gone."""
_DELIVERY_S = 0.1
"""Totals lose nothing by waiting, and with many users they would double each report."""


class Connection(Protocol):
    """A `Client`, or something that stands in for one."""

    def send(self, request: Request) -> None:
        """Pass a request on to the daemon, without waiting."""

    def receive(self) -> list[Schedule]:
        """The broadcasts heard since the last call."""


class _Handed(NamedTuple):
    """The frame that the radio was last given, and when."""

    start_us: int
    end_us: int
    at_s: float
    on_air: bool


def _host_clock_us() -> int:
    return time.time_ns() // 1000


def _method(radio: Radio, name: str) -> Callable[[], Any] | None:
    found = getattr(radio, name, None)
    return found if callable(found) else None


class NodeAgent:
    """Reports a radio's estimates, and tells it which schedule to follow in each frame.

    Args:
        node: The node's name: a user's, `relay` or `dest`.
        radio: The backend. It may also have the methods of `CountsDelivery` and `CountsLateFrames`.
        connection: A `relayd.protocol.Client`, which the agent uses and the caller closes.
        frames_ahead: How many frames before its start `run` hands a frame over. The daemon's `lead_frames`
            must cover this and the network's delay.
        clock_us: Gives the Unix time in microseconds by which the radio sends, if that is not the host's.
            The daemon judges the node's clock by it.

    Attributes:
        node: The node's name.
        frame_us: The length of a frame, as the daemon last gave it.
    """

    def __init__(
        self,
        node: str,
        radio: Radio,
        connection: Connection,
        *,
        frames_ahead: int = 1,
        clock_us: Callable[[], int] = _host_clock_us,
    ) -> None:
        check_name(node)
        if not frames_ahead >= 1:
            raise ValueError(f"frames_ahead must be at least 1, not {frames_ahead}")
        self.node = str(node)
        self.frame_us = DEFAULT_FRAME_US
        self._radio, self._connection = radio, connection
        self._frames_ahead, self._clock_us = frames_ahead, clock_us
        self._book, self._mender = ScheduleBook(), Mender()
        self._handed: _Handed | None = None
        self._handed_matters_s = -inf
        self._asked_us: int | None = None
        self._following = self._late_frames = 0
        self._seqs = itertools.count()
        self._heartbeat_s = self._delivery_s = -inf
        # An older radio may have a counter, not a method, under one of these names.
        self._radio_totals = _method(radio, "delivered") if node == DEST else None
        self._radio_late_frames = _method(radio, "late_frames")

    def run(self, stop: Event | None = None) -> None:
        """Hand the radio each frame ahead of its time, and leave at the end.

        Args:
            stop: Ends the run when it is set. So does Ctrl-C, or an exception from the radio.
        """
        stop = stop or Event()
        try:
            while not stop.wait(self.run_due()):
                pass
        finally:
            self.leave()

    def run_due(self) -> float:
        """One pass of `run`, for a program with a loop of its own: hand over the next frame if it is due.

        Returns:
            The seconds until the next frame is due. Calling sooner does no harm.
        """
        start_us, wait_s = self._next_frame()
        if wait_s <= 0:
            self.step(start_us, time.monotonic(), deadline_us=start_us)
            _, wait_s = self._next_frame()
        return max(wait_s, 0)

    def step(self, frame_start_us: int, now_s: float, *, deadline_us: int | None = None) -> None:
        """One frame's work, for a radio that keeps its own time: `run_frame`, and then `report`.

        The radio never gets frames that overlap or run backwards. Just after the frame's length has
        changed, a time that it has already been given is passed over.

        Args:
            frame_start_us: The Unix time at which the frame starts. Step it by `frame_us`: frames that are
                left out count as late.
            now_s: The present on a clock that never steps, such as `time.monotonic()`.
            deadline_us: The frame counts as late if `run_frame` returns after this Unix time. By default
                that is the frame's end.
        """
        time_us = int(frame_start_us)
        for heard in self._connection.receive():
            self._book.add(heard, now_s, time_us)
        self._hand_over(time_us, now_s, deadline_us)
        self.report(now_s)

    def report(self, now_s: float) -> None:
        """Send the radio's new estimates, or a sign of life if one is due. `step` does this in each frame.

        Args:
            now_s: The present, on the clock that `step` is given.
        """
        measured = self._radio.measure()
        links = [] if measured is None else list(measured)
        delivered = None
        if now_s >= self._delivery_s:
            self._delivery_s = now_s + _DELIVERY_S
            delivered = self._delivered()
        if links or delivered or now_s >= self._heartbeat_s:
            self._heartbeat_s = now_s + _HEARTBEAT_S
            self._send_report(links, delivered)

    def leave(self) -> None:
        """Send the last totals, and tell the daemon that the node has gone. `run` does this at its end."""
        try:
            if delivered := self._delivered():
                self._send_report([], delivered)
        finally:
            self._connection.send(Leave(v=1, node=self.node))

    def _next_frame(self) -> tuple[int, float]:
        """The start of the next frame that can still be prepared, and the seconds until that is due."""
        now_us, last = int(self._clock_us()), self._handed
        ahead_us = self._frames_ahead * self.frame_us
        matters_s = self._handed_matters_s - time.monotonic()
        if last and last.end_us > now_us and matters_s > 0:
            return last.end_us, min((last.end_us - ahead_us - now_us) / 1e6, matters_s)
        return (now_us // self.frame_us + 1) * self.frame_us, 0

    def _hand_over(self, time_us: int, now_s: float, deadline_us: int | None) -> None:
        schedule = self._book.at(time_us, now_s)
        # A caller may ask for one frame again, unless that is only its first step in frames of a new length.
        asked_again, self._asked_us = time_us == self._asked_us, time_us
        if schedule and schedule.frame_us != self.frame_us:
            self.frame_us, self._asked_us = schedule.frame_us, None
        frame = time_us // self.frame_us
        start_us, end_us = frame * self.frame_us, (frame + 1) * self.frame_us
        last = self._handed if now_s < self._handed_matters_s else None
        if last and start_us < last.end_us and not (asked_again and start_us == last.start_us):
            if time_us < last.end_us:
                return
            schedule = None  # it began under frames of another length
        next_start_us = self._book.next_start_us(time_us)
        if next_start_us < end_us:
            schedule, end_us = None, int(next_start_us)  # frames of another length begin within it
        self._following = schedule.seq if schedule else 0
        if schedule:
            self._late_frames += self._frames_left_out(start_us, now_s)
        self._handed = _Handed(start_us, end_us, now_s, on_air=schedule is not None)
        # Once this frame is over, an earlier time can only come from a clock that was set back.
        over_s = now_s + (self._frames_ahead + 1) * self.frame_us / 1e6
        self._handed_matters_s = max(self._handed_matters_s, over_s)
        self._radio.run_frame(frame, schedule)
        if schedule and self._clock_us() > (end_us if deadline_us is None else deadline_us):
            self._late_frames += 1

    def _frames_left_out(self, start_us: int, now_s: float) -> int:
        """Those between the last frame and this one. A clock that was set forward leaves none out."""
        last = self._handed
        if last is None or not last.on_air or last.end_us - last.start_us != self.frame_us:
            return 0
        passed = int((now_s - last.at_s) * 1e6 / self.frame_us + 0.5)
        return max(0, min((start_us - last.end_us) // self.frame_us, passed))

    def _delivered(self) -> dict[str, Delivered] | None:
        totals = self._radio_totals() if self._radio_totals else None
        return dict(totals) if totals else None

    def _send_report(self, links: list[Link], delivered: dict[str, Delivered] | None) -> None:
        late_frames = self._late_frames
        if self._radio_late_frames:
            late_frames += int(self._radio_late_frames())
        report = Report(
            v=1,
            node=self.node,
            links=links,
            seq=next(self._seqs),
            following=self._following,
            sent_us=int(self._clock_us()),
            late_frames=late_frames,
            delivered=delivered,
        )
        self._connection.send(self._mender.mended(report))
