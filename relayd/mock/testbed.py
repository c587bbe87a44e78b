"""The mock nodes, each with its own agent and connection, and the scenario's events."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from typing import NamedTuple

import numpy as np

from relayd.mock.channel import Channel, Gains
from relayd.mock.lossy import Lossy
from relayd.mock.phy.air import Air, Frame
from relayd.mock.phy.sounding import sound, sound_self
from relayd.mock.scenario import Scenario
from relayd.model.network import from_db
from relayd.protocol.messages import DEST, RELAY, Link, Schedule
from relayd.radio.agent import Connection, NodeAgent


class FrameRecord(NamedTuple):
    """All that happened in one frame."""

    time_s: float
    unix_us: int
    gains: Gains
    schedules: dict[str, Schedule | None]
    """What each node that is switched on followed."""
    frame: Frame


class MockRadio:
    """A `Radio` whose signals the testbed works out, together with those of the others."""

    def __init__(self) -> None:
        self.schedule: Schedule | None = None
        self.estimates: list[Link] = []

    def measure(self) -> Sequence[Link]:
        estimates, self.estimates = self.estimates, []
        return estimates

    def run_frame(self, frame: int, schedule: Schedule | None) -> None:
        self.schedule = schedule


class _Node(NamedTuple):
    radio: MockRadio
    agent: NodeAgent
    link: Lossy
    stack: ExitStack


class Testbed:
    __test__ = False  # for pytest, which would take it for a test

    def __init__(
        self,
        scenario: Scenario,
        channel: Channel,
        connect: Callable[[], AbstractContextManager[Connection]],
    ) -> None:
        self.frame_us = 10_000
        """As the daemon last gave it."""
        self._scenario, self._channel, self._connect = scenario, channel, connect
        air_rng, self._sounding_rng, self._loss_rng = np.random.default_rng(scenario.seed).spawn(3)
        self._air = Air(air_rng, scenario.margin_db)
        self._nodes: dict[str, _Node] = {}
        self._sounding_s = 0.0

    def step(self, frame_start_us: int, time_s: float) -> FrameRecord:
        """`time_s` counts from the scenario's start."""
        self._switch(time_s)
        gains = self._gains(time_s)
        if time_s >= self._sounding_s:
            self._sounding_s = max(self._sounding_s + self._scenario.report_ms / 1000, time_s)
            self._sound(gains)
        for node in self._nodes.values():
            node.link.time_s = time_s
            node.agent.step(frame_start_us, time_s)
        schedules = {name: node.radio.schedule for name, node in self._nodes.items()}
        views = {name: schedule.slots for name, schedule in schedules.items() if schedule}
        self.frame_us = next((each.frame_us for each in schedules.values() if each), self.frame_us)
        return FrameRecord(time_s, frame_start_us, gains, schedules, self._air.run(gains, views))

    def close(self) -> None:
        """Everybody leaves. The relay and the destination go first, so that no report brings a user back."""
        for name in list(self._nodes):
            self._stop(name, politely=True)

    def _switch(self, time_s: float) -> None:
        for name in (RELAY, DEST, *self._scenario.users):
            state = self._scenario.state(name, time_s)
            if state == "on" and name not in self._nodes:
                stack, radio = ExitStack(), MockRadio()
                events = [event for event in self._scenario.events if event.node in (name, None)]
                link = Lossy(stack.enter_context(self._connect()), events, self._loss_rng)
                self._nodes[name] = _Node(radio, NodeAgent(name, radio, link), link, stack)
            elif state != "on" and name in self._nodes:
                self._stop(name, politely=state == "away")

    def _stop(self, name: str, politely: bool) -> None:
        node = self._nodes.pop(name)
        with node.stack:
            if politely:
                node.agent.leave()

    def _gains(self, time_s: float) -> Gains:
        gains = self._channel.at(time_s)
        to = {DEST: gains.sd | {RELAY: gains.rd}, RELAY: dict(gains.sr)}
        for event in self._scenario.events:
            if event.event == "block" and event.holds(time_s):
                for links in [to[event.to]] if event.to else to.values():
                    if event.node in links:
                        links[event.node] *= 0 if event.loss_db is None else from_db(-event.loss_db / 2)
        rd = to[DEST].pop(RELAY)
        return Gains(to[DEST], to[RELAY], rd, gains.self_interference)

    def _sound(self, gains: Gains) -> None:
        rng, nodes = self._sounding_rng, self._nodes
        if RELAY in nodes:
            senders = {user: gain for user, gain in gains.sr.items() if user in nodes}
            nodes[RELAY].radio.estimates = [
                *sound(RELAY, senders, rng),
                sound_self(gains.self_interference, rng),
            ]
        if DEST in nodes:
            # The destination always listens for the relay, and so reports at once that it has gone.
            senders = {user: gain for user, gain in gains.sd.items() if user in nodes}
            nodes[DEST].radio.estimates = sound(DEST, senders | {RELAY: gains.rd * (RELAY in nodes)}, rng)
