"""What has happened, as sentences for the log, the journal and `status`."""

from collections import deque
from collections.abc import Container, Mapping

from msgspec import structs

from relayd.control.clock import Now
from relayd.control.health.troubles import KINDS, Finding, Trouble, cause_rank
from relayd.formatting import duration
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
        self.troubles: Mapping[Trouble, Finding] = {}
        """What is wrong now, causes first."""
        self._began_us: dict[Trouble, int] = {}
        self._untaken: deque[Notice] = deque(maxlen=_MAX_UNTAKEN)

    def add(self, now: Now, kind: NoticeKind, text: str, node: str | None = None) -> None:
        """Note one thing that has happened."""
        self._keep(Notice(now.unix_us, kind, text, node))

    def add_stall(self, now: Now, seconds: float) -> None:
        """Note that the daemon has just stood still for this long."""
        text = f"the daemon stood still for {duration(seconds)}"
        self._keep(_notice(now, "trouble", text, Trouble(None, "stall"), now.unix_us - round(1e6 * seconds)))

    def add_clock_step(self, now: Now, step_us: int) -> None:
        """Note that the daemon's wall clock has just been set."""
        way = "forwards" if step_us > 0 else "back"
        text = f"the daemon's clock was set {way} by {duration(abs(step_us) / 1e6)}"
        notice = _notice(now, "trouble", text, Trouble(None, "clock_step"), now.unix_us)
        self._keep(structs.replace(notice, step_us=step_us))
        self._began_us = {trouble: began_us + step_us for trouble, began_us in self._began_us.items()}

    def set_troubles(self, troubles: Mapping[Trouble, Finding], now: Now, present: Container[str]) -> None:
        """Take all that is wrong now, and note what has begun or ended. Nodes not `present` have gone."""
        for trouble in self.troubles:
            if trouble not in troubles:
                began_us = self._began_us.pop(trouble)
                length = duration((now.unix_us - began_us) / 1e6)
                if trouble.node and trouble.node not in present:
                    text = f"{trouble.node} has gone, which ends its trouble of {length}"
                else:
                    text = f"{(KINDS[trouble.kind] or '').format(trouble.node)}, after {length}"
                self._keep(_notice(now, "recovery", text, trouble, began_us))
        self.troubles = dict(sorted(troubles.items(), key=lambda item: cause_rank(*item[0])))
        for trouble, finding in self.troubles.items():
            if trouble not in self._began_us:
                began_us = self._began_us[trouble] = now.unix_us - round(1e6 * (now.s - finding.began_s))
                self._keep(_notice(now, "trouble", finding.text, trouble, began_us))

    def problems(self, now: Now) -> list[str]:
        """A sentence for each trouble, with its length so far. Causes come first."""
        return [
            f"{finding.text} (for {duration(max(now.unix_us - self._began_us[trouble], 0) / 1e6)})"
            for trouble, finding in self.troubles.items()
        ]

    def take(self) -> list[Notice]:
        """The notices since the last call."""
        taken = list(self._untaken)
        self._untaken.clear()
        return taken

    def _keep(self, notice: Notice) -> None:
        self.recent.append(notice)
        self._untaken.append(notice)


def _notice(now: Now, kind: NoticeKind, text: str, trouble: Trouble, began_us: int) -> Notice:
    return Notice(now.unix_us, kind, text, trouble.node, trouble.kind, began_us)
