"""The first stages with one turn each: a bound, the previous frame, a sorted order and a short search."""

from collections.abc import Sequence
from math import inf
from time import monotonic

from relayd.model.frame import NOBODY, PAUSE, Frame, Step, slot_count, steps_of, tidied
from relayd.model.rates import fresh_snr
from relayd.model.scoring import RateModel
from relayd.model.terms import ACTIONS, RELAY_ACTIONS
from relayd.solver.incumbent import BETTER, Bound, Incumbent
from relayd.solver.ordering.bisection import bisect_scheme, try_level
from relayd.solver.ordering.dfs import FORMULATION_EFFORT, DepthFirstSearch
from relayd.solver.schemes import Scheme, basic_schemes, hybrid_schemes, slot_limit, widest_schemes
from relayd.solver.shared import constructive

_TARGETS = 6
"""A scheme's effort should last for this many targets that the search cannot decide."""
_PASS_EFFORT = 3
"""Times the square of the users: the effort of filling a frame without ever turning back."""


def start(model: RateModel, previous: Sequence[Step] = ()) -> Incumbent:
    """A first frame and bound with one turn a user, in about the time of a sort. `previous` wins ties."""
    best = Incumbent(model)
    options, users = model.options, len(model.users)
    limit = slot_limit(options, users) or inf
    # The weakest relayed copy has the most need of a clean direct one.
    order = sorted(model.users, key=model.network.snr_sr.__getitem__)
    if previous or not users:
        best.offer(previous)
    for scheme in basic_schemes(options):
        if users + scheme.pauses <= limit:
            best.bounds[scheme] = Bound(_start_scheme(best, scheme, order))
    if options.half_duplex and users:
        _start_hybrid(best, limit)
    return best


def _start_scheme(best: Incumbent, scheme: Scheme, order: Sequence[int]) -> float:
    """Offer the users in `order`, if the scheme has one action. Returns a bound on the scheme."""
    model, slots = best.model, len(order) + scheme.pauses
    if order and len(scheme.actions) == 1:
        # No user beats its own fresh turn. The first in that order usually settles it, without the others'.
        action, first, network = scheme.actions[0], order[0], model.network
        snr = fresh_snr(action, network.snr_sd[first], network.snr_sr[first], network.snr_rd)
        bound_bps = model.level_bps(first, model.slot_hz(slots) * model.bits(first, snr))
        if not best.reaches(bound_bps):
            best.offer([Step(user, action) for user in order])
        if best.reaches(bound_bps):
            return bound_bps
    return model.fresh_level_bps(scheme.actions, slots)


def _start_hybrid(best: Incumbent, limit: float) -> None:
    """Add the schemes that are short enough to beat the frame in which every relayed turn is half-duplex."""
    model = best.model
    apart = _all_fresh(model)
    if slot_count(apart) <= limit:
        best.offer(apart)
    if model.options.backs_off and not len(model.users) < limit < inf:  # or the shared search tries it
        chained = constructive.chained_turns(model, widest_schemes(model.options)[0])
        direct = constructive.direct_turns(model)
        together = constructive.frame_of(model, constructive.better_of(direct, chained), max_slots=0)
        if slot_count(together) <= limit:
            best.offer(together)
    users = len(model.users)
    for scheme in hybrid_schemes(model.options, users):
        if users + scheme.pauses > limit:
            break
        best.bounds[scheme] = bound = Bound(model.fresh_level_bps(ACTIONS, users + scheme.pauses))
        if best.reaches(bound.level_bps):
            break  # this bound holds for the longer frames too


def _all_fresh(model: RateModel) -> list[Step]:
    """A frame in which every turn is fresh, and is relayed only if it would else lower the level."""
    network = model.network
    slots = 2 * len(network.users)
    level_bps = model.fresh_level_bps(ACTIONS, slots)
    direct, relayed = [], []
    for user, (sd, sr) in enumerate(zip(network.snr_sd, network.snr_sr, strict=True)):
        if model.level_bps(user, model.slot_hz(slots) * model.bits(user, sd)) >= level_bps:
            direct.append(Step(user, "direct"))
        else:
            _, action = max((fresh_snr(action, sd, sr, network.snr_rd), action) for action in RELAY_ACTIONS)
            relayed += [PAUSE, Step(user, action)]
    return direct + relayed[1:]


def search(best: Incumbent, effort: int, until: float = inf) -> None:
    """Share `effort` among the basic schemes that are still open, and give hybrid's as much again."""
    options, users = best.model.options, len(best.model.users)
    schemes = best.unproven() if effort else []
    if schemes and options.half_duplex:
        search_hybrid(best, effort, until)
        schemes = [scheme for scheme in schemes if scheme in basic_schemes(options)]
    for scheme in schemes:
        share = effort // len(schemes)
        if share > FORMULATION_EFFORT * users:
            bisect_scheme(best, "search", scheme, DepthFirstSearch(share, share // _TARGETS, until), until)


def search_hybrid(best: Incumbent, effort: int, until: float) -> None:
    """Search the schemes of mode hybrid, of which there is one for every number of pauses.

    A good frame comes first, from a target that allows any number of pauses: the search takes one only
    where nothing else helps. That frame rules the longer schemes out, and the short ones are soon refuted.
    """
    model, users = best.model, len(best.model.users)
    one_pass = _PASS_EFFORT * users * users
    if effort < one_pass // 2:
        return
    search = DepthFirstSearch(effort, max(effort // (2 * _TARGETS), one_pass), until)
    most_pauses = min(users, (slot_limit(model.options, users) or 2 * users) - users)
    level_bps = model.fresh_level_bps(ACTIONS, users + most_pauses) / BETTER
    if level_bps and monotonic() < until:
        try_level(
            best, Scheme(ACTIONS, most_pauses, model.options.least_power), [1] * users, level_bps, search
        )
    for scheme in best.unproven():
        if search.effort > 0 and scheme not in basic_schemes(model.options):
            bisect_scheme(best, "search", scheme, search, until)


def within_power(steps: Sequence[Step], least_power: float) -> list[Step]:
    """The same steps, with no power under `least_power`."""
    return [
        step if step.power >= least_power else Step(step.user, step.action, least_power) for step in steps
    ]


def carry_over(model: RateModel, earlier: Frame) -> list[Step]:
    """An earlier frame on this network: without those who left, and with newcomers at its end.

    It is empty if the options no longer allow such a frame.
    """
    if not earlier:
        return []
    options, users = model.options, model.network.users
    steps = steps_of(users, earlier)
    steps = tidied(steps) if options.half_duplex else [step for step in steps if step.user != NOBODY]
    steps = within_power(steps, options.least_power)
    actions = {step.action for step in steps}
    if not steps or not any(actions.issubset(scheme.actions) for scheme in basic_schemes(options)):
        return []
    present = {step.user for step in steps} - {NOBODY}
    if len(present) < len(users):
        steps += [Step(user, steps[-1].action) for user in range(len(users)) if user not in present]
    limit = slot_limit(options, len(users))
    if limit is None:
        turns = len(steps) - steps.count(PAUSE) if options.half_duplex else len(steps)
        return steps if turns == len(users) else []
    return steps if slot_count(steps) <= limit else []
