"""Networks whose optima were computed independently, one JSON object a line."""

import json
from pathlib import Path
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
