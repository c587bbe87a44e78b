"""Keeps one flooding node from pushing everybody else's events out of the journal.

Past a node's allowance its reports are merged, not dropped. The newest value of every link and total is
recorded at the next release, so a replay misses no link and a report no byte.
"""

from collections import OrderedDict
from dataclasses import dataclass, field

from msgspec import structs

from relayd.control.health.totals import has_restarted
from relayd.control.scheduling.demand import has_fallen
from relayd.journal.events import Body, Thinned
from relayd.model.nodes import MAX_NODES, MAX_USERS, Pair
from relayd.protocol.messages import Delivered, Leave, Link, Notice, Queue, Report

VALUES_A_LINK_HZ = 125
"""A little more than one for each frame of the default length. Totals and a queue each count as a link."""
VALUES_A_NODE_HZ = 50_000
"""Enough for a relay that reports 1,000 users' links 50 times a second."""
BURST_S = 8.0
"""So many seconds' allowance may come at once, as when a cut ends."""
_MARK_EVERY_S = 1.0
_NAMED_FOR_S = 3.0
"""A node counts as flooding until this long after its last event was merged."""
_MAX_LINKS = 4 * MAX_USERS
"""A node's links are counted afresh beyond this, since users who have gone are among them."""


@dataclass(slots=True)
class _Node:
    """One node's allowance, and what is held back of it."""

    name: str
    credited_s: float
    credit_s: float = BURST_S
    pairs: set[Pair] = field(default_factory=set)
    totals: dict[str, Delivered] = field(default_factory=dict)
    queue: Queue | None = None
    sent_us: int = 0
    held_leave: Leave | None = None
    held_report: Report | None = None
    held_links: dict[Pair, Link] = field(default_factory=dict)
    held_totals: dict[str, Delivered] = field(default_factory=dict)
    held_queue: Queue | None = None
    unmarked: int = 0
    marked_s: float = 0.0
    merged_s: float = 0.0

    def pay(self, values: int, now_s: float, overdraw: bool = False) -> bool:
        """Take the cost of so many values from the allowance, if it has room."""
        self.credit_s = min(self.credit_s + now_s - self.credited_s, BURST_S)
        self.credited_s = now_s
        if self.credit_s <= (-BURST_S if overdraw else 0):
            return False
        self._charge(values)
        return True

    def note(self, report: Report) -> bool:
        """Count the report's links. Returns whether its totals merely go on from the last, and can be merged.

        First totals, totals that fell and a late copy each change how later totals are read.
        """
        if len(self.pairs) + len(self.totals) > _MAX_LINKS:
            self.pairs, self.totals = set(), {}
        self.pairs.update([(link.tx, link.rx) for link in report.links])
        if not (report.delivered or report.queue):
            return True
        delivered = report.delivered or {}
        goes_on = (
            (report.sent_us or 0) >= self.sent_us
            and delivered.keys() <= self.totals.keys()
            and not any(has_restarted(self.totals[user], totals) for user, totals in delivered.items())
            and (not report.queue or _queue_rose(self.queue, report.queue))
        )
        self.totals.update(delivered)
        self.queue = report.queue or self.queue
        self.sent_us = report.sent_us or 0
        return goes_on

    def release(self) -> list[Body]:
        """What was held back, as at most one leave and one report."""
        bodies: list[Body] = []
        if self.held_leave:
            bodies.append(self.held_leave)
        if self.held_report:
            links, totals = list(self.held_links.values()), self.held_totals or None
            merged = structs.replace(self.held_report, links=links, delivered=totals, queue=self.held_queue)
            bodies.append(merged)
            self._charge(_values(merged))
        self.held_leave = self.held_report = self.held_queue = None
        self.held_links, self.held_totals = {}, {}
        return bodies

    def _charge(self, values: int) -> None:
        links = max(len(self.pairs) + len(self.totals) + bool(self.queue), 1)
        self.credit_s -= values / min(links * VALUES_A_LINK_HZ, VALUES_A_NODE_HZ)


def _queue_rose(last: Queue | None, new: Queue) -> bool:
    return last is not None and not has_fallen(last, new)


def _values(report: Report) -> int:
    return len(report.links) + len(report.delivered or ()) + bool(report.queue)


class Thinner:
    """Holds each node to its allowance. Each method returns the events to record now, in order."""

    def __init__(self) -> None:
        self.merged = 0
        """How many events have been merged into others."""
        self.flooding: dict[str, _Node] = {}
        """The nodes that are past their allowance, by name."""
        self._nodes: OrderedDict[str, _Node] = OrderedDict()

    def take(self, body: Body, now_s: float) -> list[Body]:
        """Take an event, which is held back if its node is past its allowance."""
        if isinstance(body, Report):
            return self._report(body, now_s)
        if isinstance(body, Leave):
            return self._leave(body, now_s)
        if isinstance(body, Notice) and body.kind in ("join", "leave") and body.node in self.flooding:
            node = self.flooding[body.node]
            if not node.pay(1, now_s):
                self._hold(node, now_s, replaced=body)
                return []
        return [body]

    def release(self, now_s: float, last: bool = False) -> list[Body]:
        """Give up all that is held back, and mark the thinning now and then, or for the `last` time."""
        bodies: list[Body] = []
        for node in list(self.flooding.values()):
            bodies += node.release()
            if node.unmarked and (last or now_s - node.marked_s >= _MARK_EVERY_S):
                bodies.append(Thinned(node.name, node.unmarked))
                node.unmarked, node.marked_s = 0, now_s
            if now_s - node.merged_s > _NAMED_FOR_S:
                del self.flooding[node.name]
        return bodies

    def _report(self, report: Report, now_s: float) -> list[Body]:
        values = _values(report)
        if not values:
            return []
        node = self._node(report.node, now_s)
        can_merge = node.note(report)
        if not can_merge and node.pay(values, now_s, overdraw=True):
            return [*node.release(), report]
        holding = node.held_report or node.held_leave
        if not holding and node.pay(values, now_s):
            return [report]
        self._hold(node, now_s, replaced=node.held_report)
        node.held_report = report
        node.held_links.update({(link.tx, link.rx): link for link in report.links})
        node.held_totals.update(report.delivered or {})
        node.held_queue = report.queue or node.held_queue
        return []

    def _leave(self, leave: Leave, now_s: float) -> list[Body]:
        # A held link that was recorded after the leave would bring the node back.
        for other in self.flooding.values():
            for pair in [pair for pair in other.held_links if leave.node in pair]:
                del other.held_links[pair]
        node = self._node(leave.node, now_s)
        if node.pay(1, now_s):
            return [*node.release(), leave]
        self._hold(node, now_s, replaced=node.held_leave)
        node.held_leave = leave
        return []

    def _hold(self, node: _Node, now_s: float, replaced: Body | None) -> None:
        self.flooding[node.name] = node
        node.merged_s = now_s
        if replaced:
            node.unmarked += 1
            self.merged += 1

    def _node(self, name: str, now_s: float) -> _Node:
        node = self._nodes.get(name) or self.flooding.get(name) or _Node(name, now_s)
        self._nodes[name] = node
        self._nodes.move_to_end(name)
        if len(self._nodes) > MAX_NODES:
            self._nodes.popitem(last=False)
        return node
