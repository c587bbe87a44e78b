"""The best frame so far and the bound on each scheme, and the choice of targets that closes the gap."""

from collections.abc import Callable, Sequence
from enum import Enum
from time import monotonic

from relayd.model.network import Network, Step, Turn
from relayd.model.rates import slot_count, turn_snrs, user_rates_bps
from relayd.solver.plan import TOLERANCE, Plan
from relayd.solver.problem import Problem, Scheme, pose

BETTER = 1 + 1e-9
"""A frame must beat another by this factor, so that rounding error never replaces an equal one."""
_STEP = TOLERANCE / 4
_new = tuple.__new__  # a named tuple's own constructor would be a fifth of an easy solve


class Verdict(Enum):
    IMPOSSIBLE = "no frame meets the target"
    UNKNOWN = "no answer for this target"
    SPENT = "no time or effort is left for any target"


Answer = list[Step] | Verdict


class Progress:
    """What all stages of one solve share."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.steps: Sequence[Step] = ()
        self.snrs: list[float] = []
        self.rates_bps: list[float] = []
        self.rate_bps = -1.0
        self.bounds: dict[Scheme, tuple[float, str]] = {}

    def offer(self, steps: Sequence[Step]) -> list[float]:
        """Score a frame with the model, and keep it if it is the best yet. Returns its users' rates."""
        snrs = turn_snrs(self.network, steps)
        rates = user_rates_bps(self.network, steps, snrs)
        rate_bps = min(rates) if rates else 0.0
        if rate_bps > self.rate_bps * BETTER:
            self.steps, self.snrs, self.rates_bps, self.rate_bps = steps, snrs, rates, rate_bps
        return rates

    def reaches(self, bound_bps: float) -> bool:
        return self.rate_bps >= bound_bps * (1 - 2 * _STEP)

    def unproven(self) -> list[Scheme]:
        """The schemes that may still hold a better frame, the most promising first."""
        left = [scheme for scheme, (bound, _) in self.bounds.items() if not self.reaches(bound)]
        return sorted(left, key=self.bounds.__getitem__, reverse=True) if len(left) > 1 else left

    def narrow(self, stage: str, scheme: Scheme, decide: Callable[[Problem], Answer], until: float) -> None:
        """Put targets to `decide`, with one turn a user, and keep the bound that it proves."""
        bound_bps = self.bounds[scheme][0]
        proven = self.bisect(scheme, [1] * len(self.network.users), bound_bps, decide, until)
        if proven < bound_bps:
            self.bounds[scheme] = proven, stage

    def bisect(
        self,
        scheme: Scheme,
        counts: Sequence[int],
        high: float,
        decide: Callable[[Problem], Answer],
        until: float,
    ) -> float:
        """Search the targets between the best rate and `high`. Returns the lowest impossible one."""
        unknown: list[float] = []
        asked = 0
        while not self.reaches(high) and monotonic() < until:
            low = self.rate_bps
            band = [target for target in unknown if low < target < high]
            if not band:
                # The bound is often reached and the best frame often optimal: each takes one question.
                just_above = max(low * (1 + _STEP), high * 1e-9)
                target = high * (1 - _STEP) if not asked else just_above if asked % 2 else (low + high) / 2
            else:
                # Work on the wider side of the band of unanswered targets, while that is worth it.
                left, right = max((low, min(band)), (max(band), high), key=lambda span: span[1] - span[0])
                if right - left < max((high - low) / 16, high * _STEP):
                    break
                target = (left + right) / 2
            asked += 1
            problem = pose(self.network, scheme, counts, target)
            answer = problem.finish([]) if problem.trivial else decide(problem)
            if answer is Verdict.SPENT:
                break
            if answer is Verdict.IMPOSSIBLE:
                high = target
                continue
            if answer is not Verdict.UNKNOWN:
                self.offer(answer)
            if self.rate_bps * BETTER < target or self.rate_bps == low:
                unknown.append(target)
                if not low < target < high:  # rates so small that floats cannot split them
                    break
        return high

    def plan(self, solver: str | None = None, note: str | None = None) -> Plan:
        users = self.network.users
        bound_bps, stage = max(self.bounds.values())
        return Plan(
            tuple([_new(Turn, (users[user], action)) for user, action in self.steps]),
            tuple(self.snrs),
            slot_count(self.steps),
            dict(zip(users, self.rates_bps, strict=True)),
            self.rate_bps,
            max(bound_bps, self.rate_bps),
            solver or stage,
            note,
        )
