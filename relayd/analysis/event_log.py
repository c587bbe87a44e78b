"""The list of what happened in a recording, in bounded memory."""

from collections import defaultdict, deque
from typing import NamedTuple

from relayd.analysis.accounts import SHORTEST_OUTAGE_S
from relayd.control.settings.types import Settings
from relayd.formatting import count, duration
from relayd.journal.events import Gap, Thinned, Version
from relayd.journal.reader import Entry
from relayd.protocol.messages import Leave, Notice, NoticeKind, Schedule

_KEPT_AT_EACH_END = 250
"""Of each kind, so that a crowd that comes and goes does not push out the restarts and marks."""
_SAME_FLOOD_US = 10_000_000
"""Marks of thinning that lie closer than this are one flood."""


class TimedNotice(NamedTuple):
    """A notice, with its place among all and its time on the report's steady clock."""

    place: int
    time_us: int
    notice: Notice


class _Ends:
    """The first and the last notices of one kind."""

    def __init__(self) -> None:
        self.first: list[TimedNotice] = []
        self.last: deque[TimedNotice] = deque(maxlen=_KEPT_AT_EACH_END)


class EventLog:
    """Collects the notices. For a run of format 1, which has none, it works them out from other events."""

    def __init__(self) -> None:
        self._flooded_us: dict[str, int] = {}
        self._time_us = 0
        self._count = 0
        self._kinds: defaultdict[str, _Ends] = defaultdict(_Ends)
        self._run: str | None = None
        self._has_notices = False
        self._settings: Settings | None = None
        self._users: set[str] = set()

    def take(self, entry: Entry, time_us: int) -> None:
        """Take the next event, which came at `time_us` on the report's steady clock."""
        body, down_s, self._time_us = entry.body, (time_us - self._time_us) / 1e6, time_us
        if entry.run != self._run:
            if self._run and down_s >= SHORTEST_OUTAGE_S:
                self._add(entry, "trouble", f"nothing was recorded for {duration(down_s)}")
            self._has_notices = isinstance(body, Version)
            if not self._has_notices:
                self._add(entry, "start", "the daemon started again" if self._run else "the daemon started")
            self._run = entry.run
        if not self._has_notices:
            self._infer(entry)
        if not entry.selected:
            return
        if isinstance(body, Notice):
            self._keep(body)
        elif isinstance(body, Gap):
            self._add(entry, "trouble", f"the recording lacks {count(body.lost, 'event')} here")
        elif isinstance(body, Thinned):
            if entry.unix_us - self._flooded_us.get(body.node, 0) > _SAME_FLOOD_US:
                text = f"{body.node} reports so often that only some of its reports are recorded"
                self._add(entry, "trouble", text, body.node)
            self._flooded_us[body.node] = entry.unix_us

    def notices(self) -> tuple[list[TimedNotice], int]:
        """Those that are kept, oldest first, and how many are not."""
        kept = sorted(each for ends in self._kinds.values() for each in (*ends.first, *ends.last))
        return kept, self._count - len(kept)

    def _add(self, entry: Entry, kind: NoticeKind, text: str, node: str | None = None) -> None:
        if entry.selected:
            self._keep(Notice(entry.unix_us, kind, text, node))

    def _keep(self, notice: Notice) -> None:
        self._count += 1
        ends = self._kinds[notice.kind]
        end = ends.first if len(ends.first) < _KEPT_AT_EACH_END else ends.last
        end.append(TimedNotice(self._count, self._time_us, notice))

    def _infer(self, entry: Entry) -> None:
        body = entry.body
        if isinstance(body, Settings):
            if self._settings and body != self._settings:
                self._add(entry, "settings", f"the settings changed: {body.changes_from(self._settings)}")
            self._settings = body
        elif isinstance(body, Leave):
            self._users.discard(body.node)
            self._add(entry, "leave", f"{body.node} left", body.node)
        elif isinstance(body, Schedule):
            users = {*body.users, *body.excluded}
            for user in sorted(users - self._users):
                self._add(entry, "join", f"{user} joined", user)
            for user in sorted(self._users - users):
                self._add(entry, "expiry", f"{user} was dropped, since none of its links is reported", user)
            self._users = users
