"""The benchmark's parts for `forecast` and `target_loss`. All but the last are in simulated time."""

import time
from argparse import Namespace
from random import Random
from statistics import median
from typing import Any

from benchmarks.compare import compared, with_interval
from benchmarks.solver import Rows
from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.control.settings.types import Settings
from relayd.formatting import megabits
from relayd.model.geometry import family
from relayd.model.nodes import DEST, RELAY
from relayd.protocol.messages import Link, Report
from tests.mock.experiments import (
    hopeful_table,
    scenario,
    simulate,
    simulation_of,
    weakest_between,
)

_SECONDS = 10
_DEMO_PACE: dict[str, Any] = {"frame_us": 20_000, "lead_frames": 3}
_OPEN_SITE: dict[str, Any] = {
    "relay": [200, 260],
    "dest": [120, 430],
    "self_interference_db": 5,
    "users": {
        name: {"at": at}
        for name, at in zip("abcd", ([60, 90], [330, 140], [390, 330], [180, 350]), strict=True)
    },
}
_HYBRID = {"mode": "hybrid", "rates": "mock"}
_FADING_SITES: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "room, Rician, 1.5 Hz": ("indoor", {"doppler_hz": 1.5}, {}),
    "room, Rician, 4 Hz, hybrid": ("indoor", {"doppler_hz": 4}, _HYBRID),
    "room, Rician, 10 Hz": ("indoor", {"doppler_hz": 10}, {}),
    "yard, Rician, a walker and 3 Hz, hybrid": ("walking", {"k_factor_db": 6, "doppler_hz": 3}, _HYBRID),
    "field, Rayleigh, 1.5 Hz, hybrid": (
        "paper",
        _OPEN_SITE | {"fading": "rayleigh", "doppler_hz": 1.5},
        _HYBRID,
    ),
    "field, Rayleigh, 4 Hz": ("paper", _OPEN_SITE | {"fading": "rayleigh", "doppler_hz": 4}, {}),
    "field, Rayleigh, 10 Hz, hybrid": (
        "paper",
        _OPEN_SITE | {"fading": "rayleigh", "doppler_hz": 10},
        _HYBRID,
    ),
    "field, still, hybrid": ("paper", _OPEN_SITE | {"fading": "none"}, _HYBRID),
}
"""The shipped scenario that each starts from, its changes, and the settings. None was used for tuning."""


def _seeds(args: Namespace) -> range:
    return range(args.seed, args.seed + max(1, args.networks // 20))


def forecast(args: Namespace) -> Rows:
    """Without and with a forecast, by `relayd compare`: 6 s after 2 s of settling, at the demo's pace."""
    yield "site", "packets failed", "share left", "weakest user, Mb/s", "ratio"
    for site, (name, changes, settings) in _FADING_SITES.items():
        keys = {
            "scenario": name,
            "scenario_changes": changes | {"events": []},
            "seconds": 6,
            "settle_s": 2,
            "seed": args.seed,
            "repeats": len(_seeds(args)),
            "settings": _DEMO_PACE | settings,
            "arms": {"without": {}, "with": {"forecast": True}},
        }
        arms = compared(keys).values()
        before, after = (arm["packet_error_rate"]["mean"] for arm in arms)
        rates = " to ".join(megabits(arm["min_goodput_bps"]["mean"]) for arm in arms)
        _, ratio = (with_interval(arm["ratio"]) for arm in arms)
        yield site, f"{before:.1%} to {after:.1%}", f"{after / before:.0%}" if before else "-", rates, ratio


def target_loss(args: Namespace) -> Rows:
    """Scenario paper at the demo's pace: the weakest goodput with a table that is 4 dB too hopeful."""
    yield "seed", "right table, Mb/s", "hopeful, share", "with target_loss: 0 to 10 s", "8 to 10 s"
    for seed in _seeds(args):
        site, hopeful = scenario("paper", seed=seed), {"rates": hopeful_table(4), **_DEMO_PACE}
        right = simulation_of(site, rates="mock", **_DEMO_PACE)
        mended = simulation_of(site, target_loss=0.05, **hopeful)
        at_end = weakest_between(mended, 8, _SECONDS) / weakest_between(right, 8, _SECONDS)
        right_bps, mended_bps = (each.tally.summary()["min_goodput_bps"] for each in (right, mended))
        shares = simulate(site, _SECONDS, **hopeful)["min_goodput_bps"] / right_bps, mended_bps / right_bps
        yield seed, f"{right_bps / 1e6:.2f}", *(f"{share:.2f}" for share in (*shares, at_end))


def forecast_time(args: Namespace) -> Rows:
    """The controller's time for new estimates of every link and the schedule that follows: medians, in ms."""
    yield "users", "plain", "with forecast", "times"
    rng = Random(args.seed)
    for count in (10, 100, 1000):
        network = family("paper", count, rng)
        means = {
            DEST: dict(zip(network.users, network.snr_sd, strict=True)) | {RELAY: network.snr_rd},
            RELAY: dict(zip(network.users, network.snr_sr, strict=True)),
        }
        controllers = [Controller(Settings(forecast=on), "run", Now(0, 0)) for on in (False, True)]
        times_ms: list[list[float]] = [[], []]
        for step in range(1, args.networks + 1):
            now = Now(step / 20, step * 50_000)
            reports = [
                Report(
                    v=1,
                    node=rx,
                    links=[Link(tx, rx, snr=snr * rng.uniform(0.5, 2)) for tx, snr in by.items()],
                )
                for rx, by in means.items()
            ]
            for controller, own_ms in zip(controllers, times_ms, strict=True):
                seq, began_s = controller.schedule.seq, time.perf_counter()
                for report in reports:
                    controller.report(report, now)
                controller.tick(now)
                if controller.schedule.seq > seq:  # it made a decision
                    own_ms.append(1000 * (time.perf_counter() - began_s))
        plain_ms, forecast_ms = map(median, times_ms)
        yield count, f"{plain_ms:.2f}", f"{forecast_ms:.2f}", f"{forecast_ms / plain_ms:.2f}"


PARTS = {
    "forecast": forecast,
    "target-loss": target_loss,
    "forecast-time": forecast_time,
}
