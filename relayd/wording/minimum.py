"""A minimum rate in words: whose it is, how good it is, and its gain over the baselines."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from relayd.formatting import duration, listed, megabits
from relayd.model.fairness import DEMAND_MET, weakest_bps
from relayd.model.nodes import DEST, LOWEST_DB, RELAY, Pair
from relayd.protocol.messages import Schedule, Share, Status
from relayd.protocol.settings import DEFAULT_SCHEDULER

WEIGHTED = "for a weight of 1"
"""Follows a minimum that is of each user's rate over its weight."""
BUSY = "among the users who want more"
"""Follows a minimum that passes over the users whose demand is met."""
NO_HALF_DUPLEX = "with a half-duplex relay, some user would get nothing"
NO_RELAY = "there is no gain to compare, since the relay is not working"
ALL_MET = "Every user is promised all that it asks for"
ONLY_OVER_TIME = "users wait for their turns, so a gain shows only over time: see relayd compare"
_RELAY_DOWN = {"quiet", "fault"}
"""With these troubles the relay forwards nothing, although its estimates may still be live."""


class Minimum(NamedTuple):
    """The lowest promised rate.

    Attributes:
        rate_bps: The rate.
        scope: What it is the minimum of, if not simply of the users' rates in one frame.
        remark: How it stands to the bound.
    """

    rate_bps: float
    scope: str
    remark: str

    def sentence(self) -> str:
        """All three, as the terminal shows them."""
        return f"Minimum rate {megabits(self.rate_bps)} Mb/s {self.scope}".rstrip() + f", {self.remark}"


def promise_bps(share: Share) -> float:
    """What a user can count on: with `fairness_ms` its mean over the window, and otherwise this frame's."""
    return share.rate_bps if share.window_bps is None else share.window_bps


def min_promise_bps(schedule: Schedule) -> float:
    """The schedule's minimum, or with `fairness_ms` that of the promises over the window."""
    shares = schedule.users
    if all(share.window_bps is None for share in shares.values()):
        return schedule.min_rate_bps
    promises = {user: promise_bps(share) for user, share in shares.items()}
    demands = {user: promises[user] for user, share in shares.items() if _is_met(share)}
    return weakest_bps(promises, {user: share.weight for user, share in shares.items()}, demands)


def has_waiting_users(schedule: Schedule) -> bool:
    """Whether users take turns across frames: under `fairness_ms`, or since a scheduler passes some over.

    One frame's minimum then says nothing, and the baselines are of one frame.
    """
    senders = {slot.tx for slot in schedule.slots}
    return any(
        share.window_bps is not None or (user not in senders and share.demand_bps is None)
        for user, share in schedule.users.items()
    )


def proof(rate_bps: float, bound_bps: float, optimal: bool, scheduler: str = DEFAULT_SCHEDULER) -> str:
    """How a minimum rate stands to its bound. Only the default scheduler aims at that bound."""
    if scheduler != DEFAULT_SCHEDULER:
        return f"by {scheduler}; the max-min bound is {megabits(bound_bps)} Mb/s"
    if not rate_bps:
        proven = optimal or not bound_bps
        return (
            "since no frame serves every user"
            if proven
            else "since no frame was found that serves every user"
        )
    if optimal:
        return "optimal (proven)"
    return f"at most {1 - rate_bps / bound_bps:.2%} under the optimum"


def live_minimum(state: Status) -> Minimum | None:
    """The minimum that the daemon promises now, or None if nobody wants more than it is promised."""
    schedule, shares = state.schedule, state.schedule.users.values()
    if all(map(_is_met, shares)):
        return None
    scope = [WEIGHTED] if any(share.weight != 1 for share in shares) else []
    if any(map(_is_met, shares)):
        scope.append(BUSY)
    if state.fairness_ms and any(share.window_bps is not None for share in shares):
        remark = f"as a mean over {duration(state.fairness_ms / 1000)}"
    else:
        remark = proof(schedule.min_rate_bps, schedule.bound_bps, schedule.optimal, schedule.scheduler)
    return Minimum(min_promise_bps(schedule), " ".join(scope), remark)


def _is_met(share: Share) -> bool:
    """Whether a user's demand is met. Over a window, having one says so, since then its queue drains."""
    if share.demand_bps is None:
        return False
    return share.window_bps is not None or share.rate_bps >= DEMAND_MET * share.demand_bps


def relay_works(state: Status) -> bool:
    """Whether the destination hears the relay, the relay hears some user, and it has not stopped."""
    relay = state.nodes.get(RELAY)
    if relay and _RELAY_DOWN.intersection(relay.trouble):
        return False
    heard = {(link.tx, link.rx) for link in state.links if link.snr_db > LOWEST_DB}
    return (RELAY, DEST) in heard and any(tx != RELAY and rx == RELAY for tx, rx in heard)


def why_no_gains(state: Status) -> str | None:
    """Why a ratio of the minimum to the baselines would mislead, if it would."""
    if not relay_works(state):
        return NO_RELAY
    return ONLY_OVER_TIME if has_waiting_users(state.schedule) else None


def without_the_relay(users: Collection[str], links_db: Mapping[Pair, float]) -> str:
    """Why the minimum rate of direct TDMA is 0."""
    direct_db = {user: links_db.get((user, DEST), LOWEST_DB) for user in users}
    # If all are heard, then it is the weakest who reaches no row of the rate table.
    weakest_db = min(direct_db.values(), default=LOWEST_DB)
    unreached = [user for user, snr_db in direct_db.items() if snr_db == weakest_db]
    return f"without the relay, {listed(unreached or ['some user'])} cannot be reached"


def gains(rate_bps: float, direct_bps: float, half_duplex_bps: float, unreached: str) -> list[str]:
    """The minimum rate against that of each baseline. `unreached` says why direct TDMA gives nothing."""

    def times(name: str, baseline_bps: float) -> str:
        return f"{rate_bps / baseline_bps:.2f} times {name} ({megabits(baseline_bps)} Mb/s)"

    return [
        times("direct TDMA", direct_bps) if direct_bps else unreached,
        times("half duplex", half_duplex_bps) if half_duplex_bps else NO_HALF_DUPLEX,
    ]
