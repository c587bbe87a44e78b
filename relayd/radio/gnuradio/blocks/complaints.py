"""Warnings about faults that can recur in every frame. The blocks cannot import relayd's `Throttle`."""

from __future__ import annotations

import logging
import time

_REPEAT_S = 5.0
"""Often enough to show that a fault lasts, and seldom enough to leave a terminal readable."""


class Complaints:
    """Logs the first warning of each kind at once, and then one every few seconds."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._quiet_until_s: dict[str, float] = {}

    def warn(self, template: str, *values: object) -> None:
        """As `Logger.warning`. The template is the kind."""
        now_s = time.monotonic()
        if now_s >= self._quiet_until_s.get(template, now_s):
            self._quiet_until_s[template] = now_s + _REPEAT_S
            self._log.warning(template, *values)
