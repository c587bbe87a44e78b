"""What a radio implements, and the agent that joins it to the daemon. See docs/own-radio.md."""

from relayd.radio.agent import NodeAgent
from relayd.radio.interfaces import CountsDelivery, CountsLateFrames, HasQueue, KnowsFaults, Radio

__all__ = ["CountsDelivery", "CountsLateFrames", "HasQueue", "KnowsFaults", "NodeAgent", "Radio"]
