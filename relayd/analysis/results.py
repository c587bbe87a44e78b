"""What `report` and `replay` find in a recording. Their JSON is these types."""

from collections.abc import Mapping
from typing import Any, Literal

from msgspec import Struct, structs

from relayd.control.settings.types import Settings
from relayd.model.fairness import weakest_bps
from relayd.protocol.messages import Notice, Schedule


class UserSummary(Struct, frozen=True):
    """What one user got, over the time in which the daemon knew of it.

    Attributes:
        predicted_rate_bps: The mean of what the schedules on the air promised it, in `measured_s` if any.
        goodput_bps: The mean of what arrived. None if the destination reported no totals in that time.
        packet_error_rate: The share of its packets that failed. None if there was no packet.
        packets: The packets that the destination expected.
        failed: Those that did not arrive whole.
        bytes: The payload that arrived.
        seconds: How long the daemon knew of it.
        measured_s: The part of that time which the destination's totals cover.
        off_air_s: The time between its first and its last appearance in which no schedule on the air had a
            rate for it. Waiting for a turn does not count.
        silent_s: The time in which it had a rate and data, and nothing arrived for a second or more.
        weight: Its last weight.
        offered_bps: The mean of what it handed to its radio. None if it reported no queue.
        dropped_bytes: What its queue gave up. None likewise.
        satisfied: Whether it got all that it offered, as an idle user does too.
    """

    predicted_rate_bps: float
    goodput_bps: float | None
    packet_error_rate: float | None
    packets: int
    failed: int
    bytes: int
    seconds: float
    measured_s: float
    off_air_s: float
    silent_s: float
    weight: float
    offered_bps: float | None
    dropped_bytes: int | None
    satisfied: bool


def lowest_bps(rates_bps: Mapping[str, float], users: Mapping[str, UserSummary]) -> float:
    """The lowest of these users' rates, without weights. A satisfied user counts only if all are."""
    met_bps = {
        name: rates_bps[name] if users[name].offered_bps else 0 for name in rates_bps if users[name].satisfied
    }
    return weakest_bps(rates_bps, demands_bps=met_bps)


class TroubleSummary(Struct, frozen=True):
    """One kind of trouble of one node, or with no `node` of the daemon.

    Attributes:
        text: What the daemon said of its first spell.
        first_unix_us: When that began, which may be before the selection.
        spells: How often it began.
        seconds: How long it lasted in all, within the selection.
    """

    node: str | None
    kind: str
    text: str
    first_unix_us: int
    spells: int
    seconds: float


class RunSummary(Struct, frozen=True):
    """The selected part of one life of the daemon. 0.1.0 did not record its `version`."""

    run: str
    version: str | None
    start_unix_us: int
    seconds: float


class Summary(Struct, frozen=True):
    """A recording, summed up.

    Attributes:
        start_unix_us: When the selection begins.
        end_unix_us: When it ends.
        seconds: Its length, without the times in which the daemon was down for longer than `hold_ms`.
        runs: Each life of the daemon, oldest first.
        rates: "delivered" if the destination reported totals, and otherwise "predicted".
        min_predicted_rate_bps: The lowest of the users' mean promises, by `lowest_bps`.
        min_goodput_bps: The lowest of their goodputs, or None.
        users: By name.
        notices: Oldest first. Of a kind that is very frequent, only the first and the last are listed.
        unlisted_notices: How many were left out for that reason.
        problems: Sentences on the troubles, on the users who fared badly, and on flaws of the recording.
        settings: Those in force at the end.
        schedule: The last that was on the air with users in it while links were being reported.
        first_settings: Those in force at the start.
        settings_changes: How often they changed.
        schedulers_s: How long the frames of each scheduler were on the air.
        troubles: Causes first.
        notice_times_us: The notices' dates as they would be if the wall clock had never been set.
    """

    start_unix_us: int
    end_unix_us: int
    seconds: float
    runs: list[RunSummary]
    rates: Literal["delivered", "predicted"]
    min_predicted_rate_bps: float
    min_goodput_bps: float | None
    users: dict[str, UserSummary]
    notices: list[Notice]
    unlisted_notices: int
    problems: list[str]
    settings: Settings
    schedule: Schedule | None
    first_settings: Settings
    settings_changes: int
    schedulers_s: dict[str, float]
    troubles: list[TroubleSummary]
    notice_times_us: list[int]

    def charted_notices(self) -> list[Notice]:
        """The notices, dated for the time axis of the `History` that was filled with this summary."""
        dated = zip(self.notices, self.notice_times_us, strict=True)
        return [structs.replace(notice, unix_us=time_us) for notice, time_us in dated]


class Scores(Struct, frozen=True):
    """How the recorded schedules, or those of a replay, suit the recorded estimates.

    Attributes:
        schedules: How many there were.
        mean_users: The mean number of users in them.
        mean_min_rate_bps: The mean over time of the minimum rate, on each moment's estimates. If
            `ReplayResult.over_time`, it is the lowest of the users' mean rates instead.
        min_carried_bps: The lowest of the users' mean rates over their weights, when each turn is judged on
            estimates that came while it was on the air, and one that fails carries nothing.
        failed_turn_share: The share of turns that fail so. Both are None if no such estimates came.
        schedulers_s: How long the frames of each scheduler held.
    """

    schedules: int
    mean_users: float
    mean_min_rate_bps: float
    min_carried_bps: float | None
    failed_turn_share: float | None
    schedulers_s: dict[str, float]


class ReplayResult(Struct, frozen=True):
    """A recording beside its replay.

    Attributes:
        seconds: The time in which either had users.
        reports: How many were replayed.
        changes: The settings that were tried.
        recorded: The scores of the recorded schedules.
        replayed: Those of the new ones.
        ratio: The replay's `mean_min_rate_bps` over the recorded one.
        carried_ratio: The same for `min_carried_bps`.
        notes: Sentences on settings that a replay cannot try.
        over_time: Whether either side had users wait for their turns, so that single frames say nothing.
        weighted: Whether any user had a weight other than 1, by which its rate is then divided.
    """

    seconds: float
    reports: int
    changes: dict[str, Any]
    recorded: Scores
    replayed: Scores
    ratio: float | None
    carried_ratio: float | None
    notes: list[str]
    over_time: bool
    weighted: bool
