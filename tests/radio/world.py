"""The real controller and real agents in simulated time, on a network that does its worst."""

import heapq
import importlib
import itertools
import sys
from collections import defaultdict
from contextlib import ExitStack
from fractions import Fraction
from functools import cache, partial
from math import ceil
from random import Random
from types import ModuleType
from typing import NamedTuple
from unittest.mock import patch

import msgspec

from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.control.settings.saved import decode_saved_state
from relayd.control.settings.types import Settings
from relayd.protocol import Link, codec
from relayd.protocol.codec import decode_request, encode
from relayd.protocol.messages import Report
from relayd.radio import agent
from tests.release.released import released

EPOCH_US = 1_800_000_000_123_456
MS = 1000


class Burst(NamedTuple):
    start_us: Fraction
    end_us: Fraction
    node: str


class Software(NamedTuple):
    """The modules that a node runs."""

    agent: ModuleType
    codec: ModuleType


CURRENT = Software(agent, codec)


@cache
def released_software():
    """That of 0.2.0, imported beside the current one."""
    folder = str(released("0.2.0").folder)
    with patch.dict(sys.modules), patch.object(sys, "path", [folder, *sys.path]):
        for name in [name for name in sys.modules if name.partition(".")[0] == "relayd"]:
            del sys.modules[name]
        old = Software(*map(importlib.import_module, ("relayd.radio.agent", "relayd.protocol.codec")))
    assert old.agent.__file__.startswith(folder)
    return old


class Path:
    """One direction between the daemon and a node. Each message has its own delay, so they overtake."""

    def __init__(self, world):
        self._world = world
        self.mend()

    def mend(self):
        self.loss, self.longest_delay_us, self.held_until_us = 0, 300, 0

    def carry(self, deliver):
        world = self._world
        if world.rng.random() >= self.loss:
            for _ in range(world.rng.choice([1] * 19 + [2])):
                leaves_us = max(world.us, self.held_until_us)
                world.at(leaves_us + world.rng.randint(1, self.longest_delay_us), deliver)


class Node:
    """A user's radio and its connection. It works out its bursts from the protocol page alone."""

    def __init__(self, world, name, software):
        self.software = software
        self.name, self.up, self.down = name, Path(world), Path(world)
        self._world, self._measure_us, self._boots = world, 0, 0
        self._keeps_own_time = world.rng.random() < 0.3
        self._prepared_us = 0
        self.boot()
        world.at(world.rng.randint(0, 50 * MS), self._wake)

    def boot(self):
        """Start, or start again with nothing remembered. The new agent waits out the frames prepared."""
        world = self._world
        self._boots += 1
        self.inbox, self._peer = [], f"{self.name}{self._boots}".encode()
        self._agent = self.software.agent.NodeAgent(
            self.name,
            self,
            self,
            frames_ahead=world.rng.choice([1, 1, 2]),
            clock_us=lambda: world.now.unix_us,
        )
        self._off_until_us = max(world.us, self._prepared_us)

    def measure(self):
        world, rng = self._world, self._world.rng
        if world.us < self._measure_us:
            return []
        self._measure_us = world.us + rng.randint(20 * MS, 200 * MS)
        if world.gains_move:
            levels_db = {"dest": rng.uniform(0, 20), "relay": rng.uniform(5, 30)}
            self._links = [
                {"tx": self.name, "rx": rx, "snr_db": level_db} for rx, level_db in levels_db.items()
            ]
        return self._links

    def run_frame(self, frame, schedule):
        if schedule:
            self._prepared_us = (frame + 1) * schedule.frame_us - EPOCH_US
        for position, slot in enumerate(schedule.slots if schedule else []):
            if slot.tx == self.name:
                slot_us = Fraction(schedule.frame_us - schedule.reserved_us, len(schedule.slots))
                start_us = frame * schedule.frame_us - EPOCH_US + position * slot_us
                self._world.bursts.append(Burst(start_us, start_us + slot_us - schedule.guard_us, self.name))

    def send(self, request):
        self.up.carry(partial(self._world.hear, encode(request), self._peer))

    def receive(self):
        heard, self.inbox = self.inbox, []
        return heard

    def hear(self, data):
        self.inbox.append(self.software.codec.decode_reply(data))

    def _wake(self):
        world, agent = self._world, self._agent
        if world.us < self._off_until_us:
            wait_us = self._off_until_us - world.us
        elif self._keeps_own_time:
            next_frame = world.now.unix_us // agent.frame_us + 1
            agent.step(next_frame * agent.frame_us, world.now.s)
            wait_us = agent.frame_us - world.now.unix_us % agent.frame_us
        else:
            wait_us = ceil(1e6 * agent.run_due())
        world.at(world.us + wait_us + world.rng.randint(1, 500), self._wake)


class World:
    """It stands in for the module `time` in the agent. The first `old_users` run the agent of 0.2.0."""

    def __init__(self, seed, users=3, old_users=0, **settings):
        self.rng, self.us, self.bursts = Random(seed), 0, []
        self.has_changed_lease, self.gains_move = False, True
        self.settings = Settings(stale_ms=700, hold_ms=1500, lead_frames=3, **settings)
        self.controller = self._saved = None
        self.on_handover = lambda: None
        """It is called for each broadcast that asks for confirmations."""
        self._events, self._order = [], itertools.count()
        self._tick_us = 0
        self.nodes = [
            Node(self, f"ue{index}", released_software() if index < old_users else CURRENT)
            for index in range(users)
        ]
        self.start_daemon(restarted=False)
        self._report_the_relay()

    @property
    def now(self):
        return Now(self.monotonic(), EPOCH_US + self.us)

    def monotonic(self):
        return self.us / 1e6

    def at(self, time_us, action):
        heapq.heappush(self._events, (time_us, next(self._order), action))

    def run(self, until_us):
        with ExitStack() as stack:
            for software in {node.software for node in self.nodes}:
                stack.enter_context(patch.object(software.agent, "time", self))
            self._run(until_us)

    def _run(self, until_us):
        while True:
            if self.controller and self._tick_us <= min(self._events[0][0], until_us):
                self.us = self._tick_us
                self._tick()
            elif self._events[0][0] <= until_us:
                self.us, _, action = heapq.heappop(self._events)
                action()
            else:
                self.us = until_us
                return

    def configure(self, **changes):
        self.settings = msgspec.structs.replace(self.settings, **changes)
        if self.controller:
            self.controller.configure(self.settings, self.now)
            self._tick_us = self.us

    def kill_daemon(self, saves):
        if self.controller:
            self._saved = msgspec.json.encode(self.controller.remember(self.now)) if saves else None
            self.controller = None

    def start_daemon(self, restarted=True):
        if self.controller is None:
            self.controller = Controller(self.settings, f"{self.rng.getrandbits(32):x}", self.now, restarted)
            if self._saved:
                self.controller.restore(decode_saved_state(self._saved)[0], self.now)
            self._tick_us = self.us

    def hear(self, data, peer):
        if self.controller:
            self.controller.report(decode_request(data), self.now, peer)
            self._tick_us = self.us

    def overlaps(self):
        """Pairs of bursts that are on the air at the same moment."""
        found, longest = [], None
        for burst in sorted(self.bursts):
            if longest and burst.start_us < longest.end_us:
                found.append((longest, burst))
            if longest is None or burst.end_us > longest.end_us:
                longest = burst
        return found

    def longest_silences_us(self, since_us):
        """For each user, the longest time without a burst from `since_us` until now."""
        starts_us = defaultdict(list)
        for burst in sorted(self.bursts):
            if since_us <= burst.start_us <= self.us:
                starts_us[burst.node].append(burst.start_us)
        return {
            user: max(b - a for a, b in itertools.pairwise([since_us, *starts_us[user], self.us]))
            for user in (node.name for node in self.nodes)
        }

    def _report_the_relay(self):
        self.hear(encode(Report(v=1, node="dest", links=[Link("relay", "dest", 18)])), b"dest")
        self.at(self.us + 200 * MS, self._report_the_relay)

    def _tick(self):
        for schedule in self.controller.tick(self.now):
            for node in self.nodes:
                node.down.carry(partial(node.hear, encode(schedule)))
            if schedule.handover:
                self.on_handover()
        self._tick_us = self.us + max(1, ceil(1e6 * self.controller.idle_s(self.now)))
