"""Joins a user's queue to its turns on the air: a turn's samples decide the fate of all its bytes."""

from collections.abc import Sequence
from typing import NamedTuple

from relayd.control.scheduling.demand import UserQueue
from relayd.mock.phy.air import Packet
from relayd.protocol.messages import Schedule
from relayd.traffic.codel import MAX_PACKETS, Offered
from relayd.traffic.receiver import Receiver
from relayd.traffic.sender import Sender


class FlowRecord(NamedTuple):
    """One user's traffic in one frame."""

    offered_bytes: int
    dropped_bytes: int
    waiting_bytes: int
    """At the frame's end."""
    had_data: bool
    """At its start."""
    is_backlogged: bool
    """Whether its queue does not drain, by the daemon's own rule."""
    stuck_bytes: int
    arrived: list[bytes]
    delays_s: list[float]
    """From when each packet was offered to the frame's end, when the destination has decoded it."""
    offered_packets: int

    @property
    def arrived_bytes(self) -> int:
        """The size of the packets that arrived."""
        return sum(map(len, self.arrived))

    @property
    def limited(self) -> bool:
        """Whether more packets came than the queue holds, and the turns had room for more than it held."""
        return self.offered_packets > MAX_PACKETS and not self.waiting_bytes


class Flow:
    """The traffic of one user, from when it boots."""

    def __init__(self, session: int, time_s: float) -> None:
        self.sender = Sender(session)
        self._before = self.sender.queue()
        self._offered_packets = 0
        self._watched = UserQueue(self._before, time_s)

    def offer(self, packets: Sequence[Offered], time_s: float, frame_s: float) -> None:
        """Begin a frame, with the packets that have come since the last."""
        self._before, self._offered_packets = self.sender.queue(), len(packets)
        for packet in packets:
            self.sender.offer(packet.data, packet.time_s)
        self._watched.add(self.sender.queue(), time_s, frame_s)

    def carry(
        self, turns: Sequence[Packet], schedule: Schedule | None, receiver: Receiver, time_s: float
    ) -> FlowRecord:
        """Fill the turns that the user sent under `schedule`, and mark those that stay empty as padding.

        All are acknowledged at the frame's end, so what failed is sent again in the next frame.
        """
        sender, had_data = self.sender, self.sender.queue().waiting_bytes > 0
        arrived: list[bytes] = []
        delays_s: list[float] = []
        if schedule:
            frame_s = schedule.frame_us / 1e6
            sizes = (int(turn.capacity_bps(schedule) * frame_s / 8) for turn in turns)
            blocks = [sender.pack(size, time_s, frame_s) for size in sizes]
            for turn, block in zip(turns, blocks, strict=True):
                turn.is_padding = block is None
                if block and turn.arrived:
                    arrived += receiver.unpack(block.data)
                if block:
                    # In real time, `time_s` goes back a little when the host's clock is set.
                    offered_s = sender.acknowledge(block, turn.arrived)
                    delays_s += [max(time_s - each, 0.0) + frame_s for each in offered_s]
        after = sender.queue()
        return FlowRecord(
            offered_bytes=after.offered_bytes - self._before.offered_bytes,
            dropped_bytes=after.dropped_bytes - self._before.dropped_bytes,
            waiting_bytes=after.waiting_bytes,
            had_data=had_data,
            is_backlogged=self._watched.is_backlogged(),
            stuck_bytes=self._watched.stuck_bytes(),
            arrived=arrived,
            delays_s=delays_s,
            offered_packets=self._offered_packets,
        )
