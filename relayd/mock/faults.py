"""A node's connection under the scenario's `lose`, `delay` and `cut` events, which act in both directions."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from relayd.mock.scenario import ScenarioEvent
from relayd.protocol.messages import Request, Schedule
from relayd.radio.agent import Connection

Item = TypeVar("Item", Request, Schedule)
_MAX_QUEUED = 1000
"""A cut holds this many messages each way and drops the later ones, as ZeroMQ's queues do by default."""


class _Queued(NamedTuple, Generic[Item]):
    due_s: float
    message: Item


class FaultyConnection:
    """A `Connection` that passes messages on to another, except as the events lose, delay or hold them."""

    def __init__(self, connection: Connection, rng: np.random.Generator) -> None:
        self._connection, self._rng = connection, rng
        self._time_s = 0.0
        self._events: Sequence[ScenarioEvent] = ()
        self._outgoing: list[_Queued[Request]] = []
        self._incoming: list[_Queued[Schedule]] = []

    def advance(self, time_s: float, events: Sequence[ScenarioEvent]) -> None:
        """Move on to a time at which these events hold, and send what has become due."""
        self._time_s, self._events = time_s, events
        self._flush()

    def send(self, request: Request) -> None:
        """Send now, later or never."""
        self._enqueue(self._outgoing, request)
        self._flush()

    def receive(self) -> list[Schedule]:
        """The schedules that have got through by now."""
        for schedule in self._connection.receive():
            self._enqueue(self._incoming, schedule)
        return self._take_due(self._incoming)

    def _flush(self) -> None:
        for request in self._take_due(self._outgoing):
            self._connection.send(request)

    def _is_cut(self) -> bool:
        return any(event.event == "cut" for event in self._events)

    def _enqueue(self, queue: list[_Queued[Item]], message: Item) -> None:
        if self._is_cut() and len(queue) >= _MAX_QUEUED:
            return
        for event in self._events:
            if event.event == "lose" and (event.share is None or self._rng.random() < event.share):
                return
        delay_s = sum(event.delay_ms or 0 for event in self._events) / 1000
        queue.append(_Queued(self._time_s + delay_s, message))

    def _take_due(self, queue: list[_Queued[Item]]) -> list[Item]:
        """When a cut ends, all that it held comes at once. When a delay ends, later messages overtake."""
        if self._is_cut():
            return []
        due = [queued.message for queued in queue if queued.due_s <= self._time_s]
        queue[:] = [queued for queued in queue if queued.due_s > self._time_s]
        return due
