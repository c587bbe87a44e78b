"""The nodes that report: which of their reports count, and who is in trouble."""

from collections import OrderedDict, deque
from collections.abc import Container, Iterator
from math import inf
from statistics import median
from typing import NamedTuple

from relayd.control.clock import Now
from relayd.control.health.clocks import NodeClock
from relayd.control.health.troubles import Finding, Trouble
from relayd.control.settings.types import Settings
from relayd.errors import printable
from relayd.model.nodes import DEST, MAX_NODES, RELAY
from relayd.protocol.messages import Report

REBOOT_SEQS = 4
"""A `seq` of 0 or 1 that is this far behind comes from a node that has started again."""
_REBOOT_SILENCE_S = 2.0
"""After this long any `seq` is taken, in case a rebooted node's first reports were lost."""
_WINDOW_S = 1.4
"""How long a symptom counts. With the time between two checks, trouble then begins and ends within 2 s."""
_OVERDUE_S = 0.6
"""An agent that is silent for this long has missed two heartbeats. It is not yet named, but may be down."""
_MISSED_REPORTS = 3
"""A node that reports less often than that is quiet once this many of its reports are overdue."""
_SHORTEST_GAP_S = 0.1
"""Reports that come closer together are one burst, and tell nothing of a node's rhythm."""
_RHYTHM_GAPS = 3
"""With fewer gaps between its reports than this, a node may be a script that has simply finished."""
_FORGET_S = 600.0
"""A quiet user that nobody hears either is taken to be switched off after this long."""
_LATE_BURSTS, _LATE_S = 3, 0.25
"""Any computer stalls now and then. Trouble is missing frames this many times, or for this long in all."""
_TWIN_RETURNS = 3
"""Times that one connection must speak again after another. A node that reconnects can cause two."""
_MAX_PEERS = 8


class _Missed(NamedTuple):
    at_s: float
    frames: int


class Node:
    """What one node's reports have shown."""

    def __init__(self, name: str, now_s: float) -> None:
        self.name = name
        self.heard_s = now_s
        self.following: int | None = None
        self.lags = False
        self.late_frames: int | None = None
        self.clock = NodeClock()
        self._accepted_s = -inf
        self._seq: int | None = None
        self._accepted_peer = b""
        self._sent_us: int | None = None
        self._fault: Finding | None = None
        self._is_agent = False
        self._burst_s = now_s
        self._gaps_s: deque[float] = deque(maxlen=2 * _RHYTHM_GAPS - 1)
        self._missed: deque[_Missed] = deque()
        self._peer: bytes | None = None
        self._returns: dict[bytes, int] = {}
        """How often each recent connection has spoken again after another one."""
        self._twice_s = -inf

    def hear(self, peer: bytes, now_s: float) -> None:
        """Note a sign of life on the connection `peer`, whether or not its report is accepted."""
        self.heard_s = now_s
        if now_s - self._burst_s >= _SHORTEST_GAP_S:
            self._gaps_s.append(now_s - self._burst_s)
            self._burst_s = now_s
        if peer == self._peer:
            return
        self._peer = peer
        self._returns[peer] = self._returns.pop(peer, -1) + 1
        if self._returns[peer] >= _TWIN_RETURNS:
            self._twice_s = now_s
        if len(self._returns) > _MAX_PEERS:
            del self._returns[next(iter(self._returns))]

    def is_overtaken(self, report: Report, peer: bytes, now_s: float, stale_s: float) -> bool:
        """Whether a later report has already been accepted."""
        if self._seq is None or report.seq is None or report.seq > self._seq:
            return False
        if report.seq <= 1 and (peer != self._accepted_peer or self._seq - report.seq >= REBOOT_SEQS):
            return False
        return now_s - self._accepted_s < min(_REBOOT_SILENCE_S, stale_s / 2)

    def age_s(self, report: Report, peer: bytes, now: Now, waited_s: float) -> float:
        """How long ago a report that is not overtaken was made, or 0 if it has no date."""
        if report.sent_us is None:
            return 0.0
        is_next = report.seq is not None or peer == self._accepted_peer  # a connection keeps its order
        if is_next and self._sent_us is not None and report.sent_us < self._sent_us:
            self.clock.start_afresh()
        self._sent_us = report.sent_us
        return self.clock.observe(report.sent_us, now, waited_s)

    def accept(self, report: Report, peer: bytes, now_s: float) -> None:
        """Take what a report says of the node itself."""
        self._accepted_s, self._accepted_peer, self._seq = now_s, peer, report.seq
        self.following = report.following
        self._is_agent = report.seq is not None and report.following is not None
        if report.fault is None:
            self._fault = None
        else:
            began_s = self._fault.began_s if self._fault else now_s
            self._fault = Finding(f"{self.name} reports a fault: {printable(report.fault)}", began_s)
        if report.late_frames is not None:
            if self.late_frames is not None and report.late_frames > self.late_frames:
                self._miss(report.late_frames - self.late_frames, now_s)
            self.late_frames = report.late_frames

    def is_expected(self) -> bool:
        """Whether it reports regularly, so that its silence means something."""
        return self._is_agent or len(self._gaps_s) >= _RHYTHM_GAPS

    def is_off_air(self) -> bool:
        """Whether its last report says that its radio has a fault, or follows no schedule."""
        return self._fault is not None or (self._is_agent and not self.following)

    def is_overdue(self, read_until_s: float) -> bool:
        """Whether it has missed reports, though perhaps not yet for long enough to be named as quiet."""
        silent_s = read_until_s - self.heard_s
        return silent_s > _OVERDUE_S and self.is_expected() and silent_s > self._missed_reports_s()

    def symptoms(
        self, now_s: float, read_until_s: float, settings: Settings
    ) -> Iterator[tuple[str, Finding]]:
        """Each kind of trouble that the node's reports show. None is unread from before `read_until_s`."""
        name, frame_s = self.name, settings.frame_us / 1e6
        patience_s = max(_WINDOW_S, self._missed_reports_s())
        while self._missed and now_s - self._missed[0].at_s > patience_s:
            self._missed.popleft()
        # An agent reports at most once a frame.
        if min(now_s, read_until_s) - self.heard_s > max(patience_s, _MISSED_REPORTS * frame_s):
            if self.is_expected():
                yield "quiet", Finding(f"{name} has gone quiet: nothing is heard from it", self.heard_s)
            return
        if self._fault:
            yield "fault", self._fault
        if now_s - self._twice_s <= patience_s:
            sentence = f"{name} is there twice: two radios report under that name, and both take its slots"
            yield "twice", Finding(sentence, self._twice_s)
            return  # the other symptoms would mix the two up
        off_since_s = self.clock.off_since_s(settings.guard_us, now_s)
        if off_since_s is not None:
            offset_ms = (self.clock.offset_us or 0) / 1000
            way = "ahead" if offset_ms > 0 else "behind, or all its reports are delayed by that much"
            yield "clock", Finding(f"the clock of {name} is {abs(offset_ms):.1f} ms {way}", off_since_s)
        missed = sum(each.frames for each in self._missed)
        if len(self._missed) >= _LATE_BURSTS or missed * frame_s >= _LATE_S:
            sentence = f"{name} misses frames: {missed} in the last {patience_s:.2g} s"
            yield "late", Finding(f"{sentence}; its radio or its host is too slow", self._missed[0].at_s)

    def _miss(self, frames: int, now_s: float) -> None:
        if self._missed and now_s - self._missed[-1].at_s < 2 * _SHORTEST_GAP_S:
            burst = self._missed.pop()
            self._missed.append(_Missed(burst.at_s, burst.frames + frames))
        else:
            self._missed.append(_Missed(now_s, frames))

    def _missed_reports_s(self) -> float:
        """The time in which it usually sends `_MISSED_REPORTS` reports."""
        return _MISSED_REPORTS * median(self._gaps_s) if self._gaps_s else 0.0


class Nodes:
    """The nodes that have reported. A user that only the receivers speak of is not among them."""

    def __init__(self) -> None:
        self.by_name: OrderedDict[str, Node] = OrderedDict()

    def hear(self, name: str, peer: bytes, now_s: float) -> Node:
        """Note a report on the connection `peer`, and return its node."""
        node = self.by_name.get(name)
        if node is None:
            node = self.by_name[name] = Node(name, now_s)
            if len(self.by_name) > MAX_NODES:
                self.by_name.popitem(last=False)
        self.by_name.move_to_end(name)
        node.hear(peer, now_s)
        return node

    def forget_absent(self, now_s: float, stale_s: float, users: Container[str]) -> None:
        """Drop the nodes that are not worth waiting for. `users` are those with a live estimate."""
        for name, node in list(self.by_name.items()):
            silent_s = now_s - node.heard_s
            if node.is_expected():
                absent = silent_s > _FORGET_S and name not in users and name not in (RELAY, DEST)
            else:
                absent = silent_s > stale_s
            if absent:
                del self.by_name[name]

    def symptoms(self, now_s: float, read_until_s: float, settings: Settings) -> dict[Trouble, Finding]:
        """The symptoms of every node."""
        return {
            Trouble(name, kind): finding
            for name, node in self.by_name.items()
            for kind, finding in node.symptoms(now_s, read_until_s, settings)
        }
