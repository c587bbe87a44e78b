"""Serving one turn: the least that the relay must do for it, and what that leaves for the next slot.

A slot's state is its noise `t` and the power at which the relay sends in it, which is what interferes with
the relay's own listening. Less of either is better for every later turn, with one exception. An AF relay that
cannot turn down any further forwards less of its user's signal when it is interfered with, and if that user's
direct copy is under the noise, it then leaves *less* noise behind.
"""

from msgspec import Struct

from relayd.model.rates import effect, heard, needed_rd
from relayd.model.terms import RELAY_ACTIONS, Action

FRESH = 0.0
"""Stands for t in a slot in which the relay is silent. Any other t is at least 1."""


class Move(Struct, frozen=True, order=True, gc=False):
    """An action for a turn, with the state of the slot after it. Moves sort quietest first."""

    t: float
    power: float
    action: Action


RESET = Move(FRESH, 0.0, "direct")
"""What a direct turn or a pause leaves, and how a frame starts."""


class Relay(Struct, frozen=True, gc=False):
    """The relay's side of a network, and how far it may turn its power down."""

    rd: float
    self_interference: float
    least_power: float
    optimistic: bool = False
    """Grant every turn the exception in this module's docstring, whether or not the frame has earned it.
    Less noise and power are then always better, which proofs rely on, but a frame that is found may be
    too good to be true."""

    def forward(self, action: Action, sd: float, sr: float, target: float, before: Move) -> Move | None:
        """The move in which the relay's copy lifts a turn's SNR to `target` with the least power, if any."""
        t = before.t or 1.0
        sr_now = heard(sr, before.power, self.self_interference)
        missing, power = target - sd / t, self.least_power
        needed = needed_rd(action, sr_now, missing) if missing > 0 else 0.0
        if needed > self.rd:
            return None
        if needed > power * self.rd:
            power = needed / self.rd
        elif self.optimistic and action == "af" and t > sd:
            # AF's formula is the same in sr and rd, so this is the least sr at which that power still serves.
            weakest = needed_rd(action, power * self.rd, missing) if missing > 0 else 0.0
            sr_now = min(sr_now, max(weakest, heard(sr, 1.0, self.self_interference)))
        _, ceiling, slope, offset = effect(action, sd, sr_now, power * self.rd)
        if ceiling < target:
            return None
        return Move(offset + slope * t if slope else offset, power, action)

    def moves(self, sd: float, sr: float, target: float, before: Move) -> list[Move]:
        """The moves that reach `target` and that no other beats in both noise and power, quietest first."""
        if sd >= target * (before.t or 1.0) or not target:
            return [RESET]
        found = [self.forward(action, sd, sr, target, before) for action in RELAY_ACTIONS]
        kept: list[Move] = []
        for move in sorted(filter(None, found)):
            if not kept or move.power < kept[-1].power:
                kept.append(move)
        return kept
