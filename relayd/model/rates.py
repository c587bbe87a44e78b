"""The SNR model: Li, Guo and Zhuang's (5) to (14), with self-interference, direct turns and relay power.

`t` is the noise on a slot's direct signal over the destination's own noise. A slot is *fresh* when the
relay is silent in it; then t = 1 and there is no self-interference. All SNRs are linear.
"""

from collections.abc import Iterable, Sequence
from itertools import repeat
from math import inf
from typing import TYPE_CHECKING, TypeVar

from relayd.model.frame import Step
from relayd.model.network import Network
from relayd.model.terms import ACTIONS, Action

if TYPE_CHECKING:
    from numpy import float64
    from numpy.typing import NDArray

_NOBODYS = (0.0,)
"""As an index, NOBODY picks the last SNR."""
Snr = TypeVar("Snr", bound="float | NDArray[float64]")


def heard(sr: Snr, power: "Snr | float", self_interference: float) -> Snr:
    """A user's SNR at a relay that sends at the share `power` of its full power. It takes arrays too.

    >>> heard(sr=30.0, power=0.5, self_interference=10.0)
    5.0
    """
    return sr / (1 + power * self_interference)  # type: ignore[return-value]


def effect(action: Action, sd: float, sr: float, rd: float) -> tuple[float, float, float, float]:
    """What a turn gives its user and leaves for the next one, as (relayed, ceiling, slope, offset).

    The turn's SNR is min(ceiling, sd/t + relayed), and the next t is offset + slope·t. `sr` and `rd` are
    as they are in that turn, after self-interference and back-off.

    >>> effect("df", sd=2.0, sr=9.0, rd=6.0)
    (6.0, 9.0, 3.0, 1.0)
    """
    if action == "df":
        return rd, sr, rd / sd if sd else _unheard_slope(rd), 1.0
    if action == "af":
        hiss = rd / (sr + 1)  # the relay's own noise, amplified
        echo = hiss * sr
        return sr * rd / (sr + rd + 1), inf, echo / sd if sd else _unheard_slope(echo), 1 + hiss
    if action == "direct":
        return 0.0, inf, 0.0, 1.0
    raise ValueError(f"an action is one of {', '.join(ACTIONS)}, not {action!r}")


def _unheard_slope(echo: float) -> float:
    """Without a direct copy to subtract, an echo stays for good."""
    return inf if echo else 0.0


def needed_rd(action: Action, sr: float, missing: float) -> float:
    """The reverse of `effect`: the least `rd` whose relayed copy adds `missing` > 0 to a turn's SNR.

    >>> needed_rd("af", sr=9.0, missing=4.5), effect("af", sd=2.0, sr=9.0, rd=10.0)[0]
    (10.0, 4.5)
    """
    if action == "df":
        return missing
    if action == "af":
        return missing * (sr + 1) / (sr - missing) if missing < sr else inf
    raise ValueError("a direct turn takes no relay power")


def fresh_snr(action: Action, sd: float, sr: float, rd: float) -> float:
    """A turn's SNR in a fresh slot at full power, which nothing else beats."""
    relayed, ceiling, _, _ = effect(action, sd, sr, rd)
    snr = sd + relayed
    return snr if snr < ceiling else ceiling


def best_snrs(network: Network, actions: Sequence[Action]) -> list[float]:
    """The most that each user can get from a turn: a fresh slot, with the action that suits it."""
    sds, srs, rd = network.snr_sd, network.snr_sr, network.snr_rd
    each = [list(map(fresh_snr, repeat(action), sds, srs, repeat(rd))) for action in actions]
    return each[0] if len(each) == 1 else list(map(max, *each))


def step_snrs(network: Network, steps: Iterable[Step]) -> list[float]:
    """Each step's SNR after the destination has combined both copies. A pause has 0."""
    sds, srs = network.snr_sd + _NOBODYS, network.snr_sr + _NOBODYS
    rd, residual = network.snr_rd, network.self_interference
    snrs = []
    t, power = 1.0, 0.0
    for step in steps:
        sd = sds[step.user]
        relayed, ceiling, slope, offset = effect(
            step.action, sd, heard(srs[step.user], power, residual), step.power * rd
        )
        snr = sd / t + relayed
        snrs.append(snr if snr < ceiling else ceiling)
        t = offset + slope * t if slope else offset  # 0·inf would be NaN
        power = 0.0 if step.action == "direct" else step.power
    return snrs
