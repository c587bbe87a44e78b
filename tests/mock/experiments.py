"""Experiments on the mock radio, which the tests run in short and the benchmark in full."""

from collections import deque
from collections.abc import Sequence
from itertools import permutations
from math import sqrt
from statistics import fmean
from typing import Any

import numpy as np
from msgspec import structs

from relayd import Network, Turn, solve
from relayd.cli.common import shipped
from relayd.control.settings import Settings
from relayd.control.slots import slots_of
from relayd.inputs.yamlfile import load
from relayd.mock.channel import Gains, SimulatedChannel
from relayd.mock.phy.air import Air, Packet
from relayd.mock.phy.modem import noise
from relayd.mock.phy.packet import DATA, SYMBOLS, Rung
from relayd.mock.scenario import Scenario
from relayd.mock.simulation import Simulation
from relayd.model.network import Action, to_db
from relayd.model.rates import fresh_snr, min_rate_bps, turn_snrs
from relayd.protocol import Slot

UNEQUAL = Network("abcd", [20, 300, 6, 45], [90, 40, 900, 200], 25, self_interference=1.5)
ORDER_MATTERS = Network("abcd", [2, 200, 1.5, 3], [500, 8, 400, 600], 60)


def scenario(name: str, **changes: Any) -> Scenario:
    return structs.replace(load(shipped("config") / "scenarios" / f"{name}.yaml", Scenario), **changes)


def simulate(site: Scenario, seconds: float, frozen: bool = False, **settings: Any) -> dict[str, Any]:
    simulation = Simulation(site, SimulatedChannel(site), Settings(**settings))
    deque(simulation.run(0.02), 0)
    simulation.frozen = frozen
    deque(simulation.run(seconds), 0)
    return simulation.tally.summary()


def frame_of(network: Network, turns: Sequence[Turn]) -> list[Slot]:
    return slots_of(
        turns, turn_snrs(network, [(network.users.index(user), action) for user, action in turns])
    )


def half_duplex(network: Network, action: Action) -> list[Slot]:
    links = zip(network.users, network.snr_sd, network.snr_sr, strict=True)
    return [
        slot
        for u, sd, sr in links
        for slot in slots_of([Turn(u, action)], [fresh_snr(action, sd, sr, network.snr_rd)])
    ]


def on_air(
    network: Network, slots: Sequence[Slot], frames: int, ideal: bool = False
) -> dict[str, list[Packet]]:
    """Every node follows `slots`, on steady channels with random phases."""
    rng = np.random.default_rng(1)
    air = Air(rng, scenario("paper").margin_db, ideal)
    packets: dict[str, list[Packet]] = {user: [] for user in network.users}
    for _ in range(frames):
        sd, sr = (
            {
                user: sqrt(snr) * np.exp(7j * rng.random())
                for user, snr in zip(network.users, snrs, strict=True)
            }
            for snrs in (network.snr_sd, network.snr_sr)
        )
        gains = Gains(sd, sr, sqrt(network.snr_rd) * np.exp(7j * rng.random()), network.self_interference)
        for packet in air.run(gains, dict.fromkeys([*network.users, "relay", "dest"], slots)).packets:
            packets[packet.user].append(packet)
    return packets


def weakest_bps(network: Network, slots: Sequence[Slot], frames: int) -> float:
    delivered = [
        sum(len(p.payload) for p in own if p.received == p.payload)
        for own in on_air(network, slots, frames).values()
    ]
    return 8 * min(delivered) * network.bandwidth_hz / (frames * len(slots) * SYMBOLS)


def worst_snr_error_db(network: Network, turns: Sequence[Turn], frames: int) -> float:
    packets = on_air(network, frame_of(network, turns), frames, ideal=True).values()
    return max(abs(fmean(to_db(p.snr or 0) - (p.predicted_snr_db or 0) for p in own)) for own in packets)


def orders_bps(network: Network, action: Action, frames: int) -> list[float]:
    """The weakest user's goodput in the optimal order, in the model's worst, and in half duplex."""
    orders = ([Turn(user, action) for user in order] for order in permutations(network.users))
    worst = min(orders, key=lambda turns: min_rate_bps(network, turns))
    rivals = (
        frame_of(network, solve(network, action).turns),
        frame_of(network, worst),
        half_duplex(network, action),
    )
    return [weakest_bps(network, slots, frames) for slots in rivals]


def error_rate(rung: Rung, snr_db: float, packets: int) -> float:
    rng, snr = np.random.default_rng(1), 10 ** (snr_db / 10)
    payloads = [rng.bytes(rung.code.payload_bytes) for _ in range(packets)]
    return fmean(
        rung.receive(rung.send(sent) + noise(rng, DATA) / sqrt(snr), snr)[0] != sent for sent in payloads
    )
