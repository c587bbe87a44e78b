"""What `relayd report` finds in a recording. The terminal, the JSON, the page and the plot all show this."""

from typing import Literal

from msgspec import Struct

from relayd.control.settings import Settings
from relayd.protocol.messages import NoticeKind, Schedule

Points = list[float | None]
"""A value for each of `Series.time_s`, or None where there is nothing to say."""
EventKind = NoticeKind | Literal["gap", "thinned"]


class UserSummary(Struct, frozen=True):
    """What one user got, over the time in which the daemon knew of it.

    Attributes:
        predicted_rate_bps: The mean of what the schedules on the air promised it.
        goodput_bps: The mean of what arrived. None if the destination reported no totals in that time.
        packet_error_rate: The share of its packets that failed. None if there was no packet.
        packets: The packets that the destination expected.
        failed: Those that did not arrive whole.
        bytes: The payload that arrived.
        seconds: How long the daemon knew of it.
        off_air_s: The part of that time in which it was promised nothing.
        silent_s: The part in which it was promised a rate, and nothing arrived for a second or more.
        weight: Its last weight.
    """

    predicted_rate_bps: float
    goodput_bps: float | None
    packet_error_rate: float | None
    packets: int
    failed: int
    bytes: int
    seconds: float
    off_air_s: float
    silent_s: float
    weight: float


class RunSummary(Struct, frozen=True):
    """The selected part of one life of the daemon. Old journals do not give the `version`."""

    run: str
    version: str | None
    start_unix_us: int
    seconds: float


class ReportedEvent(Struct, frozen=True):
    """A notice, or a flaw of the recording, with its place `time_s` on the axis of the series."""

    time_s: float
    unix_us: int
    kind: EventKind
    text: str
    node: str | None = None
    trouble: str | None = None


class UserSeries(Struct, frozen=True):
    """One user over time. Each point is the mean of a step; the lowest values keep short outages visible.

    Attributes:
        predicted_rate_bps: What it was promised.
        lowest_predicted_rate_bps: The lowest promise at any moment of the step. 0 is time off the air.
        goodput_bps: What arrived.
        lowest_goodput_bps: The lowest goodput in any second or so of the step.
        to_dest_db: The SNR of its link to the destination.
        to_relay_db: The SNR of its link to the relay.
    """

    predicted_rate_bps: Points
    lowest_predicted_rate_bps: Points
    goodput_bps: Points
    lowest_goodput_bps: Points
    to_dest_db: Points
    to_relay_db: Points


class Series(Struct, frozen=True):
    """The recording in equal steps: at most 2,000 of them, and fewer the more users there are.

    Attributes:
        step_s: The length of a step.
        time_s: The middle of each step, in seconds after `Summary.start_unix_us`.
        users: By name.
        relay_to_dest_db: The SNR of the relay's link to the destination.
        self_interference_db: What the relay hears of itself, over its noise.
        senders: For each step, the `tx` of each slot of one frame in it.
    """

    step_s: float
    time_s: list[float]
    users: dict[str, UserSeries]
    relay_to_dest_db: Points
    self_interference_db: Points
    senders: list[list[str | None]]


class Summary(Struct, frozen=True):
    """A recording, summed up.

    Attributes:
        start_unix_us: When the selection begins.
        end_unix_us: When it ends.
        seconds: Its length, without the times in which nothing was on the air for want of a daemon.
        runs: Each life of the daemon, oldest first.
        rates: "delivered" if the destination reported totals, and otherwise "predicted".
        min_predicted_rate_bps: The lowest of the users' mean promises.
        min_goodput_bps: The lowest of their goodputs, or None.
        users: By name.
        events: Oldest first. Of a kind that is very frequent, only the first and the last are listed.
        event_counts: How many there were of each kind, listed or not.
        problems: A sentence for each user who fared badly, and for each flaw of the recording.
        settings: Those in force at the end.
        schedule: The last that was on the air with users in it while links were being reported.
        direct_bps: The minimum rate of its users without the relay, on the last estimates.
        half_duplex_bps: The same with a half-duplex relay.
        series: Only if it was asked for.
    """

    start_unix_us: int
    end_unix_us: int
    seconds: float
    runs: list[RunSummary]
    rates: Literal["delivered", "predicted"]
    min_predicted_rate_bps: float
    min_goodput_bps: float | None
    users: dict[str, UserSummary]
    events: list[ReportedEvent]
    event_counts: dict[str, int]
    problems: list[str]
    settings: Settings
    schedule: Schedule | None
    direct_bps: float | None = None
    half_duplex_bps: float | None = None
    series: Series | None = None
