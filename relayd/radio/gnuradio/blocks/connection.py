"""The flowgraph's end of the two ports.

GNU Radio's own ZeroMQ blocks will not do here. Their PUSH sink blocks while the bridge is away, and saves
everything up. Their SUB source cannot ask for frames in place of schedules.
"""

from __future__ import annotations

import atexit
import math
import time
from collections import deque
from threading import Lock, Thread

import pmt
import zmq

from .base import BRIDGE_ALIAS, CLOCK_OFFSET, MessageBlock, Pmt, unix_us
from .wire import FRAMES_TOPIC, HEARTBEAT_S, REPORTS, SCHEDULES, decode_frame

_PATIENCE_S = 3.0
"""How long the bridge may be away before that is worth a warning. It needs a moment to connect."""
_LONGEST_LOCK_S = 5.0
"""To a block, `lock()` looks like a stop. So the node leaves only after this long, or when Python exits."""
_SENDING_S = 0.1
"""Time for ZeroMQ's thread to send the `leave`, before the process ends."""
_REMEMBERED_FRAMES = 64
"""Several blocks may call the same frame late, but not this many frames apart."""
_MISSED_BURST = ("time_error", "underflow", "underflow_in_packet")
"""The events of a USRP sink that mean that the samples were not there in time."""
_LOST_PACKET = ("seq_error", "seq_error_in_burst")
_LOST_PACKET_FAULT = (
    "its USRP reports sequence errors, so samples are lost on the way from the host; "
    "check the cable, the MTU and the network buffers"
)


class Bridge(MessageBlock):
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
        self._lost_packet_s = -math.inf
        self._sending, self._leaving = Lock(), Lock()
        self._thread: Thread | None = None
        self._leave_at_s = math.inf
        """Finite while the flowgraph is stopped or locked."""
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
        self._clock_offset_us = round(1e6 * clock_offset_s)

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
        """Count a late frame, given as its number or as an event from a USRP sink's `async_msgs`.

        An event that tells of a lost packet is reported as a fault.
        """
        if _has_event(message, _LOST_PACKET) and time.monotonic() > self._lost_packet_s + HEARTBEAT_S:
            self._lost_packet_s = time.monotonic()
            self.warn(_LOST_PACKET_FAULT)
            self.on_report(pmt.to_pmt({"links": [], "fault": _LOST_PACKET_FAULT}))
        if pmt.is_integer(message):
            frame = pmt.to_long(message)
        elif self._newest_frame and _has_event(message, _MISSED_BURST):
            # An event names no frame, and one burst may cause many.
            frame = decode_frame(self._newest_frame).frame
            self.warn("the USRP missed a burst; check its clock, and the Slot Gate's lead")
        else:
            return
        if frame not in self._called_late:
            self._called_late.append(frame)
            self._late_frames += 1

    def start(self) -> bool:
        """Start publishing frames. GNU Radio calls this when the flowgraph starts or is unlocked."""
        with self._leaving:
            self._leave_at_s = math.inf
            if not self._thread:
                self._thread = Thread(target=self._run, daemon=True)
                self._thread.start()
                atexit.register(self._leave_at_exit)
        return True

    def stop(self) -> bool:
        """Publish no more frames, and leave soon. GNU Radio calls this on a stop, and on `lock()`."""
        self._leave_at_s = time.monotonic() + _LONGEST_LOCK_S
        return True

    def _run(self) -> None:
        """Publish frames, and tell the bridge that the flowgraph is alive, until the node leaves."""
        # Subscribing only now keeps frames from piling up while a device is set up.
        with self._subscribe() as incoming:
            heartbeat_due_s = heard_s = self._sent_s = time.monotonic()
            while not self._leave_if_due():
                if time.monotonic() >= heartbeat_due_s:
                    heartbeat_due_s = time.monotonic() + HEARTBEAT_S
                    self.on_report(pmt.PMT_NIL)
                if incoming.poll(round(1000 * HEARTBEAT_S)):
                    heard_s = time.monotonic()
                    self._newest_frame = incoming.recv()[len(FRAMES_TOPIC) :]
                    if self._leave_at_s == math.inf:
                        self._publish_frame(self._newest_frame)
                elif time.monotonic() - heard_s > _PATIENCE_S:
                    self.warn("no frames come from %s, so the node is silent", self._schedules)

    def _publish_frame(self, frame: bytes) -> None:
        metadata = pmt.to_pmt({CLOCK_OFFSET: self._clock_offset_us, BRIDGE_ALIAS: self.alias()})
        self.publish("frames", pmt.cons(metadata, pmt.init_u8vector(len(frame), list(frame))))

    def _leave_if_due(self) -> bool:
        with self._leaving:
            if time.monotonic() < self._leave_at_s:
                return False
            self.on_report(pmt.to_pmt({"type": "leave"}))
            self._thread = None
            atexit.unregister(self._leave_at_exit)
            return True

    def _leave_at_exit(self) -> None:
        """A flowgraph that ends without a stop has crashed. It does not leave, and is named as quiet."""
        thread = self._thread
        if thread and self._leave_at_s < math.inf:
            self._leave_at_s = -math.inf
            thread.join()
            time.sleep(_SENDING_S)

    def _subscribe(self) -> zmq.Socket[bytes]:
        incoming = _socket(zmq.SUB, self._schedules)
        incoming.subscribe(FRAMES_TOPIC)
        try:
            incoming.connect(self._schedules)
        except zmq.ZMQError:
            raise ValueError(f"{self._schedules!r} is not an endpoint like {SCHEDULES}") from None
        return incoming


def _socket(kind: int, endpoint: str) -> zmq.Socket[bytes]:
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.linger = round(1000 * _SENDING_S)
    socket.ipv6 = "[" in endpoint
    return socket


def _has_event(message: Pmt, codes: tuple[str, ...]) -> bool:
    """Whether a message from a USRP sink has one of these event codes.

    It is a pair: a symbol, and a dict with a list of symbols under `event_code`.
    """
    if not pmt.is_pair(message) or not pmt.is_dict(pmt.cdr(message)):
        return False
    found = pmt.dict_ref(pmt.cdr(message), pmt.intern("event_code"), pmt.PMT_NIL)
    return any(pmt.list_has(found, pmt.intern(code)) for code in codes)
