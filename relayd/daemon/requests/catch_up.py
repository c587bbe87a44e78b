"""Thins a backlog of messages to each node's newest links and totals, without decoding the others in full.

A starved daemon spends most of its time on reports that it skips, so what one costs decides whether it ever
catches up.
"""

from collections.abc import Hashable, Iterable
from operator import attrgetter
from typing import Literal

import msgspec
import zmq

from relayd.control.health.nodes import REBOOT_SEQS
from relayd.control.health.totals import has_restarted
from relayd.model.nodes import DEST, RELAY
from relayd.protocol.messages import Delivered, Id

RawMessage = tuple[list[bytes], zmq.Frame]
"""The parts before a message's last, of which the first names its connection, and that last part."""
_NUMERALS = b"0123456789.-"
_UNREADABLE = (msgspec.MsgspecError, ValueError, RecursionError)


class _Ends(msgspec.Struct, frozen=True, gc=False):
    tx: str
    rx: str


class _Present(msgspec.Struct, frozen=True, gc=False):
    """Stands for any object."""


class _Stamp(msgspec.Struct, gc=False, kw_only=True):
    """Who made a report, and in what order."""

    node: str
    seq: int | None = None


class _Outline(_Stamp, gc=False, kw_only=True):
    """What a report speaks of. Its other values are skipped, which is quicker than decoding them."""

    type: Literal["report"]
    links: tuple[_Ends, ...]
    id: Id = None
    delivered: dict[str, Delivered] | None = None
    queue: _Present | None = None
    confirmed: _Present | None = None


_decode_stamp = msgspec.json.Decoder(_Stamp).decode
_decode_outline = msgspec.json.Decoder(_Outline).decode


class Kept(msgspec.Struct, gc=False):
    """A message with its number in the batch."""

    number: int
    message: RawMessage
    superseded: bool = False
    """It is a report that is kept only because it wants an answer."""


class _Report(Kept, gc=False, kw_only=True):
    outline: _Outline
    shape: bytes | None = None
    """Its text without the numerals, for as long as it is the newest."""

    def wants_answer(self) -> bool:
        return self.outline.id is not None or len(self.message[0]) > 1  # REQ has more parts


class ThinnedBatch:
    """Collects messages in order. A report is superseded by its node's newest one that speaks of the same."""

    def __init__(self) -> None:
        self.skipped = 0
        """How many reports have been superseded."""
        self._newest: dict[Hashable, _Report] = {}
        """By what they speak of."""
        self._others: list[Kept] = []
        self._last: dict[str, _Report] = {}
        """Each user's last report that wanted no answer."""
        self._count = 0

    def __len__(self) -> int:
        return len(self._newest) + len(self._others)

    def kept(self) -> list[Kept]:
        """The messages that must be served, in the order in which they came."""
        return sorted([*self._newest.values(), *self._others], key=attrgetter("number"))

    def extend(self, messages: Iterable[RawMessage]) -> None:
        """Take the next messages.

        All links of a user's report start at that user. So if it differs from the one before only in its
        numbers, it speaks of the same, and just takes that one's place. That halves the cost.
        """
        for message in messages:
            self._count += 1
            parts, data = message[0], message[1].bytes
            try:
                stamp = _decode_stamp(data)
            except _UNREADABLE:
                self._others.append(Kept(self._count, message))  # it is carried out or refused in its turn
                continue
            last = self._last.get(stamp.node)
            if (
                last
                and parts == last.message[0]
                and data.translate(None, _NUMERALS) == last.shape
                and (stamp.seq is None or stamp.seq > (last.outline.seq or 1))
            ):
                last.number, last.message, last.outline.seq = self._count, message, stamp.seq
                self.skipped += 1
            else:
                self._add(message)

    def _add(self, message: RawMessage) -> None:
        peer, data = message[0][0], message[1].bytes
        try:
            outline = _decode_outline(data)
        except _UNREADABLE:
            outline = None
        if outline is None or outline.seq in (0, 1):  # such a seq shows that its node has restarted
            self._others.append(Kept(self._count, message))
            return
        report = _Report(self._count, message, outline=outline)
        users = tuple(outline.delivered or ())
        subject = peer, outline.node, outline.links, users, outline.queue, outline.confirmed
        if earlier := self._newest.get(subject):
            if _is_late_copy(outline, earlier.outline):
                self._supersede(report)
                return
            earlier.shape = None
            if _counts_afresh(outline, earlier.outline):
                self._others.append(earlier)
            else:
                self._supersede(earlier)
        self._newest[subject] = report
        if outline.node not in (RELAY, DEST) and not report.wants_answer():
            report.shape = data.translate(None, _NUMERALS)
            self._last[outline.node] = report

    def _supersede(self, report: _Report) -> None:
        self.skipped += 1
        if report.wants_answer():
            self._others.append(Kept(report.number, report.message, superseded=True))


def _is_late_copy(new: _Outline, earlier: _Outline) -> bool:
    """Whether `new` is a repeat, or was overtaken on its way."""
    return new.seq is not None and earlier.seq is not None and 0 <= earlier.seq - new.seq < REBOOT_SEQS


def _counts_afresh(new: _Outline, earlier: _Outline) -> bool:
    """Whether the `seq` or a total has fallen, so that `new` may not say all that `earlier` does."""
    if new.seq is not None and earlier.seq is not None and new.seq < earlier.seq:
        return True
    return any(map(has_restarted, (earlier.delivered or {}).values(), (new.delivered or {}).values()))
