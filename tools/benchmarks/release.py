"""The solver and the daemon side by side with the latest release, which is unpacked from the history."""

import json
import os
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from random import Random
from statistics import fmean, median
from typing import Any, NamedTuple

import msgspec
import psutil
import yaml

from benchmarks.daemon import latencies_s
from benchmarks.solver import REAL_RADIO, SELF_INTERFERENCE, Rows, ms, networks_of
from relayd import Network
from relayd.control.slots import assignments_of
from relayd.mock.channel import Gains, SimulatedChannel
from relayd.mock.setup import load_scenario
from relayd.model.ladder import LADDER
from relayd.model.options import Options
from relayd.model.ratetable import Rate, RateTable
from relayd.model.scoring import score
from relayd.protocol import Client, Link, Schedule
from tests.harness import daemon
from tests.release.released import LATEST, released
from tests.solver.cases import drifted, estimates_of

_ROOT = Path(__file__).parents[2]
_FADING_S, _SETTLING_FRAMES, _ESTIMATE_ERROR_DB = 20, 100, 0.2
_RADIO = Options(
    rates=RateTable(tuple(Rate(r.name, r.known_channel_db + 0.25, r.bits_per_hz) for r in LADDER))
)
"""What the mock's rungs really need: a little more than on a known channel, and less than its table says."""
_EASY = [("paper", 15, "af"), ("paper", 15, "auto"), ("paper", 14, "mixed"), ("paper", 200, "af")]
_SHARED: list[tuple[str, int, float, dict[str, Any]]] = [
    ("paper", 10, 0, {"mode": "auto", "max_slots": 64}),
    ("paper", 10, 0, {"mode": "mixed", "max_slots": 64}),
    ("faded", 50, 0, {"mode": "mixed", "max_slots": 128}),
    ("faded", 10, 3, {"mode": "hybrid", "max_slots": 64}),
    ("faded", 4, SELF_INTERFERENCE, {"mode": "hybrid", "max_slots": 10, "rates": "cqi"}),
    ("faded", 30, SELF_INTERFERENCE, {"mode": "hybrid"}),
    ("faded", 6, SELF_INTERFERENCE, REAL_RADIO | {"max_slots": 16}),
    ("paper", 10, SELF_INTERFERENCE, REAL_RADIO | {"max_slots": 64}),
    ("paper", 50, SELF_INTERFERENCE, REAL_RADIO | {"max_slots": 64}),
    ("paper", 50, SELF_INTERFERENCE, REAL_RADIO | {"max_slots": 256}),
]
# It runs under both versions. Its limits count CPU time, so that other load favours neither.
_SOLVE_ON_REQUEST = """
import json, sys, time
time.monotonic = time.process_time
from relayd import Network, solve
solve(Network("ab", [1, 2], [3, 4], 5), solver="cpsat")
for network, arguments in map(json.loads, sys.stdin):
    network, began = Network(**network), time.process_time()
    plan = solve(network, **arguments)
    print(json.dumps([time.process_time() - began, plan.min_rate_bps]), flush=True)
"""


class _Answer(NamedTuple):
    cpu_s: float
    min_rate_bps: float


def _environments() -> dict[str, dict[str, str]]:
    return {LATEST: released(LATEST).env, "now": {"PYTHONPATH": str(_ROOT)}}


@contextmanager
def _solver(environment: dict[str, str]) -> Iterator[Callable[..., _Answer]]:
    command, pipe = [sys.executable, "-P", "-c", _SOLVE_ON_REQUEST], subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, env=os.environ | environment, text=True
    ) as process:

        def ask(network: Network, **arguments: Any) -> _Answer:
            assert process.stdout
            print(json.dumps([asdict(network), arguments]), file=process.stdin, flush=True)
            return _Answer(*json.loads(process.stdout.readline()))

        yield ask


def offline(args: Namespace) -> Rows:
    """Minimum rates and CPU time with a limit of 0.5 s, the two versions taking turns on each network."""
    yield "family", "users", "settings", f"{LATEST} ms", "now ms", "mean ratio of rates", "worst"
    with ExitStack() as stack:
        then, now = (stack.enter_context(_solver(each)) for each in _environments().values())
        for family, users, si, given in _SHARED:
            networks = networks_of(args, family, users, slow=True, si=si)
            pairs = [
                (then(each, time_limit=0.5, **given), now(each, time_limit=0.5, **given)) for each in networks
            ]
            times = [ms(fmean(answer.cpu_s for answer in side)) for side in zip(*pairs, strict=True)]
            ratios = [new.min_rate_bps / old.min_rate_bps for old, new in pairs if old.min_rate_bps]
            yield (
                family,
                users,
                " ".join(map(str, given.values())),
                *times,
                f"{fmean(ratios):.4f}",
                f"{min(ratios):.3f}",
            )


def release(args: Namespace) -> Rows:
    """Median times of easy solves and the daemon's latency, the two versions taking turns."""
    yield "", f"{LATEST} us", "now us", "ratio"
    with ExitStack() as stack:
        solvers = [stack.enter_context(_solver(each)) for each in _environments().values()]
        for family, users, mode in _EASY:
            times_s = [
                [min(ask(network, mode=mode, time_limit=0.02).cpu_s for _ in range(3)) for ask in solvers]
                for network in networks_of(args, family, users, slow=users > 50)
            ]
            yield _row(f"solving {family}, {users} users, {mode}", *map(median, zip(*times_s, strict=True)))
    latencies = latencies_s(args, _environments())
    yield _row("report to schedule", median(latencies[LATEST]), median(latencies["now"]))


def _row(name: str, old_s: float, new_s: float) -> tuple[str, ...]:
    return name, f"{1e6 * old_s:.0f}", f"{1e6 * new_s:.0f}", f"{new_s / old_s:.2f}"


def fading(args: Namespace) -> Rows:
    """Each daemon in turn with config/everything.yaml, on the channel of scenario `everything`.

    Each gets every link once a frame. A frame's goodput is what the model gives the schedule in force on the
    true channel, since the mock cannot work out these frames in real time.
    """
    yield "version", "loop, share of a core", "worker", "both", "weakest user's Mb/s", "all users'"
    given = yaml.safe_load((_ROOT / "config/everything.yaml").read_text())
    channel = SimulatedChannel(msgspec.structs.replace(load_scenario("everything"), seed=args.seed))
    frame_us = given["frame_us"]
    networks = [_network(channel.at(us / 1e6)) for us in range(0, _FADING_S * 10**6, frame_us)]
    for name, environment in _environments().items():
        with daemon(started=False, **given) as target:
            target.start(**environment)
            time.sleep(5)  # for the worker's start
            processes = [psutil.Process(target.process.pid), *target.workers()]
            with target.client() as client:
                used_s, began_s = [sum(each.cpu_times()[:2]) for each in processes], time.monotonic()
                on_air = list(_play(networks, client, frame_us, Random(args.seed)))
            elapsed_s = time.monotonic() - began_s
            shares = [
                (sum(p.cpu_times()[:2]) - s) / elapsed_s for p, s in zip(processes, used_s, strict=True)
            ]
        rates = [
            score(network, assignments_of(schedule.slots) if schedule else [], _RADIO).rates_bps
            for network, schedule in list(zip(networks, on_air, strict=True))[_SETTLING_FRAMES:]
        ]
        mbps = [fmean(frame[user] for frame in rates) / 1e6 for user in networks[0].users]
        yield (
            name,
            *(f"{share:.1%}" for share in (*shares, sum(shares))),
            f"{min(mbps):.3f}",
            f"{sum(mbps):.2f}",
        )


def _network(gains: Gains) -> Network:
    sd, sr = ([abs(gain) ** 2 for gain in links.values()] for links in (gains.sd, gains.sr))
    return Network(gains.sd, sd, sr, abs(gains.rd) ** 2, gains.self_interference)


def _play(networks: list[Network], client: Client, frame_us: int, rng: Random) -> Iterator[Schedule | None]:
    """Report a network in each frame. Yields the schedule that was in force as each frame began."""
    heard: list[Schedule] = []
    for frame, network in enumerate(networks, time.time_ns() // 1000 // frame_us + 2):
        estimates = estimates_of(drifted(network, rng, _ESTIMATE_ERROR_DB))
        time.sleep(max(frame * frame_us / 1e6 - time.time(), 0))
        heard += client.receive(0)
        yield next((each for each in reversed(heard) if each.start_frame <= frame), None)
        for node in ("dest", "relay"):
            client.report(node, [Link(tx, rx, snr=snr) for (tx, rx), snr in estimates.items() if rx == node])


PARTS = {part.__name__: part for part in (offline, release, fading)}
