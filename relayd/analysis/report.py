"""Sums a recording up in one pass: what each user got, and when things went wrong."""

from collections import defaultdict
from collections.abc import Iterable
from math import inf

from msgspec import structs

from relayd.analysis.accounts import SHORTEST_OUTAGE_S, Accounts
from relayd.analysis.event_log import EventLog
from relayd.analysis.intervals import Interval, IntervalTable
from relayd.analysis.link_history import LinkHistory
from relayd.analysis.problems import RecordingFlaws, problems
from relayd.analysis.results import RunSummary, Summary, lowest_bps
from relayd.analysis.troubles import TroubleLog
from relayd.control.settings.types import Settings
from relayd.errors import InputError
from relayd.formatting import duration
from relayd.journal.events import Gap, Thinned, Version
from relayd.journal.playback import broadcast, elapsed_us, lifetime_us, stalled_us
from relayd.journal.reader import Entry
from relayd.plot.history import History
from relayd.protocol.messages import Leave, Notice, Report, Schedule
from relayd.protocol.on_air import OnAir


def summarise(
    timeline: Iterable[Entry], history: History | None = None, table: IntervalTable | None = None
) -> Summary:
    """Sum up a selection's `timeline`. On the way it fills a `history` for charts, and writes a `table`."""
    reporter = _Reporter(history, table)
    for entry in timeline:
        reporter.take(entry)
    return reporter.summary()


class _Reporter:
    """Follows the events on a clock that begins at the first one's date, and goes on steadily from there."""

    def __init__(self, history: History | None, table: IntervalTable | None) -> None:
        self._history, self._table = history, table
        self._links = LinkHistory() if history or table else None
        self._accounts, self._events, self._troubles = Accounts(history), EventLog(), TroubleLog()
        self._flaws = RecordingFlaws()
        self._air: OnAir[Schedule | None] = OnAir()
        self._settings = Settings()
        self._first_settings: Settings | None = None
        self._settings_changes = 0
        self._version: str | None = None
        self._label: str | None = None
        self._runs: list[RunSummary] = []
        self._last: Entry | None = None
        self._time_us = self._counted_us = self._start_us = self._run_start_us = self._bridged_us = 0
        self._date_offset_us = 0
        """The wall clock less the steady one, at the last event."""
        self._selected = False
        self._on_air: Schedule | None = None
        self._known: Schedule | None = None
        """The last that was on the air. It names the users that the daemon knows of."""
        self._shown: Schedule | None = None
        self._schedulers_s: defaultdict[str, float] = defaultdict(float)
        self._interval: Interval | None = None
        self._interval_ends_us = inf
        self._interval_schedulers: dict[str, None] = {}

    def take(self, entry: Entry) -> None:
        if self._last is None:
            self._time_us = self._counted_us = entry.unix_us
        elif entry.run == self._last.run:
            self._run_until(entry, elapsed_us(self._last, entry))
        else:
            self._restart(self._last, entry)
        self._last, self._date_offset_us = entry, entry.unix_us - self._time_us
        if entry.selected and not self._selected:
            self._begin()
        if entry.selected and not (self._runs and self._runs[-1].run == entry.run):
            self._begin_run(entry)
        self._events.take(entry, self._time_us)
        match entry.body:
            case Report() as report:
                self._take_report(report)
            case Schedule() as schedule:
                broadcast(self._air, schedule, schedule, entry.unix_us, self._time_us, self._settings)
            case Leave(node=node):
                self._count()
                self._accounts.leave(node)
                if self._links:
                    self._links.leave(node, self._time_us / 1e6)
            case Notice(kind="mark", text=label):
                self._label = label
                self._next_interval()
            case Notice() as notice:
                self._troubles.take(notice, self._time_us)
            case Settings() as settings:
                self._count()
                self._settings_changes += self._first_settings is not None and settings != self._settings
                self._settings = settings
            case Version(version=version):
                self._version = version
            case Gap(lost=lost) if self._selected:
                self._flaws.lost += lost
            case Thinned(node=node) if self._selected:
                self._flaws.flooders[node] = None

    def summary(self) -> Summary:
        if not (self._last and self._selected):
            raise InputError("the journal has no events yet")
        self._end_run()
        if self._history:
            self._history.advance(self._time_us / 1e6)
        if not self._known and self._air.next_start_us < inf:
            self._flaws.first_start_s = (self._air.next_start_us - self._time_us) / 1e6
        users, troubles = self._accounts.summaries(), self._troubles.summaries()
        goodputs = {name: user.goodput_bps for name, user in users.items() if user.goodput_bps is not None}
        promises = {name: user.predicted_rate_bps for name, user in users.items()}
        notices, unlisted = self._events.notices()
        return Summary(
            start_unix_us=self._runs[0].start_unix_us,
            end_unix_us=self._last.unix_us,
            seconds=round(sum(run.seconds for run in self._runs) + self._bridged_us / 1e6, 6),
            runs=self._runs,
            rates="delivered" if goodputs else "predicted",
            min_predicted_rate_bps=lowest_bps(promises, users),
            min_goodput_bps=lowest_bps(goodputs, users) if goodputs else None,
            users=users,
            notices=[kept.notice for kept in notices],
            unlisted_notices=unlisted,
            problems=problems(troubles, users, self._flaws),
            settings=self._settings,
            schedule=self._shown,
            first_settings=self._first_settings or self._settings,
            settings_changes=self._settings_changes,
            schedulers_s={name: round(seconds, 6) for name, seconds in self._schedulers_s.items()},
            troubles=troubles,
            notice_times_us=[kept.time_us for kept in notices],
        )

    def _take_report(self, report: Report) -> None:
        now_s = self._time_us / 1e6
        self._troubles.hear(report.node, self._time_us)
        if report.links:
            if self._on_air and self._on_air.users:
                self._shown = self._on_air
            self._accounts.take_links(report)
            snrs = self._links.take(report, now_s, self._settings) if self._links else {}
            if self._table and self._selected:
                self._table.take_links(snrs)
        if report.queue:
            self._accounts.take_queue(report.node, report.queue, now_s, self._settings.frame_us / 1e6)
        if report.delivered is not None:
            self._count()
            self._accounts.take_totals(report, now_s)

    def _begin(self) -> None:
        self._count()
        self._selected = self._accounts.selected = True
        self._start_us = self._troubles.from_us = self._time_us
        if self._history and self._links:
            self._history.schedule(self._time_us / 1e6, self._on_air)
            self._links.begin(self._history, self._time_us / 1e6)

    def _begin_run(self, entry: Entry) -> None:
        self._runs.append(RunSummary(entry.run, None, entry.unix_us, 0.0))
        self._run_start_us = self._time_us
        self._next_interval()

    def _end_run(self) -> None:
        self._end_interval()
        self._troubles.end_run(self._time_us)
        seconds = (self._time_us - self._run_start_us) / 1e6
        self._runs[-1] = structs.replace(self._runs[-1], version=self._version, seconds=seconds)

    def _run_until(self, entry: Entry, by_us: int) -> None:
        """The daemon renews its schedules for as long as it does not stand still."""
        if by_us:
            self._air.renew(self._time_us + by_us - stalled_us(entry))
            self._follow_air()
            self._advance(self._time_us + by_us)

    def _restart(self, last: Entry, entry: Entry) -> None:
        """Radios keep their schedule for a while. A longer stop is a hole, which counts in no mean."""
        down_us, set_back_us = elapsed_us(last, entry), max(last.unix_us - entry.unix_us, 0)
        bridged = not set_back_us and down_us <= 1000 * self._settings.hold_ms
        self._end_run()
        self._air.add(None, self._time_us + (lifetime_us(self._settings) if bridged else 0))
        if bridged:
            self._bridged_us += down_us
        else:
            self._known = None
        self._advance(self._time_us + down_us)
        self._accounts.restart(self._time_us / 1e6, bridged, clock_went_back=set_back_us > 0)
        if set_back_us:
            text = f"the clock went back by {duration(set_back_us / 1e6)} or more while the daemon was down"
            self._troubles.take(Notice(entry.unix_us, "trouble", text, trouble="clock_step"), self._time_us)
        elif down_us >= 1e6 * SHORTEST_OUTAGE_S:
            self._flaws.down_s += down_us / 1e6
        self._version = self._label = None

    def _advance(self, end_us: int) -> None:
        """Move on, with a stop wherever the schedule changes or an interval ends."""
        if self._first_settings is None and self._selected and end_us > self._time_us:
            self._first_settings = self._settings
        while self._air.next_us <= end_us or self._interval_ends_us < end_us:
            self._move_to(int(min(self._air.next_us, self._interval_ends_us)))
            self._follow_air()
            if self._interval_ends_us == self._time_us < end_us:
                self._next_interval()
            elif self._time_us == end_us:
                break
        self._move_to(end_us)

    def _move_to(self, time_us: int) -> None:
        if time_us > self._time_us:
            if self._links:
                times_s = self._time_us / 1e6, time_us / 1e6
                self._links.pass_time(*times_s, self._settings, self._troubles.relay_is_down)
            self._time_us = time_us

    def _follow_air(self) -> None:
        schedule = self._air.at(self._time_us)
        if schedule is self._on_air:
            return
        self._count()
        self._on_air, self._known = schedule, schedule or self._known
        if schedule and schedule.users and not self._shown:
            self._shown = schedule
        if self._history and self._selected:
            self._history.schedule(self._time_us / 1e6, schedule)

    def _count(self) -> None:
        """Bring the sums up to date, which is done only when something changes for them."""
        start_s, end_s, self._counted_us = self._counted_us / 1e6, self._time_us / 1e6, self._time_us
        if not self._known or end_s <= start_s:
            return
        self._accounts.pass_time(start_s, end_s, self._known, self._on_air is not None)
        if self._selected and self._on_air and self._on_air.users:
            made_by, wanted = self._on_air.scheduler, self._settings.scheduler
            self._schedulers_s[made_by] += end_s - start_s
            self._interval_schedulers[made_by] = None
            if made_by != wanted:
                self._flaws.stand_ins_s[wanted, made_by] += end_s - start_s

    def _next_interval(self) -> None:
        self._end_interval()
        if self._table and self._selected:
            unix_us = self._time_us + self._date_offset_us
            self._interval = Interval(
                unix_us, (self._time_us - self._start_us) / 1e6, self._runs[-1].run, self._label
            )
            self._interval_ends_us = self._time_us + self._table.length_us

    def _end_interval(self) -> None:
        self._count()
        if self._table and self._links and self._interval:
            users, schedulers = self._accounts.close_interval(), list(self._interval_schedulers)
            self._table.write(self._interval, schedulers, users, self._links.live.snrs)
        self._interval, self._interval_ends_us, self._interval_schedulers = None, inf, {}
