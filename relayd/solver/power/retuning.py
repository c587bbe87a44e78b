"""Fits a frame whose senders must stay in their slots to other SNRs."""

from collections.abc import Sequence

from relayd.model.frame import NOBODY, PAUSE, Step, slot_count, steps_of, tidied
from relayd.model.network import Network
from relayd.model.options import Options
from relayd.model.rates import step_snrs
from relayd.model.scoring import RateModel, shannon_bits
from relayd.solver.incumbent import Bound, Incumbent
from relayd.solver.initial import within_power
from relayd.solver.notes import note_on
from relayd.solver.plan import Plan
from relayd.solver.power import leximin, tuning
from relayd.solver.schemes import widest_schemes


def retuned(network: Network, options: Options, plan: Plan, bound: Bound, effort: int) -> Plan:
    """`plan` with its actions, powers and rows chosen afresh for `network`, with the same senders.

    Args:
        network: The senders with their new SNRs. Any other user in it must be idle.
        options: If the plan has a slot for the relay alone, they must have a relay.
        plan: Its senders keep their slots.
        bound: It must hold for `network`.
        effort: For spending what the minimum leaves on the other users.
    """
    model = RateModel(network, options)
    steps = steps_of(network.users, plan.assignments)
    earlier_snrs = iter(plan.snrs)
    best = _tuned(model, steps, [0.0 if step.user == NOBODY else next(earlier_snrs) for step in steps])
    if options.backs_off:
        leximin.raise_others(best, effort)
    # Where a turn no longer needs the relay's slot, the slot has to stay, and amplifying in it can only help.
    steps = [*best.steps, *[PAUSE] * (plan.slots - len(best.steps))]
    for slot in range(1, len(steps)):
        if steps[slot].user == NOBODY and steps[slot - 1].action == "direct":
            steps[slot - 1] = Step(steps[slot - 1].user, "af", options.least_power)
    best.take(tidied(steps))
    best.bounds = dict.fromkeys(widest_schemes(options), bound)
    return best.plan(None, note_on(best))


def with_new_powers(model: RateModel, steps: Sequence[Step]) -> list[Step]:
    """An earlier frame, whose powers were just enough for other SNRs, with those that suit these."""
    return tidied(_tuned(model, steps, step_snrs(model.network, steps)).steps)


def _tuned(model: RateModel, steps: Sequence[Step], earlier_snrs: Sequence[float]) -> Incumbent:
    """The steps as they are, if the options allow them, unless the same senders can do better."""
    best, schemes = Incumbent(model), widest_schemes(model.options)
    actions = {step.action for step in steps if step.user != NOBODY}
    if any(actions.issubset(scheme.actions) for scheme in schemes):
        best.offer(within_power(steps, model.options.least_power))
    senders, parts = [step.user for step in steps], list(map(shannon_bits, earlier_snrs))
    if slot_count(steps) > len(steps):
        senders.append(NOBODY)
        parts.append(0.0)
    for scheme in schemes:
        tuning.tune(best, scheme, senders, parts)
    return best
