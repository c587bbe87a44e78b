"""The lease's part of the benchmark. tools/netns.py measures it on a real network."""

from argparse import Namespace
from statistics import fmean
from typing import Any

from benchmarks.solver import Rows
from tests.mock.experiments import scenario, simulate

_SEEDS, _SECONDS, _LEASE_MS = 5, 6, 300
_FADING: dict[str, dict[str, Any]] = {
    "Rician 15 dB, 0.3 Hz": {},
    "Rician 6 dB, 2 Hz": {"k_factor_db": 6, "doppler_hz": 2},
    "Rayleigh, 2 Hz": {"fading": "rayleigh", "doppler_hz": 2},
    "Rayleigh, 8 Hz": {"fading": "rayleigh", "doppler_hz": 8},
}
_SETTINGS: dict[str, dict[str, Any]] = {
    "the defaults": {},
    "`hybrid`, `rates: mock`, 24 slots": {"mode": "hybrid", "rates": "mock", "max_slots": 24},
}


def _goodputs_bps(fading: dict[str, Any], seed: int, **settings: Any) -> tuple[float, float]:
    """The weakest user's and the mean user's."""
    users = simulate(scenario("paper", seed=seed, **fading), _SECONDS, **settings)["users"]
    goodputs = [user["goodput_bps"] for user in users.values()]
    return min(goodputs), fmean(goodputs)


def lease(args: Namespace) -> Rows:
    """Goodput in Mb/s on scenario paper, without a lease and with one of 300 ms."""
    yield "settings", "fading", "weakest user", "with the lease", "mean user", "with the lease"
    seeds = range(args.seed, args.seed + _SEEDS)
    for title, settings in _SETTINGS.items():
        for name, fading in _FADING.items():
            free = [_goodputs_bps(fading, seed, **settings) for seed in seeds]
            leased = [_goodputs_bps(fading, seed, lease_ms=_LEASE_MS, **settings) for seed in seeds]
            cells = []
            for without, with_lease in zip(zip(*free, strict=True), zip(*leased, strict=True), strict=True):
                before, after = fmean(without), fmean(with_lease)
                cells += [f"{before / 1e6:.2f}", f"{after / 1e6:.2f} ({after / before - 1:+.1%})"]
            yield title, name, *cells


PARTS = {"lease": lease}
