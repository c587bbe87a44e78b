"""What `relayd report` finds in a recording. The terminal, the JSON, the page and the plot all show this."""

from typing import Literal

from msgspec import Struct

from relayd.control.settings import Settings
from relayd.protocol.messages import Notice, Schedule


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
        notices: Oldest first. Of a kind that is very frequent, only the first and the last are listed.
        unlisted_notices: How many were left out for that reason.
        problems: A sentence for each user who fared badly, and for each flaw of the recording.
        settings: Those in force at the end.
        schedule: The last that was on the air with users in it while links were being reported.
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
