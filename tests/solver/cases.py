"""Networks for the tests and the benchmark: some with independent optima, and some that drift."""

import json
from dataclasses import replace
from pathlib import Path
from random import Random
from typing import NamedTuple

from relayd import Network


class Case(NamedTuple):
    network: Network
    """Its bandwidth is 1 Hz."""
    optimum: dict[str, float]
    """In bit/s/Hz with one turn a user, by mode. `hybrid_backoff_60` is `hybrid` with 60 dB of back-off."""


def read_optima(path: Path) -> list[Case]:
    cases = []
    for case in map(json.loads, path.read_text().splitlines()):
        sd, sr = ([_linear(db) for db in case[key]] for key in ("sd_db", "sr_db"))
        users = [f"u{number}" for number in range(len(sd))]
        network = Network(users, sd, sr, _linear(case["rd_db"]), _linear(case.get("si_db")), bandwidth_hz=1)
        cases.append(Case(network, case["optimum"]))
    return cases


def _linear(db: float | None) -> float:
    return 0 if db is None else 10 ** (db / 10)


def drifted(network: Network, rng: Random, step_db: float = 1.0) -> Network:
    """The same network with every link moved by a Gaussian step of `step_db`."""

    def moved(snr: float) -> float:
        return snr * _linear(rng.gauss(0, step_db))

    return replace(
        network,
        snr_sd=tuple(map(moved, network.snr_sd)),
        snr_sr=tuple(map(moved, network.snr_sr)),
        snr_rd=moved(network.snr_rd),
    )


def estimates_of(network: Network) -> dict[tuple[str, str], float]:
    """A network's links, as the planner takes them."""
    snrs = {("relay", "dest"): network.snr_rd, ("relay", "relay"): network.self_interference}
    for user, sd, sr in zip(network.users, network.snr_sd, network.snr_sr, strict=True):
        snrs[user, "dest"], snrs[user, "relay"] = sd, sr
    return snrs
