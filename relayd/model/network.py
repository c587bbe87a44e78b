"""What is scheduled: a network of users, and their turns."""

import math
from collections.abc import Container, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from relayd.model.nodes import LOWEST_DB
from relayd.model.terms import DEFAULT_BANDWIDTH_HZ, Action

MAX_SNR = 1e30
_FLOOR_SNR = 10 ** (LOWEST_DB / 10)


class Turn(NamedTuple):
    """A user's slot, and what the relay does with its signal in the next one.

    Attributes:
        user: The name of the user who sends.
        action: "af" to amplify and forward, "df" to decode and forward, or "direct" to stay silent.
    """

    user: str
    action: Action


class Assignment(NamedTuple):
    """A turn with everything that was chosen for it.

    Attributes:
        user: The name of the user who sends.
        action: What the relay does with its signal, as in `Turn`.
        power: The share of its full power at which the relay forwards it.
        half_duplex: Nobody sends while the relay forwards it. The frame's last turn needs no such mark.
        mcs: The name of its row in the rate table, if there is a table and it reaches a row.
    """

    user: str
    action: Action
    power: float = 1.0
    half_duplex: bool = False
    mcs: str | None = None


@dataclass(frozen=True, init=False)
class Network:
    """The users, and the linear SNR of each link. An unheard link is 0.

    Args:
        users: The users' names, each once.
        snr_sd: For each user, its SNR at the destination.
        snr_sr: For each user, its SNR at the relay while the relay is silent.
        snr_rd: The relay's SNR at the destination, at full power.
        self_interference: What the relay still hears of itself at full power, over its own noise.
        bandwidth_hz: The channel's width.

    Raises:
        ValueError: A name comes twice, a list has the wrong length, or a number is out of range.
    """

    users: tuple[str, ...]
    snr_sd: tuple[float, ...]
    snr_sr: tuple[float, ...]
    snr_rd: float
    self_interference: float
    bandwidth_hz: float

    def __init__(
        self,
        users: Iterable[str],
        snr_sd: Iterable[float],
        snr_sr: Iterable[float],
        snr_rd: float,
        self_interference: float = 0.0,
        bandwidth_hz: float = DEFAULT_BANDWIDTH_HZ,
    ) -> None:
        names = tuple(users)
        if len(set(names)) != len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise ValueError(f"users: {twice!r} is named twice")
        if not 0 < bandwidth_hz < math.inf:
            raise ValueError(f"bandwidth_hz must be positive and finite, not {bandwidth_hz}")
        vars(self).update(
            users=names,
            snr_sd=_checked("snr_sd", snr_sd, len(names)),
            snr_sr=_checked("snr_sr", snr_sr, len(names)),
            snr_rd=_checked("snr_rd", (snr_rd,), 1)[0],
            self_interference=_checked("self_interference", (self_interference,), 1)[0],
            bandwidth_hz=float(bandwidth_hz),
        )


def without(network: Network, names: Container[str]) -> Network:
    """The same network with some users left out."""
    kept = [user for user, name in enumerate(network.users) if name not in names]
    return Network(
        [network.users[user] for user in kept],
        [network.snr_sd[user] for user in kept],
        [network.snr_sr[user] for user in kept],
        network.snr_rd,
        network.self_interference,
        network.bandwidth_hz,
    )


def _checked(field: str, values: Iterable[float], count: int) -> tuple[float, ...]:
    snrs = tuple(map(float, values))
    if len(snrs) != count:
        raise ValueError(f"{field} has {len(snrs)} values for {count} users")
    for snr in snrs:
        if not 0 <= snr <= MAX_SNR:
            raise ValueError(f"{field} takes linear SNRs from 0 to {MAX_SNR:g}, not {snr}")
    return snrs


def from_db(value_db: float) -> float:
    """A ratio of powers, from decibels."""
    return math.pow(10, value_db / 10)


def to_db(snr: float) -> float:
    """Decibels, with a floor so that an unheard link is still a JSON number."""
    return 10 * math.log10(snr) if snr > _FLOOR_SNR else float(LOWEST_DB)
