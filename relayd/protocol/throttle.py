"""Warnings from code that runs in every frame."""

import logging
from math import inf
from time import monotonic

from relayd.errors import printable

_PAUSE_S = 10.0
_MAX_LENGTH = 500


class Throttle:
    """Logs the first warning of each kind at once, and then at most one in ten seconds."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._warned_s: dict[str, float] = {}

    def warn(self, kind: str, text: str) -> None:
        """`kind` is one of a few fixed words. `text` may quote anything."""
        now_s = monotonic()
        if now_s - self._warned_s.get(kind, -inf) >= _PAUSE_S:
            self._warned_s[kind] = now_s
            self._log.warning("%s", printable(text[:_MAX_LENGTH]))
