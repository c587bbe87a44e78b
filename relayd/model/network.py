"""What is scheduled: a network of users, and their turns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

Action = Literal["af", "df", "direct"]
Step = tuple[int, Action]
"""A turn, with the user given by its index in the network."""

MAX_SNR = 1e30
FLOOR_DB = -200.0


class Turn(NamedTuple):
    """A user's slot, and what the relay does with its signal in the next one."""

    user: str
    action: Action


@dataclass(frozen=True, init=False)
class Network:
    """Linear SNRs from each user to the destination (sd) and the relay (sr), and from the relay (rd).

    An unheard link is 0. `self_interference` is the relay's residual over its own noise.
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
        bandwidth_hz: float = 22e6,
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


def _checked(field: str, values: Iterable[float], count: int) -> tuple[float, ...]:
    snrs = tuple(map(float, values))
    if len(snrs) != count:
        raise ValueError(f"{field} has {len(snrs)} values for {count} users")
    for snr in snrs:
        if not 0 <= snr <= MAX_SNR:
            raise ValueError(f"{field} takes linear SNRs from 0 to {MAX_SNR:g}, not {snr}")
    return snrs


def from_db(value_db: float) -> float:
    return math.pow(10, value_db / 10)


def to_db(snr: float) -> float:
    """Decibels, with a floor so that an unheard link is still a JSON number."""
    return 10 * math.log10(snr) if snr > 1e-20 else FLOOR_DB
