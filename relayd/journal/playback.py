"""Follows a recording on a steady clock: the time between its events, and the schedules on the air."""

from typing import TypeVar

from relayd.control.settings.types import Settings
from relayd.journal.reader import Entry
from relayd.protocol.messages import Notice, Schedule
from relayd.protocol.on_air import OnAir, start_us, until_us

T = TypeVar("T")


def elapsed_us(last: Entry, entry: Entry) -> int:
    """The time between two events. Within a run it is right even if the wall clock was set."""
    if entry.run == last.run:
        return max(entry.uptime_us - last.uptime_us, 0)
    return max(entry.unix_us - last.unix_us, 0)


def stalled_us(entry: Entry) -> int:
    """How long the daemon had stood still just before this event."""
    body = entry.body
    if isinstance(body, Notice) and body.trouble == "stall" and body.began_us is not None:
        return max(body.unix_us - body.began_us, 0)
    return 0


def lifetime_us(settings: Settings) -> int:
    """How long radios follow a schedule that is not repeated."""
    return 1000 * min(settings.lease_ms or settings.hold_ms, settings.hold_ms)


def broadcast(
    air: OnAir[T], item: T, schedule: Schedule, unix_us: int, now_us: int, settings: Settings
) -> None:
    """Add a schedule that went out at `unix_us` by the daemon's clock, and at `now_us` by that of `air`.

    Only first broadcasts are recorded, so the caller must `renew` it for as long as the daemon ran.
    """
    lease_us = min(until_us(schedule) - unix_us, lifetime_us(settings))
    if lease_us <= 0:  # it is recorded late, as what was in force before a selection or a gap
        lease_us = lifetime_us(settings)
    air.add(item, now_us + max(start_us(schedule) - unix_us, 0), now_us + lease_us, sent_us=now_us)
