"""What has happened, as sentences for the log, the journal and `status`."""

from collections import deque
from collections.abc import Mapping

from relayd.control.clock import Now
from relayd.control.health.troubles import KINDS, Trouble
from relayd.model.nodes import MAX_USERS
from relayd.protocol.messages import Notice, NoticeKind

_SHOWN = 50
"""How many `status` carries. The journal has them all."""
_MAX_UNTAKEN = 8 * MAX_USERS
"""Room for every user to come, go and be in each kind of trouble between two calls of `take`."""


class Notices:
    """Collects notices, and makes one whenever trouble begins or ends."""

    def __init__(self) -> None:
        self.recent: deque[Notice] = deque(maxlen=_SHOWN)
        self.troubles: Mapping[Trouble, str] = {}
        """What is wrong now, with a sentence for each."""
        self._untaken: deque[Notice] = deque(maxlen=_MAX_UNTAKEN)

    def add(
        self, now: Now, kind: NoticeKind, text: str, node: str | None = None, trouble: str | None = None
    ) -> None:
        """Note one thing that has happened."""
        notice = Notice(now.unix_us, kind, text, node, trouble)
        self.recent.append(notice)
        self._untaken.append(notice)

    def set_troubles(self, troubles: Mapping[Trouble, str], now: Now) -> None:
        """Take all that is wrong now, and note how that differs from before."""
        for trouble in self.troubles:
            if trouble not in troubles:
                text = (KINDS[trouble.kind] or "").format(trouble.node)
                self.add(now, "recovery", text, trouble.node, trouble.kind)
        for trouble, text in troubles.items():
            if trouble not in self.troubles:
                self.add(now, "trouble", text, trouble.node, trouble.kind)
        self.troubles = troubles

    def take(self) -> list[Notice]:
        """The notices since the last call."""
        taken = list(self._untaken)
        self._untaken.clear()
        return taken
