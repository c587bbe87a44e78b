"""From SNRs to rates, and from rates to the level that the solver maximises.

At a *level*, each user's *target* is the lower of its weight times the level and its demand. A frame's level
is the highest at which every user has its target. Without weights and demands, that is its lowest rate.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from math import expm1, inf, log, log1p
from operator import truediv
from typing import NamedTuple

from relayd.model.fairness import DEMAND_MET
from relayd.model.frame import NOBODY, Step, slot_count, steps_of
from relayd.model.network import Assignment, Network, Turn, from_db
from relayd.model.options import Options
from relayd.model.rates import best_snrs, step_snrs
from relayd.model.terms import Action

LN2 = log(2)
_MAX_NATS = 700  # the exponential of much more overflows
_ROUNDING = 1e-12


def shannon_bits(snr: float) -> float:
    """log2(1 + snr), exact for tiny SNRs too."""
    return log1p(snr) / LN2


class RateModel:
    """What turns carry on one network under one set of options. Users go by their index."""

    def __init__(self, network: Network, options: Options) -> None:
        self.network, self.options, self.table = network, options, options.rates
        users = network.users
        self.users = range(len(users))
        self.weights = [options.weights.get(user, 1.0) for user in users]
        self.demands = [options.demands_bps.get(user, inf) for user in users]
        self.margins = [from_db(options.margin_db)] * len(users)
        """Linear: each user's SNR is divided by its margin."""
        if options.user_margins_db:
            self.margins = [from_db(options.margin_db + options.user_margins_db.get(u, 0)) for u in users]
        self._full_bps = inf
        """The level at which every demand is met. Above it, what is spare is spread by weight."""
        if inf not in self.demands:
            self._full_bps = max((self.demands[u] / self.weights[u] for u in self.users), default=0.0)
        self._fresh_bits: dict[tuple[Action, ...], list[float]] = {}

    def target_bps(self, user: int, level_bps: float) -> float:
        """The rate that `user` must have at a level."""
        weight, demand = self.weights[user], self.demands[user]
        if demand and level_bps > self._full_bps:
            return demand + weight * (level_bps - self._full_bps)
        # Rounding error must neither miss the demand, nor ask for the next row where one meets it exactly.
        return min(weight * level_bps, demand * (1 - _ROUNDING if self.table else 1 + _ROUNDING))

    def level_bps(self, user: int, rate_bps: float) -> float:
        """The reverse of `target_bps`: the highest level at which `rate_bps` is enough for `user`."""
        weight, demand = self.weights[user], self.demands[user]
        if rate_bps < demand * DEMAND_MET:
            return rate_bps / weight
        return self._full_bps + max(rate_bps - demand, 0.0) / weight if demand else inf

    def lowest_level_bps(self, rates_bps: Sequence[float]) -> float:
        """The level of a frame that gives each user its rate. It is 0 if nobody has anything to send."""
        levels = (
            map(self.level_bps, self.users, rates_bps)
            if self.options.demands_bps
            else map(truediv, rates_bps, self.weights)
        )
        lowest = min(levels, default=inf)
        return lowest if lowest < inf else 0.0

    def bits(self, user: int, snr: float) -> float:
        """The bit/s/Hz that `user` carries while it sends with `snr`."""
        if self.table:
            return self.table.levels[bisect_right(self.table.thresholds, snr / self.margins[user])]
        return log1p(snr / self.margins[user]) / LN2

    def least_snr(self, user: int, bits: float) -> float:
        """The lowest SNR at which `user` carries `bits` bit/s/Hz. It is infinite if no row does."""
        if not self.table:
            nats = bits * LN2
            return expm1(nats if nats < _MAX_NATS else _MAX_NATS) * self.margins[user]
        level = bisect_left(self.table.levels, bits)
        if level == 0:
            return 0.0
        if level == len(self.table.levels):
            return inf
        # A hair more, so that an SNR that was aimed at this one and rounded down still reaches the row.
        return self.table.thresholds[level - 1] * self.margins[user] * (1 + 1e-13)

    def fresh_bits(self, actions: tuple[Action, ...]) -> list[float]:
        """The most that a turn of each user can carry: in a fresh slot, with the best of `actions`."""
        if actions not in self._fresh_bits:
            self._fresh_bits[actions] = list(map(self.bits, self.users, best_snrs(self.network, actions)))
        return self._fresh_bits[actions]

    def fresh_level_bps(self, actions: tuple[Action, ...], slots: int) -> float:
        """A bound on the level of any frame of `slots` slots with one turn a user and those actions."""
        slot_hz = self.slot_hz(slots)
        return self.lowest_level_bps([slot_hz * bits for bits in self.fresh_bits(actions)])

    def row(self, user: int, snr: float) -> str | None:
        """The name of the best row that `user` reaches, if there is a table and it reaches one."""
        rate = self.table.best(snr / self.margins[user]) if self.table and user != NOBODY else None
        return rate.name if rate else None

    def slot_hz(self, slots: int) -> float:
        """The bit/s that 1 bit/s/Hz in one slot comes to, in a frame of `slots` slots."""
        return self.network.bandwidth_hz * self.options.airtime(slots)

    def rates_bps(self, steps: Sequence[Step], snrs: Sequence[float]) -> list[float]:
        """Each user's rate, when each step has its SNR and takes the best rate that it reaches."""
        rates = [0.0] * len(self.weights)
        slot_hz = self.slot_hz(slot_count(steps))
        for step, snr in zip(steps, snrs, strict=True):
            if step.user != NOBODY:
                rates[step.user] += slot_hz * self.bits(step.user, snr)
        return rates


class Score(NamedTuple):
    """What a frame gives on a network."""

    snrs: tuple[float, ...]
    """Each assignment's linear SNR, before any margin."""
    slots: int
    rates_bps: dict[str, float]
    """For every user of the network, with or without a turn."""
    min_rate_bps: float
    """The frame's level."""


def score(network: Network, assignments: Sequence[Assignment | Turn], options: Options) -> Score:
    """The rates of a given frame, which may have been planned for other SNRs.

    With a table, a turn that names its row carries that row's rate if its SNR reaches the row, and else
    nothing. No margin is taken off for that, since the margin is what the radio has to spare. A turn that
    names no row takes the best one that it reaches with its margin.

    >>> network = Network(["a", "b"], snr_sd=[3.0, 15.0], snr_sr=[0.0, 0.0], snr_rd=0.0, bandwidth_hz=1e6)
    >>> round(score(network, [Turn("a", "direct"), Turn("b", "direct")], Options()).min_rate_bps)
    1000000
    """
    strangers = {name for name, *_ in assignments}.difference(network.users)
    if strangers:
        raise ValueError(f"{min(strangers)!r} has a turn but is not in the network")
    model, steps = RateModel(network, options), steps_of(network.users, assignments)
    sent = [pair for pair in zip(steps, step_snrs(network, steps), strict=True) if pair[0].user != NOBODY]
    slots = slot_count(steps)
    slot_hz = model.slot_hz(slots)
    rates = [0.0] * len(network.users)
    for turn, (step, snr) in zip(assignments, sent, strict=True):
        if options.rates and isinstance(turn, Assignment) and turn.mcs is not None:
            row = options.rates.by_name.get(turn.mcs)
            bits = row.bits_per_hz if row and snr >= row.least_snr else 0.0
        else:
            bits = model.bits(step.user, snr)
        rates[step.user] += slot_hz * bits
    by_name = dict(zip(network.users, rates, strict=True))
    return Score(tuple(snr for _, snr in sent), slots, by_name, model.lowest_level_bps(rates))
