"""The real controller and the mock radios in simulated time, with no sockets and no clock."""

from collections.abc import Iterator
from contextlib import contextmanager

from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.control.settings import Settings
from relayd.control.status import describe
from relayd.mock.channel import Channel
from relayd.mock.scenario import Scenario
from relayd.mock.tally import Tally
from relayd.mock.testbed import FrameRecord, Testbed
from relayd.protocol.codec import decode_request, encode
from relayd.protocol.messages import Leave, Report, Request, Schedule, Status


class Simulation:
    def __init__(self, scenario: Scenario, channel: Channel, settings: Settings) -> None:
        self.now = Now(0.0, 0)
        self.controller = Controller(settings, "simulated", self.now)
        self.tally = Tally()
        self.frozen = False
        """While this is set the controller decides nothing, and repeats its last schedule."""
        self._wires: list[_Wire] = []
        self._testbed = Testbed(scenario, channel, self._connect, lambda: self.now.unix_us)

    def run(self, until_s: float) -> Iterator[FrameRecord]:
        controller = self.controller
        while self.now.s < until_s:
            self.tally.add(moment := self._testbed.step(self.now.unix_us, self.now.s))
            schedules = controller.broadcasts() if self.frozen else controller.tick(self.now)
            for wire in self._wires:
                wire.inbox += schedules
            if job := controller.planner.take_job():
                controller.answer(job, job.run_counted())
            unix_us = self.now.unix_us + controller.settings.frame_us
            self.now = Now(unix_us / 1e6, unix_us)
            yield moment

    def status(self) -> Status:
        return describe(self.controller, self.now, 0, {}, [])

    @contextmanager
    def _connect(self) -> Iterator["_Wire"]:
        self._wires.append(wire := _Wire(self))
        yield wire
        self._wires.remove(wire)


class _Wire:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self.inbox = simulation.controller.broadcasts()

    def send(self, request: Request) -> None:
        match request := decode_request(encode(request)):
            case Report():
                self._simulation.controller.report(request, self._simulation.now)
            case Leave():
                self._simulation.controller.leave(request.node, self._simulation.now)

    def receive(self) -> list[Schedule]:
        heard, self.inbox = self.inbox, []
        return heard
