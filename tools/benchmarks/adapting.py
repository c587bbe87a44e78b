"""The benchmark's parts for `forecast` and `target_loss`. All but the last are in simulated time."""

import time
from argparse import Namespace
from collections.abc import Iterable
from itertools import product
from random import Random
from statistics import fmean, median
from typing import Any, NamedTuple

from benchmarks.solver import Rows
from relayd.cli.common import shipped
from relayd.config import given_settings
from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.control.settings.types import Settings
from relayd.model.geometry import family
from relayd.model.nodes import DEST, RELAY
from relayd.protocol.messages import Link, Report
from tests.mock.experiments import (
    failed_share,
    hopeful_table,
    scenario,
    simulate,
    simulation_of,
    weakest_between,
)

_SECONDS = 10
_DEMO_PACE: dict[str, Any] = {"frame_us": 20_000, "lead_frames": 3}


class _Result(NamedTuple):
    """Means over the seeds."""

    weakest_mbps: float
    failed: float


def _seeds(args: Namespace) -> range:
    return range(args.seed, args.seed + max(1, args.networks // 20))


def _result(args: Namespace, name: str, keys: dict[str, Any], **settings: Any) -> _Result:
    runs = [simulate(scenario(name, seed=seed, **keys), _SECONDS, **settings) for seed in _seeds(args)]
    return _Result(fmean(run["min_goodput_bps"] for run in runs) / 1e6, fmean(map(failed_share, runs)))


def _compared(name: str, plain: _Result, better: _Result) -> tuple[str, ...]:
    goodputs = f"{plain.weakest_mbps:.2f} to {better.weakest_mbps:.2f}"
    times = f"{better.weakest_mbps / plain.weakest_mbps:.3f}"
    return name, f"{plain.failed:.1%} to {better.failed:.1%}", goodputs, times


def _mean(results: Iterable[_Result]) -> _Result:
    return _Result(*map(fmean, zip(*results, strict=True)))


def forecast(args: Namespace) -> Rows:
    """Scenario paper for 10 s at the demo's pace, without and with a forecast."""
    yield "fading", "failed", "weakest user, Mb/s", "times"
    plain, foreseen = [], []
    for fading, doppler_hz in product(("rician", "rayleigh"), (2, 8)):
        keys = {"fading": fading, "k_factor_db": 6, "doppler_hz": doppler_hz}
        plain.append(_result(args, "paper", keys, **_DEMO_PACE))
        foreseen.append(_result(args, "paper", keys, forecast=True, **_DEMO_PACE))
        yield _compared(f"{fading}, {doppler_hz} Hz", plain[-1], foreseen[-1])
    yield _compared("mean", _mean(plain), _mean(foreseen))
    still = (_result(args, "paper", {"fading": "none"}, forecast=on, **_DEMO_PACE) for on in (False, True))
    yield _compared("none", *still)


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


def everything(args: Namespace) -> Rows:
    """Scenario everything for 10 s: the paper's scheme, and config/everything.yaml at the same pace."""
    yield "fading", "failed", "weakest user, Mb/s", "times"
    settings = given_settings(shipped("config") / "everything.yaml")
    pace = {key: settings[key] for key in _DEMO_PACE}
    for fading in ("rician", "rayleigh"):
        results = (_result(args, "everything", {"fading": fading}, **each) for each in (pace, settings))
        yield _compared(fading, *results)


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
    "everything": everything,
    "forecast-time": forecast_time,
}
