"""A user's radio behind the node agent. Put your hardware's calls in place of the two methods' bodies."""

import argparse
import contextlib
import random
from pathlib import Path

from relayd.protocol import Client, Link, Schedule, slot_times
from relayd.radio import NodeAgent


class MyRadio:
    """It makes its estimates up, and prints its slots whenever they change."""

    def __init__(self, node: str) -> None:
        self.node = node
        self.last_plan = ""

    def measure(self) -> list[Link]:
        """New estimates of this user's two links."""
        return [
            Link(self.node, "relay", snr_db=random.gauss(20, 0.1)),
            Link(self.node, "dest", snr_db=random.gauss(5, 0.1)),
        ]

    def run_frame(self, frame: int, schedule: Schedule | None) -> None:
        """A real radio queues a timed burst for each of its slots, at the rate `slot.mcs`."""
        times = slot_times(schedule, frame, self.node)
        if schedule is None or not times:
            self.last_plan = ""
            return
        offsets_us = [each.start_us - frame * schedule.frame_us for each in times]
        plan = f"send for {times[0].length_us} us, at {offsets_us} us into each"
        if plan != self.last_plan:
            print(f"from frame {frame}: {plan}", flush=True)
        self.last_plan = plan


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("node")
    parser.add_argument("--control", default="tcp://127.0.0.1:5570")
    parser.add_argument("--broadcast", default="tcp://127.0.0.1:5571")
    parser.add_argument("--key", type=Path)
    args = parser.parse_args()
    with (
        Client(args.control, args.broadcast, key_file=args.key) as client,
        contextlib.suppress(KeyboardInterrupt),
    ):
        NodeAgent(args.node, MyRadio(args.node), client).run()
