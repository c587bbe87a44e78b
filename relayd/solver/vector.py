"""The relay's moves for many turns at once, in numpy. `moves` has the same for one turn."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relayd.solver.moves import Relay

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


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


def full_power_snr(relay: Relay, amplifies: bool, sd: Floats, sr: Floats, t: Floats, power: Floats) -> Floats:
    """The most that each turn can get. `t` and `power` are its slot's."""
    heard = sr / (1 + power * relay.self_interference)
    if amplifies:
        return sd / t + heard * relay.rd / (heard + relay.rd + 1)
    return np.minimum(heard, sd / t + relay.rd)


def least_of_each(keys: Indices, values: Floats) -> Indices:
    """For each distinct key, the index of its lowest value. No key is negative."""
    order = np.argsort(keys)
    first = np.diff(keys[order], prepend=-1) != 0
    group = np.cumsum(first) - 1
    best = np.flatnonzero(values[order] == np.minimum.reduceat(values[order], np.flatnonzero(first))[group])
    return order.take(best.compress(np.diff(group[best], prepend=-1) != 0))


def _needed_by_af(sr: Floats, missing: Floats) -> Floats:
    return np.where(missing > 0, np.where(missing < sr, missing * (sr + 1) / (sr - missing), np.inf), 0.0)
