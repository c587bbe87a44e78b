"""The time, which everything in this package takes as an argument."""

from typing import NamedTuple


class Now(NamedTuple):
    """One moment on both clocks."""

    s: float
    """On a clock that never steps. Every lifetime is measured on it."""
    unix_us: int
    """Only frame numbers, dates and the nodes' clocks are measured on this one."""
