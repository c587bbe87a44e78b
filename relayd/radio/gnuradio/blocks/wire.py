"""What the blocks and `relayd bridge` agree on.

To the bridge goes a serialised PMT tuple: the Unix time in microseconds, the running count of late frames,
and a report or nil. From the bridge comes `FRAMES_TOPIC`, followed by a frame as JSON: its number under
`frame`, and under `slots` a list of objects with the fields of `TimedSlot`.
"""

from __future__ import annotations

import json
from typing import NamedTuple

REPORTS, SCHEDULES = "tcp://127.0.0.1:5580", "tcp://127.0.0.1:5581"
FRAMES_TOPIC = b"frame/1 "
"""The number is the version of the format, so that old blocks never misread a new bridge."""
HEARTBEAT_S = 0.1
"""The blocks send at least this often."""


class TimedSlot(NamedTuple):
    """One slot of one frame.

    Attributes:
        slot: Its place in the frame, from 0.
        start_us: Its start in Unix time.
        slot_us: Its length, less the guard.
        own: Whether this node is the user who sends in it.
        tx: The user who sends.
        rate_bps: The rate at which that user may send while the slot lasts.
        mcs: The name of that rate, if the daemon has a rate table.
        snr_db: The SNR that is predicted for the turn.
        forwards: The user whom the relay forwards.
        action: How it does so.
        power_db: The relay's power, relative to its full power.
    """

    slot: int
    start_us: int
    slot_us: int
    own: bool
    tx: str | None = None
    rate_bps: float = 0.0
    mcs: str | None = None
    snr_db: float | None = None
    forwards: str | None = None
    action: str | None = None
    power_db: float | None = None


class FrameSlots(NamedTuple):
    """The slots of one frame that concern this node, in order."""

    frame: int
    slots: list[TimedSlot]


def encode_frame(frame: FrameSlots) -> bytes:
    """The frame as JSON."""
    return json.dumps({"frame": frame.frame, "slots": [slot._asdict() for slot in frame.slots]}).encode()


def decode_frame(data: bytes) -> FrameSlots:
    """The inverse of `encode_frame`. Fields that a later bridge has added are ignored."""
    fields = json.loads(data)
    slots = [TimedSlot(**{name: slot[name] for name in TimedSlot._fields}) for slot in fields["slots"]]
    return FrameSlots(fields["frame"], slots)
