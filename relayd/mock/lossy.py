"""A node's connection under the scenario's `lose` and `delay` events, which act in both directions."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from relayd.mock.scenario import ScenarioEvent
from relayd.protocol.messages import Request, Schedule
from relayd.radio.agent import Connection

Item = TypeVar("Item", Request, Schedule)


class Lossy:
    def __init__(
        self, connection: Connection, events: Sequence[ScenarioEvent], rng: np.random.Generator
    ) -> None:
        self.time_s = 0.0
        self._connection, self._rng = connection, rng
        self._events = [event for event in events if event.event in ("lose", "delay")]
        self._outgoing: list[tuple[float, Request]] = []
        self._incoming: list[tuple[float, Schedule]] = []

    def send(self, request: Request) -> None:
        for due in self._pass(self._outgoing, [request]):
            self._connection.send(due)

    def receive(self) -> list[Schedule]:
        for due in self._pass(self._outgoing, []):
            self._connection.send(due)
        return self._pass(self._incoming, self._connection.receive())

    def _pass(self, queue: list[tuple[float, Item]], items: list[Item]) -> list[Item]:
        """Queue what is not lost, and return what is due. When a delay ends, later messages overtake."""
        events = [event for event in self._events if event.holds(self.time_s)]
        delay_s = sum(event.delay_ms or 0 for event in events) / 1000
        shares = [1 if event.share is None else event.share for event in events if event.event == "lose"]
        queue += [
            (self.time_s + delay_s, item) for item in items if all(self._rng.random() >= s for s in shares)
        ]
        due = [item for at_s, item in queue if at_s <= self.time_s]
        queue[:] = [entry for entry in queue if entry[0] > self.time_s]
        return due
