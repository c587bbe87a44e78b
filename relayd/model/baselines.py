"""The minimum rate without a full-duplex relay, under the same table, margins, guard and weights."""

import heapq
from collections.abc import Iterator, Sequence

from relayd.model.network import Network
from relayd.model.options import Options
from relayd.model.rates import best_snrs
from relayd.model.scoring import RateModel
from relayd.model.terms import RELAY_ACTIONS, Action


def fair_shares(
    bits_a_turn: Sequence[float], max_slots: int, slots_a_turn: Sequence[int] | None = None
) -> Iterator[tuple[int, float, list[int]]]:
    """For one turn a user, and each turn more that fits: (slots, the poorest's bits, turns by user).

    The next turn always goes to the poorest user, which is exact: nothing else can raise the minimum.
    A turn takes one slot unless `slots_a_turn` says otherwise. The list is reused from one item to the next.
    """
    counts = [1] * len(bits_a_turn)
    lengths = slots_a_turn or counts.copy()
    totals = sorted((bits, user) for user, bits in enumerate(bits_a_turn))
    slots = sum(lengths)
    while True:
        lowest, user = totals[0]
        yield slots, lowest, counts
        slots += lengths[user]
        if slots > max_slots:
            return
        counts[user] += 1
        heapq.heapreplace(totals, (counts[user] * bits_a_turn[user], user))


def direct_bps(network: Network, options: Options) -> float:
    """Plain TDMA. With `max_slots`, weak users get more slots, as well as that can be done."""
    return _shared_bps(RateModel(network, options), "direct", slots_a_turn=1)


def half_duplex_bps(network: Network, options: Options) -> float:
    """The paper's (2) or (3), two slots a turn: the action that the mode names, or else the better."""
    actions = [action for action in RELAY_ACTIONS if action == options.mode] or RELAY_ACTIONS
    return max(_shared_bps(RateModel(network, options), action, slots_a_turn=2) for action in actions)


def _shared_bps(model: RateModel, action: Action, slots_a_turn: int) -> float:
    if not model.network.users:
        return 0.0
    bits_a_turn = model.weighted_bits(best_snrs(model.network, [action]))
    shares = fair_shares(bits_a_turn, model.options.max_slots or 0, [slots_a_turn] * len(bits_a_turn))
    return max(lowest * model.slot_hz(slots) for slots, lowest, _ in shares)
