"""Thins a backlog of messages to each node's newest links and totals, without decoding the others in full."""

from collections.abc import Hashable
from typing import Literal

import msgspec
import zmq

from relayd.control.health.nodes import REBOOT_SEQS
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
            if _is_late_copy(report, earlier):
                self._supersede(number, report)
                return
            if not _counts_afresh(report, earlier):
                self._supersede(earlier_number, earlier)
        self._newest[subject] = number, report

    def _supersede(self, number: int, report: _Outline) -> None:
        self.superseded.add(number)
        if report.id is None and len(self.kept[number][0]) == 1:  # REQ has more parts
            del self.kept[number]


def _is_late_copy(new: _Outline, earlier: _Outline) -> bool:
    """Whether `new` is a repeat, or was overtaken on its way."""
    return new.seq is not None and earlier.seq is not None and 0 <= earlier.seq - new.seq < REBOOT_SEQS


def _counts_afresh(new: _Outline, earlier: _Outline) -> bool:
    """Whether the `seq` or a total has fallen, so that `new` may not say all that `earlier` does."""
    if new.seq is not None and earlier.seq is not None and new.seq < earlier.seq:
        return True
    return any(map(has_restarted, (earlier.delivered or {}).values(), (new.delivered or {}).values()))
