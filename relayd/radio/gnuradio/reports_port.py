"""The port on which the bridge hears a flowgraph."""

import logging
from dataclasses import dataclass
from math import inf

import zmq
from zmq.utils.monitor import recv_monitor_message

from relayd.protocol.endpoints import target
from relayd.protocol.sockets import Socket, connect
from relayd.protocol.throttle import Throttle
from relayd.radio.gnuradio import pmt

log = logging.getLogger(__name__)
MAX_AGE_S = 0.5
"""An older report is dropped. ZeroMQ takes up to 0.2 s to find a flowgraph that has just started."""
_LARGEST_MIB = 8
"""ZeroMQ hangs up on a larger message. It is far above what we read, so that the log can give most sizes."""
_QUEUED = 16
"""With the size above, this bounds the memory."""
_MESSAGES_A_PASS = 2 * _QUEUED
"""So that a flood cannot hold up the frames."""
_REOPEN_S = 0.1
"""The pause before trying a peer again that has hung up."""
_PATIENCE_S = 3.0
"""How long the flowgraph may be away before that is worth a warning."""
_BACKLOG_WINDOW_S = 0.3
"""A backlog's pace is judged over this long, which a busy computer's pauses do not fill."""
_BACKLOG_PACES = {2.0: 1000, 300.0: 5000}
"""A backlog pours in far faster than estimates are made. For its first so many seconds, this many messages
a second mean that it still does. So a day's worth is dropped whole, and a fast flowgraph is soon heard."""
_EVENTS = zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED


@dataclass
class _Backlog:
    """Messages that have waited for an unknown time, while they are being dropped."""

    began_s: float
    window_began_s: float
    in_window: int = 0
    dropped: int = 0

    def is_over(self, now_s: float) -> bool:
        if now_s - self.window_began_s < _BACKLOG_WINDOW_S:
            return False
        pace, lasted_s = self.in_window / _BACKLOG_WINDOW_S, now_s - self.began_s
        self.window_began_s, self.in_window = now_s, 0
        return not any(lasted_s < first_s and pace >= least for first_s, least in _BACKLOG_PACES.items())


class ReportsPort:
    """A PULL socket that reconnects after any error, and drops messages that may be stale.

    After a protocol error ZeroMQ never reconnects, so each lost connection gets a new socket. GNU Radio's
    PUSH sink saves up what it cannot send, with no time on it. So whatever comes first after the port was
    out of sight is dropped, unless it is in an envelope, which has its own time.

    Attributes:
        connected: Whether a flowgraph is there.
    """

    def __init__(self, context: zmq.Context[Socket], endpoint: str, now_s: float) -> None:
        self.connected = False
        self._context, self._endpoint = context, endpoint
        self._warnings = Throttle(log)
        self._backlog: _Backlog | None = None
        self._empty_at_s = -inf
        """When we last saw that nothing was waiting: the queue was empty, or the port was closed."""
        self._looked_at_s = self._connected_at_s = now_s
        self._reopen_at_s = inf
        self._open()

    def receive(self, now_s: float) -> list[bytes]:
        """What has come since the last call, without waiting."""
        if now_s >= self._reopen_at_s:
            self._open()
        if self._socket.closed:
            return []
        hung_up = self._follow_events(now_s)
        messages = self._fresh_messages(now_s) if self.connected else []
        if hung_up:
            self._hang_up(now_s)
        if self.connected:
            self._connected_at_s = now_s
        elif now_s - self._connected_at_s > _PATIENCE_S:
            self._connected_at_s = inf
            log.warning("nothing sends reports at %s; is the flowgraph running?", self._endpoint)
        self._looked_at_s = now_s
        return messages

    def close(self) -> None:
        """Close the socket."""
        if not self._socket.closed:
            self._socket.disable_monitor()
            self._monitor.close(linger=0)
            self._socket.close(linger=0)

    def _open(self) -> None:
        self._reopen_at_s = inf
        self._socket = self._context.socket(zmq.PULL)
        self._socket.rcvhwm, self._socket.maxmsgsize = _QUEUED, _LARGEST_MIB * 2**20
        self._monitor = self._socket.get_monitor_socket(_EVENTS)
        try:
            connect(self._socket, "--reports", target(self._endpoint))
        except ValueError:
            self.close()
            raise

    def _follow_events(self, now_s: float) -> bool:
        """Whether the peer has hung up."""
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            if event == zmq.EVENT_DISCONNECTED:
                return True
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.connected = True
                self._warnings.warn("connected", f"connected to the flowgraph at {self._endpoint}")
            elif now_s - self._looked_at_s < MAX_AGE_S:  # or the refusal itself is old news
                self._empty_at_s = now_s
        return False

    def _hang_up(self, now_s: float) -> None:
        if self.connected:
            cause = f"has stopped (or has sent over {_LARGEST_MIB} MiB at once)"
            self._warnings.warn("lost", f"the flowgraph at {self._endpoint} {cause}; waiting for it")
        else:
            cure = "it needs a relayd Bridge block or a ZMQ PUSH Message Sink there, not a PUB sink"
            self._warnings.warn(
                "refused", f"the flowgraph at {self._endpoint} refuses the connection: {cure}"
            )
            self._connected_at_s = inf
        self._end_backlog()
        self.close()
        self.connected, self._reopen_at_s = False, now_s + _REOPEN_S

    def _fresh_messages(self, now_s: float) -> list[bytes]:
        if now_s - self._empty_at_s > MAX_AGE_S:
            dropped = self._backlog.dropped if self._backlog else 0
            self._backlog = _Backlog(began_s=now_s, window_began_s=now_s, dropped=dropped)
        elif self._backlog and self._backlog.is_over(now_s):
            self._end_backlog()
        messages: list[bytes] = []
        while len(messages) < _MESSAGES_A_PASS and self._socket.poll(0):
            messages.append(self._socket.recv())
        if self._backlog or len(messages) < _MESSAGES_A_PASS:
            self._empty_at_s = now_s
        if not self._backlog:
            return messages
        dated = [message for message in messages if pmt.is_tuple(message)]
        self._backlog.in_window += len(messages)
        self._backlog.dropped += len(messages) - len(dated)
        return dated

    def _end_backlog(self) -> None:
        if self._backlog and self._backlog.dropped:
            log.warning("dropped %d reports that had queued, and may be old", self._backlog.dropped)
        self._backlog = None
