"""The relay's moves for many turns at once, in numpy. `moves` has the same for one turn."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relayd.model.rates import heard
from relayd.model.terms import Action
from relayd.solver.power.moves import Relay

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


class Moves(NamedTuple):
    """For each turn: whether it reaches its target, and if so the noise and the power that it leaves."""

    served: Flags
    t: Floats
    power: Floats


def forward(
    relay: Relay, action: Action, sd: Floats, sr: Floats, target: Floats, t: Floats, power: Floats
) -> Moves:
    """The least power at which `action` lifts each turn to its target. `t` and `power` are its slot's."""
    with np.errstate(all="ignore"):
        t, least_rd = np.maximum(t, 1.0), relay.least_power * relay.rd
        sr_now = heard(sr, power, relay.self_interference)
        missing = np.maximum(target - sd / t, 0.0)
        needed = (
            _needed_by_af(sr_now, missing) if action == "af" else np.where(sr_now >= target, missing, np.inf)
        )
        rd = np.maximum(needed, least_rd)
        if relay.optimistic and action == "af":
            weakest = np.maximum(
                _needed_by_af(np.array(least_rd), missing), heard(sr, 1.0, relay.self_interference)
            )
            sr_now = np.where((t > sd) & (needed <= least_rd), np.minimum(sr_now, weakest), sr_now)
        echo, hiss = (rd / (sr_now + 1) * sr_now, rd / (sr_now + 1)) if action == "af" else (rd, 0.0)
        after = 1 + hiss + np.where(echo > 0, echo / sd * t, 0.0)
        return Moves(needed <= relay.rd, after, np.fmax(rd / relay.rd, relay.least_power))


def _needed_by_af(sr: Floats, missing: Floats) -> Floats:
    return np.where(missing > 0, np.where(missing < sr, missing * (sr + 1) / (sr - missing), np.inf), 0.0)


def full_power_snr(relay: Relay, action: Action, sd: Floats, sr: Floats, t: Floats, power: Floats) -> Floats:
    """The most that each turn can get by `action`. `t` and `power` are its slot's."""
    sr, rd = heard(sr, power, relay.self_interference), relay.rd
    return sd / t + sr * rd / (sr + rd + 1) if action == "af" else np.minimum(sr, sd / t + rd)


def least_of_each(keys: Indices, values: Floats) -> Indices:
    """For each distinct key, the index of its lowest value. No key is negative."""
    order = np.argsort(keys)
    first = np.diff(keys[order], prepend=-1) != 0
    group = np.cumsum(first) - 1
    best = np.flatnonzero(values[order] == np.minimum.reduceat(values[order], np.flatnonzero(first))[group])
    return order.take(best.compress(np.diff(group[best], prepend=-1) != 0))
