"""When each slot of a frame starts, and how long it lasts."""

from typing import NamedTuple

from relayd.model.nodes import DEST, RELAY
from relayd.protocol.messages import Schedule, Slot


class SlotTime(NamedTuple):
    """One slot of one frame.

    Attributes:
        start_us: When it starts, in microseconds of Unix time.
        length_us: How long a burst may last. The guard follows it.
        position: Its place in `schedule.slots`, from 0.
        slot: Who sends in it, at what rate, and what the relay does.
    """

    start_us: int
    length_us: int
    position: int
    slot: Slot

    @property
    def end_us(self) -> int:
        """When the burst must be over."""
        return self.start_us + self.length_us


def slot_times(schedule: Schedule | None, frame: int, node: str) -> list[SlotTime]:
    """A node's slots in one frame, in order.

    The slots share the frame, less `reserved_us` at its end. Starts are rounded down to whole microseconds,
    and all slots have one length, which leaves at least `guard_us` before the next.

    Args:
        schedule: The schedule that holds in this frame, as `Radio.run_frame` gets it. None is silence.
        frame: The frame's number. It starts `frame * schedule.frame_us` after the Unix epoch.
        node: A user gets the slots in which it sends, `relay` those in which it forwards, and `dest` every
            slot. The relay listens wherever a user sends, so it finds those times under `dest`.

    Returns:
        Nothing if the frame is outside the schedule's lease, or if the guard leaves no time.
    """
    if schedule is None or not schedule.slots:
        return []
    frame = int(frame)  # a narrow numpy integer would overflow
    if schedule.until_frame is not None and not schedule.start_frame <= frame < schedule.until_frame:
        return []
    count, shared_us = len(schedule.slots), schedule.frame_us - schedule.reserved_us
    length_us = shared_us // count - schedule.guard_us
    if length_us <= 0:
        return []
    return [
        SlotTime(frame * schedule.frame_us + position * shared_us // count, length_us, position, slot)
        for position, slot in enumerate(schedule.slots)
        if _takes_part(node, slot)
    ]


def _takes_part(node: str, slot: Slot) -> bool:
    if node == RELAY:
        return slot.relay is not None
    return node in (DEST, slot.tx)
