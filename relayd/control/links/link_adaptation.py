"""Outer-loop link adaptation: each user's own margin moves until `target_loss` of its packets fail.

A table that is far too hopeful and an outage look the same at first, since every packet fails. So the margin
climbs in both cases, and the climb is taken back once the failures turn out to have been an outage.
"""

from collections.abc import Collection, Container, Mapping
from dataclasses import dataclass

from relayd.model.ratetable import RateTable
from relayd.protocol.messages import Delivered, Schedule

LOWEST_MARGIN_DB, HIGHEST_MARGIN_DB = -5.0, 10.0
"""A table that is further out than this needs mending."""
_STEP_DB_PER_PACKET, _STEP_DB_PER_SECOND, _STEP_DB_PER_REPORT = 0.2, 10.0, 1.0
"""When all fails, a margin rises by the least of these. So its pace suits slow radios and fast ones, and it
does not run far past its mark while a new schedule is on its way."""
_RELEASE_DB_PER_SECOND = 2.0
"""How fast a margin falls when it is plainly too high."""
_EXPECTED_FAILURES = 5
"""A margin is plainly too high after a run without a failure in which the target expects this many."""
_OUTAGE_S, _OUTAGE_PACKETS = 0.3, 5
"""A run of failures that is shorter than either is a fade, and counts towards the target."""
_PROVEN_S = 1.0
"""A margin at which packets have arrived for this long is not the cause when all of them suddenly fail."""
_RETRY_S = 10.0
"""When no margin has helped, the next climb begins after this long."""
_REJOIN_S = 1.0
"""The time that a node which was cut off gets to hear a schedule again."""
_CHANGE_DB = 0.2
"""The change that is worth a new schedule: a small part of the 1 to 3 dB between two rows of a table."""


@dataclass(slots=True)
class _FailingRun:
    """A time in which every packet of a user has failed."""

    margin_before_db: float
    seconds: float = 0.0
    packets: int = 0
    climbed_db: float = 0.0
    pause_s: float = 0.0
    """While this is positive the run is known to be an outage, and failures are ignored."""


@dataclass(slots=True)
class _OuterLoop:
    """One user's margin, and how its packets have fared lately."""

    margin_db: float = 0.0
    previous_db: float = 0.0
    """The margin before the last report, in which an outage may already have begun."""
    seconds: float = 0.0
    """Since the last report that had packets of this user."""
    clean_packets: int = 0
    """Since the last failure."""
    has_climbed: bool = False
    """Whether failures of all its packets have raised it, and no lone failure has since shown it right."""
    working_s: float = 0.0
    """For how long packets have been arriving, since the last long run of failures."""
    run: _FailingRun | None = None

    def learn(self, news: Delivered, target_loss: float, on_top_row: bool) -> None:
        """Each failure moves the margin up and each success down, in steps that cancel at the target."""
        loss = min(news.failed / news.packets, 1.0)
        step_db = min(
            _STEP_DB_PER_PACKET * news.packets, _STEP_DB_PER_SECOND * self.seconds, _STEP_DB_PER_REPORT
        )
        self.has_climbed = loss == 1 or (self.has_climbed and not (loss and self.clean_packets))
        self.clean_packets = 0 if loss else self.clean_packets + news.packets
        is_outage = self._extend_run(news.packets, step_db) if loss == 1 else self._end_run()
        if not is_outage:
            # On the table's top row a lower margin gains nothing, and would cost packets in the next fade.
            lowest_db = min(self.margin_db, 0.0) if on_top_row else LOWEST_MARGIN_DB
            self.previous_db = self.margin_db
            margin_db = self.margin_db + step_db * (loss - target_loss)
            self.margin_db = min(max(margin_db, lowest_db), HIGHEST_MARGIN_DB)
            if self.has_climbed and self.clean_packets * target_loss >= _EXPECTED_FAILURES:
                self.release()
        self.seconds = 0.0

    def release(self) -> None:
        """Let a positive margin fall quickly."""
        if self.margin_db > 0:
            fall_db = min(_RELEASE_DB_PER_SECOND * self.seconds, _STEP_DB_PER_REPORT)
            self.margin_db = max(self.margin_db - fall_db, 0.0)

    def pause(self, seconds: float) -> None:
        """Take back what the present run of failures has added, and ignore failures for a while."""
        before_db = self.run.margin_before_db if self.run else self.margin_db
        self.run = _FailingRun(before_db, pause_s=seconds)
        self.margin_db = self.previous_db = before_db
        self.seconds = 0.0

    def _extend_run(self, packets: int, step_db: float) -> bool:
        """Count a report in which all failed. Returns whether it is known to be of an outage."""
        run = self.run = self.run or _FailingRun(min(self.previous_db, self.margin_db))
        if run.pause_s > 0:
            run.pause_s -= self.seconds
            return True
        run.seconds += self.seconds
        run.packets += packets
        run.climbed_db += step_db
        if run.climbed_db > HIGHEST_MARGIN_DB - LOWEST_MARGIN_DB:
            self.pause(_RETRY_S)
            return True
        return False

    def _end_run(self) -> bool:
        """Count a report in which something arrived. Returns whether it ends an outage."""
        run, self.run = self.run, None
        if run and run.pause_s > 0:
            return True
        if not run or run.seconds < _OUTAGE_S or run.packets < _OUTAGE_PACKETS:
            self.working_s += self.seconds
            return False
        # If the old margin fails again at once, it is no longer proven, and the next climb is kept.
        was_proven, self.working_s = self.working_s >= _PROVEN_S, 0.0
        if was_proven:
            self.margin_db = self.previous_db = run.margin_before_db
        return was_proven


class LinkAdaptation:
    """Every user's margin. `changed` is set when one has moved away from what was last solved."""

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
        *,
        cut_off: Container[str] = (),
        left_out: Container[str] = (),
        on_top_row: Container[str] = (),
    ) -> None:
        """Move the margins by what is new in one of the destination's reports.

        Args:
            news: Each user's packets and failures since the report before.
            made_s: When the report was made.
            target_loss: The share of packets that should fail.
            users: Those who have live estimates. Nobody else has a margin.
            cut_off: Users whose failures have a known cause that no margin mends.
            left_out: Users who are not in the schedule, perhaps because of their margins.
            on_top_row: Users who already send at the table's highest rate.
        """
        seconds = 0.0 if self._reported_s is None else max(made_s - self._reported_s, 0.0)
        self._reported_s = made_s
        for user in users:
            loop = self._loops.setdefault(user, _OuterLoop())
            loop.seconds += seconds
            if user in cut_off:
                loop.pause(_REJOIN_S if loop.working_s else 0.0)  # a newcomer follows no schedule either
            elif user in news and news[user].packets:
                loop.learn(news[user], target_loss, user in on_top_row)
            elif user in left_out:
                loop.release()  # no packet will show that the margin is too high
                loop.seconds = 0.0
            if abs(loop.margin_db - self.in_force_db.setdefault(user, 0.0)) >= _CHANGE_DB:
                self.changed = True

    def impose(self, margins_db: Mapping[str, float]) -> None:
        """Put these margins in place of all that has been learnt, as a replay does with the recorded ones."""
        self._loops = {user: _OuterLoop(margin_db, margin_db) for user, margin_db in margins_db.items()}
        self.changed = margins_db != self.in_force_db

    def take(self) -> dict[str, float]:
        """The margins to solve for. Later changes are measured from these."""
        self.in_force_db = {user: round(self._loops[user].margin_db, 2) for user in sorted(self._loops)}
        self.changed = False
        return self.in_force_db

    def forget(self, user: str) -> None:
        """Drop the margin of a user who has gone. If it comes back, it starts at 0."""
        self._loops.pop(user, None)


def users_on_top_row(schedule: Schedule, table: RateTable | None) -> set[str]:
    """The users whose every turn is at the table's highest rate."""
    if not table:
        return set()
    senders = {slot.tx for slot in schedule.slots if slot.tx}
    return senders - {slot.tx for slot in schedule.slots if slot.mcs != table.useful[-1].name}
