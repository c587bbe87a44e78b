"""The real controller and the mock radios in simulated time, with no sockets and no clock."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager

from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.control.settings.types import Settings
from relayd.control.status import describe
from relayd.mock.channel import Channel
from relayd.mock.scenario import Scenario
from relayd.mock.tally import Tally
from relayd.mock.testbed import FrameRecord, Testbed
from relayd.protocol.codec import decode_request, encode
from relayd.protocol.messages import Leave, Report, Request, Schedule, Status

_START_US = 946_684_800 * 10**6
"""Simulated time begins with the year 2000, so that a clock that is behind still has a Unix time."""


class Simulation:
    """A run in which messages and solves take no time, so that it depends on nothing but its arguments.

    The exception is a `solver` other than `auto`, which runs by the clock: a solve that reaches
    `time_limit_ms` may end differently each time. The `tally` leaves out the first `settle_s` seconds.
    """

    def __init__(
        self, scenario: Scenario, channel: Channel, settings: Settings, settle_s: float = 0.0
    ) -> None:
        self._start_us = _START_US - _START_US % settings.frame_us
        self.now = Now(0.0, self._start_us)
        self.controller = Controller(settings, f"simulated-{scenario.seed}", self.now)
        self.tally = Tally(settle_s)
        self._connections: list[_DirectConnection] = []
        self._peers = itertools.count()
        self._testbed = Testbed(scenario, channel, self._connect, lambda: self.now.unix_us)
        self._testbed.frame_us = settings.frame_us

    def run(self, until_s: float) -> Iterator[FrameRecord]:
        """Each frame up to `until_s` after the start. It may be called again to go on."""
        controller = self.controller
        while self.now.s < until_s:
            record = self._testbed.step(self.now.unix_us, self.now.s)
            self.tally.add(record)
            schedules = controller.tick(self.now)
            for connection in self._connections:
                connection.inbox += schedules
            job = controller.planner.take_job()
            if job:
                is_counted = controller.settings.solver == "auto"
                controller.answer(job, job.run_counted() if is_counted else job.run())
            unix_us = self.now.unix_us + controller.settings.frame_us
            self.now = Now((unix_us - self._start_us) / 1e6, unix_us)
            yield record

    def status(self) -> Status:
        """What `relayd status` would show now."""
        return describe(self.controller, self.now, reports=0, refusals={}, problems=[])

    @contextmanager
    def _connect(self) -> Iterator["_DirectConnection"]:
        connection = _DirectConnection(self, peer=str(next(self._peers)).encode())
        self._connections.append(connection)
        yield connection
        self._connections.remove(connection)


class _DirectConnection:
    """Calls the controller. Requests go through the codec, so that they are checked as the daemon's are."""

    def __init__(self, simulation: Simulation, peer: bytes) -> None:
        self._simulation, self._peer = simulation, peer
        self.inbox = simulation.controller.broadcasts()

    def send(self, request: Request) -> None:
        controller, now = self._simulation.controller, self._simulation.now
        match decode_request(encode(request)):
            case Report() as report:
                controller.report(report, now, self._peer)
            case Leave(node=node):
                controller.leave(node, now)
            case other:
                raise TypeError(f"a mock node sends no {type(other).__name__}")

    def receive(self) -> list[Schedule]:
        heard, self.inbox = self.inbox, []
        return heard
