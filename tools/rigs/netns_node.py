"""One node of tools/netns.py: the real agent around a radio that only notes when it would send.

It reads its `Faults` as lines of JSON, and runs until its input ends. Then it prints its `Frame`s.
"""

import logging
import sys
import time
from random import Random
from threading import Event, Thread
from typing import NamedTuple

import msgspec

from relayd.model.nodes import DEST, RELAY
from relayd.protocol import Client, Link, Schedule, slot_times
from relayd.radio import NodeAgent

_MEASURE_S = 0.05
_DRIFT_DB = 1.0
"""How far a link moves from one estimate to the next."""
_MEMORY = 0.95
"""The share of its distance from its mean that a link keeps, so that it stays within about 3 dB."""


class Faults(NamedTuple):
    """What is wrong with the node itself."""

    clock_error_us: int = 0
    callback_us: int = 0
    measures: bool = True


class Frame(NamedTuple):
    """What the radio did in one frame. The bursts' starts and ends are in true time."""

    number: int
    schedule: str | None
    bursts_us: list[tuple[int, int]]
    scheduler: str | None


class NotingRadio:
    """A user measures its own two links, and the destination the relay's."""

    def __init__(self, node: str, seed: str) -> None:
        self.faults = Faults()
        self.frames: list[Frame] = []
        self._node, self._rng = node, Random(seed)
        self._measure_s = 0.0
        self._means_db: dict[tuple[str, str], float] = {}
        if node == DEST:
            self._means_db[RELAY, DEST] = 18
        elif node != RELAY:
            self._means_db[node, DEST] = self._rng.uniform(3, 12)
            self._means_db[node, RELAY] = self._rng.uniform(12, 22)
        self._drifts_db = dict.fromkeys(self._means_db, 0.0)

    def clock_us(self) -> int:
        """The node's own idea of the time."""
        return time.time_ns() // 1000 + self.faults.clock_error_us

    def measure(self) -> list[Link]:
        """Twenty estimates a second of each link."""
        if time.monotonic() < self._measure_s or not self.faults.measures:
            return []
        self._measure_s = time.monotonic() + _MEASURE_S
        for pair, drift_db in self._drifts_db.items():
            self._drifts_db[pair] = _MEMORY * drift_db + self._rng.gauss(0, _DRIFT_DB)
        return [Link(*pair, mean_db + self._drifts_db[pair]) for pair, mean_db in self._means_db.items()]

    def run_frame(self, frame: int, schedule: Schedule | None) -> None:
        """Note the frame."""
        error_us = self.faults.clock_error_us
        times = slot_times(schedule, frame, self._node)
        bursts_us = [(each.start_us - error_us, each.end_us - error_us) for each in times]
        if schedule:
            self.frames.append(Frame(frame, f"{schedule.run}/{schedule.seq}", bursts_us, schedule.scheduler))
        else:
            self.frames.append(Frame(frame, None, [], None))
        if self.faults.callback_us:
            time.sleep(self.faults.callback_us / 1e6)


def main(node: str, seed: str, control: str, broadcast: str, key_file: str) -> None:
    """Run the node."""
    logging.disable()  # the faults are known
    radio, stop = NotingRadio(node, seed), Event()

    def obey() -> None:
        for line in sys.stdin:
            radio.faults = msgspec.json.decode(line, type=Faults)
        stop.set()

    Thread(target=obey, daemon=True).start()
    with Client(control, broadcast, key_file=key_file) as client:
        print("ready", flush=True)
        NodeAgent(node, radio, client, clock_us=radio.clock_us).run(stop)
    sys.stdout.buffer.write(msgspec.json.encode(radio.frames))


if __name__ == "__main__":
    main(*sys.argv[1:])
