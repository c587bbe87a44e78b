"""Sums a recording up in one pass: what did each user get, and when did things go wrong?"""

from collections.abc import Iterable, Mapping

from msgspec import structs

from relayd.analysis.accounts import SHORTEST_OUTAGE_S, Accounts
from relayd.analysis.event_log import Chronicle
from relayd.analysis.link_history import Links
from relayd.analysis.results import RunSummary, Summary, UserSummary
from relayd.control.settings.types import Settings
from relayd.errors import InputError
from relayd.formatting import count, duration, listed
from relayd.journal.events import Version
from relayd.journal.playback import OnAir, elapsed_us, wait_us
from relayd.journal.reader import Entry
from relayd.plot.history import History
from relayd.protocol.messages import Leave, Report, Schedule

_WELL_MEASURED = 0.9
"""If totals cover less than this share of a user's time, its goodput is not that of the whole selection."""


def summarise(timeline: Iterable[Entry], history: History | None = None) -> Summary:
    """Sum up a selection's `timeline`. If there is a `history`, it is filled for the page or the plot."""
    recording = _Recording(history)
    for entry in timeline:
        recording.take(entry)
    return recording.summary()


class _Recording:
    """Its clock begins at the first event's date, and goes on steadily from there."""

    def __init__(self, history: History | None) -> None:
        self._history = history
        self._links = Links(history) if history else None
        self._accounts, self._chronicle = Accounts(history), Chronicle()
        self._air: OnAir[Schedule] = OnAir()
        self._settings = Settings()
        self._version: str | None = None
        self._runs: list[RunSummary] = []
        self._last: Entry | None = None
        self._time_us = self._counted_us = self._run_start_us = self._bridged_us = 0
        self._selected = False
        self._known: Schedule | None = None
        """The last that was on the air. It names the users that the daemon knows of."""
        self._shown: Schedule | None = None

    def take(self, entry: Entry) -> None:
        last, self._last = self._last, entry
        if last is None:
            self._time_us = self._counted_us = entry.unix_us
        elif entry.run == last.run:
            self._advance(elapsed_us(last, entry))
        else:
            self._restart(entry, elapsed_us(last, entry))
        if entry.selected and not self._selected:
            self._begin(entry)
        self._chronicle.take(entry)
        body = entry.body
        if self._links and isinstance(body, Report | Leave):
            self._links.take(body, self._time_us / 1e6, self._settings)
        if isinstance(body, Report):
            if body.links and self._air.current and self._air.current.users:
                self._shown = self._air.current
            self._accounts.hear(body)
            if body.delivered is not None:
                self._count(self._time_us)
                self._accounts.report(body, self._time_us / 1e6, self._selected)
        elif isinstance(body, Leave):
            self._count(self._time_us)
            self._accounts.leave(body.node)
        elif isinstance(body, Schedule):
            self._air.add(body, self._time_us + wait_us(body, entry.unix_us))
        elif isinstance(body, Settings):
            self._settings = body
        elif isinstance(body, Version):
            self._version = body.version

    def summary(self) -> Summary:
        if not (self._last and self._selected):
            raise InputError("the journal has no events yet")
        self._count(self._time_us)
        self._end_run()
        if self._history:
            self._history.advance(self._time_us / 1e6)
        users = self._accounts.summaries()
        goodputs = [user.goodput_bps for user in users.values() if user.goodput_bps is not None]
        notices, unlisted = self._chronicle.notices()
        return Summary(
            start_unix_us=self._runs[0].start_unix_us,
            end_unix_us=self._last.unix_us,
            seconds=round(sum(run.seconds for run in self._runs) + self._bridged_us / 1e6, 6),
            runs=self._runs,
            rates="delivered" if goodputs else "predicted",
            min_predicted_rate_bps=min((user.predicted_rate_bps for user in users.values()), default=0.0),
            min_goodput_bps=min(goodputs, default=None),
            users=users,
            notices=notices,
            unlisted_notices=unlisted,
            problems=_problems(users, self._chronicle),
            settings=self._settings,
            schedule=self._shown,
        )

    def _begin(self, entry: Entry) -> None:
        self._count(self._time_us)
        self._selected = True
        self._begin_run(entry)
        if self._history and self._links:
            self._history.schedule(self._time_us / 1e6, self._air.current)
            self._links.begin(self._time_us / 1e6)

    def _begin_run(self, entry: Entry) -> None:
        self._runs.append(RunSummary(entry.run, None, entry.unix_us, 0.0))
        self._run_start_us = self._time_us

    def _end_run(self) -> None:
        seconds = (self._time_us - self._run_start_us) / 1e6
        self._runs[-1] = structs.replace(self._runs[-1], version=self._version, seconds=seconds)

    def _restart(self, entry: Entry, down_us: int) -> None:
        """Radios keep their schedule for a while. A longer stop is a hole, which counts in no mean."""
        settings, bridged = self._settings, down_us <= 1000 * self._settings.hold_ms
        if self._selected:
            self._end_run()
        if bridged:
            self._air.add(None, self._time_us + 1000 * (settings.lease_ms or settings.hold_ms))
            self._bridged_us += down_us
        else:
            self._count(self._time_us)
            self._air.add(None, self._time_us)
            self._known = None
        self._advance(down_us)
        self._accounts.restart(self._time_us / 1e6, bridged)
        if down_us >= 1e6 * SHORTEST_OUTAGE_S:
            self._chronicle.add(entry, "trouble", f"nothing was recorded for {duration(down_us / 1e6)}")
        self._version = None
        if self._selected:
            self._begin_run(entry)

    def _advance(self, by_us: int) -> None:
        end_us = self._time_us + by_us
        if self._links and by_us:
            self._links.pass_time(self._time_us / 1e6, end_us / 1e6, self._settings)
        while self._air.next_us <= end_us:
            change_us = int(self._air.next_us)
            self._count(change_us)
            schedule = self._air.at(change_us)
            self._known = schedule or self._known
            if schedule and schedule.users and not self._shown:
                self._shown = schedule
            if self._history and self._selected:
                self._history.schedule(change_us / 1e6, schedule)
        self._time_us = end_us

    def _count(self, until_us: int) -> None:
        """Users' sums are brought up to date only when something changes for them."""
        if self._known and until_us > self._counted_us:
            on_air = self._air.current is not None
            self._accounts.pass_time(
                self._counted_us / 1e6, until_us / 1e6, self._known, on_air, self._selected
            )
        self._counted_us = until_us


def _problems(users: Mapping[str, UserSummary], chronicle: Chronicle) -> list[str]:
    silent = {name: user.silent_s for name, user in users.items() if user.silent_s}
    off_air = {name: user.off_air_s for name, user in users.items() if user.off_air_s >= SHORTEST_OUTAGE_S}
    unmeasured = {
        name: user.seconds - user.measured_s
        for name, user in users.items()
        if 0 < user.measured_s < min(_WELL_MEASURED * user.seconds, user.seconds - SHORTEST_OUTAGE_S)
    }
    problems = []
    if silent:
        problems.append(f"nothing arrived from {_longest(silent)}, in spite of the schedule")
    if off_air:
        problems.append(f"no schedule had a rate for {_longest(off_air)}")
    if unmeasured:
        problems.append(f"the rates leave out a time without totals for {_longest(unmeasured)}")
    if chronicle.flooded_us:
        problems.append(f"the recording is thinned, since {listed(list(chronicle.flooded_us))} flooded it")
    if chronicle.lost:
        problems.append(f"the recording lacks {count(chronicle.lost, 'event')}")
    return problems


def _longest(seconds: Mapping[str, float]) -> str:
    """The users with the longest times, each with its time."""
    users = sorted(seconds, key=lambda user: -seconds[user])
    return listed([f"{user} ({duration(seconds[user])})" for user in users])
