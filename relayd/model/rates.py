"""The rate model: Li, Guo and Zhuang's (5) to (14), with self-interference and direct turns.

`t` is the noise on a slot's direct signal over the destination's own noise. A slot is *fresh* when the
relay is silent in it; then t = 1 and there is no self-interference.
"""

from collections.abc import Iterable, Sequence
from math import inf, log, log1p

from relayd.model.network import Action, Network, Step, Turn

LN2 = log(2)

Effect = tuple[float, float, float, float]
"""(relayed, ceiling, slope, offset): SNR = min(ceiling, sd/t + relayed), next t = offset + slope·t."""


def effect(action: Action, sd: float, sr: float, rd: float) -> Effect:
    """What a turn gives its user and leaves for the next one.

    >>> effect("df", sd=2.0, sr=9.0, rd=6.0)
    (6.0, 9.0, 3.0, 1.0)
    """
    if action == "af":
        hiss = rd / (sr + 1)
        echo = hiss * sr
        return sr * rd / (sr + rd + 1), inf, (echo / sd if sd else inf) if echo else 0.0, 1 + hiss
    if action == "df":
        return rd, sr, (rd / sd if sd else inf) if rd else 0.0, 1.0
    return 0.0, inf, 0.0, 1.0


def fresh_snr(action: Action, sd: float, sr: float, rd: float) -> float:
    """A turn's SNR in a fresh slot, which no other slot beats."""
    relayed, ceiling, _, _ = effect(action, sd, sr, rd)
    snr = sd + relayed
    return snr if snr < ceiling else ceiling


def turn_snrs(network: Network, steps: Iterable[Step]) -> list[float]:
    """Each turn's SNR after the destination has combined both copies."""
    sds, srs, rd = network.snr_sd, network.snr_sr, network.snr_rd
    busy = 1 + network.self_interference
    snrs = []
    t = interference = 1.0
    for user, action in steps:
        sd = sds[user]
        relayed, ceiling, slope, offset = effect(action, sd, srs[user] / interference, rd)
        snr = sd / t + relayed
        snrs.append(snr if snr < ceiling else ceiling)
        t = offset + slope * t if slope else offset  # 0·inf would be NaN
        interference = 1.0 if action == "direct" else busy
    return snrs


def bits(snr: float) -> float:
    """log2(1 + snr), exact for tiny SNRs too."""
    return log1p(snr) / LN2


def slot_count(steps: Sequence[Step]) -> int:
    """A slot a turn, and one for the relay unless the last turn is direct."""
    return len(steps) + (steps[-1][1] != "direct") if steps else 0


def user_rates_bps(network: Network, steps: Sequence[Step], snrs: Sequence[float]) -> list[float]:
    rates = [0.0] * len(network.users)
    scale = network.bandwidth_hz / LN2 / (slot_count(steps) or 1)
    for (user, _), snr in zip(steps, snrs, strict=True):
        rates[user] += scale * log1p(snr)
    return rates


def min_rate_bps(network: Network, turns: Iterable[Turn]) -> float:
    """The lowest rate of any user when the frame is `turns`."""
    index = {name: i for i, name in enumerate(network.users)}
    steps = [(index[user], action) for user, action in turns]
    return min(user_rates_bps(network, steps, turn_snrs(network, steps)), default=0.0)
