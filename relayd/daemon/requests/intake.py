"""Reads the control socket in batches, and tells the lag meter when nothing is left in it."""

from collections import Counter
from collections.abc import Iterator
from time import monotonic, thread_time
from typing import cast

import zmq
from msgspec import Struct

from relayd.control.health.lag import LagMeter
from relayd.daemon.listeners import Listeners
from relayd.daemon.requests.catch_up import RawMessage, ThinnedBatch
from relayd.protocol.codec import Refusal, decode_request
from relayd.protocol.messages import Request

_SHORTEST_BATCH_S, _LONGEST_BATCH_S = 0.004, 0.1
"""However much has come, the loop gets back to its decisions and its leases after a time between these."""
_READING_OVER_DECIDING = 3
"""Where decisions are slow, reading gets more time too. Or reports would queue up, and be old when used."""
_MAX_KEPT = 4096
"""A batch that is read to catch up ends at this many requests that must be served: four for each user."""
_FLOOD_PER_S, _FLOOD_BURST = 1000, 64
"""A connection that sends faster than this is flooding. It delays only itself, and is not waited for."""
_MAX_FLOODS = 2
"""With more connections than this flooding, the daemon counts as behind."""
_CHUNK = 64
"""While catching up, the time and the floods are looked at once in this many messages."""
_EVENTS, _POLLIN, _DONTWAIT = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.DONTWAIT)  # enums are slow


class Incoming(Struct):
    """One message from the control socket."""

    envelope: list[bytes]
    """The parts that an answer must begin with. The first names the connection."""
    data: bytes
    request: Request | Refusal
    superseded: bool = False
    """It is a report, and a later one of its node says all that it does."""

    @property
    def wants_ok(self) -> bool:
        """Whether the sender expects an answer even if all went well. A REQ socket always does."""
        return len(self.envelope) > 1 or isinstance(self.request, Refusal) or self.request.id is not None


class Intake:
    """Decodes and authorises requests. To catch up, it keeps only each node's newest links and totals."""

    def __init__(self, listeners: Listeners, lag: LagMeter) -> None:
        self.skipped = 0
        """How many reports were superseded before they were served."""
        self._socket, self._authenticator, self._lag = listeners.control, listeners.authenticator, lag
        self._counts: Counter[bytes] = Counter()
        """How many messages each connection has sent, with few others waiting, since the socket was empty."""

    def has_requests(self) -> bool:
        """Whether any is waiting in the socket."""
        return bool(cast(int, self._socket.get(_EVENTS)) & _POLLIN)

    def batch(self, deciding_s: float) -> Iterator[Incoming]:
        """The waiting requests, in order, for a limited time. The last tick took `deciding_s`."""
        now_s = monotonic()
        if self._lag.must_catch_up(now_s):
            yield from self._newest()
            return
        until_s = now_s + min(max(_READING_OVER_DECIDING * deciding_s, _SHORTEST_BATCH_S), _LONGEST_BATCH_S)
        peers = []
        while messages := self._receive(1):
            incoming = self._decode(messages[0])
            yield incoming
            peers.append(incoming.envelope[0])
            now_s = monotonic()
            if now_s > until_s and not self._has_only_floods(peers, now_s):
                return
            if now_s > until_s or not self.has_requests():
                break
        self._found_empty(now_s)

    def _newest(self) -> Iterator[Incoming]:
        """All that is waiting, less the superseded reports that want no answer."""
        batch = ThinnedBatch()
        # A starved daemon reads for as much CPU time as any other, once it has said that it is behind.
        clock = monotonic if self._lag.behind_since_s is None else thread_time
        until_s, empty_s = clock() + _LONGEST_BATCH_S, None
        while empty_s is None and len(batch) < _MAX_KEPT and clock() < until_s:
            now_s = monotonic()
            self._lag.settle(now_s)
            chunk = self._receive(_CHUNK)
            batch.extend(chunk)
            if len(chunk) < _CHUNK or self._has_only_floods([parts[0] for parts, _ in chunk], now_s):
                empty_s = now_s
        self.skipped += batch.skipped
        for each in batch.kept():
            yield self._decode(each.message, each.superseded)
        if empty_s is not None:
            self._found_empty(empty_s)

    def _has_only_floods(self, peers: list[bytes], now_s: float) -> bool:
        """Count messages from these connections, and return whether only floods have more waiting.

        ZeroMQ reads the connections in turn, so those that missed the last round had nothing.
        """
        last_round = peers[-_MAX_FLOODS - 1 :]
        if len(set(last_round)) == len(last_round):
            return False
        self._counts.update(peers)
        most = _FLOOD_BURST + _FLOOD_PER_S * (now_s - self._lag.empty_s)
        return all(self._counts[peer] > most for peer in last_round)

    def _found_empty(self, now_s: float) -> None:
        self._lag.found_empty(now_s)
        self._counts.clear()

    def _receive(self, most: int) -> list[RawMessage]:
        """The next messages, if any are waiting."""
        messages, receive = [], self._socket.recv
        try:
            for _ in range(most):
                parts = [receive(_DONTWAIT)]
                while (frame := receive(0, False)).more:  # a ROUTER gives two parts or more
                    parts.append(frame.bytes)
                messages.append((parts, frame))
        except zmq.Again:
            pass
        return messages

    def _decode(self, message: RawMessage, superseded: bool = False) -> Incoming:
        parts, frame = message
        # REQ puts an empty frame after its envelope.
        envelope = parts[: parts.index(b"") + 1] if b"" in parts else parts[:1]
        try:
            if len(parts) != len(envelope):
                raise Refusal("malformed", "a request is a single frame")
            request = decode_request(frame.bytes)
            if self._authenticator:
                self._authenticator.check(cast(str, frame.get("User-Id")), request)
        except Refusal as refusal:
            return Incoming(envelope, frame.bytes, refusal)
        return Incoming(envelope, frame.bytes, request, superseded)
