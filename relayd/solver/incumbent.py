"""The best frame found so far, and the best bound on each scheme."""

from collections.abc import Sequence

from msgspec import Struct

from relayd.model.frame import NOBODY, Step, assignments_of, slot_count
from relayd.model.network import Assignment, Turn
from relayd.model.rates import step_snrs
from relayd.model.scoring import RateModel
from relayd.solver.plan import TOLERANCE, Plan
from relayd.solver.schemes import Scheme

BETTER = 1 + 1e-9
"""A frame must beat another by this factor, so that rounding error never replaces an equal one."""
_CLOSE_ENOUGH = 1 - TOLERANCE / 2


class Bound(Struct, frozen=True, order=True, gc=False):
    """No frame of a scheme beats `level_bps`, as `stage` has shown."""

    level_bps: float
    stage: str = "bound"


class Incumbent:
    """What all stages of one solve share. `level_bps` is the level of the best frame."""

    def __init__(self, model: RateModel) -> None:
        self.model = model
        self.steps: Sequence[Step] = ()
        self.snrs: list[float] = []
        self.rates_bps: list[float] = []
        self.level_bps = -1.0
        self.bounds: dict[Scheme, Bound] = {}

    def offer(self, steps: Sequence[Step], ties: bool = False) -> float:
        """Keep a frame if it is the best yet, or with `ties` if it is as good. Returns its level."""
        model = self.model
        snrs = step_snrs(model.network, steps)
        rates = model.rates_bps(steps, snrs)
        level_bps = model.lowest_level_bps(rates)
        if level_bps > self.level_bps * BETTER or (ties and level_bps >= self.level_bps):
            self.steps, self.snrs, self.rates_bps, self.level_bps = steps, snrs, rates, level_bps
        return level_bps

    def take(self, steps: Sequence[Step]) -> None:
        """Keep a frame, whatever its level."""
        self.level_bps = -1.0
        self.offer(steps)

    def reaches(self, level_bps: float) -> bool:
        """Whether the best frame is as good as `level_bps`, well within the tolerance."""
        return self.level_bps >= level_bps * _CLOSE_ENOUGH

    def unproven(self) -> list[Scheme]:
        """The schemes with one turn each that may still hold a better frame, the most promising first."""
        reached_bps = self.level_bps / _CLOSE_ENOUGH
        left = [
            scheme
            for scheme, bound in self.bounds.items()
            if bound.level_bps > reached_bps and not scheme.shared
        ]
        return sorted(left, key=lambda scheme: (-self.bounds[scheme].level_bps, scheme.least_power))

    def tighten(self, scheme: Scheme, bound: Bound) -> None:
        """Take a bound for `scheme` and for the schemes that it contains, where it is lower than theirs."""
        for other, known in self.bounds.items():
            if bound.level_bps < known.level_bps and scheme.contains(other):
                self.bounds[other] = bound

    def plan(self, solver: str | None = None, note: str | None = None) -> Plan:
        """The best frame as a plan. `solver` replaces the name of the stage that gave the bound."""
        model, steps, snrs = self.model, self.steps, self.snrs
        users = model.network.users
        details: tuple[Assignment, ...] = ()
        if model.table or any(step.user == NOBODY or step.power < 1 for step in steps):
            details = assignments_of(users, steps, list(map(model.row, [step.user for step in steps], snrs)))
            snrs = [snr for step, snr in zip(steps, snrs, strict=True) if step.user != NOBODY]
        bound = max(self.bounds.values())
        return Plan(
            turns=tuple([Turn(users[step.user], step.action) for step in steps if step.user != NOBODY]),
            snrs=tuple(snrs),
            slots=slot_count(steps),
            rates_bps=dict(zip(users, self.rates_bps, strict=True)),
            min_rate_bps=self.level_bps,
            bound_bps=max(bound.level_bps, self.level_bps),
            solver=solver or bound.stage,
            note=note,
            details=details,
        )
