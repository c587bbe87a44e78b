"""The part of a node that is the same for every radio."""

import inspect
import itertools
import time
from collections.abc import Callable
from math import inf
from threading import Event
from typing import Any, Protocol

from relayd.model.nodes import DEST, RELAY, check_name
from relayd.protocol.messages import Confirmed, Delivered, Leave, Link, Queue, Report, Request, Schedule
from relayd.protocol.on_air import until_us
from relayd.protocol.sanitizer import ReportSanitizer
from relayd.protocol.schedule_buffer import ScheduleBuffer
from relayd.radio.frames import FrameSequence
from relayd.radio.interfaces import Radio

_HEARTBEAT_S = 0.25
"""A node with nothing to say reports this often, so that the daemon can tell within 2 s that it is gone."""
_DELIVERY_S = 0.1
"""Totals lose nothing by waiting, and with many users they would double each report."""
_QUEUE_S = 0.0195
"""A queue that changes is reported every 20 ms. A little less, so that jitter does not cost a whole frame."""


class Connection(Protocol):
    """A `Client`, or something that stands in for one."""

    def send(self, request: Request) -> None:
        """Pass a request on to the daemon, without waiting."""

    def receive(self) -> list[Schedule]:
        """The broadcasts heard since the last call."""


def _host_clock_us() -> int:
    return time.time_ns() // 1000


def _method(radio: Radio, name: str) -> Callable[[], Any] | None:
    """The radio's optional method. An older radio may use the name for a counter, or to queue a burst."""
    found: Callable[[], Any] | None = getattr(radio, name, None)
    if not callable(found):
        return None
    try:
        inspect.signature(found).bind()
    except TypeError:  # it needs arguments
        return None
    except ValueError:  # compiled code need not tell
        pass
    return found


class NodeAgent:
    """Reports a radio's estimates, and tells it which schedule to follow in each frame.

    Args:
        node: The node's name: a user's, `relay` or `dest`.
        radio: The backend. It may also have the methods of `CountsDelivery`, `CountsLateFrames`,
            `HasQueue` and `KnowsFaults`.
        connection: A `relayd.protocol.Client`, which the agent uses and the caller closes.
        frames_ahead: How many frames before its start `run` hands a frame over. The daemon's `lead_frames`
            must cover this and the network's delay.
        clock_us: Gives the Unix time in microseconds by which the radio sends, if that is not the host's.
            The daemon judges the node's clock by it.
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
        self._radio, self._connection, self._clock_us = radio, connection, clock_us
        self._schedules = ScheduleBuffer()
        self._frames = FrameSequence(frames_ahead)
        self._sanitizer = ReportSanitizer()
        self._following = self._overruns = 0
        self._seqs = itertools.count()
        self._heartbeat_s = self._delivery_s = self._queue_s = -inf
        self._queue: Queue | None = None
        self._fault: str | None = None
        self._confirmed: Confirmed | None = None
        self._radio_totals = _method(radio, "delivered") if node == DEST else None
        self._radio_late_frames = _method(radio, "late_frames")
        self._radio_queue = _method(radio, "queue") if node not in (RELAY, DEST) else None
        self._radio_fault = _method(radio, "fault")

    @property
    def frame_us(self) -> int:
        """The length of a frame, as the daemon last gave it. It may be set until then."""
        return self._frames.frame_us

    @frame_us.setter
    def frame_us(self, frame_us: int) -> None:
        self._frames.frame_us = frame_us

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
        due = self._frames.due(int(self._clock_us()), time.monotonic())
        if due.wait_s == 0:
            self.step(due.start_us, time.monotonic(), deadline_us=due.start_us)
            due = self._frames.due(int(self._clock_us()), time.monotonic())
        return due.wait_s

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
            if self._schedules.add(heard, now_s, time_us):
                self._confirm(heard, time_us)
        schedule = self._schedules.at(time_us, now_s)
        frame = self._frames.take(time_us, now_s, schedule, self._schedules.next_start_us)
        if frame:
            self._following = frame.schedule.seq if frame.schedule else 0
            self._radio.run_frame(frame.number, frame.schedule)
            if frame.schedule and self._clock_us() > (frame.end_us if deadline_us is None else deadline_us):
                self._overruns += 1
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
        queue = self._radio_queue() if self._radio_queue else None
        said = self._radio_fault() if self._radio_fault else None
        fault = said if isinstance(said, str) and said else None
        has_news = fault != self._fault or self._is_queue_due(queue, now_s)
        if links or delivered or has_news or now_s >= self._heartbeat_s:
            self._heartbeat_s, self._queue_s = now_s + _HEARTBEAT_S, now_s + _QUEUE_S
            self._queue, self._fault = queue, fault
            self._send_report(links, delivered)

    def leave(self) -> None:
        """Send the last totals, and tell the daemon that the node has gone. `run` does this at its end."""
        try:
            delivered = self._delivered()
            if delivered:
                self._send_report([], delivered)
        finally:
            self._connection.send(Leave(v=1, node=self.node))

    def _confirm(self, heard: Schedule, time_us: int) -> None:
        """Confirm a leased schedule, unless the radio already has a frame from after the lease's end."""
        if heard.until_frame is None:
            self._confirmed = None
        elif max(time_us, self._frames.end_us) <= until_us(heard):
            last = self._confirmed
            if last is None or last.run != heard.run or last.seq < heard.seq:
                self._confirmed = Confirmed(heard.run, heard.seq)
            if self.node in heard.handover:
                self._heartbeat_s = -inf

    def _is_queue_due(self, queue: Queue | None, now_s: float) -> bool:
        """A change is reported after `_QUEUE_S`, or at once if the daemon takes the queue for empty."""
        last = self._queue
        if not isinstance(queue, Queue) or not isinstance(last, Queue):
            return type(queue) is not type(last)
        has_filled = queue.waiting_bytes > 0 and last.waiting_bytes == 0
        return queue != last and (has_filled or now_s >= self._queue_s)

    def _delivered(self) -> dict[str, Delivered] | None:
        totals = self._radio_totals() if self._radio_totals else None
        return dict(totals) if totals else None

    def _send_report(self, links: list[Link], delivered: dict[str, Delivered] | None) -> None:
        late_frames = self._frames.left_out + self._overruns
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
            queue=self._queue,
            fault=self._fault,
            confirmed=self._confirmed,
        )
        self._connection.send(self._sanitizer.sanitized(report))
