"""The mock radio's and the file readers' parts of the benchmark. The tests share its experiments."""

import gzip
import tempfile
import time
import tracemalloc
from argparse import Namespace
from collections import deque
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import permutations
from math import log10, sqrt
from pathlib import Path
from random import Random
from statistics import fmean
from typing import Any

import numpy as np
from msgspec import structs

from bench_solver import Rows
from relayd import Network, Turn, solve
from relayd.cli.common import shipped
from relayd.daemon.config import Settings
from relayd.daemon.slots import slots_of
from relayd.inputs.yamlfile import load
from relayd.model.geometry import Geometry
from relayd.model.network import Action, to_db
from relayd.model.rates import fresh_snr, min_rate_bps, turn_snrs
from relayd.protocol import Slot
from relayd.radio.mock.air import Air, Packet
from relayd.radio.mock.channel import Gains, Site
from relayd.radio.mock.ladder import DATA, LADDER, SYMBOLS, Rung
from relayd.radio.mock.modem import noise
from relayd.radio.mock.scenario import Event, Scenario, User
from relayd.radio.mock.simulation import Simulation
from relayd.radio.traces import read_trace

UNEQUAL = Network("abcd", [20, 300, 6, 45], [90, 40, 900, 200], 25, self_interference=1.5)
ORDER_MATTERS = Network("abcd", [2, 200, 1.5, 3], [500, 8, 400, 600], 60)


def scenario(name: str, **changes: Any) -> Scenario:
    return structs.replace(load(shipped("config") / "scenarios" / f"{name}.yaml", Scenario), **changes)


def simulate(site: Scenario, seconds: float, frozen: bool = False, **settings: Any) -> dict[str, Any]:
    simulation = Simulation(site, Site(site), Settings(**settings))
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


def ladder(args: Namespace) -> Rows:
    """The lowest SNR, in quarters of a dB, at which at most 1% of packets fail on a known channel."""
    yield "rung", "payload bytes", "threshold dB", "above capacity dB"
    for rung in LADDER:
        capacity_db = 10 * log10(2 ** (rung.bits_a_symbol * rung.eighths / 8) - 1)
        snr_db = round(4 * capacity_db) / 4 + 2
        while error_rate(rung, snr_db, 10 * args.networks) > 0.01:
            snr_db += 0.25
        yield rung, rung.code.payload_bytes, snr_db, f"{snr_db - capacity_db:.1f}"


def radio(args: Namespace) -> Rows:
    """The mock's checks, in simulated time. Goodputs are the weakest user's, in Mb/s."""
    yield "check", "result"
    actions: tuple[Action, ...] = ("af", "df")
    for action in actions:
        error_db = worst_snr_error_db(UNEQUAL, [Turn(user, action) for user in UNEQUAL.users], 400)
        yield f"{action}: worst SNR error with known channels", f"{error_db:.3f} dB"
        rates = (f"{rate / 1e6:.2f}" for rate in orders_bps(ORDER_MATTERS, action, 200))
        yield f"{action}: optimal order, worst order, half duplex", ", ".join(rates)
        runs = [simulate(scenario("paper", seed=seed), 4, mode=action) for seed in range(5)]
        users = [user for run in runs for user in run["users"].values()]
        sent, failed = (
            sum(u["packets"] for u in users),
            sum(u["packets"] * u["packet_error_rate"] for u in users),
        )
        wrong = sum(run["wrong_payloads"] for run in runs)
        yield (
            f"{action}: scenario paper, 5 seeds",
            f"{failed:.0f} of {sent} packets failed, {wrong} wrong payloads",
        )
    rates = (
        f"{simulate(scenario('walking'), 25, frozen)['min_goodput_bps'] / 1e6:.2f}"
        for frozen in (False, True)
    )
    yield "scenario walking: rescheduled, frozen", ", ".join(rates)
    places = [
        Geometry().scatter(10, Random(f"{args.seed}/{number}"))
        for number in range(max(1, args.networks // 5))
    ]
    sites = [Scenario(users={f"ue{i}": User(at) for i, at in enumerate(each)}) for each in places]
    for mode, slots in (("auto", None), ("mixed", 64)):
        goodput = fmean(simulate(site, 0.5, mode=mode, max_slots=slots)["min_goodput_bps"] for site in sites)
        yield f"{len(sites)} paper networks of 10 users: {mode}, max_slots {slots}", f"{goodput / 1e6:.2f}"
    # With its link to the destination blocked the relay is not used, which leaves direct TDMA.
    alone = [structs.replace(site, events=[Event(0, "block", "relay")]) for site in sites]
    goodput = fmean(simulate(site, 0.5, max_slots=64, min_snr_db=-200)["min_goodput_bps"] for site in alone)
    yield "the same: direct TDMA, max_slots 64", f"{goodput / 1e6:.2f}"


def write_k7(path: Path, rows: int) -> None:
    """50 nodes on 16 channels, like a published trace."""
    rng, start = Random(1), datetime(2020, 1, 1)
    with gzip.open(path, "wt", 1) as file:
        file.write('{"node_count": 50}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n')
        for row in range(rows):
            (tx, rx), when = rng.sample(range(50), 2), (start + timedelta(seconds=row)).isoformat()
            file.write(f"{when},{tx},{rx},{rng.randrange(11, 27)},{rng.uniform(-95, -40):.2f},1.0,100\n")


def traces(_: Namespace) -> Rows:
    """Reading one channel of a generated K7 file."""
    yield "rows", "seconds", "peak of Python's memory, MB"
    with tempfile.TemporaryDirectory() as folder:
        for rows in (110_000, 1_100_000):
            write_k7(path := Path(folder) / "trace.k7.gz", rows)
            began = time.perf_counter()
            read_trace(path, "5", "31", 11)
            seconds = time.perf_counter() - began
            tracemalloc.start()
            read_trace(path, "5", "31", 11)
            yield rows, f"{seconds:.2f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.2f}"
            tracemalloc.stop()
