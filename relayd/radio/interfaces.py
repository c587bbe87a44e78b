"""The methods that the node agent calls on a radio: two that it must have, and others that it may."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from relayd.protocol.messages import Delivered, Link, Queue, Schedule


class Radio(Protocol):
    """A backend. Both calls are made once a frame, and must return well within one."""

    def measure(self) -> Sequence[Link]:
        """New estimates of links that this node is an end of, if there are any.

        A level of `-inf` is an unheard link. A link with NaN, or any other that the daemon would refuse, is
        skipped with a warning.
        """

    def run_frame(self, frame: int, schedule: Schedule | None) -> None:
        """Prepare one frame. `relayd.protocol.slot_times` gives the node's times in it.

        Args:
            frame: The frame's number. It starts `frame * schedule.frame_us` after the Unix epoch.
            schedule: What to follow in this frame and no other, or None for silence.
        """


class CountsDelivery(Protocol):
    """The destination's radio, if it counts what arrives."""

    def delivered(self) -> Mapping[str, Delivered] | None:
        """The running totals for each user.

        It is called about ten times a second and on leaving, and what it returns is sent at once.
        """


class CountsLateFrames(Protocol):
    """A radio that can miss a frame after it was handed over, as a device with late bursts does."""

    def late_frames(self) -> int:
        """A running count of those frames. The agent adds it to its own."""


class HasQueue(Protocol):
    """A user's radio, if it knows how much it has to send."""

    def queue(self) -> Queue | None:
        """The state of its queue now. It is called in every frame. None means that it always has data."""


class KnowsFaults(Protocol):
    """A radio that can tell when it does not work."""

    def fault(self) -> str | None:
        """What is wrong now, such as "its sink has stopped taking samples". It is called in every frame."""
