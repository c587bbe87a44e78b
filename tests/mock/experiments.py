"""Experiments on the mock radio, which the tests run in short and the benchmark in full."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from math import sqrt
from statistics import fmean
from typing import Any

import numpy as np
from msgspec import structs

from relayd import Network, solve
from relayd.config import shipped
from relayd.control.settings.types import Settings
from relayd.control.slots import slots_of
from relayd.inputs.yaml.loader import load
from relayd.mock.channel import Gains, SimulatedChannel
from relayd.mock.phy.air import Air, Packet
from relayd.mock.phy.medium import View
from relayd.mock.phy.modem import noise
from relayd.mock.phy.packet import receive, send
from relayd.mock.scenario import Scenario
from relayd.mock.simulation import Simulation
from relayd.model.ladder import DATA_SYMBOLS, Rung
from relayd.model.network import Assignment, from_db, to_db
from relayd.model.options import Options
from relayd.model.ratetable import BUILT_IN, RateTable
from relayd.model.scoring import score
from relayd.model.terms import Action
from relayd.protocol import Slot
from tests.frames import plan_of

ANY_FRAME = Options(mode="hybrid", relay_backoff_db=100)
UNEQUAL = Network("abcd", [20, 300, 6, 45], [90, 40, 900, 200], 25, self_interference=1.5)
ORDER_MATTERS = Network("abcd", [2, 200, 1.5, 3], [500, 8, 400, 600], 60)
LOUD_RELAY = Network("abcde", [20, 300, 6, 45, 12], [900, 400, 900, 200, 70], 250, self_interference=10)


def backed_off(action: Action) -> list[Assignment]:
    """A frame for `LOUD_RELAY` with several powers, a half-duplex turn and a direct one."""
    return [
        Assignment("a", action, 0.05),
        Assignment("b", action, 0.3, half_duplex=True),
        Assignment("c", action, 0.01),
        Assignment("d", "direct"),
        Assignment("e", action, 0.1),
    ]


def hopeful_table(by_db: float) -> RateTable:
    """The mock's own table, with each threshold that much too low."""
    return RateTable(tuple(replace(row, snr_db=row.snr_db - by_db) for row in BUILT_IN["mock"].rows))


def scenario(name: str, **changes: Any) -> Scenario:
    return structs.replace(load(shipped("config") / "scenarios" / f"{name}.yaml", Scenario), **changes)


def simulation_of(site: Scenario, **settings: Any) -> Simulation:
    return Simulation(site, SimulatedChannel(site), Settings(**settings))


def simulate(site: Scenario, seconds: float, frozen: bool = False, **settings: Any) -> dict[str, Any]:
    simulation = simulation_of(site, **settings)
    deque(simulation.run(0.02), 0)
    if frozen:  # the controller decides nothing more, and repeats its last schedule
        simulation.controller.tick = lambda now: simulation.controller.broadcasts()  # type: ignore[method-assign]
    deque(simulation.run(seconds), 0)
    return simulation.tally.summary()


def failed_share(summary: dict[str, Any]) -> float:
    users = summary["users"].values()
    return fmean([user["packet_error_rate"] for user in users], [user["packets"] for user in users])


def weakest_between(simulation: Simulation, from_s: float, until_s: float) -> float:
    """Run on, and give the lowest goodput over that time."""
    deque(simulation.run(from_s), 0)
    frames = [record.goodputs_bps() for record in simulation.run(until_s)]
    return min(fmean(frame[user] for frame in frames) for user in frames[0])


def frame_of(network: Network, turns: Sequence[Assignment]) -> list[Slot]:
    return slots_of(plan_of(network, turns, ANY_FRAME), ANY_FRAME)


def half_duplex(network: Network, action: Action) -> list[Slot]:
    return [slot for user in network.users for slot in frame_of(network, [Assignment(user, action)])]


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
        for packet in air.run(gains, dict.fromkeys([*network.users, "relay", "dest"], View(slots))).packets:
            packets[packet.user].append(packet)
    return packets


def weakest_bps(network: Network, slots: Sequence[Slot], frames: int) -> float:
    packets = on_air(network, slots, frames).values()
    sums = [sum(packet.bits_per_hz for packet in own if packet.arrived) for own in packets]
    return min(sums) * network.bandwidth_hz / frames


def worst_snr_error_db(network: Network, turns: Sequence[Assignment], frames: int) -> float:
    packets = on_air(network, frame_of(network, turns), frames, ideal=True).values()
    return max(abs(fmean(to_db(p.snr or 0) - (p.slot.snr_db or 0) for p in own)) for own in packets)


def orders_bps(network: Network, action: Action, frames: int) -> list[float]:
    """The weakest user's goodput in the optimal order, in the model's worst, and in half duplex."""
    orders = ([Assignment(user, action) for user in order] for order in permutations(network.users))
    worst = min(orders, key=lambda turns: score(network, turns, ANY_FRAME).min_rate_bps)
    rivals = (
        frame_of(network, solve(network, action).assignments),
        frame_of(network, worst),
        half_duplex(network, action),
    )
    return [weakest_bps(network, slots, frames) for slots in rivals]


def error_rate(rung: Rung, snr_db: float, packets: int) -> float:
    rng, snr = np.random.default_rng(1), from_db(snr_db)
    payloads = [rng.bytes(rung.payload_bytes) for _ in range(packets)]
    heard = (send(rung, sent) + noise(rng, DATA_SYMBOLS) / sqrt(snr) for sent in payloads)
    return fmean(
        receive(rung, symbols, snr).payload != sent for symbols, sent in zip(heard, payloads, strict=True)
    )
