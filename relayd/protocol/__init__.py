"""The wire protocol and a client for it. It needs neither numpy nor OR-Tools. See docs/protocol.md."""

from relayd.protocol.client import Client, NoReply
from relayd.protocol.codec import Refusal
from relayd.protocol.messages import Link, Schedule, Slot, Status

__all__ = ["Client", "Link", "NoReply", "Refusal", "Schedule", "Slot", "Status"]
