"""The benchmark's parts for `relayd compare`: its intervals, and `--live` beside simulated time."""

import json
import subprocess
import sys
import tempfile
from argparse import Namespace
from pathlib import Path
from random import Random
from typing import Any

from benchmarks.solver import Rows
from relayd.control.settings import overrides
from relayd.control.settings.types import Settings
from relayd.experiments.compare.simulated import Arm, run_trial
from relayd.experiments.intervals import ratio_of
from relayd.mock.scenario import Scenario, User
from tests.harness import daemon

_RELAYD = (sys.executable, "-m", "relayd")
_DRAWS = 10_000


def compared(keys: dict[str, Any], *options: str) -> dict[str, Any]:
    """The `arms` that `relayd compare --json` gives for a file with these keys."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "compare.yaml")
        file.write_text(json.dumps(keys))
        command = [*_RELAYD, "compare", str(file), "--json", *options]
        arms: dict[str, Any] = json.loads(subprocess.check_output(command))["arms"]
        return arms


def with_interval(figure: dict[str, float | None], unit: float = 1) -> str:
    """A figure of `--json`, as "mean ± half the interval"."""
    mean, high = figure["mean"], figure["high"]
    return "-" if mean is None or high is None else f"{mean / unit:.2f} ± {(high - mean) / unit:.2f}"


def coverage(args: Namespace) -> Rows:
    """How often the ratio's interval covers 1, in comparisons drawn from a pool of real trials of 1 s.

    The arms favour one or the other of two users who stand at mirrored places, so they are equally good.
    """
    yield "repeats", "covered, of comparisons drawn from the pool", "covered, of disjoint comparisons"
    users = {"a": User((150, 200)), "b": User((350, 200))}
    site = Scenario(users=users, fading="rayleigh", doppler_hz=4, seconds=1.1)
    arms = [
        Arm(
            user,
            overrides.apply(Settings(frame_us=25_000, lead_frames=1, max_slots=4), {"weights": {user: 2}}),
            None,
        )
        for user in users
    ]
    seeds = range(args.seed, args.seed + 3 * args.networks)
    pool = [[run_trial(arm, site, None, seed, 0.1).min_goodput_bps for arm in arms] for seed in seeds]
    rng = Random(args.seed)

    def covers(pairs: list[list[float]]) -> bool:
        ratio = ratio_of([top for top, _ in pairs], [bottom for _, bottom in pairs])
        return bool(ratio and abs(ratio.mean - 1) <= (ratio.half_width or 0))

    for repeats in (2, 3, 5, 10):
        # A pair may as well have come the other way round, which makes the pool's true ratio exactly 1.
        drawn = [covers([rng.sample(pair, 2) for pair in rng.sample(pool, repeats)]) for _ in range(_DRAWS)]
        disjoint = [covers(pool[end - repeats : end]) for end in range(repeats, len(pool) + 1, repeats)]
        yield repeats, f"{sum(drawn) / _DRAWS:.1%}", f"{sum(disjoint)} of {len(disjoint)}"


def live(args: Namespace) -> Rows:
    """One file in simulated time, and with --live against the real daemon and `relayd mock`."""
    yield "arm", "simulated, Mb/s", "live, Mb/s", "simulated ratio", "live ratio", "flags"
    pace: dict[str, Any] = {"frame_us": 20_000, "lead_frames": 3, "rates": "mock"}
    arms = {"paper": {}, "direct": {"scheduler": "direct"}, "hybrid": {"mode": "hybrid", "forecast": True}}
    keys = {"scenario": "everything", "seconds": 4, "repeats": 5, "seed": args.seed, "arms": arms}
    with daemon(**pace) as made:
        config = ("--config", str(made.config))
        mock = [*_RELAYD, "mock", "--scenario", "everything", "--seed", str(args.seed), *config]
        with subprocess.Popen(mock, stdout=subprocess.DEVNULL) as radios:
            try:
                on_air = compared(keys, "--live", *config)
            finally:
                radios.terminate()
        simulated = compared(keys, *config)
    for arm in arms:
        rates = [with_interval(each[arm]["min_goodput_bps"], 1e6) for each in (simulated, on_air)]
        ratios = [with_interval(each[arm]["ratio"]) for each in (simulated, on_air)]
        yield arm, *rates, *ratios, list(on_air[arm]["flags"])


PARTS = {"compare-coverage": coverage, "compare-live": live}
