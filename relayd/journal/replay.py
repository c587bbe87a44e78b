"""Runs a recording through the controller again, with other settings, and compares the rates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from msgspec import structs

from relayd.control.admission import network_of
from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.control.settings import Settings
from relayd.control.slots import turns_of
from relayd.errors import InputError
from relayd.journal.reader import Entry
from relayd.model.network import Turn
from relayd.model.rates import min_rate_bps
from relayd.protocol.codec import Refusal
from relayd.protocol.messages import Leave, Report, Schedule


@dataclass
class _Side:
    schedules: int = 0
    turns: Sequence[Turn] = field(default_factory=list)
    bits: float = 0.0
    user_seconds: float = 0.0

    def follow(self, schedule: Schedule) -> None:
        self.schedules += 1
        self.turns = turns_of(schedule.slots)


def replay(events: Iterable[Entry], changes: dict[str, Any]) -> dict[str, Any]:
    """Both sides are scored on each moment's estimates, so a schedule that was kept too long pays for it."""
    rerun = _Rerun(changes)
    last = None
    for event in events:
        if last and event.run == last.run:
            rerun.advance(max(event.uptime_us - last.uptime_us, 0))
        elif last:  # the daemon was down: estimates aged, and nothing is scored
            rerun.time_us += max(event.unix_us - last.unix_us, 0)
        else:
            rerun.time_us = event.unix_us
        rerun.take(event)
        last = event
    rerun.advance(rerun.controller.settings.frame_us)
    if not rerun.seconds:
        raise InputError("the journal has no time in which a user was scheduled")
    sides = {
        name: {
            "schedules": side.schedules,
            "mean_users": side.user_seconds / rerun.seconds,
            "mean_min_rate_bps": side.bits / rerun.seconds,
        }
        for name, side in (("recorded", rerun.recorded), ("replayed", rerun.replayed))
    }
    ratio = rerun.replayed.bits / rerun.recorded.bits if rerun.recorded.bits else None
    return {"seconds": rerun.seconds, "reports": rerun.reports, "changes": changes, **sides, "ratio": ratio}


class _Rerun:
    def __init__(self, changes: dict[str, Any]) -> None:
        self.changes = changes | {"solver": "auto"}
        self.controller = Controller(Settings(**self.changes), "replay", Now(0, 0))
        self.recorded, self.replayed = _Side(), _Side()
        self.time_us = self.reports = self._unscored_us = 0
        self.seconds = 0.0

    def take(self, event: Entry) -> None:
        match body := event.body:
            case Settings():
                self.controller.configure(structs.replace(body, **self.changes), self._now())
            case Report():
                self.reports += 1
                try:
                    self.controller.report(structs.replace(body, seq=None), self._now())  # it was accepted
                except Refusal as refusal:
                    raise InputError(f"a recorded report is refused now: {refusal}") from None
            case Leave():
                self.controller.leave(body.node, self._now())
            case Schedule():
                self.recorded.follow(body)

    def advance(self, elapsed_us: int) -> None:
        controller = self.controller
        while elapsed_us > 0:
            seq = controller.schedule.seq
            for schedule in controller.tick(self._now()):
                if schedule.seq > seq:
                    self.replayed.follow(schedule)
            if job := controller.planner.take_job():
                controller.answer(job, job.run_counted())
            step_us = min(elapsed_us, 1 + int(1e6 * controller.idle_s(self._now())))
            self.time_us += step_us
            elapsed_us -= step_us
            self._unscored_us += step_us
            if self._unscored_us >= controller.settings.frame_us:
                self._score()

    def _score(self) -> None:
        seconds, self._unscored_us = self._unscored_us / 1e6, 0
        if self.recorded.turns or self.replayed.turns:
            self.seconds += seconds
            for side in (self.recorded, self.replayed):
                users = list(dict.fromkeys(turn.user for turn in side.turns))
                network = network_of(
                    self.controller.estimates.snrs, users, self.controller.settings.bandwidth_hz
                )
                side.bits += seconds * min_rate_bps(network, side.turns)
                side.user_seconds += seconds * len(users)

    def _now(self) -> Now:
        return Now(self.time_us / 1e6, self.time_us)
