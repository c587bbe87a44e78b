"""The best frames without a full-duplex relay, under the same table, margins, guard, weights and demands."""

import heapq
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from relayd.model.network import Assignment, Network
from relayd.model.options import Options
from relayd.model.scoring import RateModel, score
from relayd.model.terms import RELAY_ACTIONS, Action


class Shares(NamedTuple):
    """A frame's length, how many turns each user has in it, and the level that they reach."""

    slots: int
    counts: tuple[int, ...]
    level_bps: float


def fair_shares(
    model: RateModel,
    bits: Sequence[float],
    max_slots: int,
    pauses: int = 0,
    lengths: Sequence[int] | None = None,
) -> Iterator[Shares]:
    """The max-min fair numbers of turns for each frame length, from one turn each up to `max_slots`.

    Each further turn goes to the user with the lowest level. That is exact if all turns are equally long.

    Args:
        model: It has the weights, the demands and the airtime. An idle user gets no turn.
        bits: What one turn of each user carries, in bit/s/Hz.
        max_slots: The longest frame. One turn each is given even if it is longer.
        pauses: The frame's slots that belong to no turn.
        lengths: The slots that a turn of each user takes, if not one.
    """
    lengths = lengths or [1] * len(bits)
    counts = [1 if demand else 0 for demand in model.demands]
    slots = pauses + sum(length for length, count in zip(lengths, counts, strict=True) if count)
    queue = sorted((model.level_bps(user, each), user) for user, each in enumerate(bits))
    while any(counts):
        if model.options.demands_bps:
            poorest = _rebalance(model, [each * model.slot_hz(slots) for each in bits], counts, lengths)
        else:  # the users' order by level is then the same at any length
            poorest = queue[0][1]
            heapq.heapreplace(
                queue, (model.level_bps(poorest, (counts[poorest] + 1) * bits[poorest]), poorest)
            )
        rate_bps = counts[poorest] * bits[poorest] * model.slot_hz(slots)
        yield Shares(slots, tuple(counts), model.level_bps(poorest, rate_bps))
        slots += lengths[poorest]
        if slots > max_slots:
            return
        counts[poorest] += 1


def _rebalance(model: RateModel, turn_bps: Sequence[float], counts: list[int], lengths: Sequence[int]) -> int:
    """Move turns to the user with the lowest level for as long as that raises it. Returns that user.

    A longer frame has shorter slots, so several users at once may need another turn to meet their demands.
    """
    users = [user for user, count in enumerate(counts) if count]
    while True:
        lowest, poorest = min((model.level_bps(user, counts[user] * turn_bps[user]), user) for user in users)
        left, giver = max(
            (model.level_bps(user, (counts[user] - 1) * turn_bps[user]), user)
            for user in users
            if lengths[user] == lengths[poorest]
        )
        if left <= lowest:
            return poorest
        counts[giver] -= 1
        counts[poorest] += 1


def direct_frame(network: Network, options: Options) -> tuple[Assignment, ...]:
    """Plain TDMA. With `max_slots`, weak users get more turns."""
    return _best_frame(RateModel(network, options), ["direct"], slots_a_turn=1)


def half_duplex_frame(network: Network, options: Options) -> tuple[Assignment, ...]:
    """The paper's (2) or (3), two slots a turn, with the action that the mode names or else the better."""
    actions = [action for action in RELAY_ACTIONS if action == options.mode] or RELAY_ACTIONS
    return _best_frame(RateModel(network, options), actions, slots_a_turn=2)


def direct_bps(network: Network, options: Options) -> float:
    """The minimum rate of `direct_frame`."""
    return score(network, direct_frame(network, options), options).min_rate_bps


def half_duplex_bps(network: Network, options: Options) -> float:
    """The minimum rate of `half_duplex_frame`."""
    return score(network, half_duplex_frame(network, options), options).min_rate_bps


def _best_frame(model: RateModel, actions: Sequence[Action], slots_a_turn: int) -> tuple[Assignment, ...]:
    users, max_slots = model.network.users, model.options.max_slots or 0
    best_bps, turns = -1.0, []
    for action in actions:
        each = fair_shares(model, model.fresh_bits((action,)), max_slots, 0, [slots_a_turn] * len(users))
        shares = max(each, key=lambda shares: shares.level_bps, default=None)
        if shares and shares.level_bps > best_bps:
            best_bps = shares.level_bps
            turns = [
                Assignment(user, action, half_duplex=action != "direct")
                for user, count in zip(users, shares.counts, strict=True)
                for _ in range(count)
            ]
    return tuple(turns)
