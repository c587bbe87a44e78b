"""Fairness over time and slots that follow demand, through the mock radio in simulated time."""

import argparse
from collections import Counter, deque
from pathlib import Path
from typing import Any

from msgspec import structs

from benchmarks.solver import Rows
from relayd.config import given_settings
from relayd.control.planner import Planner
from relayd.control.settings import overrides
from relayd.control.settings.types import Settings
from relayd.experiments.compare.simulated import Arm, run_trial
from relayd.experiments.intervals import Interval, mean_of
from relayd.mock.channel import SimulatedChannel
from relayd.mock.scenario import Scenario
from relayd.mock.setup import load_scenario
from relayd.mock.simulation import Simulation
from relayd.model.nodes import DEST, RELAY
from relayd.protocol.messages import Share

_ROOT = Path(__file__).parents[2]
_WINDOWS_MS = (None, 100, 300, 1000, 3000)
_SEEDS, _SECONDS, _SETTLE_S = 5, 10.0, 1.0


def _with_the_true_channel(scenario: Scenario, settings: Settings) -> float:
    """The weakest user's rate if each frame is planned on its own gains, with no delay and no failure."""
    channel, planner, bits = SimulatedChannel(scenario), Planner(settings), Counter[str]()
    frame_s = settings.frame_us / 1e6
    for frame in range(round(scenario.seconds / frame_s)):
        now_s = frame * frame_s
        gains = channel.at(now_s)
        links = {(RELAY, DEST): gains.rd}
        for user in scenario.users:
            links |= {(user, DEST): gains.sd[user], (user, RELAY): gains.sr[user]}
        snrs = {pair: abs(gain) ** 2 for pair, gain in links.items()}
        planner.solve(snrs | {(RELAY, RELAY): gains.self_interference}, settings, now_s=now_s)
        job = planner.take_job()
        if job:
            planner.merge(job, job.run_counted(), now_s)
        if planner.fairness:
            shares = {user: Share(rate_bps) for user, rate_bps in planner.plan.rates_bps.items()}
            planner.fairness.promises.follow(shares, now_s)
        if now_s >= _SETTLE_S:
            bits.update({user: round(rate * frame_s) for user, rate in planner.plan.rates_bps.items()})
    return min(bits[user] for user in scenario.users) / (scenario.seconds - _SETTLE_S)


def _mean(samples: list[float]) -> Interval:
    estimate = mean_of(samples)
    assert estimate
    return estimate


def windows(args: argparse.Namespace) -> Rows:
    """The weakest user's Mb/s and the longest wait against `fairness_ms`. It also draws docs/fairness.png."""
    from matplotlib.figure import Figure

    from relayd.experiments.figures import MEGA, draw_intervals

    everything = given_settings(_ROOT / "config/everything.yaml")
    seeds, names = range(args.seed, args.seed + _SEEDS), [str(each or "none") for each in _WINDOWS_MS]
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    rate_axes, wait_axes = figure.subplots(1, 2)
    yield "fading", "fairness_ms", "Mb/s", "with the true channel", "longest wait, ms"
    for color, fading in (("C0", "rician"), ("C1", "rayleigh")):
        scenario = structs.replace(load_scenario("everything"), fading=fading, seconds=_SECONDS)
        rates, true_rates, waits_ms = [], [], []
        for name, window_ms in zip(names, _WINDOWS_MS, strict=True):
            settings = overrides.apply(Settings(), everything | {"fairness_ms": window_ms})
            trials = [run_trial(Arm(name, settings, None), scenario, None, seed, _SETTLE_S) for seed in seeds]
            at_once = structs.replace(settings, lead_frames=0)
            true = [_with_the_true_channel(structs.replace(scenario, seed=seed), at_once) for seed in seeds]
            rates.append(_mean([trial.min_goodput_bps for trial in trials]))
            true_rates.append(_mean(true))
            waits_ms.append(max(user["longest_wait_ms"] for each in trials for user in each.users.values()))
            yield fading, name, *(f"{each[-1].mean / MEGA:.2f}" for each in (rates, true_rates)), waits_ms[-1]
        draw_intervals(rate_axes, names, rates, MEGA, f"{color}o-", fading.title())
        draw_intervals(
            rate_axes, names, true_rates, MEGA, f"{color}.:", f"{fading.title()}, true channel known"
        )
        wait_axes.plot(names, waits_ms, f"{color}o-", markersize=4, label=fading.title())
    wait_axes.plot(names[1:], _WINDOWS_MS[1:], "k_", markersize=16, label="the window")
    rate_axes.set(xlabel="fairness_ms", ylabel="weakest user's goodput (Mb/s)", ylim=(0, None))
    wait_axes.set(xlabel="fairness_ms", ylabel="longest wait for a turn (ms)", yscale="log")
    for axes in (rate_axes, wait_axes):
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    figure.savefig(_ROOT / "docs/fairness.png", dpi=100)


def _users_of(offers_bps: dict[str, float | None], seed: int, **given: Any) -> dict[str, Any]:
    """The results of the `paper` users who are named, each with its traffic."""
    site = load_scenario("paper")
    users = {user: structs.replace(site.users[user], offers_bps=offer) for user, offer in offers_bps.items()}
    scenario = structs.replace(site, users=users, seed=seed)
    settings = Settings(mode="hybrid", rates="mock", max_slots=16, **given)
    simulation = Simulation(scenario, SimulatedChannel(scenario), settings, _SETTLE_S)
    deque(simulation.run(_SECONDS), 0)
    results: dict[str, Any] = simulation.tally.summary()["users"]
    return results


def demand(args: argparse.Namespace) -> Rows:
    """Two busy users, two who offer 0.3 Mb/s and two idle, who in a second run wake for rare packets."""
    yield (
        "busy",
        "lease_ms",
        "busy Mb/s",
        "of two alone",
        "light: carried",
        "95% within, ms",
        "woken: 95%, ms",
    )
    names = list(load_scenario("paper").users)
    for first in (0, 2, 4):
        order = names[first:] + names[:first]
        busy, light, idle = order[:2], order[2:4], order[4:]
        offers = dict.fromkeys(busy) | dict.fromkeys(light, 3e5)
        alone_bps = min(each["goodput_bps"] for each in _users_of(dict.fromkeys(busy), args.seed).values())
        for lease_ms in (None, 300):
            users, woken = (
                _users_of(
                    offers | dict.fromkeys(idle, rare_bps), args.seed, follow_demand=True, lease_ms=lease_ms
                )
                for rare_bps in (0.0, 6e3)
            )
            busy_bps = min(users[user]["goodput_bps"] for user in busy)
            yield (
                " ".join(busy),
                lease_ms or "none",
                f"{busy_bps / 1e6:.1f}",
                f"{busy_bps / alone_bps:.0%}",
                f"{min(users[user]['goodput_bps'] / users[user]['offered_bps'] for user in light):.1%}",
                max(users[user]["delay_p95_ms"] for user in light),
                max(woken[user]["delay_p95_ms"] or 0 for user in idle),
            )


PARTS = {"windows": windows, "demand": demand}
