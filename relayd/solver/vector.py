"""`Relay.forward` for many turns at once, in numpy."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relayd.solver.moves import Relay

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


class Moves(NamedTuple):
    """For each turn: whether it reaches its target, and if so the noise and the power that it leaves."""

    served: Flags
    t: Floats
    power: Floats


def forward(
    relay: Relay, amplifies: Flags | bool, sd: Floats, sr: Floats, target: Floats, t: Floats, power: Floats
) -> Moves:
    """The relay decodes each turn, or amplifies it where so marked. `t` and `power` are its slot's."""
    with np.errstate(all="ignore"):
        t = np.maximum(t, 1.0)
        heard = sr / (1 + power * relay.self_interference)
        missing = np.maximum(target - sd / t, 0.0)
        needed = np.where(amplifies, _needed_by_af(heard, missing), missing)
        served = (needed <= relay.rd) & (amplifies | (heard >= target))
        least_rd = relay.least_power * relay.rd
        rd = np.maximum(needed, least_rd)
        if relay.optimistic:
            weakest = np.maximum(
                _needed_by_af(np.array(least_rd), missing), sr / (1 + relay.self_interference)
            )
            heard = np.where((t > sd) & (needed <= least_rd), np.minimum(heard, weakest), heard)
        hiss = np.where(amplifies, rd / (heard + 1), 0.0)
        echo = np.where(amplifies, hiss * heard, rd)
        after = 1 + hiss + np.where(echo > 0, echo / sd * t, 0.0)
        return Moves(served, after, np.fmax(rd / relay.rd, relay.least_power))


def _needed_by_af(sr: Floats, missing: Floats) -> Floats:
    return np.where(missing > 0, np.where(missing < sr, missing * (sr + 1) / (sr - missing), np.inf), 0.0)
