"""The model written a second time, straight from its table, and optima by enumeration."""

import itertools
from math import inf, log, log1p

import numpy as np
import pytest
from hypothesis import strategies as st

from relayd import Network
from relayd.model.options import Options
from relayd.model.ratetable import BUILT_IN, Rate, RateTable

ACTION_SETS = {
    "af": [["af"]],
    "df": [["df"]],
    "auto": [["af"], ["df"]],
    "mixed": [["af", "df", "direct"]],
    "hybrid": [["af", "df", "direct"]],
}


def advance(network, user, action, t, power_now, power=1):
    """A turn's SNR and the next t, while the relay sends at `power_now` and then forwards at `power`."""
    sd, rd = network.snr_sd[user], network.snr_rd * power
    sr = network.snr_sr[user] / (1 + network.self_interference * power_now)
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


def carried(options, name, snr):
    """The bit/s/Hz of a turn, and the name of its row."""
    snr /= 10 ** ((options.margin_db + options.user_margins_db.get(name, 0)) / 10)
    if not options.rates:
        return log1p(snr) / log(2), None
    reached = [row for row in options.rates.rows if snr >= 10 ** (row.snr_db / 10) * (1 - 1e-9)]
    return max([(row.bits_per_hz, row.name) for row in reached], default=(0, None))


def rates_from_bits(network, options, bits, slots):
    sending_us = max((options.frame_us - options.reserved_us) / max(slots, 1) - options.guard_us, 0)
    return [network.bandwidth_hz * sending_us / options.frame_us * each for each in bits]


def lowest(network, options, rates):
    """The minimum of those who want more. If nobody does: the highest demand, and the least to spare."""
    users = [
        (each, options.weights.get(name, 1), options.demands_bps.get(name, inf))
        for name, each in zip(network.users, rates, strict=True)
        if options.demands_bps.get(name) != 0
    ]
    wanting = [each / weight for each, weight, demand in users if each < demand * (1 - 1e-9)]
    if wanting or not users:
        return min(wanting, default=0)
    spare = min(max(each - demand, 0) / weight for each, weight, demand in users)
    return max(demand / weight for _, weight, demand in users) + spare


def check_plan(network, options, plan):
    """That a plan is a frame which the options allow, and that all it says of itself is true."""
    bits, t, power_now, slots = [0.0] * len(network.users), 1, 0, 0
    for turn, claimed_snr in zip(plan.assignments, plan.snrs, strict=True):
        user = network.users.index(turn.user)
        snr, t = advance(network, user, turn.action, t, power_now, turn.power)
        carries, row = carried(options, turn.user, snr)
        assert (claimed_snr, turn.mcs) == (pytest.approx(snr, rel=1e-9), row)
        assert 10 ** (-options.relay_backoff_db / 10) * (1 - 1e-12) <= turn.power <= 1
        assert not turn.half_duplex or (options.mode == "hybrid" and turn.action != "direct")
        bits[user] += carries
        slots += 1
        power_now = 0 if turn.action == "direct" else turn.power
        if turn.half_duplex:
            t, power_now, slots = 1, 0, slots + 1
    if power_now:
        slots += 1
    rates = rates_from_bits(network, options, bits, slots)
    assert plan.slots == slots
    assert plan.turns == tuple((turn.user, turn.action) for turn in plan.assignments)
    assert any({turn.action for turn in plan.turns} <= set(allowed) for allowed in ACTION_SETS[options.mode])
    assert [plan.rates_bps[name] for name in network.users] == pytest.approx(rates, rel=1e-9, abs=1e-300)
    assert plan.min_rate_bps == pytest.approx(lowest(network, options, rates), rel=1e-9, abs=1e-300)
    busy = [name for name in network.users if options.demands_bps.get(name) != 0]
    assert {turn.user for turn in plan.turns} <= set(busy)
    if options.max_slots is None:
        assert sorted(turn.user for turn in plan.turns) == sorted(busy)
    else:
        assert slots <= options.max_slots or "too small" in plan.note


def best_on_a_real_radio(network, options, powers=3):
    """The best of every frame. With back-off it tries only a few `powers`, so it is a lower limit."""
    busy = {user for user, name in enumerate(network.users) if options.demands_bps.get(name) != 0}
    count, backoff_db = len(busy), options.relay_backoff_db
    shares = {10 ** (-backoff_db * step / (powers - 1) / 10) for step in range(powers)}
    max_slots = options.max_slots or 2 * count

    def best_from(actions, bits, served, slots, t, power_now):
        best, length = 0.0, slots + 1 if power_now else slots
        if len(served) == count and length <= max_slots:
            best = lowest(network, options, rates_from_bits(network, options, bits, length))
        if slots + max(count - len(served), 1) > max_slots:
            return best
        if power_now and options.mode == "hybrid":
            best = max(best, best_from(actions, bits, served, slots + 1, 1, 0))
        for user in busy if options.max_slots else busy - served:
            for action in actions if slots + 1 < max_slots else set(actions) & {"direct"}:
                for power in [0] if action == "direct" else shares:
                    snr, after = advance(network, user, action, t, power_now, power)
                    more = bits.copy()
                    more[user] += carried(options, network.users[user], snr)[0]
                    best = max(best, best_from(actions, more, served | {user}, slots + 1, after, power))
        return best

    return max(
        best_from(actions, [0.0] * len(network.users), set(), 0, 1, 0)
        for actions in ACTION_SETS[options.mode]
    )


def best_shared(network, options):
    """The best of every frame within `max_slots` at full power, for users who are not idle.

    It grows all frames a slot at a time, grouped by the t that they leave, which makes six slots affordable.
    """
    count, best = len(network.users), 0.0
    weights = np.array([options.weights.get(name, 1) for name in network.users])
    demands = np.array([options.demands_bps.get(name, inf) for name in network.users])
    for actions in ACTION_SETS[options.mode]:
        frames = {(1, 0): np.zeros((1, count))}  # by t and the relay's power: each frame's bits by user
        for slots in range(1, options.max_slots + 1):
            longer, ended = {}, []
            for (t, power_now), bits in frames.items():
                if power_now:
                    ended.append(bits)
                    if options.mode == "hybrid":
                        longer.setdefault((1, 0), []).append(bits)
                last = slots == options.max_slots
                for user, action in itertools.product(
                    range(count), {*actions} & {"direct"} if last else actions
                ):
                    snr, after = advance(network, user, action, t, power_now)
                    more = bits.copy()
                    more[:, user] += carried(options, network.users[user], snr)[0]
                    longer.setdefault((after, int(action != "direct")), []).append(more)
            frames = {state: np.concatenate(parts) for state, parts in longer.items()}
            ended += longer.get((1, 0), [])
            if ended:
                rates = np.array(rates_from_bits(network, options, np.concatenate(ended).T, slots)).T
                wanting = np.where(rates < demands * (1 - 1e-9), rates / weights, inf).min(axis=1)
                spare = ((rates - demands) / weights).min(axis=1)
                row = np.lexsort((spare, wanting))[-1]
                best = max(best, lowest(network, options, rates[row].tolist()))
    return best


def best_apart(network, options, action):
    """The best of every way to share out turns of `action` that each have fresh slots to themselves."""
    length = 1 if action == "direct" else 2
    bits = [
        carried(options, name, advance(network, u, action, 1, 0)[0])[0]
        for u, name in enumerate(network.users)
    ]
    choices = [range(1, 8) if options.demands_bps.get(name) != 0 else [0] for name in network.users]
    levels = []
    for counts in itertools.product(*choices):
        if max(counts) <= 1 or length * sum(counts) <= (options.max_slots or 0):
            totals = [count * each for count, each in zip(counts, bits, strict=True)]
            levels.append(
                lowest(network, options, rates_from_bits(network, options, totals, length * sum(counts)))
            )
    return max(levels)


@st.composite
def radios(draw, network, **given):
    """Options with any mix of table, margins, guard, weights and demands for `network`."""
    coarse = RateTable((Rate("fast", 18, 2), Rate("slow", -3, 0.5), Rate("worse", 5, 0.4)))
    users = st.sampled_from(network.users)
    demands = st.one_of(st.sampled_from([0, 4e5, 22e6 * 2 / 4]), st.floats(1e5, 4e7))
    return Options(
        rates=draw(st.sampled_from([None, None, BUILT_IN["cqi"], BUILT_IN["mock"], coarse])),
        margin_db=draw(st.sampled_from([0, 0, 1.5])),
        guard_us=draw(st.sampled_from([0, 0, 50, 1500])),
        reserved_us=draw(st.sampled_from([0, 1000])),
        weights=draw(st.dictionaries(users, st.sampled_from([0.3, 2, 3]), max_size=2)),
        user_margins_db=draw(st.dictionaries(users, st.sampled_from([-2, 4]), max_size=1)),
        demands_bps=draw(st.one_of(st.just({}), st.dictionaries(users, demands))),
        **given,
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
