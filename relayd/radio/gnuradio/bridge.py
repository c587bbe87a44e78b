"""Makes a flowgraph a radio of the node agent."""

import logging
import time
from contextlib import ExitStack, closing
from math import inf
from threading import Event

import msgspec
import zmq
from msgspec.structs import replace

from relayd.protocol import Client
from relayd.protocol.messages import Delivered, Leave, Link, Queue, Report, Request, Schedule
from relayd.protocol.sanitizer import ReportSanitizer
from relayd.protocol.throttle import Throttle
from relayd.radio.agent import NodeAgent
from relayd.radio.gnuradio import pmt
from relayd.radio.gnuradio.frames import frame_for
from relayd.radio.gnuradio.messages import UNREADABLE, Envelope, to_request
from relayd.radio.gnuradio.reports_port import MAX_AGE_S, ReportsPort
from relayd.radio.gnuradio.schedules_port import SchedulesPort

log = logging.getLogger(__name__)
_PASS_S = 0.001
"""The longest wait for the daemon, and so the longest that a report waits for the bridge."""
_HOLD_S = 2.0
"""A queue or a fault holds for this long, and one frame, after the last message that had it."""


class Flowgraph:
    """The agent's radio: it takes frames, and holds what the flowgraph has reported until the agent asks.

    Attributes:
        uses_blocks: Whether it has relayd's blocks. Otherwise it follows schedules by itself.
        following: What it has last said that it follows, if it ever has.
        own_late_frames: Likewise, its running count of late frames.
    """

    def __init__(self, node: str, port: SchedulesPort) -> None:
        self._node, self._port = node, port
        self._sanitizer, self._warnings = ReportSanitizer(), Throttle(log)
        self._links: dict[tuple[str, str], Link] = {}
        self._delivered: dict[str, Delivered] = {}
        self._schedule: Schedule | None = None
        self.forget()

    def forget(self) -> None:
        """Drop what is known of the flowgraph, which has left or hung up."""
        self.uses_blocks = False
        self.following: int | None = None
        self.own_late_frames: int | None = None
        self._queue: Queue | None = None
        self._fault: str | None = None
        self._alive_until_s = self._queue_until_s = self._fault_until_s = -inf

    def is_alive(self, now_s: float) -> bool:
        """Whether reports may go out in its name. With the blocks, that needs a recent heartbeat."""
        return now_s < self._alive_until_s

    def read(self, data: bytes, now_s: float) -> Report | Leave | None:
        """Take one message from the flowgraph. Returns its request, unless it has none or is dropped."""
        try:
            if pmt.is_tuple(data):
                return self._read_envelope(data, now_s)
            request = self._take(pmt.loads(data), now_s)
            self._alive_until_s = inf
            return request
        except UNREADABLE as error:
            self._warnings.warn(type(error).__name__, f"dropped a message from the flowgraph: {error}")
            return None

    def measure(self) -> list[Link]:
        """The newest estimate of each link that has one."""
        links, self._links = self._links, {}
        return list(links.values())

    def delivered(self) -> dict[str, Delivered]:
        """The totals that have come since the last call."""
        delivered, self._delivered = self._delivered, {}
        return delivered

    def late_frames(self) -> int:
        """The running count of the frames that the blocks or the device have missed."""
        return self.own_late_frames or 0

    def queue(self) -> Queue | None:
        """The queue as it was last reported, if that was recent."""
        return self._queue if time.monotonic() < self._queue_until_s else None

    def fault(self) -> str | None:
        """The fault that the flowgraph keeps reporting. Of two, it is the one that came first."""
        return self._fault if time.monotonic() < self._fault_until_s else None

    def run_frame(self, frame: int, schedule: Schedule | None) -> None:
        """Hand the blocks a frame. A silent one tells them that the bridge is there."""
        if not self._port.wants_frames:
            return
        self._port.send_frame(frame_for(self._node, frame, schedule))
        before, self._schedule = self._schedule, schedule
        if before and schedule and before.seq != schedule.seq and frame > schedule.start_frame:
            late = f"schedule {schedule.seq} was taken up {frame - schedule.start_frame} frames late"
            cure = "if this recurs, raise the daemon's lead_frames above --ahead"
            self._warnings.warn("lead", f"{late}; {cure}")

    def _read_envelope(self, data: bytes, now_s: float) -> Report | Leave | None:
        envelope = msgspec.convert(pmt.loads(data), Envelope)
        age_s = time.time() - envelope.sent_us / 1e6
        if age_s > MAX_AGE_S:
            self._warnings.warn("old", f"dropped a message from the flowgraph that was {age_s:.1f} s old")
            return None
        self.uses_blocks, self.own_late_frames = True, envelope.late_frames
        self._alive_until_s = now_s + MAX_AGE_S
        return None if envelope.report is None else self._take(envelope.report, now_s)

    def _take(self, message: object, now_s: float) -> Report | Leave:
        request = to_request(message, self._node, self._sanitizer)
        if isinstance(request, Report):
            self._links |= {(link.tx, link.rx): link for link in request.links}
            self._delivered |= request.delivered or {}
            if request.following is not None:
                self.following = request.following
            if request.late_frames is not None and not self.uses_blocks:
                self.own_late_frames = request.late_frames
            until_s = now_s + _HOLD_S + (self._schedule.frame_us / 1e6 if self._schedule else 0)
            if request.queue:
                self._queue, self._queue_until_s = request.queue, until_s
            if request.fault and self.fault() in (None, request.fault):
                self._fault, self._fault_until_s = request.fault, until_s
        return request


class _Uplink:
    """The agent's connection. It makes the agent's reports describe the flowgraph, and not the bridge."""

    def __init__(self, client: Client, flowgraph: Flowgraph, port: SchedulesPort) -> None:
        self._client, self._flowgraph, self._port = client, flowgraph, port
        self._heard: list[Schedule] = []

    def listen(self, timeout_s: float) -> None:
        """Pass schedules on as they come, and keep them for the agent's next frame."""
        for schedule in self._client.receive(timeout_s):
            self._port.send_schedule(schedule, time.monotonic())
            self._heard.append(schedule)

    def receive(self) -> list[Schedule]:
        self.listen(0)
        heard, self._heard = self._heard, []
        return heard

    def send(self, request: Request) -> None:
        flowgraph = self._flowgraph
        if isinstance(request, Report):
            if not flowgraph.is_alive(time.monotonic()):
                return
            if not flowgraph.uses_blocks or self._port.wants_schedules:
                # The agent does not decide when such a flowgraph sends, so it cannot promise that it stops.
                request = replace(request, confirmed=None)
            if not flowgraph.uses_blocks:
                request = replace(
                    request, following=flowgraph.following, late_frames=flowgraph.own_late_frames
                )
            elif not self._port.wants_frames:
                request = replace(request, following=0)
        self._client.send(request)


def run(node: str, client: Client, reports: str, schedules: str, stop: Event, frames_ahead: int = 1) -> None:
    """Bridge the flowgraph at the endpoints `reports` and `schedules` until `stop` is set. Then leave."""
    with ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        outgoing = SchedulesPort(stack, context, schedules)
        incoming = stack.enter_context(closing(ReportsPort(context, reports, time.monotonic())))
        flowgraph = Flowgraph(node, outgoing)
        uplink = _Uplink(client, flowgraph, outgoing)
        agent = NodeAgent(node, flowgraph, uplink, frames_ahead=frames_ahead)
        stack.callback(agent.leave)
        log.warning("bridging %s: reports from %s, schedules on %s", node, reports, schedules)
        while not stop.is_set():
            uplink.listen(min(agent.run_due(), _PASS_S))
            now_s = time.monotonic()
            outgoing.serve_subscribers(now_s)
            messages = incoming.receive(now_s)
            for data in messages:
                if isinstance(flowgraph.read(data, now_s), Leave):
                    agent.report(now_s)  # or estimates from before the leave would bring the node back
                    agent.leave()
                    flowgraph.forget()
            if messages:
                agent.report(now_s)
            if not incoming.connected:
                flowgraph.forget()
