"""The list of what happened in a recording, in bounded memory."""

from collections import defaultdict, deque
from operator import itemgetter

from relayd.control.settings.types import Settings
from relayd.formatting import count
from relayd.journal.events import Gap, Thinned, Version
from relayd.journal.reader import Entry
from relayd.protocol.messages import Leave, Notice, NoticeKind, Schedule

_KEPT_AT_EACH_END = 250
"""Of each kind, so that a crowd that comes and goes does not push out the restarts and marks."""
_SAME_FLOOD_US = 10_000_000
"""Marks of thinning that lie closer than this are one flood."""


class _Ends:
    """The first and the last notices of one kind, each with its place among all."""

    def __init__(self) -> None:
        self.first: list[tuple[int, Notice]] = []
        self.last: deque[tuple[int, Notice]] = deque(maxlen=_KEPT_AT_EACH_END)


class Chronicle:
    """Collects the notices. For a run of format 1, which has none, it works them out from the other events.

    Attributes:
        lost: How many events the recording lacks.
        flooded_us: When each node that was thinned last was.
    """

    def __init__(self) -> None:
        self.lost = 0
        self.flooded_us: dict[str, int] = {}
        self._count = 0
        self._kinds: defaultdict[str, _Ends] = defaultdict(_Ends)
        self._run: str | None = None
        self._has_notices = False
        self._settings: Settings | None = None
        self._users: set[str] = set()

    def take(self, entry: Entry) -> None:
        """Take the next event."""
        body = entry.body
        if entry.run != self._run:
            self._has_notices = isinstance(body, Version)
            if not self._has_notices:
                self.add(entry, "start", "the daemon started again" if self._run else "the daemon started")
            self._run = entry.run
        if not self._has_notices:
            self._infer(entry)
        if not entry.selected:
            return
        if isinstance(body, Notice):
            self._keep(body)
        elif isinstance(body, Gap):
            self.lost += body.lost
            self.add(entry, "trouble", f"the recording lacks {count(body.lost, 'event')} here")
        elif isinstance(body, Thinned):
            if entry.unix_us - self.flooded_us.get(body.node, 0) > _SAME_FLOOD_US:
                self.add(entry, "trouble", f"{body.node} reports so often that it is thinned", body.node)
            self.flooded_us[body.node] = entry.unix_us

    def add(self, entry: Entry, kind: NoticeKind, text: str, node: str | None = None) -> None:
        """Note something at the time of `entry`, if that is selected."""
        if entry.selected:
            self._keep(Notice(entry.unix_us, kind, text, node))

    def notices(self) -> tuple[list[Notice], int]:
        """Those that are kept, oldest first, and how many are not."""
        kept = [placed for ends in self._kinds.values() for placed in (*ends.first, *ends.last)]
        return [notice for _, notice in sorted(kept, key=itemgetter(0))], self._count - len(kept)

    def _keep(self, notice: Notice) -> None:
        self._count += 1
        ends = self._kinds[notice.kind]
        (ends.first if len(ends.first) < _KEPT_AT_EACH_END else ends.last).append((self._count, notice))

    def _infer(self, entry: Entry) -> None:
        body = entry.body
        if isinstance(body, Settings):
            if self._settings and body != self._settings:
                self.add(entry, "settings", f"the settings changed: {body.changes_from(self._settings)}")
            self._settings = body
        elif isinstance(body, Leave):
            self._users.discard(body.node)
            self.add(entry, "leave", f"{body.node} left", body.node)
        elif isinstance(body, Schedule):
            users = {*body.users, *body.excluded}
            for user in sorted(users - self._users):
                self.add(entry, "join", f"{user} joined", user)
            for user in sorted(self._users - users):
                self.add(entry, "expiry", f"{user} was dropped, since none of its links is reported", user)
            self._users = users
