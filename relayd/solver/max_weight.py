"""Max-weight scheduling by beam search: prices go in, and the frame whose rates are worth most comes out.

The frame grows a slot at a time. Of the frames of each length, a few are kept: the most valuable, and those
that leave the next slot quieter. The search is not exact, and gives no bound.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

from relayd.model.frame import NOBODY, PAUSE, Step, slot_count, tidied
from relayd.model.rates import effect, heard
from relayd.model.scoring import RateModel
from relayd.model.terms import Action
from relayd.solver.incumbent import BETTER
from relayd.solver.power.moves import RESET, Move, Relay
from relayd.solver.schemes import widest_schemes

_WIDTH = 4
"""How many frames of each length are kept. Thirty did no better."""
_LONGEST = 16
"""Slots. A longer frame could save only a part of the one in which nobody sends."""
_SHANNON_SHARES = (1 - 1e-9, 0.85, 0.7)
"""With back-off, a relayed turn tries these shares of its highest rate, or as many rows of a table."""


class _Partial(NamedTuple):
    """The beginning of a frame. `value` is its bits times their prices, and `after` what it leaves."""

    value: float
    after: Move
    steps: tuple[Step, ...]


def max_weight_frame(model: RateModel, prices: Mapping[int, float]) -> list[Step]:
    """The most valuable frame that is found for the users with a price. It is empty if none has a rate."""
    frames = [_search(model, prices, scheme.actions) for scheme in widest_schemes(model.options)]
    return tidied(max(frames, key=lambda frame: _worth(model, frame)).steps)


def _worth(model: RateModel, frame: _Partial) -> float:
    return frame.value * model.slot_hz(slot_count(frame.steps))


def _search(model: RateModel, prices: Mapping[int, float], actions: tuple[Action, ...]) -> _Partial:
    options = model.options
    limit = min(max(options.max_slots or _LONGEST, 2), _LONGEST)

    @cache
    def extensions(before: Move) -> list[_Partial]:
        found = [_Partial(0.0, RESET, (PAUSE,))] if options.half_duplex and before != RESET else []
        for user, price in prices.items():
            for bits, move in _turns(model, user, actions, before):
                found.append(_Partial(price * bits, move, (Step(user, move.action, move.power or 1.0),)))
        return found

    best = _Partial(0.0, RESET, ())
    beam = [best]
    for length in range(1, limit + 1):
        longer = []
        for frame in beam:
            used = set() if options.max_slots else {step.user for step in frame.steps} - {NOBODY}
            longer += [
                _Partial(frame.value + value, move, frame.steps + steps)
                for value, move, steps in extensions(frame.after)
                if steps[0].user not in used and (length < limit or move == RESET)
            ]
        beam = _undominated(longer)
        for frame in beam:
            if _worth(model, frame) > _worth(model, best) * BETTER:
                best = frame
    return best


def _turns(
    model: RateModel, user: int, actions: tuple[Action, ...], before: Move
) -> Iterator[tuple[float, Move]]:
    """The ways to give `user` the next turn, each with its bit/s/Hz."""
    network, options = model.network, model.options
    relay = Relay(network.snr_rd, network.self_interference, options.least_power)
    sd, sr, direct_bits = network.snr_sd[user], network.snr_sr[user], 0.0
    direct_snr = sd / (before.t or 1.0)
    if "direct" in actions:
        direct_bits = model.bits(user, direct_snr)
        if direct_bits:
            yield direct_bits, RESET
    for action in actions:
        if action == "direct":
            continue
        sr_now = heard(sr, before.power, network.self_interference)
        relayed, ceiling, _, _ = effect(action, sd, sr_now, network.snr_rd)
        highest = model.bits(user, min(direct_snr + relayed, ceiling))
        if model.table:
            choices = [bits for bits in reversed(model.table.levels) if bits <= highest]
        else:
            choices = [share * highest for share in _SHANNON_SHARES]
        for bits in choices[: len(_SHANNON_SHARES) if options.backs_off else 1]:
            move = relay.forward(action, sd, sr, model.least_snr(user, bits), before)
            if move and bits > direct_bits:
                yield bits, move


def _undominated(frames: list[_Partial]) -> list[_Partial]:
    """The best frames that no other beats in value, noise and power, and the best that ends fresh."""
    kept: list[_Partial] = []
    for frame in sorted(frames, key=lambda frame: (-frame.value, frame.after.t)):
        if frame.after == RESET:
            return [*kept, frame]
        t, power = frame.after.t, frame.after.power
        if len(kept) < _WIDTH and all(t < other.after.t or power < other.after.power for other in kept):
            kept.append(frame)
    return kept
