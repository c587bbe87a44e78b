"""Runs a recording through the controller again, with other settings, and compares the rates."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from msgspec import structs

from relayd.analysis.margins import recorded_margins_db
from relayd.analysis.replay_scores import ScoredSchedule, Side
from relayd.analysis.results import ReplayResult
from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.control.settings import overrides
from relayd.control.settings.saved import SavedState
from relayd.control.settings.types import Settings
from relayd.errors import InputError
from relayd.journal.playback import elapsed_us, stalled_us
from relayd.journal.reader import Entry
from relayd.model.nodes import RELAY
from relayd.protocol.codec import Refusal
from relayd.protocol.messages import Confirmed, Leave, Report, Schedule
from relayd.protocol.settings import BUILT_IN_SCHEDULERS, DEFAULT_SCHEDULER

_CONFIRMING_US = 2000
"""The time to confirm a schedule, until the recording shows one: a round trip on a local network."""
_BATCH_GAP_US = 1000
"""Reports that were served closer together than this are taken to have been waiting together."""
_SHORT_S = 5.0
"""With fairness or a forecast, one other decision changes all that follow, which takes time to even out."""
_MAX_NOTES = 8
"""A scheduler may fail in other words at each call."""


def replay(
    timeline: Iterable[Entry], changes: dict[str, Any], schedulers: Mapping[str, str] | None = None
) -> ReplayResult:
    """Compare a selection's `timeline` with its rerun under `changes`, which are settings by name.

    Code is loaded only from `schedulers` and from `changes`, and never from where the journal says.
    """
    rerun = _Rerun(changes, {**(schedulers or {}), **changes.get("schedulers", {})})
    last = None
    for entry in timeline:
        if last is None:
            rerun.time_us = entry.unix_us
        elif _are_one_batch(last, entry):
            rerun.read_on(elapsed_us(last, entry))
        elif entry.run == last.run:  # a stall is cut out, since neither side could have decided anything
            rerun.advance(max(elapsed_us(last, entry) - stalled_us(entry), 0))
        else:
            rerun.restart(elapsed_us(last, entry))
        rerun.take(entry)
        last = entry
    rerun.advance(rerun.controller.settings.frame_us)
    if not rerun.seconds:
        raise InputError("the journal has no time in which a user was scheduled")
    notes = list(rerun.notes)
    if rerun.has_memory and rerun.seconds < _SHORT_S:
        notes.append(
            "with fairness_ms or forecast, ratios over so short a time are largely chance; try 10 s or more"
        )
    over_time = rerun.recorded.has_waits or rerun.replayed.has_waits
    recorded, replayed = (side.result(rerun.seconds, over_time) for side in (rerun.recorded, rerun.replayed))
    return ReplayResult(
        seconds=rerun.seconds,
        reports=rerun.reports,
        changes=changes,
        recorded=recorded,
        replayed=replayed,
        ratio=_ratio(replayed.mean_min_rate_bps, recorded.mean_min_rate_bps),
        carried_ratio=_ratio(replayed.min_carried_bps, recorded.min_carried_bps),
        notes=notes,
        over_time=over_time,
        weighted=rerun.recorded.is_weighted or rerun.replayed.is_weighted,
    )


def _are_one_batch(last: Entry, entry: Entry) -> bool:
    """Whether the daemon read these two events one straight after the other, with no decision between."""
    are_reports = isinstance(last.body, Report) and isinstance(entry.body, Report)
    return are_reports and entry.run == last.run and elapsed_us(last, entry) < _BATCH_GAP_US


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
    """Drives a controller with the recorded links and queues.

    It gets neither the recorded totals nor the recorded confirmations, since those answered other schedules.
    In their place it gets the recorded margins, and confirmations of its own schedules.
    """

    def __init__(self, changes: dict[str, Any], schedulers: dict[str, str]) -> None:
        self.controller = Controller(Settings(), "replay", Now(0, 0))
        self.recorded, self.replayed = Side(), Side()
        self.time_us = self._started_us = self._batch_began_us = self.reports = 0
        self.seconds = 0.0
        self.notes: dict[str, None] = {}
        self.has_memory = False
        """Whether either side's decisions depend on a long past."""
        self._changes, self._schedulers = changes, schedulers
        self._recorded_settings: Settings | None = None
        """None until the present run has given them."""
        self._saved: SavedState | None = None
        self._selected = self._has_handovers = False
        self._margins_db: dict[str, float] = {}
        self._unconfirmed: deque[tuple[int, Schedule]] = deque()
        self._confirming_us = _CONFIRMING_US
        self._handover_began_us: int | None = None
        self._unscored_us = 0
        self._check: _Check | None = None
        self._checked_us: dict[str, int] = {}

    def take(self, entry: Entry) -> None:
        if entry.selected and not self._selected:
            self._selected, self._unscored_us = True, 0
        match entry.body:
            case Settings() as settings:
                self._configure(settings, entry)
            case Report() as report:
                self._report(report, entry.unix_us)
            case Leave() as leave:
                self._end_check()
                self.controller.leave(leave.node, self._now())
            case Schedule() as schedule:
                self.recorded.follow(schedule, entry.unix_us, self.time_us, self._selected)
                self._time_handover(schedule)
                self._impose_margins(schedule)

    def restart(self, down_us: int) -> None:
        """Nothing is scored while the daemon was down, and the next controller keeps only what it would."""
        self._end_check()
        self._saved, self._recorded_settings = self.controller.remember(self._now()), None
        self._checked_us.clear()
        self._margins_db.clear()
        self._unconfirmed.clear()
        self._handover_began_us = None
        self.time_us += down_us

    def read_on(self, by_us: int) -> None:
        """Let time pass without a decision, which would use up the frame's one on a part of the news."""
        if self.time_us + by_us > self._batch_began_us + self.controller.settings.frame_us // 2:
            self.advance(by_us)
        else:
            self.time_us += by_us
            self._unscored_us += by_us

    def advance(self, by_us: int) -> None:
        end_us = self._batch_began_us = self.time_us + by_us
        if self._check and end_us >= self._check.until_us:
            self._end_check()
        while self.time_us < end_us:
            self._tick()
            due_us = [end_us, self.time_us + 1 + int(1e6 * self.controller.idle_s(self._now()))]
            for side in (self.recorded, self.replayed):
                side.decided.at(self.time_us)
                due_us.append(int(min(side.decided.next_us, end_us)))
            if self._unconfirmed:
                due_us.append(self._unconfirmed[0][0])
            self._unscored_us += min(due_us) - self.time_us
            self.time_us = min(due_us)
            if self._unscored_us >= self.controller.settings.frame_us:
                self._score()

    def _tick(self) -> None:
        controller, now = self.controller, self._now()
        while self._unconfirmed and self._unconfirmed[0][0] <= self.time_us:
            _, heard = self._unconfirmed.popleft()
            for node in (RELAY, *heard.users, *heard.handover):
                controller.confirm(node, Confirmed(heard.run, heard.seq), now)
        seq = controller.schedule.seq
        for schedule in controller.tick(now):
            if schedule.seq > seq:
                self.replayed.follow(schedule, self.time_us, self.time_us, self._selected)
                if schedule.until_frame is not None and self._nodes_confirm():
                    self._unconfirmed.append((self.time_us + self._confirming_us, schedule))
        job = controller.planner.take_job()
        if job:
            controller.answer(job, job.run_counted())
        if problem := controller.planner.problem(now.s):
            self._note(problem)

    def _time_handover(self, schedule: Schedule) -> None:
        """The nodes confirm the replay's schedules as quickly as they last did the recorded ones."""
        if schedule.handover:
            self._has_handovers = True
            self._handover_began_us = self._handover_began_us or self.time_us
        elif self._handover_began_us:
            self._confirming_us, self._handover_began_us = self.time_us - self._handover_began_us, None

    def _nodes_confirm(self) -> bool:
        """They are taken to, unless the recording shows a lease with no handover."""
        return self._has_handovers or not (self._recorded_settings and self._recorded_settings.lease_ms)

    def _impose_margins(self, schedule: Schedule) -> None:
        if self._follows_margins():
            self._margins_db = recorded_margins_db(schedule, self.recorded.options.rates, self._margins_db)
            shares = schedule.users.items()
            if any(round(self._margins_db[user] - share.own_margin_db, 1) for user, share in shares):
                self._note(
                    "0.2.0 did not record the margins of target_loss, so they are estimated from the rates"
                )
            self.controller.margins.impose(self._margins_db)

    def _follows_margins(self) -> bool:
        """Whether the recorded margins apply. They were learnt for one rate table."""
        recorded, tried = self._recorded_settings, self.controller.settings
        return bool(recorded and recorded.target_loss and tried.target_loss and recorded.rates == tried.rates)

    def _configure(self, recorded: Settings, entry: Entry) -> None:
        settings = self._tried(recorded)
        if self._recorded_settings:
            self.controller.configure(settings, self._now())
        else:
            # The run's own name and uptime, since a scheduler may draw its random numbers from them.
            self._started_us = self.time_us - entry.uptime_us
            self.controller = Controller(settings, entry.run, Now(0.0, self._started_us), bool(self._saved))
            if self._saved:
                self.controller.restore(self._saved, self._now())
        self._recorded_settings = recorded
        self.has_memory |= any(each.fairness_ms or each.forecast for each in (recorded, settings))
        self.recorded.configure(recorded)
        self.replayed.configure(settings)
        if self._changes.get("solver", "auto") != "auto":
            self._note("a replay always solves with a search of fixed length, whatever `solver` says")
        if settings.target_loss and not self._follows_margins():
            self._note("target_loss has no effect here, since no packet is sent in a replay")
        elif settings.target_loss and self._changes:
            self._note("under target_loss each user keeps its recorded margin, whatever is changed")
        if "rates" in self._changes:
            for warning in settings.warnings():
                self._note(warning)
        resting = settings.options().resting
        if resting and "relay_backoff_db" in self._changes:
            self._note(resting)

    def _tried(self, recorded: Settings) -> Settings:
        """The recorded settings with the changes, and with only the code that the user has named."""
        changes = self._changes | {"solver": "auto", "schedulers": self._schedulers}
        name = recorded.scheduler
        if "scheduler" not in changes and name not in (*BUILT_IN_SCHEDULERS, *self._schedulers):
            changes["scheduler"] = DEFAULT_SCHEDULER
            self._note(
                f"the recorded scheduler {name} is not loaded, so {DEFAULT_SCHEDULER} stands in for it; "
                "name its code with --scheduler FILE.py:FUNCTION, or with --config"
            )
        try:
            return overrides.apply(recorded, changes)
        except InputError as error:
            raise InputError(f"the changes do not go with the recorded settings: {error}") from None

    def _note(self, sentence: str) -> None:
        if len(self.notes) < _MAX_NOTES:
            self.notes[sentence] = None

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
        report = structs.replace(report, seq=None, sent_us=sent_us, delivered=None, confirmed=None)
        try:
            self.controller.report(report, self._now())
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
        return Now((self.time_us - self._started_us) / 1e6, self.time_us)
