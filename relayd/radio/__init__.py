"""What a radio implements, and the agent that joins it to the daemon. See docs/own-radio.md."""

from relayd.radio.agent import NodeAgent, Radio

__all__ = ["NodeAgent", "Radio"]
