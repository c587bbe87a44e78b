"""The first stages: the weakest user's bound, the previous frame, some obvious orders and a short search."""

from collections.abc import Sequence
from math import inf

from relayd.model.frame import NOBODY, PAUSE, Step, slot_count, steps_of, tidied
from relayd.model.network import Assignment, Turn
from relayd.model.rates import best_snrs, fresh_snr
from relayd.model.scoring import RateModel
from relayd.model.terms import ACTIONS, RELAY_ACTIONS
from relayd.solver.bisection import narrow
from relayd.solver.incumbent import Bound, Incumbent
from relayd.solver.schemes import basic_schemes, hybrid_schemes, is_hybrid, slot_limit
from relayd.solver.search import POSING_EFFORT, Search

_QUESTIONS = 6
"""A scheme's effort should last for this many questions that go unanswered."""


def start(model: RateModel, previous: Sequence[Step] = ()) -> Incumbent:
    """A first frame and bound with one turn a user, in about the time of a sort. `previous` wins ties."""
    best = Incumbent(model)
    network, options = model.network, model.options
    sds, srs, users = network.snr_sd, network.snr_sr, len(network.users)
    limit = slot_limit(options, users) or inf
    # The weakest relayed copy has the most need of a clean direct one.
    order = sorted(range(users), key=srs.__getitem__)
    if previous:
        best.offer(previous)
    for scheme in basic_schemes(options):
        if users + scheme.pauses > limit:
            continue
        slot_hz = model.slot_hz(users + scheme.pauses)
        bound_bps = inf
        if len(scheme.actions) == 1:
            action = scheme.actions[0]
            if order:
                # No user beats its own best turn. The first in that order is usually the one that settles it.
                first = order[0]
                snr = fresh_snr(action, sds[first], srs[first], network.snr_rd)
                bound_bps = slot_hz * model.bits(first, snr) / model.weights[first]
            if not best.reaches(bound_bps):
                best.offer([Step(user, action) for user in order])
        if not best.reaches(bound_bps):
            bound_bps = slot_hz * min(model.weighted_bits(best_snrs(network, scheme.actions)), default=0.0)
        best.bounds[scheme] = Bound(bound_bps)
    if is_hybrid(options) and users:
        _start_hybrid(best, limit)
    return best


def _start_hybrid(best: Incumbent, limit: float) -> None:
    """Add the schemes that are short enough to beat the frame in which every relayed turn is half-duplex."""
    model = best.model
    weakest_bits = min(model.weighted_bits(best_snrs(model.network, ACTIONS)))
    apart = _all_fresh(model, weakest_bits)
    if slot_count(apart) <= limit:
        best.offer(apart)
    users = len(model.weights)
    for scheme in hybrid_schemes(model.options, users):
        if users + scheme.pauses > limit:
            break
        best.bounds[scheme] = bound = Bound(model.slot_hz(users + scheme.pauses) * weakest_bits)
        if best.reaches(bound.rate_bps):
            break  # this bound holds for the longer frames too


def _all_fresh(model: RateModel, bits: float) -> list[Step]:
    """A frame in which every turn is fresh, and is relayed only if it cannot carry `bits` otherwise."""
    network = model.network
    direct, relayed = [], []
    for user, (sd, sr) in enumerate(zip(network.snr_sd, network.snr_sr, strict=True)):
        if model.bits(user, sd) / model.weights[user] >= bits:
            direct.append(Step(user, "direct"))
        else:
            _, action = max((fresh_snr(action, sd, sr, network.snr_rd), action) for action in RELAY_ACTIONS)
            relayed += [PAUSE, Step(user, action)]
    return direct + relayed[1:]


def search(best: Incumbent, effort: int, until: float = inf) -> None:
    """Share `effort` among the schemes that are still open."""
    schemes = best.unproven()
    for scheme in schemes:
        share = effort // len(schemes)
        if share > POSING_EFFORT * len(best.model.weights):
            narrow(best, "search", scheme, Search(share, share // _QUESTIONS, until), until)


def within_power(steps: Sequence[Step], least_power: float) -> list[Step]:
    """The same steps, with each power brought between `least_power` and full power."""
    return [
        step
        if least_power <= step.power <= 1
        else Step(step.user, step.action, least_power if step.power < least_power else 1.0)
        for step in steps
    ]


def carry_over(model: RateModel, earlier: Sequence[Assignment | Turn]) -> list[Step]:
    """An earlier frame on today's network: without those who left, and with newcomers at its end.

    It is empty if the options no longer allow such a frame.
    """
    options, users = model.options, model.network.users
    steps = steps_of(users, earlier)
    steps = tidied(steps) if is_hybrid(options) else [step for step in steps if step.user != NOBODY]
    steps = within_power(steps, options.least_power)
    actions = {step.action for step in steps}
    if not steps or not any(actions.issubset(scheme.actions) for scheme in basic_schemes(options)):
        return []
    present = {step.user for step in steps}
    steps += [Step(user, steps[-1].action) for user in range(len(users)) if user not in present]
    limit = slot_limit(options, len(users))
    if limit is None:
        return steps if len(steps) - steps.count(PAUSE) == len(users) else []
    return steps if slot_count(steps) <= limit else []
