"""The model written a second time, straight from its table, and optima by enumeration."""

import itertools
from math import inf, log, log1p

from hypothesis import strategies as st

from relayd import Network

ACTION_SETS = {
    "af": [["af"]],
    "df": [["df"]],
    "auto": [["af"], ["df"]],
    "mixed": [["af", "df", "direct"]],
}


def advance(network, user, action, t, relay_on):
    sd, rd = network.snr_sd[user], network.snr_rd
    sr = network.snr_sr[user] / (1 + network.self_interference if relay_on else 1)
    if action == "direct":
        return sd / t, 1
    echo = rd if action == "df" else rd * sr / (sr + 1)
    carried = 0 if echo == 0 else inf if sd == 0 else t * echo / sd
    if action == "df":
        return min(sr, sd / t + rd), 1 + carried
    return sd / t + sr * rd / (sr + rd + 1), 1 + rd / (sr + 1) + carried


def rate(network, steps):
    totals, t, relay_on = [0.0] * len(network.users), 1, False
    for user, action in steps:
        snr, t = advance(network, user, action, t, relay_on)
        totals[user] += log1p(snr) / log(2)
        relay_on = action != "direct"
    return network.bandwidth_hz * min(totals) / (len(steps) + relay_on)


def plan_rate(network, plan):
    return rate(network, [(network.users.index(user), action) for user, action in plan.turns])


def optimum(network, mode, max_slots=None):
    count = len(network.users)
    orders = itertools.permutations(range(count))
    if max_slots:
        lengths = range(count, max_slots + 1)
        orders = (order for size in lengths for order in itertools.product(range(count), repeat=size))
    return max(
        rate(network, list(zip(order, actions, strict=True)))
        for order in orders
        if len(set(order)) == count
        for allowed in ACTION_SETS[mode]
        for actions in itertools.product(allowed, repeat=len(order))
        if not max_slots or len(order) + (actions[-1] != "direct") <= max_slots
    )


def _db(low, high):
    return st.floats(low, high).map(lambda db: 10 ** (db / 10))


@st.composite
def networks(draw, most_users):
    """Extreme SNRs with zeros and ties, or close ones, in which the order matters most."""
    count = draw(st.sampled_from(range(most_users, 0, -1)))
    wide = st.one_of(_db(-40, 90), _db(-40, 90), _db(-10, 30), st.sampled_from([0.0, 1.0, 10.0]))
    sd, sr, rd = draw(
        st.sampled_from(
            [
                (wide, wide, wide),
                (_db(7, 13), _db(20, 30), _db(7, 10)),
                (_db(-10, 25), _db(5, 20), _db(0, 20)),
                (wide, _db(20, 40), _db(-5, 10)),
            ]
        )
    )
    return Network(
        [f"u{i}" for i in range(count)],
        [draw(sd) for _ in range(count)],
        [draw(sr) for _ in range(count)],
        draw(rd),
        draw(st.one_of(st.just(0.0), _db(-10, 20))),
    )
