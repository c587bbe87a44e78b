"""From SNRs to rates: the table or Shannon's formula, margins, airtime and weights."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from math import expm1, inf, log, log1p
from operator import truediv
from typing import NamedTuple

from relayd.model.frame import NOBODY, Step, slot_count, steps_of
from relayd.model.network import Assignment, Network, Turn, from_db
from relayd.model.options import Options
from relayd.model.rates import step_snrs

LN2 = log(2)
_MAX_NATS = 700  # the exponential of much more overflows


def shannon_bits(snr: float) -> float:
    """log2(1 + snr), exact for tiny SNRs too."""
    return log1p(snr) / LN2


class RateModel:
    """What turns carry on one network under one set of options. Users go by their index."""

    __slots__ = ("is_ideal", "margins", "network", "options", "table", "weights")

    def __init__(self, network: Network, options: Options) -> None:
        self.network, self.options, self.table = network, options, options.rates
        users = network.users
        self.weights = [1.0] * len(users)
        self.margins = self.weights
        """Linear: each user's SNR is divided by its margin."""
        self.is_ideal = not (self.table or options.weights or options.margin_db or options.user_margins_db)
        """Every user has Shannon rates, no margin and a weight of 1."""
        if options.weights:
            self.weights = [options.weights.get(user, 1.0) for user in users]
        if options.margin_db or options.user_margins_db:
            self.margins = [from_db(options.margin_db + options.user_margins_db.get(u, 0)) for u in users]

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

    def weighted_bits(self, snrs: Sequence[float]) -> list[float]:
        """What one turn of each user carries, given each user's SNR, over that user's weight."""
        return [self.bits(user, snr) / self.weights[user] for user, snr in enumerate(snrs)]

    def weakest_bits(self, snrs: Sequence[float]) -> float:
        """The least of `weighted_bits`."""
        if self.is_ideal:
            return shannon_bits(min(snrs, default=0.0))
        return min(self.weighted_bits(snrs), default=0.0)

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
        if self.is_ideal:  # the same, without a call for each step
            scale = slot_hz / LN2
            for slot, step in enumerate(steps):
                rates[step.user] += scale * log1p(snrs[slot])  # a pause adds 0 to somebody's
        else:
            for step, snr in zip(steps, snrs, strict=True):
                rates[step.user] += slot_hz * self.bits(step.user, snr)
        return rates

    def min_rate_bps(self, rates_bps: Sequence[float]) -> float:
        """What is maximised: the lowest of the users' rates over their weights."""
        if not rates_bps:
            return 0.0
        return min(map(truediv, rates_bps, self.weights)) if self.options.weights else min(rates_bps)


class Score(NamedTuple):
    """What a frame gives on a network."""

    snrs: tuple[float, ...]
    """Each assignment's linear SNR, before any margin."""
    slots: int
    rates_bps: dict[str, float]
    """For every user of the network, with or without a turn."""
    min_rate_bps: float
    """The lowest rate over weight."""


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
    return Score(tuple(snr for _, snr in sent), slots, by_name, model.min_rate_bps(rates))
