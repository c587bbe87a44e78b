"""How long each trouble lasted in a recording, from the daemon's notices of its start and its end."""

from msgspec import structs

from relayd.analysis.results import TroubleSummary
from relayd.control.health.troubles import KINDS, Trouble, cause_rank
from relayd.model.nodes import DEST, RELAY
from relayd.protocol.messages import Notice

_RECEIVERS = (RELAY, DEST)


class TroubleLog:
    """Sums the spells of each trouble. Times are microseconds on one steady clock."""

    def __init__(self) -> None:
        self.from_us: int | None = None
        """Where the selection starts, once it has. Only the time after that counts."""
        self._open: dict[Trouble, tuple[int, Notice]] = {}
        self._sums: dict[Trouble, TroubleSummary] = {}
        self._heard_us: dict[str, int] = {}

    @property
    def relay_is_down(self) -> bool:
        """Whether the relay is known to forward nothing just now."""
        return Trouble(RELAY, "quiet") in self._open or Trouble(RELAY, "fault") in self._open

    def take(self, notice: Notice, now_us: int) -> None:
        """Take any notice."""
        if notice.trouble is None:
            return
        trouble = Trouble(notice.node, notice.trouble)
        # 0.2.0 gives no start, and ends a receiver's silence on forgetting it. Its reports tell both.
        by_reports = notice.began_us is None and trouble.kind == "quiet" and trouble.node in _RECEIVERS
        if notice.kind == "recovery":
            if not by_reports:
                self._end(trouble, now_us)
            return
        began_us = now_us if notice.began_us is None else now_us - (notice.unix_us - notice.began_us)
        if by_reports:
            began_us = self._heard_us.get(notice.node or "", began_us)
            notice = structs.replace(notice, began_us=notice.unix_us - (now_us - began_us))
        self._open.setdefault(trouble, (began_us, notice))
        if not KINDS.get(trouble.kind, True):
            self._end(trouble, now_us)

    def hear(self, node: str, now_us: int) -> None:
        """Take a report of this node."""
        if node in _RECEIVERS:
            self._heard_us[node] = now_us
            self._end(Trouble(node, "quiet"), now_us)

    def end_run(self, now_us: int) -> None:
        """End every trouble, since the next run finds its own."""
        for trouble in list(self._open):
            self._end(trouble, now_us)
        self._heard_us.clear()

    def summaries(self) -> list[TroubleSummary]:
        """Those that have ended: causes first, and of one kind the longest first."""
        return sorted(self._sums.values(), key=lambda each: (cause_rank(each.node, each.kind), -each.seconds))

    def _end(self, trouble: Trouble, now_us: int) -> None:
        spell = self._open.pop(trouble, None)
        if spell is None or self.from_us is None:
            return
        began_us, notice = spell
        unselected_us = max(self.from_us - began_us, 0)
        seconds = max(now_us - began_us - unselected_us, 0) / 1e6
        first = TroubleSummary(
            trouble.node, trouble.kind, notice.text, notice.began_us or notice.unix_us, 0, 0
        )
        sums = self._sums.get(trouble, first)
        self._sums[trouble] = structs.replace(
            sums, spells=sums.spells + 1, seconds=round(sums.seconds + seconds, 6)
        )
