"""Networks from positions, and the seeded benchmark families."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from random import Random

from relayd.model.network import Network, from_db
from relayd.model.terms import DEFAULT_BANDWIDTH_HZ

Point = tuple[float, float]
FAMILIES = ("paper", "faded", "far", "tight")


@dataclass(frozen=True)
class Geometry:
    """A site, in metres. The defaults are section 6.1 of the paper."""

    area: Point = (500, 500)
    dest: Point = (250, 500)
    relay: Point = (250, 300)
    snr_at_1m_db: float = 110
    exponent: float = 4
    self_interference: float = 0.0
    bandwidth_hz: float = DEFAULT_BANDWIDTH_HZ

    def snr(self, a: Point, b: Point) -> float:
        """The linear SNR between two places."""
        # The power law stops at 1 m, or a user on top of a receiver would have an infinite SNR.
        return from_db(self.snr_at_1m_db) * math.pow(max(math.dist(a, b), 1.0), -self.exponent)

    def scatter(self, count: int, rng: Random) -> list[Point]:
        """`count` places spread evenly over the area."""
        return [(rng.uniform(0, self.area[0]), rng.uniform(0, self.area[1])) for _ in range(count)]

    def network(self, positions: Sequence[Point]) -> Network:
        """The network of users at `positions`, named ue1, ue2 and so on."""
        return Network(
            _names(len(positions)),
            [self.snr(position, self.dest) for position in positions],
            [self.snr(position, self.relay) for position in positions],
            self.snr(self.relay, self.dest),
            self.self_interference,
            self.bandwidth_hz,
        )


def family(name: str, count: int, rng: Random) -> Network:
    """One network of `count` users from one of FAMILIES, which docs/solver.md defines."""
    if name == "tight":
        sd = [from_db(rng.uniform(7, 13)) for _ in range(count)]
        sr = [from_db(rng.uniform(20, 30)) for _ in range(count)]
        return Network(_names(count), sd, sr, from_db(rng.uniform(7, 10)))
    site = {"paper": Geometry(), "faded": Geometry(), "far": Geometry(relay=(250, 100))}[name]
    network = site.network(site.scatter(count, rng))
    if name != "faded":
        return network
    return replace(
        network,
        snr_sd=tuple(snr * rng.expovariate(1) for snr in network.snr_sd),
        snr_sr=tuple(snr * rng.expovariate(1) for snr in network.snr_sr),
        snr_rd=network.snr_rd * rng.expovariate(1),
    )


def _names(count: int) -> list[str]:
    return [f"ue{i + 1}" for i in range(count)]
