"""Runs a recording through the controller again, with other settings, and compares the rates."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from msgspec import structs

from relayd.analysis.replay_scores import ScoredSchedule, Side
from relayd.analysis.results import Comparison
from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.control.settings import overrides
from relayd.control.settings.types import Settings
from relayd.errors import InputError
from relayd.journal.playback import elapsed_us
from relayd.journal.reader import Entry
from relayd.model.nodes import RELAY
from relayd.protocol.codec import Refusal
from relayd.protocol.messages import Leave, Report, Schedule


def replay(timeline: Iterable[Entry], changes: dict[str, Any]) -> Comparison:
    """Compare a selection's `timeline` with its rerun under `changes`, which are settings by name."""
    rerun = _Rerun(changes)
    last = None
    for entry in timeline:
        if last is None:
            rerun.time_us = entry.unix_us
        elif entry.run == last.run:
            rerun.advance(elapsed_us(last, entry))
        else:
            rerun.skip(elapsed_us(last, entry))
        rerun.take(entry)
        last = entry
    rerun.advance(rerun.controller.settings.frame_us)
    if not rerun.seconds:
        raise InputError("the journal has no time in which a user was scheduled")
    recorded, replayed = rerun.recorded.result(rerun.seconds), rerun.replayed.result(rerun.seconds)
    return Comparison(
        seconds=rerun.seconds,
        reports=rerun.reports,
        changes=changes,
        recorded=recorded,
        replayed=replayed,
        ratio=_ratio(replayed.mean_min_rate_bps, recorded.mean_min_rate_bps),
        carried_ratio=_ratio(replayed.min_carried_bps, recorded.min_carried_bps),
        notes=list(rerun.notes),
    )


def _ratio(replayed_bps: float | None, recorded_bps: float | None) -> float | None:
    return (replayed_bps or 0.0) / recorded_bps if recorded_bps else None


@dataclass
class _Check:
    """Reports that come within half a frame are one measurement, of the frames that were then on the air."""

    time_us: int
    until_us: int
    recorded: ScoredSchedule | None
    replayed: ScoredSchedule | None
    users: set[str] = field(default_factory=set)


class _Rerun:
    def __init__(self, changes: dict[str, Any]) -> None:
        self.controller = Controller(Settings(), "replay", Now(0, 0))
        self.recorded, self.replayed = Side(), Side()
        self.time_us = self.reports = 0
        self.seconds = 0.0
        self.notes: dict[str, None] = {}
        self._changes = changes
        self._selected = False
        self._unscored_us = 0
        self._check: _Check | None = None
        self._checked_us: dict[str, int] = {}

    def take(self, entry: Entry) -> None:
        if entry.selected and not self._selected:
            self._selected, self._unscored_us = True, 0
        match entry.body:
            case Settings() as settings:
                self._configure(settings)
            case Report() as report:
                self._report(report, entry.unix_us)
            case Leave() as leave:
                self._end_check()
                self.controller.leave(leave.node, self._now())
            case Schedule() as schedule:
                self.recorded.follow(schedule, entry.unix_us, self.time_us, self._selected)

    def skip(self, by_us: int) -> None:
        """The daemon was down: estimates age, and nothing is scored."""
        self._end_check()
        self._checked_us.clear()
        self.time_us += by_us

    def advance(self, by_us: int) -> None:
        controller, end_us = self.controller, self.time_us + by_us
        if self._check and end_us >= self._check.until_us:
            self._end_check()
        while self.time_us < end_us:
            seq = controller.schedule.seq
            for schedule in controller.tick(self._now()):
                if schedule.seq > seq:
                    self.replayed.follow(schedule, self.time_us, self.time_us, self._selected)
            job = controller.planner.take_job()
            if job:
                controller.answer(job, job.run_counted())
            for side in (self.recorded, self.replayed):
                side.decided.at(self.time_us)
            idle_us = 1 + int(1e6 * controller.idle_s(self._now()))
            next_us = int(
                min(
                    end_us,
                    self.time_us + idle_us,
                    self.recorded.decided.next_us,
                    self.replayed.decided.next_us,
                )
            )
            self._unscored_us += next_us - self.time_us
            self.time_us = next_us
            if self._unscored_us >= controller.settings.frame_us:
                self._score()

    def _configure(self, recorded: Settings) -> None:
        try:
            settings = overrides.apply(recorded, self._changes | {"solver": "auto"})
        except InputError as error:
            raise InputError(f"the changes do not go with the recorded settings: {error}") from None
        self.controller.configure(settings, self._now())
        self.recorded.configure(recorded)
        self.replayed.configure(settings)
        if self._changes.get("solver", "auto") != "auto":
            self.notes["a replay always solves with a search of fixed length, whatever `solver` says"] = None
        if settings.target_loss and self._changes:
            self.notes["target_loss sees the recorded failures, not those of the replay's schedules"] = None
        resting = settings.options().resting
        if resting and "relay_backoff_db" in self._changes:
            self.notes[resting] = None

    def _report(self, report: Report, unix_us: int) -> None:
        if self._selected:
            self.reports += 1
        if report.links:
            if not self._check:
                self._check = _Check(
                    self.time_us,
                    self.time_us + self.controller.settings.frame_us // 2,
                    self.recorded.on_air.at(self.time_us),
                    self.replayed.on_air.at(self.time_us),
                )
            self._check.users.update(link.tx for link in report.links if link.tx != RELAY)
        # It was accepted, so its seq has no more to say. Its age is kept on the replay's clock.
        sent_us = None if report.sent_us is None else report.sent_us + self.time_us - unix_us
        try:
            self.controller.report(structs.replace(report, seq=None, sent_us=sent_us), self._now())
        except Refusal as refusal:
            raise InputError(f"a recorded report is refused now: {refusal}") from None

    def _end_check(self) -> None:
        """Each user's new estimates stand for the time since its last ones."""
        check, self._check = self._check, None
        if not check:
            return
        stale_us = 1000 * self.controller.settings.stale_ms
        seconds = {}
        for user in check.users:
            since_us = check.time_us - self._checked_us.get(user, check.time_us)
            self._checked_us[user] = check.time_us
            if 0 < since_us < stale_us:
                seconds[user] = since_us / 1e6
        if self._selected and seconds:
            self.recorded.check(check.recorded, self.controller.estimates.snrs, seconds)
            self.replayed.check(check.replayed, self.controller.estimates.snrs, seconds)

    def _score(self) -> None:
        seconds, self._unscored_us = self._unscored_us / 1e6, 0
        if self._selected and (self.recorded.has_users or self.replayed.has_users):
            self.seconds += seconds
            for side in (self.recorded, self.replayed):
                side.hold(self.controller.estimates.snrs, seconds)

    def _now(self) -> Now:
        return Now(self.time_us / 1e6, self.time_us)
