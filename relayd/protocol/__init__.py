"""The wire protocol and a client for it. It needs neither numpy nor OR-Tools. See docs/protocol.md."""

from typing import TYPE_CHECKING

from relayd.lazy import lazy_names
from relayd.protocol.codec import Refusal
from relayd.protocol.messages import Delivered, Link, Queue, Schedule, Slot, Status
from relayd.protocol.timing import SlotTime, slot_times

if TYPE_CHECKING:
    from relayd.protocol.client import Client, NoReply

__all__ = [
    "Client",
    "Delivered",
    "Link",
    "NoReply",
    "Queue",
    "Refusal",
    "Schedule",
    "Slot",
    "SlotTime",
    "Status",
    "slot_times",
]

# Loaded on first use, so that the controller can have the messages without ZeroMQ.
__getattr__, __dir__ = lazy_names(__name__, {"Client": "client", "NoReply": "client"})
