"""Turns a level into a `Problem`: a target SNR for each turn, and what follows from it."""

from bisect import bisect_left
from collections.abc import Sequence
from math import ceil, inf
from operator import attrgetter

from relayd.model.frame import NOBODY
from relayd.model.rates import effect, heard
from relayd.model.scoring import RateModel
from relayd.model.terms import RELAY_ACTIONS, Action
from relayd.solver.ordering.problem import NoiseMap, PendingTurn, Problem
from relayd.solver.power.moves import FRESH, RESET, Move, Relay
from relayd.solver.schemes import Scheme

_NOWHERE = -1.0
_slope = attrgetter("slope")
_PAUSE = PendingTurn(NOBODY, 0.0, 0.0, 0.0, inf, [], [NoiseMap(inf, 0.0, FRESH, "direct")], "direct")
"""To the searches, a half-duplex slot is a direct turn that needs no SNR at all."""


def formulate(
    model: RateModel, scheme: Scheme, counts: Sequence[int], level_bps: float, optimistic: bool = True
) -> Problem:
    """The problem of giving each user its target at a level.

    Args:
        model: The network and its rates.
        scheme: The kind of frame.
        counts: How many turns each user has. They carry like parts of its target.
        level_bps: The level.
        optimistic: It matters only with back-off: see `Relay`.
    """
    network = model.network
    relay = Relay(network.snr_rd, network.self_interference, scheme.least_power, optimistic)
    backs_off = scheme.least_power < 1
    slot_hz = model.slot_hz(sum(counts) + scheme.pauses)
    required: list[PendingTurn] = []
    helpers: list[PendingTurn] = []
    idle: list[PendingTurn] = []
    for user, count in enumerate(counts):
        for target, copies in split(model, user, model.target_bps(user, level_bps) / slot_hz, count):
            turn = _at_full_power(relay, scheme, user, network.snr_sd[user], network.snr_sr[user], target)
            if backs_off:
                turn = _with_back_off(relay, turn)
            if turn.spare is None:
                required += [turn] * copies
            # A spare turn need go among the others only if it can lower t, or the relay's power.
            elif backs_off or min(map(_slope, turn.lines)) < 1:
                helpers += [turn] * copies
            else:
                idle += [turn] * copies
    if backs_off or scheme.pauses > 1:
        # The search takes the last helper that suffices, and should save the strongest for later.
        helpers.sort(key=attrgetter("deadline"), reverse=True)
        helpers = [_PAUSE] * (scheme.pauses - 1) + helpers
    if network.self_interference and idle:
        # An idle turn may still be of use to open a chain, for its interference: see `moves`. The quietest
        # are kept, one for each chain that there can be.
        chains = 1 + len(required) + len(helpers) if "direct" in scheme.actions else 1
        idle.sort(key=lambda turn: min([move.t for move in turn.fresh], default=inf))
        helpers += idle[:chains]
        del idle[:chains]
    required.sort(key=attrgetter("deadline"))
    return Problem(required + helpers, len(required), idle, scheme.pauses == 0, relay)


def split(model: RateModel, user: int, bits: float, count: int) -> list[tuple[float, int]]:
    """Target SNRs with which `count` turns carry `bits` in all, as (target, how many turns have it).

    The parts are equal, or with a table as nearly so as two neighbouring rows allow.
    """
    higher = model.least_snr(user, bits / count)
    if count == 1 or not model.table or not 0 < higher < inf:
        return [(higher, count)]
    level = bisect_left(model.table.levels, bits / count)
    low_bits, high_bits = model.table.levels[level - 1 : level + 1]
    raised = min(ceil((bits - count * low_bits) / (high_bits - low_bits)), count)
    return [(higher, raised), (model.least_snr(user, low_bits), count - raised)]


def _deadline(sd: float, relayed: float, ceiling: float, target: float) -> float:
    """The highest t at which min(ceiling, sd/t + relayed) reaches the target."""
    if ceiling < target or sd + relayed < target:
        return _NOWHERE
    return inf if relayed >= target else sd / (target - relayed)


def _at_full_power(
    relay: Relay, scheme: Scheme, user: int, sd: float, sr: float, target: float
) -> PendingTurn:
    fresh, lines = [], []
    latest = _NOWHERE
    spare: Action | None = None
    for action in scheme.actions:
        relayed, ceiling, slope, offset = effect(action, sd, sr, relay.rd)
        deadline = _deadline(sd, relayed, ceiling, target)
        if deadline == _NOWHERE:
            continue
        if action == "direct":
            spare, offset = action, FRESH
        else:
            fresh.append(Move(offset + slope, 1.0, action))
            if relay.self_interference:
                relayed, ceiling, slope, offset = effect(
                    action, sd, heard(sr, 1.0, relay.self_interference), relay.rd
                )
                deadline = _deadline(sd, relayed, ceiling, target)
        if deadline == _NOWHERE:
            deadline = FRESH
        else:
            lines.append(NoiseMap(deadline, slope, offset, action))
        if deadline > latest:
            latest = deadline
    if not spare and latest == inf and scheme.pauses:
        spare = max(lines).action
    if spare and not relay.self_interference:
        fresh = []  # from a fresh slot it cannot lower t, so its only use there is to open a chain
    return PendingTurn(user, sd, sr, target, latest, fresh, lines, spare)


def _with_back_off(relay: Relay, turn: PendingTurn) -> PendingTurn:
    """The same turn with its exact moves from a fresh slot, and lines that no real move beats.

    Whatever the action, the least power that serves multiplies t by at least target/sd.
    """
    sd, target = turn.sd, turn.target
    lines = [line for line in turn.lines if line.action == "direct"]
    least_interfered = heard(turn.sr, relay.least_power, relay.self_interference)
    for action in RELAY_ACTIONS if target else ():
        relayed, ceiling, _, _ = effect(action, sd, least_interfered, relay.rd)
        deadline = _deadline(sd, relayed, ceiling, target)
        if deadline != _NOWHERE:
            lines.append(NoiseMap(deadline, target / sd if sd else inf, 0.0, action))
    fresh = [] if turn.spare else relay.moves(sd, turn.sr, target, RESET)
    latest = max([turn.deadline, *[line.deadline for line in lines]])
    return PendingTurn(turn.user, sd, turn.sr, target, latest, fresh, lines, turn.spare)
