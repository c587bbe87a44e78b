"""The search among the frames of one scheme in which users may have several turns."""

from collections.abc import Sequence
from time import monotonic

from relayd.model.baselines import fair_shares
from relayd.model.frame import PAUSE, Step, slot_count
from relayd.model.scoring import RateModel
from relayd.solver.incumbent import Incumbent
from relayd.solver.schemes import Scheme
from relayd.solver.shared import constructive
from relayd.solver.shared.allocation import Allocator
from relayd.solver.shared.annealing import Annealer
from relayd.solver.shared.transitions import Chain
from relayd.solver.timing import share_of_time

WIDE_GAP = 0.06
"""Under this, most of a gap is the bound's own slack, and a long search seldom finds more."""
_LEAST_EFFORT_A_SLOT = 20
"""Less would not pay for setting a search up."""
_NARROW_GAP_EFFORT = 3000
"""What annealing starts with when the gap is not wide. It settles short frames, and long ones gain little."""
_PROGRESS = 1.003
"""A round of annealing that gains less than this has stalled."""
_REHEAT_SLOTS = 64
"""Each stall makes the next round hotter: much so in a frame shorter than this, where any change is big."""
_WIDE_GAP_STALLS = 3
"""While the gap is wide, it takes so many stalls in a row to end the search. Otherwise it takes one."""


class SharedSearch:
    """It keeps a `best` frame of its own to go on from, even while another scheme has a better one."""

    def __init__(self, model: RateModel, scheme: Scheme, max_slots: int, may_pause: bool) -> None:
        self.scheme, self.max_slots, self.may_pause = scheme._replace(shared=True), max_slots, may_pause
        self.best = Incumbent(model)
        self._fresh_bits = model.fresh_bits(scheme.actions)
        self.bounds_bps = {
            slots: level_bps
            for slots, _, level_bps in fair_shares(model, self._fresh_bits, max_slots, scheme.pauses)
            if slots > len(model.users) + scheme.pauses
        }
        """By frame length. No turn beats a fresh slot, so a fair share of such turns bounds every frame."""
        self.bound_bps = max(self.bounds_bps.values(), default=0.0)
        self._sure_bits: list[float] = []
        self._allocator: Allocator | None = None
        self._annealer: Annealer | None = None
        self._effort = self._stalls = 0

    def adopt(self, steps: Sequence[Step]) -> None:
        """Go on from `steps`, if they are of this scheme and better."""
        actions, least_power = self.scheme.actions, self.scheme.least_power
        fits = all(step.action in actions and step.power >= least_power for step in steps)
        if steps and fits and (self.may_pause or PAUSE not in steps) and slot_count(steps) <= self.max_slots:
            self.best.offer(steps)

    def start(self) -> None:
        """Try the plain frames, which include the baselines that the scheme allows."""
        model, actions = self.best.model, self.scheme.actions
        if actions == ("direct",):
            sure = constructive.direct_turns(model)
            choices = [sure]
        elif "direct" in actions:
            direct = constructive.direct_turns(model)
            sure = constructive.better_of(direct, constructive.chained_turns(model, self.scheme))
            choices = [direct, sure]
            if self.may_pause:
                half_duplex = constructive.half_duplex_turns(model)
                choices += [constructive.better_of(turns, half_duplex) for turns in choices]
        else:
            sure = constructive.chained_turns(model, self.scheme)
            # With a weak relay t stays low, and the direct copies count for nearly as much as when fresh.
            hoped = [turn._replace(bits=bits) for turn, bits in zip(sure, self._fresh_bits, strict=True)]
            choices = [sure, hoped]
        self._sure_bits = [turn.bits for turn in sure]
        for number, turns in enumerate(choices):
            if turns not in choices[:number]:
                self.adopt(constructive.frame_of(model, turns, self.max_slots))

    def first_pass(self, effort: int, until: float, rival_bps: float) -> None:
        """Allocations, and then a round of annealing, with up to half of the effort and the time each.

        No work is spent on what cannot beat `rival_bps`.
        """
        if effort < _LEAST_EFFORT_A_SLOT * self.max_slots or not self._is_open():
            return
        max_pauses = self.max_slots - len(self._fresh_bits) if self.may_pause else 1
        self._allocator = Allocator(self.best, self.scheme, self.max_slots, max_pauses, self._sure_bits)
        self._allocator.run(effort // 2, share_of_time(1 / 2, until), rival_bps)
        is_far = max(self.best.level_bps, rival_bps) < self.bound_bps * (1 - WIDE_GAP)
        self._effort = effort // 2 if is_far else min(effort // 2, _NARROW_GAP_EFFORT)
        self._anneal(until)

    def carry_on(self, until: float, rival_bps: float) -> None:
        """Rounds of annealing, each twice as long as the last, until the search has stalled."""
        while self._effort and self._is_open() and monotonic() < until:
            is_far = max(self.best.level_bps, rival_bps) < self.bound_bps * (1 - WIDE_GAP)
            if self._stalls >= (_WIDE_GAP_STALLS if is_far else 1):
                break
            if self._stalls and self._allocator:  # it can jump where the annealing would have to climb
                self._allocator.run(self._effort, share_of_time(1 / 2, until), rival_bps)
            self._effort *= 2
            self._anneal(until)

    def chains(self) -> list[Chain]:
        """The chains that the annealing has met, those of the best frames first."""
        return self._annealer.chains() if self._annealer else []

    def close(self) -> None:
        """Free the search's memory."""
        if self._annealer:
            self._annealer.automaton.forget()

    def _is_open(self) -> bool:
        return bool(self.best.steps) and not self.best.reaches(self.bound_bps)

    def _anneal(self, until: float) -> None:
        if not self._is_open() or monotonic() >= until:
            return
        if not self._annealer:
            self._annealer = Annealer(self.best, self.scheme, self.max_slots, self.may_pause)
        before_bps = self.best.level_bps
        self._annealer.run(self._effort, until, reheat=1 + self._stalls * _REHEAT_SLOTS / self.max_slots)
        self._stalls = 0 if self.best.level_bps > before_bps * _PROGRESS else self._stalls + 1
