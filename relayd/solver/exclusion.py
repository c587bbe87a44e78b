"""When no frame serves everybody: a frame that serves as many users as possible.

It is the depth-first search at the lowest level above 0, with leave to skip some turns. The number of skips
is bisected, and then the level, so that those who are left out are the ones who would hold the others back.
"""

from dataclasses import replace

from msgspec import structs

from relayd.model.frame import NOBODY, PAUSE, Frame, Step, assignments_of, slot_count, tidied
from relayd.model.network import Assignment, without
from relayd.model.scoring import RateModel
from relayd.model.terms import ACTIONS
from relayd.solver import initial
from relayd.solver.ordering.dfs import DepthFirstSearch
from relayd.solver.ordering.formulation import formulate
from relayd.solver.ordering.problem import Verdict
from relayd.solver.schemes import allowed_actions, slot_limit, widest_schemes

_LEAST_SHARE = 1e-9
"""The lowest level above 0, as a share of what the weakest user could have."""
_HALVINGS = 6
_MIN_EFFORT = 2000
"""For each search. Less would leave users out for want of looking."""


def is_crowded(model: RateModel) -> bool:
    """Whether a level of 0 can be raised by leaving users out: each could be served, and has airtime."""
    options, users = model.options, len(model.users)
    if not (users and (model.table or options.max_slots == users)):
        return False
    return any(
        model.fresh_level_bps(scheme.actions, users + scheme.pauses) for scheme in widest_schemes(options)
    )


def frame_for_most(model: RateModel, previous: Frame, effort: int) -> tuple[Assignment, ...]:
    """A frame that gives a rate to as many users as searches of `effort` each can fit.

    The senders of `previous` are the ones who stay, unless another choice serves more.
    """
    newcomers = set(model.network.users).difference(user for user, *_ in previous)
    kept: tuple[Assignment, ...] = ()
    if 0 < len(newcomers) < len(model.users):
        stayers = RateModel(without(model.network, newcomers), model.options)
        best = initial.start(stayers, initial.carry_over(stayers, previous))
        kept = best.plan().assignments if best.level_bps else _SubsetSearch(stayers, effort).largest(1)
    return _SubsetSearch(model, effort).largest(len({turn.user for turn in kept}) + 1) or kept


class _SubsetSearch:
    """Searches for frames with one turn each for some of the users."""

    def __init__(self, model: RateModel, effort: int) -> None:
        options, self.users = model.options, len(model.users)
        self.effort = max(effort, _MIN_EFFORT)
        self.shares_slots = slot_limit(options, self.users) is not None
        self.max_slots = slot_limit(options, self.users) or 2 * self.users
        while not options.airtime(self.max_slots):
            self.max_slots -= 1
        # Levels only rank the users here, and must not vanish with the airtime of those who are skipped.
        self.model = RateModel(model.network, replace(options, guard_us=0, demands_bps={}))

    def largest(self, at_least: int) -> tuple[Assignment, ...]:
        """The frame with the most users, or none if that is under `at_least`."""
        model = self.model
        bits = model.fresh_bits(tuple(allowed_actions(model.options)))
        levels = sorted(model.level_bps(user, model.slot_hz(self.users) * bits[user]) for user in model.users)
        low = levels[0] * _LEAST_SHARE
        steps: list[Step] = []
        served, too_many = at_least - 1, self.users + 1
        while served + 1 < too_many:
            wanted = (served + too_many) // 2 if steps else at_least
            if found := self._frame(wanted, low):
                steps, served = found, len(found) - found.count(PAUSE)
            else:
                too_many = wanted
        if steps and served < self.users:
            high = levels[-served]
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                if found := self._frame(served, middle):
                    steps, low = found, middle
                else:
                    high = middle
        if not model.options.half_duplex:  # a direct turn ends a chain as a pause does
            sender = next((step.user for step in steps), NOBODY)
            steps = [Step(sender, "direct") if step == PAUSE else step for step in steps]
        return assignments_of(model.network.users, steps, [None] * len(steps))

    def _frame(self, wanted: int, level_bps: float) -> list[Step]:
        """A frame in which at least `wanted` users reach the level. It is empty if none is found."""
        options, skips = self.model.options, self.users - wanted
        for scheme in widest_schemes(options):
            if scheme.actions == ACTIONS:
                most_pauses = wanted if options.half_duplex or self.shares_slots else 1
                scheme = scheme._replace(pauses=min(most_pauses, self.max_slots - wanted))
            problem = structs.replace(
                formulate(self.model, scheme, [1] * self.users, level_bps, False), skips=skips
            )
            steps = DepthFirstSearch(self.effort, self.effort)(problem)
            if not isinstance(steps, Verdict):
                while slot_count(steps) > self.max_slots:  # more turns were spare than are wanted
                    steps = tidied(steps[:-1])
                if len(steps) - steps.count(PAUSE) >= wanted:
                    return steps
        return []
