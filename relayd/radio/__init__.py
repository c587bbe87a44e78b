"""What a radio implements, and the agent that joins it to the daemon. See docs/own-radio.md."""

from relayd.radio.agent import NodeAgent
from relayd.radio.interfaces import CountsDelivery, CountsLateFrames, Radio

__all__ = ["CountsDelivery", "CountsLateFrames", "NodeAgent", "Radio"]
