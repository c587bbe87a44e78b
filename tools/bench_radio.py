"""The mock radio's parts of the benchmark."""

from argparse import Namespace
from math import log10
from random import Random
from statistics import fmean

from msgspec import structs

from bench_solver import Rows
from relayd.mock.scenario import Scenario, ScenarioEvent, User
from relayd.model.geometry import Geometry
from relayd.model.ladder import LADDER
from relayd.model.network import Assignment
from relayd.model.terms import Action
from tests.mock.experiments import (
    ORDER_MATTERS,
    UNEQUAL,
    error_rate,
    orders_bps,
    scenario,
    simulate,
    worst_snr_error_db,
)


def ladder(args: Namespace) -> Rows:
    """The lowest SNR, in quarters of a dB, at which at most 1% of packets fail on a known channel."""
    yield "rung", "payload bytes", "threshold dB", "above capacity dB"
    for rung in LADDER:
        capacity_db = 10 * log10(2 ** (rung.bits_a_symbol * rung.eighths / 8) - 1)
        snr_db = round(4 * capacity_db) / 4 + 2
        while error_rate(rung, snr_db, 10 * args.networks) > 0.01:
            snr_db += 0.25
        yield rung.name, rung.payload_bytes, snr_db, f"{snr_db - capacity_db:.1f}"


def radio(args: Namespace) -> Rows:
    """The mock's checks, in simulated time. Goodputs are the weakest user's, in Mb/s."""
    yield "check", "result"
    actions: tuple[Action, ...] = ("af", "df")
    for action in actions:
        error_db = worst_snr_error_db(UNEQUAL, [Assignment(user, action) for user in UNEQUAL.users], 400)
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
    alone = [structs.replace(site, events=[ScenarioEvent(0, "block", "relay")]) for site in sites]
    goodput = fmean(simulate(site, 0.5, max_slots=64, min_snr_db=-200)["min_goodput_bps"] for site in alone)
    yield "the same: direct TDMA, max_slots 64", f"{goodput / 1e6:.2f}"


PARTS = {"ladder": ladder, "radio": radio}
