"""The minimum rate without a full-duplex relay, under the same table, margins, guard and weights."""

import heapq
from collections.abc import Iterator, Sequence
from typing import Any

from relayd.model.network import Network
from relayd.model.options import Options
from relayd.model.rates import best_snrs
from relayd.model.scoring import RateModel
from relayd.model.terms import RELAY_ACTIONS, Action


def fair_shares(bits_a_turn: Sequence[float], most_turns: int) -> Iterator[tuple[int, float, list[int]]]:
    """For each number of turns from one a user up: (turns, the poorest user's bits, turns by user).

    The next turn always goes to the poorest user, which is exact: nothing else can raise the minimum.
    The list is reused from one item to the next.
    """
    counts = [1] * len(bits_a_turn)
    totals = sorted((each, user) for user, each in enumerate(bits_a_turn))
    for turns in range(len(counts), max(most_turns, len(counts)) + 1):
        lowest, user = totals[0]
        yield turns, lowest, counts
        counts[user] += 1
        heapq.heapreplace(totals, (counts[user] * bits_a_turn[user], user))


def direct_bps(network: Network, options: Options | int | None = None, max_slots: int | None = None) -> float:
    """Plain TDMA. With `max_slots`, weak users get more slots, as well as that can be done."""
    if not isinstance(options, Options):
        options = Options(max_slots=options or max_slots)
    return _shared_bps(RateModel(network, options), "direct", slots_a_turn=1)


def half_duplex_bps(network: Network, options: Any = "auto", max_slots: int | None = None) -> float:
    """The paper's (2) or (3), two slots a turn: the action that the mode names, or else the better."""
    if not isinstance(options, Options):
        options = Options(mode=options, max_slots=max_slots)
    actions = [action for action in RELAY_ACTIONS if action == options.mode] or RELAY_ACTIONS
    return max(_shared_bps(RateModel(network, options), action, slots_a_turn=2) for action in actions)


def _shared_bps(model: RateModel, action: Action, slots_a_turn: int) -> float:
    if not model.network.users:
        return 0.0
    bits_a_turn = model.weighted_bits(best_snrs(model.network, [action]))
    shares = fair_shares(bits_a_turn, (model.options.max_slots or 0) // slots_a_turn)
    return max(lowest * model.slot_hz(turns * slots_a_turn) for turns, lowest, _ in shares)
