"""A user's radio behind the node agent. Put your hardware's calls in place of the two methods' bodies."""

import argparse
import contextlib
import random
from pathlib import Path

from relayd.protocol import Client, Link, Schedule
from relayd.radio import NodeAgent


class MyRadio:
    def __init__(self, node: str) -> None:
        self.node = node
        self.slots: list[int] | None = None

    def measure(self) -> list[Link]:
        return [
            Link(self.node, "relay", snr_db=random.gauss(20, 0.1)),
            Link(self.node, "dest", snr_db=random.gauss(5, 0.1)),
        ]

    def run_frame(self, frame: int, schedule: Schedule | None) -> None:
        slots = (
            [index for index, slot in enumerate(schedule.slots) if slot.tx == self.node] if schedule else []
        )
        if schedule and slots and slots != self.slots:
            slot_us = schedule.frame_us / len(schedule.slots)
            starts_us = [round(index * slot_us) for index in slots]
            print(f"from frame {frame}: send for {slot_us:.0f} us, at {starts_us} us into each", flush=True)
        self.slots = slots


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
