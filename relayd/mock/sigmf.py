"""The destination's samples as a SigMF recording."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from relayd.mock.testbed import FrameRecord
from relayd.model.ladder import PACKET_SYMBOLS, PILOT_SYMBOLS
from relayd.model.nodes import DEST, RELAY
from relayd.protocol.messages import Slot


@contextmanager
def recording(path: Path) -> Iterator[Callable[[FrameRecord], None]]:
    """Give a function that records each frame as a capture, with an annotation for each slot."""
    stem = str(path).removesuffix(".sigmf-data").removesuffix(".sigmf-meta").removesuffix(".sigmf")
    header: dict[str, Any] = {
        "core:datatype": "cf32_le",
        "core:version": "1.2.0",
        "core:recorder": "relayd",
        "core:description": f"Mock destination, noise power 1. Each slot starts with {PILOT_SYMBOLS} pilots.",
    }
    captures: list[dict[str, Any]] = []
    annotations: list[dict[str, Any]] = []
    digest = hashlib.sha512()

    def add(record: FrameRecord) -> None:
        schedule = record.schedules.get(DEST)
        if not (schedule and schedule.slots):
            return
        if schedule.bandwidth_hz:
            header["core:sample_rate"] = schedule.bandwidth_hz
        when = datetime.fromtimestamp(record.unix_us / 1e6, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        captures.append({"core:sample_start": len(annotations) * PACKET_SYMBOLS, "core:datetime": when})
        for index, slot in enumerate(schedule.slots):
            annotations.append(
                {
                    "core:sample_start": len(annotations) * PACKET_SYMBOLS,
                    "core:sample_count": PACKET_SYMBOLS,
                    "core:label": slot.tx or (RELAY if slot.relay else "empty"),
                    "core:comment": f"schedule {schedule.seq}, slot {index}, {_described(slot)}",
                }
            )
        raw = record.frame.samples.astype("<c8").tobytes()
        data.write(raw)
        digest.update(raw)

    with open(f"{stem}.sigmf-data", "wb") as data, open(f"{stem}.sigmf-meta", "w") as meta:
        try:
            yield add
        finally:
            header["core:sha512"] = digest.hexdigest()
            json.dump({"global": header, "captures": captures, "annotations": annotations}, meta, indent=1)


def _described(slot: Slot) -> str:
    forward = slot.relay
    words = f"relay {forward.action} for {forward.user}" if forward else "relay silent"
    if forward and forward.power_db:
        words += f" at {forward.power_db:.1f} dB"
    return f"{words}, sent as {slot.mcs}" if slot.mcs else words
