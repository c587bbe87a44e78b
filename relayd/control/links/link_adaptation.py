"""Each user's own margin, moved until `target_loss` of its packets fail. docs/adapting.md has the method."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from relayd.protocol.messages import Delivered

LOWEST_MARGIN_DB, HIGHEST_MARGIN_DB = -5.0, 10.0
"""A table that is further out than this needs mending, and an outage must not wind a margin up for ever."""
_STEP_DB_A_PACKET, _STEP_DB_A_SECOND, _STEP_DB_A_REPORT = 0.2, 10.0, 1.0
"""When all fails, a margin rises by the least of these. So its pace suits slow radios and fast ones, and it
does not run far past its mark while a new schedule is on its way."""
_RELEASE_DB_A_SECOND = 2.0
"""How fast a margin falls when it is plainly too high."""
_TELLING_FAILURES = 5
"""A run with no failure where the target expects this many is luck once in 150 times."""
_WORTH_A_SCHEDULE_DB = 0.2
"""A small part of the 1 to 3 dB between two rows of a table."""


@dataclass(slots=True)
class _OuterLoop:
    """One user's margin, and how its packets have fared lately."""

    margin_db: float = 0.0
    seconds: float = 0.0
    """Since it last moved. A user with few turns has no packet in some reports."""
    clean_packets: int = 0
    """Since the last failure."""
    all_failing: bool = False
    before_outage_db: float = HIGHEST_MARGIN_DB
    """The margin before everything failed, until a later failure shows that it would not do."""

    def learn(self, news: Delivered, target_loss: float) -> None:
        """Each failure moves the margin up and each success down, in steps that cancel at the target."""
        loss = min(news.failed / news.packets, 1.0)
        if loss == 1 and not self.all_failing:
            self.before_outage_db = self.margin_db
        elif 0 < loss < 1 and not self.all_failing and self.clean_packets:
            self.before_outage_db = HIGHEST_MARGIN_DB
        self.all_failing = loss == 1
        self.clean_packets = 0 if loss else self.clean_packets + news.packets
        step_db = min(_STEP_DB_A_PACKET * news.packets, _STEP_DB_A_SECOND * self.seconds, _STEP_DB_A_REPORT)
        margin_db = self.margin_db + step_db * (loss - target_loss)
        self.margin_db = min(max(margin_db, LOWEST_MARGIN_DB), HIGHEST_MARGIN_DB)
        if self.clean_packets * target_loss >= _TELLING_FAILURES:
            self.release(self.before_outage_db)
        self.seconds = 0.0

    def release(self, floor_db: float) -> None:
        """Let the margin fall quickly, but not under `floor_db`."""
        if self.margin_db > floor_db:
            fall_db = min(_RELEASE_DB_A_SECOND * self.seconds, _STEP_DB_A_REPORT)
            self.margin_db = max(self.margin_db - fall_db, floor_db)


class LinkAdaptation:
    """`changed` is set when they have moved away from those last taken to be solved."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget all that has been learnt."""
        self.in_force_db: dict[str, float] = {}
        """By user, as they were last taken."""
        self.changed = False
        self._loops: dict[str, _OuterLoop] = {}
        self._reported_s: float | None = None

    def learn(
        self,
        news: Mapping[str, Delivered],
        made_s: float,
        target_loss: float,
        users: Collection[str],
        on_air: Collection[str],
    ) -> None:
        """Take what is new in a report that was made at `made_s`. Only the live `users` have margins."""
        seconds = 0.0 if self._reported_s is None else max(made_s - self._reported_s, 0.0)
        self._reported_s = made_s
        for user in users:
            loop = self._loops.setdefault(user, _OuterLoop())
            loop.seconds += seconds
            if user in news and news[user].packets:
                loop.learn(news[user], target_loss)
            elif user not in on_air:
                loop.release(0.0)  # its margin may be what keeps it out, and no packet will say so
                loop.seconds = 0.0
            if abs(loop.margin_db - self.in_force_db.get(user, 0.0)) >= _WORTH_A_SCHEDULE_DB:
                self.changed = True

    def take(self) -> dict[str, float]:
        """The margins to solve for. Later changes are measured from these."""
        self.in_force_db = {user: round(self._loops[user].margin_db, 2) for user in sorted(self._loops)}
        self.changed = False
        return self.in_force_db

    def forget(self, user: str) -> None:
        """For a user who has gone. If it comes back, it starts afresh."""
        self._loops.pop(user, None)
