"""Constructive heuristics: frames in which every turn stands where the other turns cannot harm it.

There are three such places. A direct turn goes at the frame's start, where every slot is fresh. So does a
half-duplex turn. Any other relayed turn goes in one long chain at the end, and counts on its relayed copy
alone.
"""

from collections.abc import Sequence
from math import inf, sqrt
from typing import NamedTuple

from relayd.model.baselines import fair_shares
from relayd.model.frame import PAUSE, Step, tidied
from relayd.model.network import MAX_SNR
from relayd.model.scoring import RateModel
from relayd.model.terms import RELAY_ACTIONS
from relayd.solver.power.moves import Move
from relayd.solver.power.tuning import TurnTuner
from relayd.solver.schemes import Scheme


class SafeTurn(NamedTuple):
    """A user's turn with its half-duplex slot if it has one, and the bits that it is sure of."""

    steps: tuple[Step, ...]
    bits: float


def choices(model: RateModel, scheme: Scheme) -> tuple[list[list[SafeTurn]], list[float]]:
    """Some ways to give each user a kind of turn, and the bits that each user's turn is sure of anywhere.

    They include the baselines that the scheme allows.
    """
    if scheme.actions == ("direct",):
        sure = direct_turns(model)
        ways = [sure]
    elif "direct" in scheme.actions:
        direct = direct_turns(model)
        sure = better_of(direct, chained_turns(model, scheme))
        ways = [direct, sure]
        if model.options.half_duplex:
            half_duplex = half_duplex_turns(model)
            ways += [better_of(turns, half_duplex) for turns in ways]
    else:
        sure = chained_turns(model, scheme)
        # With a weak relay t stays low, and the direct copies count for nearly as much as when fresh.
        pairs = zip(sure, model.fresh_bits(scheme.actions), strict=True)
        ways = [sure, [turn._replace(bits=bits) for turn, bits in pairs]]
    return [way for number, way in enumerate(ways) if way not in ways[:number]], [turn.bits for turn in sure]


def direct_turns(model: RateModel) -> list[SafeTurn]:
    """Each user's direct turn."""
    sure = model.fresh_bits(("direct",))
    return [SafeTurn((Step(user, "direct"),), bits) for user, bits in enumerate(sure)]


def half_duplex_turns(model: RateModel) -> list[SafeTurn]:
    """Each user's half-duplex turn, with the action that suits it."""
    each = [
        [SafeTurn((Step(user, action), PAUSE), bits) for user, bits in enumerate(model.fresh_bits((action,)))]
        for action in RELAY_ACTIONS
    ]
    return better_of(*each)


def chained_turns(model: RateModel, scheme: Scheme) -> list[SafeTurn]:
    """Each user's turn in the chain at the end, where it follows turns with no more power than its own."""
    tuner = TurnTuner(model, scheme._replace(actions=tuple(a for a in scheme.actions if a != "direct")))
    turns = []
    for user in model.users:
        move = _self_following(tuner, user)
        bits = tuner.bits(user, move, Move(inf, move.power, move.action))
        turns.append(SafeTurn((Step(user, move.action, move.power),), bits))
    return turns


def _self_following(tuner: TurnTuner, user: int) -> Move:
    relay = tuner.relay
    power = 1.0
    if relay.least_power < 1 and relay.rd:
        # DF gives min(sr / (1 + power·si), power·rd), which is highest where the two are equal.
        ratio = min(tuner.srs[user] / relay.rd, MAX_SNR)  # it can overflow
        balanced = 2 * ratio / (1 + sqrt(1 + 4 * relay.self_interference * ratio))
        power = min(max(balanced, relay.least_power), 1.0)
    move = tuner.utmost(user, Move(inf, power, "df"))
    return move if move.power <= power else Move(inf, power, move.action)


def better_of(*choices: Sequence[SafeTurn]) -> list[SafeTurn]:
    """For each user, the turn that carries the most for its slots. The first wins a tie."""
    return [max(turns, key=lambda turn: turn.bits / len(turn.steps)) for turns in zip(*choices, strict=True)]


def frame_of(model: RateModel, turns: Sequence[SafeTurn], max_slots: int) -> list[Step]:
    """The best frame of those turns within `max_slots`, or with one turn each if no more fit."""
    closing = 1 if any(turn.steps[-1].action != "direct" for turn in turns) else 0
    lengths = [len(turn.steps) for turn in turns]
    each = fair_shares(model, [turn.bits for turn in turns], max_slots, closing, lengths)
    best_counts = max(each, key=lambda shares: shares.level_bps).counts
    # Those with few turns come early in the chain, since each of their turns must carry the most.
    pairs = sorted(zip(turns, best_counts, strict=True), key=_place)
    return tidied([step for turn, count in pairs for step in turn.steps * count])


def _place(pair: tuple[SafeTurn, int]) -> tuple[bool, float, int]:
    turn, count = pair
    return turn.steps[-1].action != "direct", turn.steps[0].power, count
