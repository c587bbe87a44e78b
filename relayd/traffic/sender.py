"""A user's side: queues packets, packs and splits them into turns, and repeats what failed."""

import secrets
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from relayd.protocol.messages import Queue
from relayd.traffic.blocks import BLOCK_HEADER, FIELD_RANGE, MAX_PACKET_BYTES, SEGMENT_HEADER, WINDOW
from relayd.traffic.codel import CoDelQueue, Offered

MAX_TRIES = 16
"""A packet is given up when some part of it has failed this often. That outlasts a fade at walking pace."""
_SHORTEST_TARGET_S = 0.02
"""CoDel's target is this, or a frame if that is longer: a packet may wait so long with no queue standing."""


@dataclass(slots=True)
class _Pending:
    """A packet that has left the queue, and that the receiver has not yet passed on."""

    number: int
    offered: Offered
    missing_bytes: int
    given_up: bool = False


class _Segment(NamedTuple):
    packet: _Pending
    start: int
    end: int
    failures: int = 0


class Block(NamedTuple):
    """One turn's payload. The radio sends `data`, and hands the block back to `Sender.acknowledge`."""

    data: bytes
    oldest: int
    segments: list[_Segment]


class Sender:
    """One user's queue. Times are on any clock that never steps.

    Args:
        session: Tells the receiver that the user has restarted, so it must differ from the last. By default
            it is random.
    """

    def __init__(self, session: int | None = None) -> None:
        self._session = secrets.randbelow(FIELD_RANGE) if session is None else session % FIELD_RANGE
        self._queue = CoDelQueue()
        self._pending: deque[_Pending] = deque()
        self._unsent: deque[_Segment] = deque()
        self._next_number = self._offered_bytes = self._pending_bytes = self._given_up_bytes = 0

    def offer(self, packet: bytes, now_s: float) -> None:
        """Queue a packet of 1 to 65,535 bytes."""
        if not 0 < len(packet) <= MAX_PACKET_BYTES:
            raise ValueError(f"a packet has 1 to {MAX_PACKET_BYTES} bytes, not {len(packet)}")
        self._offered_bytes += len(packet)
        self._queue.put(Offered(now_s, packet))

    def queue(self) -> Queue:
        """What to report. A packet waits until the receiver has passed it on."""
        return Queue(
            offered_bytes=self._offered_bytes,
            waiting_bytes=self._queue.waiting_bytes + self._pending_bytes,
            dropped_bytes=self._queue.dropped_bytes + self._given_up_bytes,
        )

    def pack(self, size: int, now_s: float, frame_s: float) -> Block | None:
        """A block of at most `size` bytes, or None if there is nothing to send. What failed goes first."""
        room = size - BLOCK_HEADER.size
        target_s = max(_SHORTEST_TARGET_S, frame_s)
        segments: list[_Segment] = []
        parts: list[bytes] = []
        while room > SEGMENT_HEADER.size and (segment := self._next_segment(now_s, target_s)):
            packet, start, end, failures = segment
            length = min(end - start, room - SEGMENT_HEADER.size)
            if start + length < end:
                self._unsent.appendleft(_Segment(packet, start + length, end, failures))
                segment = _Segment(packet, start, start + length, failures)
            data = packet.offered.data
            parts.append(SEGMENT_HEADER.pack(packet.number % FIELD_RANGE, len(data), start, length))
            parts.append(data[start : start + length])
            segments.append(segment)
            room -= SEGMENT_HEADER.size + length
        # The receiver holds packets back behind one that was given up, until a header tells it of that.
        holds_back = self.queue().waiting_bytes and self._pending and self._pending[0].given_up
        if not (segments or (holds_back and room >= 0)):
            return None
        unfinished = (each.number for each in self._pending if each.missing_bytes and not each.given_up)
        oldest = next(unfinished, self._next_number)
        header = BLOCK_HEADER.pack(self._session, oldest % FIELD_RANGE)
        return Block(b"".join([header, *parts]), oldest, segments)

    def acknowledge(self, block: Block, arrived: bool) -> list[float]:
        """Take the fate of a block, once for each. A block whose fate is not heard counts as failed.

        Returns:
            The times at which the packets were offered that the receiver can now pass on.
        """
        if not arrived:
            for segment in reversed(block.segments):
                self._repeat(segment)
            return []
        for packet, start, end, _ in block.segments:
            packet.missing_bytes -= end - start
        times_s = []
        while self._pending:
            packet = self._pending[0]
            if not packet.given_up and not packet.missing_bytes:
                times_s.append(packet.offered.time_s)
                self._pending_bytes -= len(packet.offered.data)
            elif packet.number >= block.oldest:
                break
            self._pending.popleft()
        return times_s

    def _next_segment(self, now_s: float, target_s: float) -> _Segment | None:
        while self._unsent:
            segment = self._unsent.popleft()
            if not segment.packet.given_up:
                return segment
        offered = self._queue.take(now_s, target_s) if len(self._pending) < WINDOW else None
        if not offered:
            return None
        packet = _Pending(self._next_number, offered, len(offered.data))
        self._next_number += 1
        self._pending.append(packet)
        self._pending_bytes += len(offered.data)
        return _Segment(packet, 0, len(offered.data))

    def _repeat(self, segment: _Segment) -> None:
        packet = segment.packet
        if segment.failures + 1 < MAX_TRIES:
            self._unsent.appendleft(segment._replace(failures=segment.failures + 1))
        elif not packet.given_up:
            packet.given_up = True
            self._pending_bytes -= len(packet.offered.data)
            self._given_up_bytes += len(packet.offered.data)
