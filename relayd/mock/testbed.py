"""The mock nodes, each with its own agent and connection, and the scenario's events."""

import itertools
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from relayd.mock.channel import Channel, Gains, blocked
from relayd.mock.flows import Flow, FlowRecord
from relayd.mock.node import MockNode
from relayd.mock.phy.air import Air, SentFrame
from relayd.mock.phy.sounding import sound, sound_self
from relayd.mock.scenario import Presence, Scenario
from relayd.mock.sources import PoissonSource
from relayd.model.nodes import DEST, RELAY
from relayd.model.terms import DEFAULT_FRAME_US
from relayd.protocol.messages import Schedule
from relayd.radio.agent import Connection
from relayd.traffic.codel import Offered
from relayd.traffic.receiver import Receiver

if TYPE_CHECKING:
    from relayd.traffic.ip import IpNetwork


class FrameRecord(NamedTuple):
    """All that happened in one frame."""

    time_s: float
    unix_us: int
    length_s: float
    gains: Gains
    schedules: dict[str, Schedule | None]
    """What each node that is switched on followed."""
    frame: SentFrame
    failed: list[str]
    """The nodes that are down under a `fail` event."""
    flows: dict[str, FlowRecord]
    """For each user with traffic that is switched on."""

    def capacities_bps(self) -> dict[str, float]:
        """The room in the turns that arrived, filled or not, for each user that is switched on."""
        capacities = {user: 0.0 for user in self.gains.sd if user in self.schedules}
        for packet in self.frame.packets:
            schedule = self.schedules[packet.user]
            assert schedule, "a node without a schedule is silent"
            if packet.arrived:
                capacities[packet.user] += packet.capacity_bps(schedule)
        return capacities

    def goodputs_bps(self) -> dict[str, float]:
        """The payload that arrived. A user who always has data fills its turns."""
        carried = {user: 8 * flow.arrived_bytes / self.length_s for user, flow in self.flows.items()}
        return self.capacities_bps() | carried


class Testbed:
    """Works out a scenario frame by frame.

    Args:
        scenario: The nodes, their traffic and the events.
        channel: The gains between them.
        connect: Makes a connection to the controller, for each node that boots.
        clock_us: The true Unix time.
        ip: Where the users' real packets come from and go to, if there are any.
    """

    __test__ = False  # for pytest, which would take it for a test

    def __init__(
        self,
        scenario: Scenario,
        channel: Channel,
        connect: Callable[[], AbstractContextManager[Connection]],
        clock_us: Callable[[], int] = lambda: time.time_ns() // 1000,
        ip: "IpNetwork | None" = None,
    ) -> None:
        self.frame_us = DEFAULT_FRAME_US
        """As the daemon last gave it."""
        self._scenario, self._channel, self._connect, self._clock_us = scenario, channel, connect, clock_us
        air_rng, self._sounding_rng, self._loss_rng = np.random.default_rng(scenario.seed).spawn(3)
        self._air = Air(air_rng, scenario.margin_db)
        self._nodes: dict[str, MockNode] = {}
        self._connections: dict[str, ExitStack] = {}
        self._sounding_s = 0.0
        self._sources = {
            name: PoissonSource(name, user, scenario.seed)
            for name, user in scenario.users.items()
            if ip or user.offers_bps is not None
        }
        self._sessions = itertools.count()
        self._ip = ip
        self._arrived: list[bytes] = []
        """The last frame's packets. The destination has them when that frame has ended."""

    def step(self, frame_start_us: int, time_s: float) -> FrameRecord:
        """Work out one frame. `time_s` counts from the scenario's start."""
        scenario, nodes = self._scenario, self._nodes
        states = {name: scenario.state(name, time_s) for name in (RELAY, DEST, *scenario.users)}
        self._switch(states, time_s)
        gains = blocked(self._channel.at(time_s), (each for each in scenario.events if each.holds(time_s)))
        if time_s >= self._sounding_s:
            self._sounding_s = max(self._sounding_s + scenario.report_ms / 1000, time_s)
            self._sound(gains)
        self._offer(time_s)
        for name, node in nodes.items():
            node.step(frame_start_us, self.frame_us, time_s, scenario.events_of(name, time_s))
        schedules = {name: node.radio.schedule for name, node in nodes.items()}
        self.frame_us = next((each.frame_us for each in schedules.values() if each), self.frame_us)
        views = {name: node.view() for name, node in nodes.items()}
        frame = self._air.run(gains, {name: view for name, view in views.items() if view})
        flows = self._carry(frame, time_s)
        if DEST in nodes:
            nodes[DEST].radio.count(frame.packets, scenario.users, flows)
        failed = [name for name, state in states.items() if state == "failed"]
        return FrameRecord(
            time_s, frame_start_us, self.frame_us / 1e6, gains, schedules, frame, failed, flows
        )

    def close(self) -> None:
        """Let every node leave: the relay and the destination first, so that no report brings a user back."""
        for name in sorted(self._nodes, key=lambda name: name not in (RELAY, DEST)):
            self._stop(name, politely=True)

    def _switch(self, states: Mapping[str, Presence], time_s: float) -> None:
        for name, state in states.items():
            if state == "on" and name not in self._nodes:
                self._connections[name] = ExitStack()
                connection = self._connections[name].enter_context(self._connect())
                flow = Flow(next(self._sessions), time_s) if name in self._sources else None
                self._nodes[name] = MockNode(name, connection, self._clock_us, self._loss_rng, flow)
            elif state != "on" and name in self._nodes:
                self._stop(name, politely=state == "away")

    def _stop(self, name: str, politely: bool) -> None:
        node = self._nodes.pop(name)
        with self._connections.pop(name):
            if politely:
                node.agent.leave()

    def _offer(self, time_s: float) -> None:
        """Queue the packets that have come. Those of a user who is switched off are never offered."""
        if self._ip:
            self._ip.deliver(self._arrived)
        for user, source in self._sources.items():
            source.skip_to(time_s - 2 * self.frame_us / 1e6)  # frames that were skipped offer nothing
            packets = list(source.until(time_s))
            if self._ip:
                packets += [Offered(time_s, data) for data in self._ip.read(user)]
            if user in self._nodes and (flow := self._nodes[user].radio.flow):
                flow.offer(packets, time_s, self.frame_us / 1e6)

    def _carry(self, frame: SentFrame, time_s: float) -> dict[str, FlowRecord]:
        flows, dest = {}, self._nodes.get(DEST)
        for user, node in self._nodes.items():
            if node.radio.flow:
                turns = [packet for packet in frame.packets if packet.user == user]
                receiver = dest.radio.receivers[user] if dest else Receiver()
                flows[user] = node.radio.flow.carry(turns, node.radio.schedule, receiver, time_s)
        self._arrived = [packet for flow in flows.values() for packet in flow.arrived]
        return flows

    def _sound(self, gains: Gains) -> None:
        rng, nodes = self._sounding_rng, self._nodes
        if RELAY in nodes:
            senders = {user: gain for user, gain in gains.sr.items() if user in nodes}
            links = sound(RELAY, senders, rng)
            nodes[RELAY].radio.estimates = [*links, sound_self(gains.self_interference, rng)]
        if DEST in nodes:
            senders = {user: gain for user, gain in gains.sd.items() if user in nodes}
            # The destination always listens for the relay, and so reports at once that it has gone.
            senders[RELAY] = gains.rd if RELAY in nodes else 0
            nodes[DEST].radio.estimates = sound(DEST, senders, rng)
