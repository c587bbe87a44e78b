"""The port on which a flowgraph hears the bridge."""

from contextlib import ExitStack
from math import inf

import zmq

from relayd.protocol import Schedule
from relayd.protocol.codec import encode
from relayd.protocol.sockets import Socket, bind
from relayd.radio.gnuradio import pmt
from relayd.radio.gnuradio.blocks.wire import FRAMES_TOPIC, FrameSlots, encode_frame

_SUBSCRIBE, _UNSUBSCRIBE = b"\1", b"\0"
_CURRENT_S = 1.5
"""The daemon repeats itself every second. If it has not, a new flowgraph should not hear an old schedule."""
_SUBSCRIPTIONS_A_PASS = 100
"""So that a flood cannot hold up the frames."""


class SchedulesPort:
    """Sends frames to relayd's blocks, and the daemon's schedules to any other subscriber.

    GNU Radio's SUB source subscribes to everything, and would stumble over a frame. So the subscriptions are
    made by hand, and everything means every schedule.
    """

    def __init__(self, stack: ExitStack, context: zmq.Context[Socket], endpoint: str) -> None:
        self._socket = bind(stack, context, "--schedules", endpoint, None)
        self._socket.xpub_manual = 1
        self._frame_subscribers = self._schedule_subscribers = 0
        self._last_schedule, self._current_until_s = b"", -inf

    @property
    def wants_frames(self) -> bool:
        """Whether a Bridge block is listening."""
        return self._frame_subscribers > 0

    @property
    def wants_schedules(self) -> bool:
        """Whether anything listens that follows schedules by itself."""
        return self._schedule_subscribers > 0

    def send_frame(self, frame: FrameSlots) -> None:
        """Send one frame's slots to the blocks."""
        self._socket.send(FRAMES_TOPIC + encode_frame(frame))

    def send_schedule(self, schedule: Schedule, now_s: float) -> None:
        """Send a schedule to the flowgraphs that follow schedules without the blocks."""
        self._last_schedule, self._current_until_s = pmt.pdu(encode(schedule)), now_s + _CURRENT_S
        self._socket.send(self._last_schedule)

    def serve_subscribers(self, now_s: float) -> None:
        """Accept new subscriptions, and send a new subscriber the current schedule."""
        for _ in range(_SUBSCRIPTIONS_A_PASS):
            if not self._socket.poll(0):
                return
            message = self._socket.recv()
            if message == _UNSUBSCRIBE + FRAMES_TOPIC:
                self._frame_subscribers -= 1
            elif message == _SUBSCRIBE + FRAMES_TOPIC:
                self._frame_subscribers += 1
                self._socket.subscribe(FRAMES_TOPIC)
            elif message.startswith(_UNSUBSCRIBE):
                self._schedule_subscribers -= 1
            elif message.startswith(_SUBSCRIBE):
                self._schedule_subscribers += 1
                self._socket.subscribe(message.removeprefix(_SUBSCRIBE) or pmt.PDU_START)
                if now_s < self._current_until_s:
                    self._socket.send(self._last_schedule)
