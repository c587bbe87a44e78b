"""Runs a testbed by the clock."""

import logging
import time
from collections.abc import Iterator
from threading import Event

from relayd.mock.tally import Tally
from relayd.mock.testbed import FrameRecord, Testbed

log = logging.getLogger(__name__)
_MAX_LAG_US = 250_000
"""A stall shorter than this is made up for. After a longer one, frames are skipped."""
_WARN_EVERY_S = 60


def run(testbed: Testbed, tally: Tally, seconds: float, stop: Event) -> Iterator[FrameRecord]:
    """Work out each frame as it begins, for `seconds` or until `stop` is set."""
    began_s, warn_s = time.monotonic(), 0.0
    start_us = began_us = 0
    while True:
        frame_us = testbed.frame_us
        time_s, now_us = time.monotonic() - began_s, time.time_ns() // 1000
        last_began_us, began_us = began_us, now_us - int(1e6 * time_s)
        if abs(began_us - last_began_us) > _MAX_LAG_US:  # the start, or a step of the wall clock
            start_us = now_us
        elif now_us - start_us > _MAX_LAG_US + frame_us:
            tally.counts["skipped_frames"] += (now_us - start_us) // frame_us
            start_us = now_us
            if time_s >= warn_s:
                warn_s = time_s + _WARN_EVERY_S
                log.warning(
                    "the mock is the limit: this computer cannot keep up with frames of %d us, so some are "
                    "skipped; raise frame_us",
                    frame_us,
                )
        start_us = (start_us // frame_us + 1) * frame_us
        wait_s = (start_us - now_us) / 1e6
        if time_s + wait_s >= seconds or stop.wait(max(0, wait_s)):
            return
        record = testbed.step(start_us, time_s + wait_s)
        tally.add(record)
        yield record
