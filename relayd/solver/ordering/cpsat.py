"""One target as a CP-SAT model: a turn for each slot, with the noise in fixed point.

Every rounding lowers the noise, and so do the lines of a problem with back-off. Each real frame is therefore
a solution, and "infeasible" is a proof. A solution is checked with the exact moves; the chain in it that
fails is forbidden, and the search goes on. Slots are modelled rather than a circuit's arcs because CP-SAT can
then learn that a *set* of turns is a dead end, and because the potential can be stated slot by slot.
"""

from math import ceil, floor, inf
from time import monotonic

from ortools.sat.python import cp_model
from ortools.sat.python.cp_model import IntVar, LinearExpr

from relayd.solver.ordering.potential import MARGIN, Potential, fit
from relayd.solver.ordering.problem import Answer, Placement, Problem, Rule, Verdict, bounded_log
from relayd.solver.ortools_runner import is_solved, new_solver, run
from relayd.solver.power.moves import FRESH, RESET

_UNIT = 2**20  # 1, in fixed point
_TOP = 2**34  # the highest noise; any higher counts as this
_LOG_TOP = 2**42
_LARGEST_TERM = 2.0**58  # near 2^62, a model is invalid
_CHOICES_PER_S = 12_000
"""A larger model could not be built, loaded and freed in time."""


def decide(problem: Problem, until: float) -> Answer:
    """A frame that meets the problem's targets, or why there is none."""
    choices = len(problem.turns) * sum(max(len(turn.lines), 1) for turn in problem.turns)
    if choices > _CHOICES_PER_S * (until - monotonic()):
        return Verdict.UNKNOWN
    potential = fit(problem, until)
    if not potential:
        return Verdict.UNKNOWN
    began = monotonic()
    frame = _FrameModel(problem, potential)
    for _ in problem.turns:
        if 2 * monotonic() - began > until:  # solving takes at least as long as building
            return Verdict.UNKNOWN
        frame.add_slot()
    frame.close()
    until -= (monotonic() - began) / 2  # the solver's overshoot grows with the model, as the building does

    solver = new_solver()
    solver.parameters.cp_model_probing_level = 0
    solver.parameters.symmetry_level = 0
    solver.parameters.linearization_level = 0
    solver.parameters.search_branching = cp_model.FIXED_SEARCH
    while monotonic() < until:
        status = run(solver, frame.model, until)
        if status == cp_model.INFEASIBLE:
            return Verdict.IMPOSSIBLE
        if not is_solved(status):
            break
        placed = frame.check(solver)
        if placed is not None:
            return problem.finish(placed)
    return Verdict.UNKNOWN


def _fixed(t: float) -> int:
    return floor(min(_UNIT * t, _TOP))


def _fixed_log(value: float) -> int:
    return floor(_UNIT * bounded_log(value)) - 1


class _FrameModel:
    def __init__(self, problem: Problem, potential: Potential) -> None:
        self.problem, self.potential = problem, potential
        self.model = cp_model.CpModel()
        self.rules = problem.rules()
        self.loud = any(rule.offset + rule.slope * rule.latest > _TOP / _UNIT for rule in self.rules)
        self.resets = any(rule.placement.action == "direct" for rule in self.rules)
        self.noise = self.model.new_constant(0)  # 0 is a fresh slot
        self.log_noise = self.over = self.model.new_constant(0)
        self.log_gains = [floor(_UNIT * gain) - 1 for gain in problem.log_gains()]
        self.placed: list[IntVar] = []
        """For each turn, whether it has one of the slots so far."""
        self.slots: list[dict[Rule, IntVar]] = []
        """For each slot, whether each rule is the one that fills it."""

    def add_slot(self) -> None:
        model, turns, required = self.model, self.problem.turns, self.problem.required
        before, after = self.noise, model.new_int_var(0, _TOP, "")
        saturated = model.new_bool_var("")
        model.add(after == _TOP).only_enforce_if(saturated)
        choices = {rule: model.new_bool_var("") for rule in self.rules if self._may_apply(rule)}
        by_turn: list[list[IntVar]] = [[flag] for flag in self.placed] or [[] for _ in turns]
        for rule, chosen in choices.items():
            by_turn[rule.placement.turn].append(chosen)
            self._apply(rule, chosen, after, saturated)

        literals = list(choices.values())
        if len(self.slots) >= required:
            literals.insert(0, self._may_end(before, after))
        model.add_exactly_one(literals)
        model.add_decision_strategy(literals, cp_model.CHOOSE_FIRST, cp_model.SELECT_MAX_VALUE)
        # Left to itself the solver guesses the noise before `saturated`, and creeps up a unit at a time.
        model.add_decision_strategy([saturated, after], cp_model.CHOOSE_FIRST, cp_model.SELECT_MIN_VALUE)
        self.placed = [model.new_bool_var("") for _ in turns]
        for index, flag in enumerate(self.placed):
            model.add_exactly_one([~flag, *by_turn[index]])
            if index and turns[index] is turns[index - 1]:  # like turns are placed in their order
                model.add_implication(flag, self.placed[index - 1])
        if len(self.slots) < required:
            model.add(LinearExpr.sum(self.placed) == len(self.slots) + 1)  # implied, but it propagates
        self.noise = after
        self.slots.append(choices)
        self._limit_waste()
        if self.loud:
            self._follow_logarithm()

    def _may_apply(self, rule: Rule) -> bool:
        """The first slot is fresh, and a later one can be only after a direct turn."""
        if rule.latest == FRESH:
            return not self.slots or self.resets
        return bool(self.slots)

    def _apply(self, rule: Rule, chosen: IntVar, after: IntVar, saturated: IntVar) -> None:
        """If the rule is `chosen`, the slot's noise is within its limits and it leaves `after`."""
        model, before = self.model, self.noise
        model.add_linear_constraint(before, _fixed(rule.earliest), _fixed(rule.latest)).only_enforce_if(
            chosen
        )
        if not rule.slope:
            model.add(after == _fixed(rule.offset)).only_enforce_if(chosen)
            return
        slope = min(rule.slope, _TOP / _UNIT)
        scale = floor(_LARGEST_TERM / _TOP / max(1, slope))
        rise = LinearExpr.weighted_sum([after, before], [scale, -floor(scale * slope)])
        model.add(rise >= scale * (_fixed(rule.offset) - 1)).only_enforce_if(chosen, ~saturated)
        if self.problem.backs_off:
            model.add(after >= _UNIT).only_enforce_if(chosen)
        elif rule.placement.turn >= self.problem.required:  # a spare turn is of use only if it lowers t
            model.add(after <= before).only_enforce_if(chosen)

    def _may_end(self, before: IntVar, after: IntVar) -> IntVar:
        """A literal for "the frame ended before this slot", with the remaining spare turns left out."""
        over = self.model.new_bool_var("")
        self.model.add_implication(self.over, over)
        self.model.add_bool_and(self.placed[: self.problem.required]).only_enforce_if(over)
        self.model.add(after == before).only_enforce_if(over)
        self.over = over
        return over

    def _follow_logarithm(self) -> None:
        """A second, coarser copy of the noise, which keeps count of it far beyond _TOP."""
        model = self.model
        before, after = self.log_noise, model.new_int_var(0, _LOG_TOP, "")
        for rule, chosen in self.slots[-1].items():
            if FRESH < rule.latest < inf:
                model.add(before <= _fixed_log(rule.latest) + 2).only_enforce_if(chosen)
            if rule.placement.action != "direct":
                model.add(after >= _fixed_log(rule.offset + rule.slope)).only_enforce_if(chosen)
            if rule.slope:
                model.add(after >= before + _fixed_log(rule.slope)).only_enforce_if(chosen)
        if self.problem.closed:  # see Problem.log_gains
            model.add(after + sum(self.log_gains) <= LinearExpr.weighted_sum(self.placed, self.log_gains))
        self.log_noise = after

    def _limit_waste(self) -> None:
        """φ(noise) less the placed turns' costs is at most the slack: see `potential`."""
        model, potential = self.model, self.potential
        phi = model.new_int_var(0, _UNIT, "")
        costs = LinearExpr.weighted_sum(self.placed, [ceil(_UNIT * cost) for cost in potential.costs])
        model.add(phi - costs <= ceil(_UNIT * (potential.slack + MARGIN)))
        knots, values = potential.knots.tolist(), potential.values.tolist()
        for i in range(1, len(knots) - 1):
            if values[i + 1] == values[i]:
                continue
            start, low = _fixed(knots[i]) + 1, floor(_UNIT * values[i])
            end, high = _fixed(knots[i + 1]) + 1, floor(_UNIT * values[i + 1])
            past, beyond = model.new_bool_var(""), model.new_bool_var("")
            for flag, edge in ((past, start), (beyond, end)):
                model.add(self.noise >= edge).only_enforce_if(flag)
                model.add(self.noise < edge).only_enforce_if(~flag)
            model.add(phi >= high).only_enforce_if(beyond)
            if end <= _TOP:
                line = (end - start + 1) * (phi - low + 1) >= (high - low) * (self.noise - start)
                model.add(line).only_enforce_if(past, ~beyond)

    def close(self) -> None:
        self.model.add_bool_and(self.placed[: self.problem.required])
        if self.problem.closed:
            self.model.add(self.noise == 0)

    def check(self, solver: cp_model.CpSolver) -> list[Placement] | None:
        """The solver's frame if it really meets the targets. If not, forbid each chain that misses one."""
        taken = [rule for slot in self.slots for rule, chosen in slot.items() if solver.boolean_value(chosen)]
        starts = [slot for slot, rule in enumerate(taken) if rule.latest == FRESH]
        sound = True
        for start, end in zip(starts, [*starts[1:], len(taken)], strict=True):
            before = RESET
            for slot in range(start, end):
                placement = taken[slot].placement
                moves = self.problem.moves(self.problem.turns[placement.turn], before)
                same = [move for move in moves if move.action == placement.action]
                if not same:
                    self._forbid(taken[start : slot + 1])
                    sound = False
                    break
                before = same[0]
        return [rule.placement for rule in taken] if sound else None

    def _forbid(self, chain: list[Rule]) -> None:
        """A chain starts in a fresh slot, so it fails wherever in the frame it stands."""
        for start in range(len(self.slots) - len(chain) + 1):
            pairs = list(zip(self.slots[start:], chain, strict=False))
            if all(rule in slot for slot, rule in pairs):
                self.model.add_bool_or([~slot[rule] for slot, rule in pairs])
