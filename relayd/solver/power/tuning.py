"""Chooses actions and powers for senders whose order is fixed."""

from collections import Counter
from collections.abc import Sequence
from math import inf

from relayd.model.frame import NOBODY, PAUSE, Step
from relayd.model.rates import effect, heard
from relayd.model.scoring import RateModel
from relayd.model.terms import Action
from relayd.solver.incumbent import Incumbent
from relayd.solver.power.moves import RESET, Move, Relay
from relayd.solver.schemes import Scheme

_HALVINGS = 5
"""Of the gap between the frame's level and its bound. More gained nothing on a fading channel."""
_LEAST_PART = 1e-9
"""A turn that carried nothing before still has a part to play."""
_JUST_UNDER = 1 - 1e-12


class TurnTuner:
    """Serves turns one at a time, each in the way that leaves the least noise."""

    def __init__(self, model: RateModel, scheme: Scheme) -> None:
        network = model.network
        self.model, self.sds, self.srs = model, network.snr_sd, network.snr_sr
        self.relay = Relay(network.snr_rd, network.self_interference, scheme.least_power)
        self.actions = scheme.actions
        self.may_be_direct = "direct" in scheme.actions
        self.relay_actions = [action for action in reversed(scheme.actions) if action != "direct"]

    def serve(self, user: int, target: float, before: Move) -> Move | None:
        """The quietest move in which `user` reaches `target` after `before`, if there is one."""
        sd = self.sds[user]
        if self.may_be_direct and (not target or sd >= target * (before.t or 1.0)):
            return RESET
        best = None
        for action in self.relay_actions:
            move = self.relay.forward(action, sd, self.srs[user], target, before)
            if move and (best is None or move.t < best.t):
                best = move
                if action == "df" and move.power > self.relay.least_power:
                    break  # amplifying would take more power, and leave more noise
        return best

    def play(self, user: int, action: Action, power: float, before: Move) -> tuple[float, Move]:
        """The SNR of a turn with a given action and power after `before`, and the move that it makes."""
        sd, t = self.sds[user], before.t or 1.0
        if action == "direct":
            return sd / t, RESET
        sr = heard(self.srs[user], before.power, self.relay.self_interference)
        relayed, ceiling, slope, offset = effect(action, sd, sr, power * self.relay.rd)
        return min(ceiling, sd / t + relayed), Move(offset + slope * t if slope else offset, power, action)

    def bits(self, user: int, move: Move, before: Move) -> float:
        """What `user` carries with the action and the power of `move`."""
        return self.model.bits(user, self.play(user, move.action, move.power, before)[0])

    def utmost(self, user: int, before: Move) -> Move:
        """The quietest move that gives `user` the highest rate that it can have after `before`."""
        snr, loudest = max(self.play(user, action, 1.0, before) for action in self.actions)
        target = min(snr, self.model.least_snr(user, self.model.bits(user, snr) * _JUST_UNDER))
        return self.serve(user, target, before) or loudest


def tune(best: Incumbent, scheme: Scheme, senders: Sequence[int], parts: Sequence[float]) -> None:
    """Offer `best` frames with exactly these `senders`, one for each slot.

    Each user's bits are spread over its turns in proportion to their `parts`.
    """
    model = best.model
    tuner, slot_hz = TurnTuner(model, scheme), model.slot_hz(len(senders))
    turns = Counter(senders)
    fresh_bits = model.fresh_bits(scheme.actions)
    low = max(best.level_bps, 0.0)
    high = model.lowest_level_bps([slot_hz * turns[user] * bits for user, bits in enumerate(fresh_bits)])
    target = high  # which is often reached
    for _ in range(_HALVINGS):
        rate_bps = best.offer(_aim(tuner, senders, parts, target))
        if rate_bps < target * _JUST_UNDER:
            high = target
        low = max(low, rate_bps)
        if best.reaches(high):
            break
        target = (low + high) / 2


def _aim(tuner: TurnTuner, senders: Sequence[int], parts: Sequence[float], level_bps: float) -> list[Step]:
    """One pass in which every user aims at its target. Its later turns make up for a miss."""
    model = tuner.model
    slot_hz = model.slot_hz(len(senders)) or inf
    wanted = [model.target_bps(user, level_bps) / slot_hz for user in model.users]
    parts_left = [0.0] * len(wanted)
    for user, part in zip(senders, parts, strict=True):
        if user != NOBODY:
            parts_left[user] += part + _LEAST_PART
    steps, before = [], RESET
    for slot, user in enumerate(senders):
        if user == NOBODY or slot == len(senders) - 1:  # no slot is left in which to forward the last
            steps.append(PAUSE if user == NOBODY else Step(user, "direct"))
            before = RESET
            continue
        part = parts[slot] + _LEAST_PART
        target = model.least_snr(user, max(wanted[user], 0.0) * part / max(parts_left[user], part))
        move = tuner.serve(user, target, before) or tuner.utmost(user, before)
        wanted[user] -= tuner.bits(user, move, before)
        parts_left[user] -= part
        steps.append(step_of(user, move))
        before = move
    return steps


def step_of(user: int, move: Move) -> Step:
    """The step in which `user` is served by `move`."""
    return Step(user, "direct") if move.action == "direct" else Step(user, move.action, move.power)
