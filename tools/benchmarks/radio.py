"""The mock radio's parts of the benchmark."""

from argparse import Namespace
from random import Random
from statistics import fmean
from typing import Any

from msgspec import structs

from benchmarks.solver import Rows
from relayd.mock.scenario import Scenario, ScenarioEvent, User
from relayd.model.geometry import Geometry
from relayd.model.ladder import DATA_SYMBOLS, LADDER
from relayd.model.network import Assignment, to_db
from relayd.model.terms import RELAY_ACTIONS
from tests.mock.experiments import (
    LOUD_RELAY,
    ORDER_MATTERS,
    UNEQUAL,
    backed_off,
    error_rate,
    orders_bps,
    scenario,
    simulate,
    worst_snr_error_db,
)

_STEP_DB = 0.25
_FIRST_TRY_DB = 2
"""No rung works nearer to capacity than this."""
_BACKED_OFF: dict[str, Any] = {"mode": "hybrid", "relay_backoff_db": 30}


def ladder(args: Namespace) -> Rows:
    """The lowest SNR, in quarters of a dB, at which at most 1% of packets fail on a known channel."""
    yield "rung", "payload bytes", "known channel dB", "above capacity dB"
    for rung in LADDER:
        capacity_db = to_db(2 ** (rung.data_bits / DATA_SYMBOLS) - 1)
        snr_db = round(capacity_db / _STEP_DB) * _STEP_DB + _FIRST_TRY_DB
        while error_rate(rung, snr_db, 10 * args.networks) > 0.01:
            snr_db += _STEP_DB
        yield rung.name, rung.payload_bytes, snr_db, f"{snr_db - capacity_db:.1f}"


def _sites(args: Namespace, count: int, **keys: Any) -> list[Scenario]:
    """Networks of 10 users, scattered as in the paper."""
    sites = []
    for number in range(max(1, count)):
        places = Geometry().scatter(10, Random(f"{args.seed}/{number}"))
        users = {f"ue{index}": User(at) for index, at in enumerate(places)}
        sites.append(Scenario(users=users, seed=args.seed + number, **keys))
    return sites


def promises(args: Namespace) -> Rows:
    """With rates mock, on still networks of 10 users for 3 s: each user's goodput over its promise."""
    yield "settings", "users", "lowest share", "mean share"
    real = {"max_slots": 32, "guard_us": 20, "reserved_us": 500}
    for name, residual_db, settings in (
        ("mode auto", None, {}),
        ("hybrid, back-off, 10 dB of self-interference", 10, _BACKED_OFF),
        ("the same with 32 slots, a guard and a reserve", 10, _BACKED_OFF | real),
    ):
        sites = _sites(args, args.networks // 10, self_interference_db=residual_db)
        runs = [simulate(site, 3, rates="mock", frame_us=20_000, **settings) for site in sites]
        users = [user for run in runs for user in run["users"].values()]
        shares = [user["goodput_bps"] / user["predicted_rate_bps"] for user in users]
        yield name, len(shares), f"{min(shares):.3f}", f"{fmean(shares):.3f}"


def radio(args: Namespace) -> Rows:
    """The mock's checks, in simulated time. Goodputs are the weakest user's, in Mb/s."""
    yield "check", "result"
    for action in RELAY_ACTIONS:
        error_db = worst_snr_error_db(UNEQUAL, [Assignment(user, action) for user in UNEQUAL.users], 400)
        yield f"{action}: worst SNR error with known channels", f"{error_db:.3f} dB"
        error_db = worst_snr_error_db(LOUD_RELAY, backed_off(action), 400)
        yield f"{action}: the same with back-off and a half-duplex turn", f"{error_db:.3f} dB"
        rates = (f"{rate / 1e6:.2f}" for rate in orders_bps(ORDER_MATTERS, action, 200))
        yield f"{action}: optimal order, worst order, half duplex", ", ".join(rates)
        runs = [simulate(scenario("paper", seed=seed), 4, mode=action) for seed in range(5)]
        users = [user for run in runs for user in run["users"].values()]
        sent = sum(user["packets"] for user in users)
        failed = sum(user["packets"] * user["packet_error_rate"] for user in users)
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
    sites = _sites(args, args.networks // 5)
    for mode, slots in (("auto", None), ("mixed", 64)):
        goodput = fmean(simulate(site, 0.5, mode=mode, max_slots=slots)["min_goodput_bps"] for site in sites)
        yield f"{len(sites)} paper networks of 10 users: {mode}, max_slots {slots}", f"{goodput / 1e6:.2f}"
    # With its link to the destination blocked the relay is not used, which leaves direct TDMA.
    alone = [structs.replace(site, events=[ScenarioEvent(0, "block", "relay")]) for site in sites]
    goodput = fmean(simulate(site, 0.5, max_slots=64, min_snr_db=-200)["min_goodput_bps"] for site in alone)
    yield "the same: direct TDMA, max_slots 64", f"{goodput / 1e6:.2f}"


PARTS = {"ladder": ladder, "radio": radio, "promises": promises}
