"""From what a scheduler returns to a plan."""

from collections.abc import Sequence
from typing import cast

from relayd.model.network import Assignment, Network
from relayd.model.options import Options
from relayd.solver import given
from relayd.solver.plan import Plan


def plan_of(returned: object, network: Network, options: Options) -> Plan:
    """The plan of a scheduler's frame. Without a relay its turns are direct, whatever they ask for.

    Raises:
        ValueError: No radio could follow the frame.
    """
    frame = returned.assignments if isinstance(returned, Plan) else cast(Sequence[Assignment], returned)
    plan = given.plan_of(network, options, frame)
    if options.direct_only:
        return given.plan_of(network, options, [Assignment(turn.user, "direct") for turn in plan.turns])
    return plan
