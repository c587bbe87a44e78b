"""A plan's turns as a schedule's slots, and back."""

from collections.abc import Sequence

from relayd.model.network import Turn, to_db
from relayd.protocol.messages import Forward, Slot


def slots_of(turns: Sequence[Turn], snrs: Sequence[float]) -> list[Slot]:
    slots, forward = [], None
    for (user, action), snr in zip(turns, snrs, strict=True):
        slots.append(Slot(user, forward, to_db(snr)))
        forward = None if action == "direct" else Forward(user, action)
    return [*slots, Slot(None, forward)] if forward else slots


def turns_of(slots: Sequence[Slot]) -> list[Turn]:
    forwards = [*(slot.relay for slot in slots[1:]), None]
    return [
        Turn(slot.tx, forward.action if forward else "direct")
        for slot, forward in zip(slots, forwards, strict=False)
        if slot.tx is not None
    ]
