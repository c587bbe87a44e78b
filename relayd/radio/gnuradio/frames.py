"""A schedule's slots, in the form that the blocks act on."""

from math import log2

from relayd.model.nodes import DEST, RELAY
from relayd.protocol.messages import Schedule, Slot
from relayd.protocol.timing import slot_times
from relayd.radio.gnuradio.blocks.wire import FrameSlots, TimedSlot


def frame_for(node: str, frame: int, schedule: Schedule | None) -> FrameSlots:
    """A user's own slots. The relay listens as well as forwards, so it gets all, as the destination does."""
    if schedule is None:
        return FrameSlots(frame, [])
    slots = []
    for start_us, length_us, position, slot in slot_times(schedule, frame, DEST if node == RELAY else node):
        timed = TimedSlot(
            slot=position,
            start_us=start_us,
            slot_us=length_us,
            own=slot.tx == node,
            tx=slot.tx,
            rate_bps=_bits_per_hz(slot, schedule) * (schedule.bandwidth_hz or 0),
            mcs=slot.mcs,
            snr_db=slot.snr_db,
        )
        if slot.relay:
            power_db = slot.relay.power_db or 0.0
            timed = timed._replace(forwards=slot.relay.user, action=slot.relay.action, power_db=power_db)
        slots.append(timed)
    return FrameSlots(frame, slots)


def _bits_per_hz(slot: Slot, schedule: Schedule) -> float:
    if schedule.mcs_bits_per_hz:
        return schedule.mcs_bits_per_hz.get(slot.mcs or "", 0.0)
    if slot.snr_db is None:
        return 0.0
    return log2(1 + 10 ** ((slot.snr_db - schedule.margin_db) / 10))
