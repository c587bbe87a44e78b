"""The flowgraph's end of the two ports.

GNU Radio's own ZeroMQ blocks will not do here. Their PUSH sink blocks while the bridge is away, and saves
everything up. Their SUB source cannot ask for frames in place of schedules.
"""

from __future__ import annotations

import math
import time
from collections import deque
from threading import Event, Lock

import pmt
import zmq

from .base import CLOCK_OFFSET, Pmt, ThreadedBlock, unix_us
from .wire import FRAMES_TOPIC, HEARTBEAT_S, REPORTS, SCHEDULES, decode_frame

_PATIENCE_S = 3.0
"""How long the bridge may be away before that is worth a warning. It needs a moment to connect."""
_LINGER_MS = 200
"""Long enough for the parting `leave`."""
_REMEMBERED_FRAMES = 64
"""Several blocks may call the same frame late, but not this many frames apart."""
_MISSED_BURST = ("time_error", "underflow", "underflow_in_packet")
"""The events of a USRP sink that mean that the samples were not there in time."""


class Bridge(ThreadedBlock):
    """Joins the flowgraph to `relayd bridge`: reports go out, and each frame's slots come in.

    Args:
        reports: Where to bind, as the bridge's `--reports`.
        schedules: Where to connect, as the bridge's `--schedules`.
        clock_offset_s: The device's time less Unix time.
    """

    def __init__(self, reports: str = REPORTS, schedules: str = SCHEDULES, clock_offset_s: float = 0) -> None:
        super().__init__("relayd Bridge", {"reports": self.on_report, "late": self.on_late}, ["frames"])
        self.set_clock_offset_s(clock_offset_s)
        self._reports, self._schedules = reports, schedules
        self._late_frames = 0
        self._called_late: deque[int] = deque(maxlen=_REMEMBERED_FRAMES)
        self._newest_frame = b""
        self._sent_s = time.monotonic()
        self._sending = Lock()
        self._subscribe().close()  # a bad address fails here, and not later in the thread
        self._outgoing = _socket(zmq.PUSH, reports)
        try:
            self._outgoing.bind(reports)
        except zmq.ZMQError as error:
            cure = f"give an endpoint like {REPORTS} that no other flowgraph has"
            raise ValueError(f"cannot bind {reports!r}: {error}; {cure}") from None

    def set_clock_offset_s(self, clock_offset_s: float) -> None:
        """Change the offset, also while the flowgraph runs."""
        if not math.isfinite(clock_offset_s):
            raise ValueError(f"clock_offset_s is a number of seconds, not {clock_offset_s}")
        self._frame_metadata = pmt.to_pmt({CLOCK_OFFSET: round(1e6 * clock_offset_s)})

    def on_report(self, report: Pmt) -> None:
        """Pass a report on. With no bridge it is dropped, since it would be stale later."""
        stamped = pmt.make_tuple(pmt.from_uint64(unix_us()), pmt.from_uint64(self._late_frames), report)
        try:
            with self._sending:
                self._outgoing.send(pmt.serialize_str(stamped), zmq.DONTWAIT)
            self._sent_s = time.monotonic()
        except zmq.Again:
            if time.monotonic() - self._sent_s > _PATIENCE_S:
                self.warn("nothing takes reports from %s; is `relayd bridge` running?", self._reports)
        except (RuntimeError, ValueError) as error:
            self.warn("dropped a report that cannot be serialised: %.200s", error)

    def on_late(self, message: Pmt) -> None:
        """Count a late frame, given as its number or as an event from a USRP sink's `async_msgs`."""
        if pmt.is_integer(message):
            frame = pmt.to_long(message)
        elif self._newest_frame and _is_missed_burst(message):
            # An event names no frame, and one burst may cause many.
            frame = decode_frame(self._newest_frame).frame
            self.warn("the USRP missed a burst; check its clock, and the Slot Gate's lead")
        else:
            return
        if frame not in self._called_late:
            self._called_late.append(frame)
            self._late_frames += 1

    def run_until(self, stopping: Event) -> None:
        """Publish frames, and tell the bridge that the flowgraph is alive."""
        # Subscribing only now keeps frames from piling up while a device is set up.
        with self._subscribe() as incoming:
            heartbeat_due_s = heard_s = self._sent_s = time.monotonic()
            while not stopping.is_set():
                if time.monotonic() >= heartbeat_due_s:
                    heartbeat_due_s = time.monotonic() + HEARTBEAT_S
                    self.on_report(pmt.PMT_NIL)
                if incoming.poll(round(1000 * HEARTBEAT_S)):
                    heard_s = time.monotonic()
                    self._newest_frame = frame = incoming.recv()[len(FRAMES_TOPIC) :]
                    data = pmt.init_u8vector(len(frame), list(frame))
                    self.publish("frames", pmt.cons(self._frame_metadata, data))
                elif time.monotonic() - heard_s > _PATIENCE_S:
                    self.warn("no frames come from %s, so the node is silent", self._schedules)
        self.on_report(pmt.to_pmt({"type": "leave"}))

    def _subscribe(self) -> zmq.Socket[bytes]:
        incoming = _socket(zmq.SUB, self._schedules)
        incoming.subscribe(FRAMES_TOPIC)
        try:
            incoming.connect(self._schedules)
        except zmq.ZMQError:
            raise ValueError(f"{self._schedules!r} is no endpoint like {SCHEDULES}") from None
        return incoming


def _socket(kind: int, endpoint: str) -> zmq.Socket[bytes]:
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.linger = _LINGER_MS
    socket.ipv6 = "[" in endpoint
    return socket


def _is_missed_burst(message: Pmt) -> bool:
    """A USRP sink's event is a pair: a symbol, and a dict with a list of symbols under `event_code`."""
    if not pmt.is_pair(message) or not pmt.is_dict(pmt.cdr(message)):
        return False
    codes = pmt.dict_ref(pmt.cdr(message), pmt.intern("event_code"), pmt.PMT_NIL)
    return any(pmt.list_has(codes, pmt.intern(code)) for code in _MISSED_BURST)
