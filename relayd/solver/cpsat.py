"""One target as a CP-SAT model: a job for each slot, with the noise in fixed point.

Every rounding lowers the noise, so each real frame is a solution and "infeasible" is a proof. A solution
is checked in floating point; one that only the rounding allowed is forbidden, and the search goes on.
Slots are modelled rather than a circuit's arcs because CP-SAT can then learn that a *set* of jobs is a dead
end, and because the potential can be stated slot by slot.
"""

from math import ceil, floor, inf
from time import monotonic

from ortools.sat.python import cp_model
from ortools.sat.python.cp_model import IntVar, LinearExpr

from relayd.model.network import Action
from relayd.solver.potential import MARGIN, Potential, fit
from relayd.solver.problem import FRESH, Problem, Rule, bounded_log
from relayd.solver.progress import Answer, Verdict

_UNIT = 2**20  # 1, in fixed point
_TOP = 2**34  # the highest noise; any higher counts as this
_LOG_TOP = 2**42
_LARGEST_TERM = 2.0**58  # near 2^62, a model is invalid
_CHOICES_A_SECOND = 12_000
"""A larger model could not be built, loaded and freed in time."""


def decide(problem: Problem, until: float) -> Answer:
    choices = len(problem.jobs) * sum(max(len(job.busy), 1) for job in problem.jobs)
    if choices > _CHOICES_A_SECOND * (until - monotonic()) or not (potential := fit(problem, until)):
        return Verdict.UNKNOWN
    began = monotonic()
    frame = _Frame(problem, potential)
    for _ in problem.jobs:
        if 2 * monotonic() - began > until:
            return Verdict.UNKNOWN
        frame.add_slot()
    frame.close()
    until -= (monotonic() - began) / 2  # the solver's overshoot grows with the model, as the building does

    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    solver.parameters.catch_sigint_signal = False  # or Ctrl-C aborts, and Python's handler is lost
    solver.parameters.cp_model_presolve = False  # it has given false proofs (or-tools issue 5274)
    solver.parameters.cp_model_probing_level = 0
    solver.parameters.symmetry_level = 0
    solver.parameters.linearization_level = 0
    solver.parameters.search_branching = cp_model.FIXED_SEARCH
    while (seconds := until - monotonic()) > 0:
        solver.parameters.max_time_in_seconds = seconds
        status = solver.solve(frame.model)
        if status == cp_model.INFEASIBLE:
            return Verdict.IMPOSSIBLE
        if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            break
        if (placed := frame.check(solver)) is not None:
            return problem.finish(placed)
    return Verdict.UNKNOWN


def _fixed(t: float) -> int:
    return floor(min(_UNIT * t, _TOP))


def _fixed_log(value: float) -> int:
    return floor(_UNIT * bounded_log(value)) - 1


class _Frame:
    def __init__(self, problem: Problem, potential: Potential) -> None:
        self.problem, self.potential = problem, potential
        self.model = cp_model.CpModel()
        self.rules = problem.rules()
        self.required = sum(job.required for job in problem.jobs)
        self.loud = any(rule.offset + rule.slope * rule.latest > _TOP / _UNIT for rule in self.rules)
        self.resets = any(rule.action == "direct" for rule in self.rules)
        self.noise = self.model.new_constant(0)  # 0 is a fresh slot
        self.log_noise = self.over = self.model.new_constant(0)
        self.log_gains = [floor(_UNIT * gain) - 1 for gain in problem.log_gains()]
        self.placed: list[IntVar] = []
        self.slots: list[list[tuple[IntVar, Rule]]] = []

    def add_slot(self) -> None:
        model, jobs = self.model, self.problem.jobs
        before, after = self.noise, model.new_int_var(0, _TOP, "")
        saturated = model.new_bool_var("")
        model.add(after == _TOP).only_enforce_if(saturated)
        choices = []
        by_job: list[list[IntVar]] = [[flag] for flag in self.placed] or [[] for _ in jobs]
        for rule in self.rules:
            fresh = rule.latest == FRESH
            if fresh == bool(self.slots) and not (fresh and self.resets):
                continue  # the first slot is fresh, and a later one only after a direct turn
            choices.append((chosen := model.new_bool_var(""), rule))
            by_job[rule.job].append(chosen)
            most = _fixed(rule.latest)
            model.add_linear_constraint(before, _fixed(rule.earliest), most).only_enforce_if(chosen)
            if not rule.slope:
                model.add(after == _fixed(rule.offset)).only_enforce_if(chosen)
                continue
            slope = min(rule.slope, _TOP / _UNIT)
            scale = floor(_LARGEST_TERM / _TOP / max(1, slope))
            rise = LinearExpr.weighted_sum([after, before], [scale, -floor(scale * slope)])
            model.add(rise >= scale * (_fixed(rule.offset) - 1)).only_enforce_if(chosen, ~saturated)
            if not jobs[rule.job].required:  # a spare job is of use only if it lowers the noise
                model.add(after <= before).only_enforce_if(chosen)

        literals = [chosen for chosen, _ in choices]
        if len(self.slots) >= self.required:
            literals.insert(0, self._may_end(before, after))
        model.add_exactly_one(literals)
        model.add_decision_strategy(literals, cp_model.CHOOSE_FIRST, cp_model.SELECT_MAX_VALUE)
        # Left to itself the solver guesses the noise before `saturated`, and creeps up a unit at a time.
        model.add_decision_strategy([saturated, after], cp_model.CHOOSE_FIRST, cp_model.SELECT_MIN_VALUE)
        self.placed = [model.new_bool_var("") for _ in jobs]
        for flag, causes in zip(self.placed, by_job, strict=True):
            model.add_exactly_one([~flag, *causes])
        if len(self.slots) < self.required:
            model.add(LinearExpr.sum(self.placed) == len(self.slots) + 1)  # implied, but it propagates
        self.noise = after
        self.slots.append(choices)
        self._limit_waste()
        if self.loud:
            self._follow_logarithm()

    def _may_end(self, before: IntVar, after: IntVar) -> IntVar:
        """A literal for "the frame ended before this slot", with the remaining spare jobs left out."""
        over = self.model.new_bool_var("")
        self.model.add_implication(self.over, over)
        self.model.add_bool_and(self.placed[: self.required]).only_enforce_if(over)
        self.model.add(after == before).only_enforce_if(over)
        self.over = over
        return over

    def _follow_logarithm(self) -> None:
        """A second, coarser copy of the noise, which keeps count of it far beyond _TOP."""
        model = self.model
        before, after = self.log_noise, model.new_int_var(0, _LOG_TOP, "")
        for chosen, rule in self.slots[-1]:
            if FRESH < rule.latest < inf:
                model.add(before <= _fixed_log(rule.latest) + 2).only_enforce_if(chosen)
            if rule.action != "direct":
                model.add(after >= _fixed_log(rule.offset + rule.slope)).only_enforce_if(chosen)
            if rule.slope:
                model.add(after >= before + _fixed_log(rule.slope)).only_enforce_if(chosen)
        if self.problem.closed:  # see Problem.log_gains
            model.add(after + sum(self.log_gains) <= LinearExpr.weighted_sum(self.placed, self.log_gains))
        self.log_noise = after

    def _limit_waste(self) -> None:
        """φ(noise) less the placed jobs' costs is at most the slack: see `potential`."""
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
        self.model.add_bool_and(self.placed[: self.required])
        if self.problem.closed:
            self.model.add(self.noise == 0)

    def check(self, solver: cp_model.CpSolver) -> list[tuple[int, Action]] | None:
        """The solver's frame if it really meets the target. If not, forbid its start up to the miss."""
        taken = [choice for slot in self.slots for choice in slot if solver.boolean_value(choice[0])]
        t = FRESH
        for count, (_, rule) in enumerate(taken, 1):
            if not rule.earliest <= t <= rule.latest:
                self.model.add_bool_or([~chosen for chosen, _ in taken[:count]])
                return None
            t = rule.offset + rule.slope * t if rule.slope else rule.offset
        return [rule[4:] for _, rule in taken]
