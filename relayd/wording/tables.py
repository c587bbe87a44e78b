"""The frame, the users and the nodes, as rows of text."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from relayd.formatting import UNKNOWN, decibels, duration, kilobytes, megabits, percent
from relayd.model import fairness
from relayd.model.nodes import DEST, RELAY, Pair
from relayd.protocol.messages import NodeState, Share, Slot, Status
from relayd.wording.minimum import promise_bps
from relayd.wording.sentences import links_db

_TROUBLES = {
    "quiet": "gone quiet",
    "fault": "reports a fault",
    "clock": "clock off",
    "late": "misses frames",
    "twice": "there twice",
    "left_out": "left out",
    "drops": "drops packets",
    "delivery": "gets too little",
}


class TextTable(NamedTuple):
    """Headings and rows of text. The first column is a name, and a heading may have a line break."""

    heads: list[str]
    rows: list[list[str]]


class UserRates(NamedTuple):
    """What one user was promised, and what is known of its deliveries and its queue.

    `satisfied` is whether it gets all that it offers, which an idle user does too.
    """

    promised_bps: float
    weight: float = 1.0
    delivered_bps: float | None = None
    packet_error_rate: float | None = None
    offered_bps: float | None = None
    waiting_bytes: int | None = None
    dropped_bytes: int | None = None
    satisfied: bool = False

    @property
    def rate_bps(self) -> float:
        """The delivered rate if it is known, and otherwise the promised one."""
        return self.promised_bps if self.delivered_bps is None else self.delivered_bps


Columns = dict[str, Callable[[str], str]]
"""Each column's head, with what gives a user's cell in it."""


def weakest_first(users: Mapping[str, UserRates]) -> list[str]:
    """The users' names, from the lowest rate over weight to the highest. The satisfied come last."""
    return fairness.weakest_first(
        {user: rates.rate_bps for user, rates in users.items()},
        {user: rates.weight for user, rates in users.items()},
        {
            user: min(rates.rate_bps, rates.offered_bps or 0)
            for user, rates in users.items()
            if rates.satisfied
        },
    )


def weakest(users: Mapping[str, UserRates]) -> str | None:
    """The user who gets the least for its weight, or None if nobody wants more than it gets."""
    return next((user for user in weakest_first(users) if not users[user].satisfied), None)


def is_weighted(users: Mapping[str, UserRates]) -> bool:
    """Whether any user has a weight other than 1."""
    return any(rates.weight != 1 for rates in users.values())


def table_of(users: Mapping[str, UserRates], columns: Columns) -> TextTable:
    """A row for each user, the weakest first."""
    rows = [[user, *(cell(user) for cell in columns.values())] for user in weakest_first(users)]
    return TextTable(["user", *columns], rows)


def rate_columns(users: Mapping[str, UserRates]) -> Columns:
    """The promised and the delivered rate. If no delivery is known, the promise is headed "predicted"."""
    columns: Columns = {}
    if is_weighted(users):
        columns["weight"] = lambda user: f"{users[user].weight:g}"
    if all(rates.delivered_bps is None for rates in users.values()):
        return columns | {"predicted\nMb/s": lambda user: megabits(users[user].promised_bps)}
    return columns | {
        "promised\nMb/s": lambda user: megabits(users[user].promised_bps),
        "delivered\nMb/s": lambda user: megabits(users[user].delivered_bps),
        "failed": lambda user: percent(users[user].packet_error_rate),
    }


def plan_columns(slots: Sequence[Slot], links_db: Mapping[Pair, float]) -> Columns:
    """Each user's two links, and its turns in the frame."""
    turns = Counter(slot.tx for slot in slots)
    return {
        "to dest\ndB": lambda user: decibels(links_db.get((user, DEST))),
        "to relay\ndB": lambda user: decibels(links_db.get((user, RELAY))),
        "turns": lambda user: str(turns[user]),
    }


def traffic_columns(users: Mapping[str, UserRates]) -> Columns:
    """What each user offers, has waiting and has dropped. A column with no values is left out."""
    columns: Columns = {
        "offered\nMb/s": lambda user: megabits(users[user].offered_bps),
        "waiting\nkB": lambda user: kilobytes(users[user].waiting_bytes),
        "dropped\nkB": lambda user: kilobytes(users[user].dropped_bytes),
        "wants\nmore": lambda user: _wants_more(users[user]),
    }
    return {head: cell for head, cell in columns.items() if any(cell(user) != UNKNOWN for user in users)}


def _wants_more(rates: UserRates) -> str:
    if rates.offered_bps is None:
        return UNKNOWN
    if not rates.satisfied:
        return "yes"
    return "no" if rates.offered_bps else "idle"


def live_rates(state: Status, left_out_too: bool = False) -> dict[str, UserRates]:
    """The scheduled users. A delivered rate is of the last few seconds, and so is the promise beside it."""
    shares = state.schedule.users
    if left_out_too:
        shares = shares | {user: Share(0.0, state.weights.get(user, 1.0)) for user in state.schedule.excluded}
    users = {}
    for user, share in shares.items():
        rates = UserRates(promise_bps(share), share.weight)
        if got := state.delivered.get(user):
            rates = UserRates(got.predicted_rate_bps, share.weight, got.goodput_bps, got.packet_error_rate)
        if traffic := state.traffic.get(user):
            rates = rates._replace(
                offered_bps=traffic.offered_bps,
                waiting_bytes=traffic.waiting_bytes,
                dropped_bytes=traffic.dropped_bytes,
                satisfied=traffic.satisfied,
            )
        users[user] = rates
    return users


def link_columns(state: Status) -> Columns:
    """Each user's links, its turns, its own margin if it has one, and the age of its oldest estimate."""
    oldest_ms: dict[str, int] = {}
    for link in state.links:
        oldest_ms[link.tx] = max(link.age_ms, oldest_ms.get(link.tx, 0))
    columns = plan_columns(state.schedule.slots, links_db(state))
    if state.user_margins_db:
        columns["margin\ndB"] = lambda user: decibels(state.user_margins_db.get(user))
    columns["age ms"] = lambda user: str(oldest_ms.get(user, UNKNOWN))
    return columns


def health(troubles: Iterable[str]) -> str:
    """Kinds of trouble as a table shows them, such as "clock off, misses frames"."""
    return ", ".join(_TROUBLES.get(kind, kind) for kind in troubles)


def nodes(state: Status) -> TextTable:
    """Each node that reports, with those in trouble first."""

    def row(name: str, node: NodeState) -> list[str]:
        return [
            name,
            health(node.trouble) or ("lagging" if name in state.lagging else "ok"),
            duration(node.heard_ms / 1000),
            UNKNOWN if node.following is None else str(node.following or "none"),
            UNKNOWN if node.clock_offset_us is None else f"{node.clock_offset_us / 1000:+z.1f}",
            UNKNOWN if node.late_frames is None else str(node.late_frames),
        ]

    troubled_first = sorted(state.nodes, key=lambda name: not state.nodes[name].trouble)
    return TextTable(
        ["node", "health", "silent\nfor", "follows\nschedule", "clock\noffset ms", "late\nframes"],
        [row(name, state.nodes[name]) for name in troubled_first],
    )


class SlotLabels(NamedTuple):
    """The labels of one slot. A label that does not apply is empty.

    Attributes:
        user: Who sends.
        rate: The sender's row of the rate table.
        action: How the relay forwards the turn of the slot before.
        forwarded: Whose turn that is.
        power: The relay's power, relative to its full power.
    """

    user: str
    rate: str
    action: str = ""
    forwarded: str = ""
    power: str = ""


def frame(slots: Iterable[Slot]) -> list[SlotLabels]:
    """The labels of each slot."""
    labelled = []
    for slot in slots:
        labels = SlotLabels(slot.tx or "", slot.mcs or "")
        if slot.relay:
            power = "full" if slot.relay.power_db is None else f"{slot.relay.power_db:z.1f} dB"
            labels = labels._replace(action=slot.relay.action, forwarded=slot.relay.user, power=power)
        labelled.append(labels)
    return labelled
