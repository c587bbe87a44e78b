"""The stages of a solve, in order. Those that need OR-Tools are loaded only when there is work for them."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from math import inf
from time import monotonic

from relayd.model.frame import NOBODY, PAUSE, Step, slot_count, steps_of, tidied
from relayd.model.network import Assignment, Network, Turn, to_db, without
from relayd.model.options import Options
from relayd.model.rates import best_snrs
from relayd.model.scoring import RateModel
from relayd.solver import quick, sharing, surplus, tuning
from relayd.solver.incumbent import Bound, Incumbent
from relayd.solver.plan import Plan
from relayd.solver.schemes import allowed_actions, slot_limit, widest_schemes

log = logging.getLogger(__name__)
Frame = Sequence[Assignment | Turn]

COUNTED_EFFORT = 30_000
"""About 10 ms of search, which is what simulated time can afford for each change."""
_SEARCH_EFFORT, _SEARCH_EFFORT_A_USER = 20_000, 200
"""The search settles most networks with this much, and the others are better left to the deeper stages."""
_SHARING_EFFORT = 150_000
_SHARING_SECONDS = 0.2
_LEAST_DEEP_SECONDS = 0.01
"""With less time left, OR-Tools could not even build a model."""


def solve(
    network: Network, options: Options, time_limit: float = 1.0, previous: Frame = (), epsilon: float = 0.01
) -> Plan:
    """The best plan that `time_limit` seconds allow. `relayd.solve` explains the arguments."""
    until = monotonic() + time_limit
    if options.rates and (excluded := unreachable(network, options)):
        plan = solve(without(network, excluded), options, time_limit, previous, epsilon)
        return replace(plan, excluded=excluded)
    if options.direct_only:  # the order does not matter, and the sharing of slots is exact
        return counted_plan(network, options, previous, effort=0)
    model = RateModel(network, options)
    if options.solver == "paper":
        until += _load("paper")
        from relayd.solver import paper

        return paper.solve(network, options, epsilon, until)[0]

    best, earlier = _start(model, previous)
    reserve_s = min(time_limit / 2, _SHARING_SECONDS) if options.max_slots else 0.0
    name = None
    if options.solver == "cpsat":
        until += _load("deep")
        from relayd.solver import deep

        name = deep.by_cpsat(best, _SEARCH_EFFORT, until - reserve_s)
    elif best.unproven():
        quick.search(best, _SEARCH_EFFORT + _SEARCH_EFFORT_A_USER * len(network.users), until - reserve_s)
        if best.unproven() and until - reserve_s - monotonic() > _LEAST_DEEP_SECONDS:
            until += _load("deep")
            from relayd.solver import deep

            deep.deepen(best, until - reserve_s)
    return _finish(best, earlier, _SHARING_EFFORT, until, name)


def counted_plan(
    network: Network, options: Options, previous: Frame = (), effort: int = COUNTED_EFFORT
) -> Plan:
    """A plan from a counted amount of work, without OR-Tools or a clock, so that a rerun gives the same."""
    best, earlier = _start(RateModel(network, options), previous)
    if effort:
        quick.search(best, effort)
    return _finish(best, earlier, effort, inf, None)


def retuned(network: Network, options: Options, plan: Plan, bound: Bound, effort: int) -> Plan:
    """`plan` with its senders in their slots, and its actions, powers and rows chosen afresh for `network`.

    The slots of senders who are not in `network` stay empty. Every user of `network` must have a turn in
    `plan`, and `bound` must hold for them.
    """
    model = RateModel(network, options)
    steps = steps_of(network.users, plan.assignments)
    steps += [PAUSE] * (plan.slots - len(steps))
    senders = [step.user for step in steps]
    present = set(network.users)
    snrs = iter([snr for turn, snr in zip(plan.turns, plan.snrs, strict=True) if turn.user in present])
    parts = [0.0 if user == NOBODY else model.bits(user, next(snrs)) for user in senders]
    best, schemes = Incumbent(model), widest_schemes(options)
    best.bounds = dict.fromkeys(schemes, bound)
    actions = {step.action for step in steps if step.user != NOBODY}
    if any(actions.issubset(scheme.actions) for scheme in schemes):
        best.offer(quick.within_power(steps, options.least_power))
    for scheme in schemes:
        tuning.retune(best, scheme, senders, parts)
    if schemes[0].least_power < 1:
        surplus.spend(best, effort)
    return best.plan(None, note_on(best))


def unreachable(network: Network, options: Options) -> dict[str, str]:
    """The users who reach no row of the table even in a fresh slot, each with a reason to show."""
    if not options.rates:
        return {}
    model, slowest = RateModel(network, options), options.rates.useful[0]
    reasons = {}
    for user, snr in enumerate(best_snrs(network, allowed_actions(options))):
        if not model.bits(user, snr):
            needed_db = slowest.snr_db + to_db(model.margins[user])
            reason = f"reaches {to_db(snr):.1f} dB at best, and the lowest rate needs {needed_db:.1f} dB"
            reasons[network.users[user]] = reason if snr else "unheard"
    return reasons


def _start(model: RateModel, previous: Frame) -> tuple[Incumbent, list[Step]]:
    earlier = quick.carry_over(model, previous) if previous else []
    one_each = earlier and len(earlier) - earlier.count(PAUSE) == len(model.weights)
    return quick.start(model, earlier if one_each else ()), earlier


def _finish(best: Incumbent, earlier: list[Step], effort: int, until: float, name: str | None) -> Plan:
    limit = slot_limit(best.model.options, len(best.model.weights))
    if limit and best.steps:
        if earlier:
            best.offer(earlier)
        sharing.share(best, limit, effort, until)
    if best.model.options.least_power < 1 and not best.model.options.direct_only:
        surplus.spend(best, effort)
        best.offer(tidied(best.steps))
    return best.plan(name, note_on(best))


def note_on(best: Incumbent) -> str | None:
    """What a user should know about a plan that is not what was asked for."""
    options, slots = best.model.options, slot_count(best.steps)
    notes = [options.resting] if options.resting else []
    if options.max_slots and slots > options.max_slots:
        notes.append(
            f"max_slots {options.max_slots} is too small: one turn each takes {slots} slots, and is used"
        )
    if slots and not best.rate_bps:
        if not options.airtime(slots):
            notes.append(
                f"guard_us {options.guard_us:.10g} leaves no airtime in the {slots} slots that "
                f"{len(best.rates_bps)} users need; lower guard_us or raise frame_us"
            )
        elif options.rates:
            starved = best.rates_bps.count(0)
            notes.append(f"no frame was found in which every user reaches a rate, and {starved} get nothing")
    return "; ".join(notes) or None


def _load(module: str) -> float:
    """Import a stage that needs OR-Tools. Returns the seconds that took, which are not the solve's."""
    began = monotonic()
    import_module(f"relayd.solver.{module}")
    return monotonic() - began
