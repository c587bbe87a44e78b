"""The kinds of trouble, and their order: causes come before their effects."""

from typing import NamedTuple

from relayd.model.nodes import DEST, RELAY

KINDS: dict[str, str | None] = {
    "stall": None,
    "lag": "the daemon is no longer behind",
    "clock_step": None,
    "daemon_clock": "the daemon's clock is no longer off",
    "scheduler": "the scheduler no longer fails",
    "quiet": "{} is no longer quiet",
    "fault": "{} no longer reports a fault",
    "twice": "{} is no longer there twice",
    "clock": "the clock of {} is no longer off",
    "late": "{} no longer misses frames",
    "left_out": "{} is no longer left out",
    "drops": "{} no longer drops packets",
    "delivery": "{} no longer gets far less than promised",
}
"""Each kind, causes first, with the sentence for its end. One without is over by the time it is noticed."""
NODE_KINDS = ("quiet", "fault", "twice", "clock", "late")
"""The kinds that are faults of a node itself, which `NodeState.trouble` lists."""
_PLACES = {kind: place for place, kind in enumerate(KINDS)}


class Trouble(NamedTuple):
    """One thing that is wrong. `node` is None if it is the daemon's own, and `kind` is one of `KINDS`."""

    node: str | None
    kind: str


class Finding(NamedTuple):
    """The sentence that names a trouble, and when on the steady clock it began."""

    text: str
    began_s: float


def cause_rank(node: str | None, kind: str | None) -> tuple[int, bool]:
    """A sort key that puts causes first. Within a kind, the relay and the destination come before users.

    >>> troubles = [("ue1", "delivery"), ("ue2", "quiet"), ("relay", "quiet"), (None, "lag")]
    >>> sorted(troubles, key=lambda trouble: cause_rank(*trouble))
    [(None, 'lag'), ('relay', 'quiet'), ('ue2', 'quiet'), ('ue1', 'delivery')]
    """
    return _PLACES.get(kind or "", len(KINDS)), node not in (None, RELAY, DEST)
