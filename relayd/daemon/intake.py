"""Reads the control socket in batches, and tells the lag meter when nothing is left in it."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from time import monotonic, thread_time
from typing import cast

import zmq

from relayd.control.health.lag import LagMeter
from relayd.control.health.totals import has_restarted
from relayd.daemon.listeners import Listeners
from relayd.protocol.codec import Refusal, decode_request
from relayd.protocol.messages import Report, Request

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
_EVENTS, _POLLIN, _RCVMORE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.RCVMORE)  # enums are slow


@dataclass(slots=True)
class Incoming:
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
        """How many messages each connection has sent since `_counted_from_s`."""
        self._counted_from_s = monotonic()
        self._floods: set[bytes] = set()
        """The flooding connections that have been read since any other was."""

    def has_requests(self) -> bool:
        """Whether any is waiting in the socket."""
        return bool(cast(int, self._socket.get(_EVENTS)) & _POLLIN)

    def batch(self, deciding_s: float) -> Iterator[Incoming]:
        """One request or more, in order, from a socket that is readable. The last tick took `deciding_s`."""
        now_s = monotonic()
        if self._lag.must_catch_up(now_s):
            batch, empty_s = self._newest()
            yield from batch
        else:
            until_s = now_s + min(
                max(_READING_OVER_DECIDING * deciding_s, _SHORTEST_BATCH_S), _LONGEST_BATCH_S
            )
            empty_s = None
            while empty_s is None and now_s < until_s:
                incoming = self._receive()
                yield incoming
                now_s = monotonic()
                if self._is_drained(incoming, now_s):
                    empty_s = now_s
        if empty_s is not None:
            self._lag.found_empty(empty_s)

    def _newest(self) -> tuple[list[Incoming], float | None]:
        """All that is waiting, less the superseded reports, and when the socket was found empty if it was."""
        kept: dict[int, Incoming] = {}
        newest: dict[Hashable, tuple[Incoming, Report]] = {}
        until_s, empty_s = thread_time() + _LONGEST_BATCH_S, None  # CPU time, which a starved daemon gets too
        while empty_s is None and len(kept) < _MAX_KEPT and thread_time() < until_s:
            incoming = self._receive()
            kept[id(incoming)] = incoming
            report = incoming.request
            if isinstance(report, Report) and report.seq not in (
                0,
                1,
            ):  # those show that a node has restarted
                shape = incoming.envelope[0], _shape(report)
                earlier, its_report = newest.get(shape, (None, report))
                if not earlier or not _is_late(report, its_report):
                    newest[shape] = incoming, report
                    if earlier and not _totals_fell(its_report, report):
                        earlier.superseded = True
                        self.skipped += 1
                        if not earlier.wants_ok:
                            del kept[id(earlier)]
            now_s = monotonic()
            if self._is_drained(incoming, now_s):
                empty_s = now_s
        return list(kept.values()), empty_s

    def _is_drained(self, last: Incoming, now_s: float) -> bool:
        """Whether nothing is left to read but floods.

        ZeroMQ reads the connections in turn. So when a flood's turn comes again and only floods have been
        read since its last, no other connection has anything.
        """
        if self.has_requests():
            peer = last.envelope[0]
            self._counts[peer] += 1
            if self._counts[peer] <= _FLOOD_BURST + _FLOOD_PER_S * (now_s - self._counted_from_s):
                self._floods.clear()
                return False
            if peer not in self._floods or len(self._floods) > _MAX_FLOODS:
                self._floods.add(peer)
                return False
        self._counts.clear()
        self._floods.clear()
        self._counted_from_s = now_s
        return True

    def _receive(self) -> Incoming:
        key = ""
        if self._authenticator:
            frames = self._socket.recv_multipart(copy=False)
            key, parts = cast(str, frames[-1].get("User-Id")), [frame.bytes for frame in frames]
        else:
            # Only a Frame knows its key, but plain bytes are quicker. A ROUTER gives two parts or more.
            parts = [self._socket.recv(), self._socket.recv()]
            while self._socket.get(_RCVMORE):
                parts.append(self._socket.recv())
        # REQ puts an empty frame after its envelope.
        envelope = parts[: parts.index(b"", 1) + 1] if b"" in parts[1:-1] else parts[:1]
        try:
            if len(parts) != len(envelope) + 1:
                raise Refusal("malformed", "a request is a single frame")
            request = decode_request(parts[-1])
            if self._authenticator:
                self._authenticator.check(key, request)
        except Refusal as refusal:
            return Incoming(envelope, parts[-1], refusal)
        return Incoming(envelope, parts[-1], request)


def _shape(report: Report) -> Hashable:
    """What a report speaks of. A later one of the same shape has newer values for all of it."""
    links = tuple([(link.tx, link.rx) for link in report.links])
    return report.node, links, tuple(report.delivered or ()), report.queue is None, report.confirmed is None


def _is_late(report: Report, earlier: Report) -> bool:
    """Whether a report is older than one that came before it."""
    return report.seq is not None and earlier.seq is not None and report.seq <= earlier.seq


def _totals_fell(earlier: Report, later: Report) -> bool:
    """Whether the destination has restarted in between, so that the earlier totals still count."""
    pairs = zip((earlier.delivered or {}).values(), (later.delivered or {}).values(), strict=True)
    return any(has_restarted(*pair) for pair in pairs)
