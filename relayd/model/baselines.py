"""The minimum rate without a full-duplex relay."""

import heapq
from collections.abc import Iterator, Sequence

from relayd.model.network import Action, Network
from relayd.model.rates import bits, fresh_snr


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


def direct_bps(network: Network, max_slots: int | None = None) -> float:
    """Plain TDMA. With `max_slots`, weak users get more slots, as well as that can be done."""
    return _shared_bps(network, [bits(sd) for sd in network.snr_sd], max_slots or 0)


def half_duplex_bps(network: Network, mode: str = "auto", max_slots: int | None = None) -> float:
    """The paper's (2) or (3), two slots a turn: the one that `mode` names, else the better."""

    def rate_bps(action: Action) -> float:
        links = zip(network.snr_sd, network.snr_sr, strict=True)
        each = [bits(fresh_snr(action, sd, sr, network.snr_rd)) / 2 for sd, sr in links]
        return _shared_bps(network, each, (max_slots or 0) // 2)

    return max(rate_bps("af") if mode != "df" else 0.0, rate_bps("df") if mode != "af" else 0.0)


def _shared_bps(network: Network, bits_a_turn: Sequence[float], most_turns: int) -> float:
    if not bits_a_turn:
        return 0.0
    return network.bandwidth_hz * max(low / turns for turns, low, _ in fair_shares(bits_a_turn, most_turns))
