"""Asks the daemon for its status, once for all open pages, and remembers the last minutes."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable
from threading import Event, Lock

import msgspec

from relayd.model.nodes import Pair
from relayd.plot.history import History
from relayd.protocol import Client, NoReply, Refusal
from relayd.protocol.messages import Notice, NoticeKind, Status
from relayd.web import charts
from relayd.web.live import live_content
from relayd.wording.minimum import relay_works
from relayd.wording.sentences import links_db

log = logging.getLogger("relayd.web")
WINDOW_S = 600
"""How far back the charts go. The journal has the rest."""
MAX_EVENTS = 500
_USERS_A_SECOND = 250
"""A status holds the daemon up for longer the more users it has, so a large testbed is asked less often."""


class Monitor:
    """`run` polls in one thread, and `state` may be called from any other.

    Args:
        every_s: The time between two polls, which is also a step of the charts.
    """

    def __init__(self, every_s: float) -> None:
        self._every_s = every_s
        self._history = History(every_s, WINDOW_S)
        self._status: Status | None = None
        self._trouble: str | None = None
        self._polled_s: float | None = None
        self._links: dict[Pair, float] = {}
        self._events: deque[Notice] = deque(maxlen=MAX_EVENTS)
        self._lock = Lock()
        self._publish(0.0)

    def run(self, connect: Callable[[], Client], stop: Event) -> None:
        """Poll until `stop` is set. A daemon that is away is simply asked again."""
        with connect() as client:
            while True:
                asked_s, asked_unix_s, rest_s = time.monotonic(), time.time(), self._every_s
                try:
                    status = client.status()
                except (NoReply, Refusal) as error:
                    self.lose(str(error), asked_s, asked_unix_s)
                else:
                    self.take(status, time.monotonic(), time.time())
                    rest_s = max(rest_s, len(status.schedule.users) / _USERS_A_SECOND)
                if stop.wait(rest_s):
                    return

    def take(self, status: Status, now_s: float, unix_s: float) -> None:
        """Note a status that came at `now_s` on the monotonic clock, which is `unix_s`."""
        with self._lock:
            if self._trouble:
                self._tell(unix_s, "recovery", "the daemon answers")
            known = set(self._status.notices) if self._status else set()
            self._events.extend(notice for notice in status.notices if notice not in known)
            self._record(status, now_s)
            self._status, self._trouble, self._polled_s = status, None, now_s
            self._publish(unix_s - now_s)

    def lose(self, trouble: str, now_s: float, unix_s: float) -> None:
        """Note that the daemon did not answer, and why."""
        with self._lock:
            if not self._trouble:
                self._tell(unix_s, "trouble", f"the daemon does not answer: {trouble}")
            self._history.lose_sight(now_s)
            self._trouble, self._polled_s = trouble, None
            self._publish(unix_s - now_s)

    def state(self, users: Iterable[str]) -> bytes:
        """All that a page needs for one update, with the curves of these `users`, as JSON."""
        with self._lock:
            return msgspec.json.encode(self._shared | {"users": charts.user_lines(self._history, users)})

    def _record(self, status: Status, now_s: float) -> None:
        history, links = self._history, links_db(status)
        if self._polled_s is not None:
            for user, got in status.delivered.items():
                history.delivered(user, self._polled_s, now_s, got.goodput_bps * (now_s - self._polled_s) / 8)
        history.schedule(now_s, status.schedule)
        history.baselines(now_s, status.direct_bps, status.half_duplex_bps if relay_works(status) else None)
        for user, traffic in status.traffic.items():
            history.traffic(now_s, user, traffic.offered_bps, traffic.satisfied)
        for tx, rx in self._links | links:
            history.link(now_s, tx, rx, links.get((tx, rx)))
        history.advance(now_s)
        self._links = links

    def _tell(self, unix_s: float, kind: NoticeKind, text: str) -> None:
        log.warning("%s", text)
        self._events.append(Notice(int(unix_s * 1e6), kind, text))

    def _publish(self, to_unix_s: float) -> None:
        """Encode what is the same for every page, once."""
        shared = {
            "every_ms": 1000 * self._every_s,
            "content": live_content(self._status, self._trouble, self._events),
            "overview": charts.overview(self._history, to_unix_s),
        }
        self._shared = {name: msgspec.Raw(msgspec.json.encode(part)) for name, part in shared.items()}
