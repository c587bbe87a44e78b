"""Thins a backlog of messages to each node's newest links and totals, without decoding the others in full."""

from collections.abc import Hashable
from typing import Literal

import msgspec
import zmq

from relayd.control.health.totals import has_restarted
from relayd.protocol.messages import Delivered, Id

RawMessage = tuple[list[bytes], zmq.Frame]
"""The parts before a message's last, of which the first names its connection, and that last part."""


class _Ends(msgspec.Struct, frozen=True, gc=False):
    tx: str
    rx: str


class _Present(msgspec.Struct, frozen=True, gc=False):
    """Stands for any object."""


class _Outline(msgspec.Struct, gc=False):
    """What a report speaks of. Its other values are skipped, which is quicker than decoding them."""

    type: Literal["report"]
    node: str
    links: tuple[_Ends, ...]
    id: Id = None
    seq: int | None = None
    delivered: dict[str, Delivered] | None = None
    queue: _Present | None = None
    confirmed: _Present | None = None


_decode_outline = msgspec.json.Decoder(_Outline).decode


class ThinnedBatch:
    """Collects messages in order. A report is superseded by its node's next one that speaks of the same."""

    def __init__(self) -> None:
        self.kept: dict[int, RawMessage] = {}
        """By their numbers: all that are not superseded, and those that are but want an answer."""
        self.superseded: set[int] = set()
        self._newest: dict[Hashable, tuple[int, _Outline]] = {}
        self._count = 0

    def add(self, message: RawMessage) -> None:
        """Take the next message."""
        number = self._count = self._count + 1
        self.kept[number] = message
        try:
            report = _decode_outline(message[1].bytes)
        except (msgspec.MsgspecError, ValueError, RecursionError):
            return  # it is carried out or refused in its turn
        if report.seq in (0, 1):
            return  # it shows that its node has restarted
        totals = report.delivered
        users = tuple(totals) if totals else ()
        subject = message[0][0], report.node, report.links, users, report.queue, report.confirmed
        if found := self._newest.get(subject):
            earlier_number, earlier = found
            if report.seq and earlier.seq and report.seq <= earlier.seq:
                return
            if not (totals and any(map(has_restarted, (earlier.delivered or {}).values(), totals.values()))):
                self.superseded.add(earlier_number)
                if earlier.id is None and len(self.kept[earlier_number][0]) == 1:  # REQ has more parts
                    del self.kept[earlier_number]
        self._newest[subject] = number, report
