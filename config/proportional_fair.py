"""Proportional fairness, as an example of a scheduler of your own.

Each frame goes to the user whose rate is highest compared with what it has had lately. Try it with:

    relayd demo --simulated --scenario everything --rates mock --scheduler proportional_fair.py:schedule
"""

from math import exp

import relayd

MEMORY_S = 0.5
mean_bps: dict[str, float] = {}  # a scheduler may keep state, and each run loads its file afresh
sending_bps: dict[str, float] = {}
last_call_s = 0.0


def schedule(situation: relayd.Situation) -> tuple[relayd.Assignment, ...]:
    """The best frame for one user: directly, or through the relay with a slot to itself."""
    global last_call_s, sending_bps
    kept, last_call_s = exp((last_call_s - situation.time_s) / MEMORY_S), situation.time_s
    offers = []
    for user in situation.network.users:
        mean_bps[user] = kept * mean_bps.get(user, 0.0) + (1 - kept) * sending_bps.get(user, 0.0)
        for action in ("direct", "af", "df"):
            plan = relayd.score(situation.network, [relayd.Assignment(user, action)], **situation.settings)
            offers.append((plan.rates_bps[user] / (mean_bps[user] + 1), plan))
    _, best = max(offers, key=lambda offer: offer[0])
    sending_bps = best.rates_bps
    return best.assignments
