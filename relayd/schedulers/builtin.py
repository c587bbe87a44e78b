"""The schedulers that need no file: relayd's own, the two baselines, and a random order."""

from collections.abc import Sequence
from random import Random

from relayd.model import baselines
from relayd.model.network import Assignment
from relayd.model.terms import Action
from relayd.protocol.settings import BUILT_IN_SCHEDULERS
from relayd.schedulers.interface import Scheduler, Situation
from relayd.solver import pipeline
from relayd.solver.plan import Plan

_QUICK_EFFORT, _QUICK_EFFORT_PER_USER, _MAX_QUICK_EFFORT = 150, 10, 900


def quick_effort(users: int) -> int:
    """The search that fits into the daemon's loop: about a millisecond."""
    return min(_QUICK_EFFORT + _QUICK_EFFORT_PER_USER * users, _MAX_QUICK_EFFORT)


def maxmin(situation: Situation) -> Plan:
    """The highest minimum rate that a short search finds. In the daemon, the worker searches on."""
    network = situation.network
    return pipeline.counted_plan(
        network, situation.options, situation.previous, quick_effort(len(network.users))
    )


def direct(situation: Situation) -> Sequence[Assignment]:
    """TDMA without the relay."""
    return baselines.direct_frame(situation.network, situation.options)


def half_duplex(situation: Situation) -> Sequence[Assignment]:
    """Two slots a turn: one for the user, and one for the relay."""
    return baselines.half_duplex_frame(situation.network, situation.options)


def random(situation: Situation) -> Sequence[Assignment]:
    """One turn each in a new random order, with the mode's action, or DF if the mode leaves it open."""
    users, mode = list(situation.network.users), situation.options.mode
    frame = round(1e6 * situation.time_s / situation.options.frame_us)  # so that a replay draws the same
    Random(f"{situation.seed} {frame}").shuffle(users)
    action: Action = "af" if mode == "af" else "df"
    return [Assignment(user, action) for user in users]


BUILT_IN: dict[str, Scheduler] = dict(
    zip(BUILT_IN_SCHEDULERS, (maxmin, direct, half_duplex, random), strict=True)
)
