"""The plan of a frame that was made elsewhere: its rates, its rows, and a true bound."""

from collections.abc import Hashable, Sequence
from numbers import Real

from relayd.model.baselines import fair_shares
from relayd.model.frame import NOBODY, Frame, Step, slot_count, steps_of
from relayd.model.network import Assignment, Network, Turn, from_db
from relayd.model.options import MAX_BACKOFF_DB, Options
from relayd.model.scoring import RateModel
from relayd.model.terms import ACTIONS, MAX_SLOTS
from relayd.solver.incumbent import Bound, Incumbent
from relayd.solver.plan import Plan
from relayd.solver.schemes import ANY_CLOSED, widest_schemes

_LEAST_POWER = from_db(-MAX_BACKOFF_DB)


def plan_of(network: Network, options: Options, assignments: Frame) -> Plan:
    """The plan of exactly this frame, with each turn at the best row that it reaches.

    The bound holds for every frame that the options allow. Where this frame has other actions, or shares
    more slots, it holds for such frames too.

    Raises:
        ValueError: No radio could follow the frame.
    """
    model, steps = RateModel(network, options), _checked_steps(network, options, assignments)
    turns = [step for step in steps if step.user != NOBODY]
    actions, schemes = {step.action for step in turns}, widest_schemes(options)
    if not any(actions.issubset(scheme.actions) for scheme in schemes):
        schemes = (ANY_CLOSED,)
    max_slots = options.max_slots or 0
    if len(turns) > len({step.user for step in turns}):
        max_slots = max(max_slots, slot_count(steps))
    best = Incumbent(model)
    best.offer(steps)
    for scheme in schemes:
        each = fair_shares(model, model.fresh_bits(scheme.actions), max_slots, scheme.pauses)
        best.bounds[scheme] = Bound(max((shares.level_bps for shares in each), default=0.0))
    return best.plan(note=options.resting)


def _checked_steps(network: Network, options: Options, assignments: object) -> list[Step]:
    if isinstance(assignments, str | bytes) or not isinstance(assignments, Sequence):
        raise ValueError(f"a frame is a list of relayd.Assignment, not {assignments!r:.80}")
    users = set(network.users)
    turns = [_checked_turn(turn, number, users) for number, turn in enumerate(assignments, 1)]
    steps = steps_of(network.users, turns)
    slots = slot_count(steps)
    if slots > MAX_SLOTS:
        raise ValueError(f"the frame has {slots} slots, and may have at most {MAX_SLOTS}")
    if slots and not options.airtime(slots):
        raise ValueError(
            f"guard_us {options.guard_us:.10g} leaves no airtime in the frame's {slots} slots; "
            "use fewer turns, lower guard_us or raise frame_us"
        )
    return steps


def _checked_turn(turn: object, number: int, users: set[str]) -> Assignment:
    if isinstance(turn, tuple) and len(turn) == len(Turn._fields):
        turn = Assignment(*turn)
    if not isinstance(turn, Assignment):
        raise ValueError(f"turn {number} must be a relayd.Assignment or a relayd.Turn, not {turn!r:.80}")
    user, action, power, half_duplex, _ = turn
    if not isinstance(user, Hashable) or user not in users:
        raise ValueError(f"turn {number} is for {user!r:.80}, who is not in the network")
    if not isinstance(action, str) or action not in ACTIONS:
        raise ValueError(
            f"the action of turn {number} must be one of {', '.join(ACTIONS)}, not {action!r:.80}"
        )
    if action == "direct" and power == 0:  # the relay is silent, so that is true too
        return Assignment(user, action)
    if not (isinstance(power, Real) and _LEAST_POWER <= power <= 1):
        raise ValueError(
            f"the power of turn {number} must be a share of full power from {_LEAST_POWER:g} to 1, "
            f"not {power!r:.80}"
        )
    return Assignment(user, action, 1.0 if action == "direct" else float(power), bool(half_duplex))
