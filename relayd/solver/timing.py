"""Stages are given the monotonic time `until` which they may run."""

from time import monotonic


def share_of_time(share: float, until: float) -> float:
    """The monotonic time at which `share` of the time from now to `until` will have passed."""
    now = monotonic()
    return now + (until - now) * share
