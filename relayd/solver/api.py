"""The stages of a solve, in order."""

from collections.abc import Sequence
from functools import partial
from importlib import import_module
from math import inf
from time import monotonic

from relayd.model.network import Network, Step, Turn
from relayd.model.rates import slot_count
from relayd.solver import quick, sharing
from relayd.solver.plan import Plan
from relayd.solver.progress import Progress

MODES = ("af", "df", "auto", "mixed")
SOLVERS = ("auto", "cpsat", "paper")
MOST_SLOTS = 4096
_SEARCH_EFFORT = 20_000
_WIDTHS = (150, 1500, 60_000)
_SHARING_EFFORT = 150_000
_SHARING_SECONDS = 0.2


def solve(
    network: Network,
    mode: str = "auto",
    solver: str = "auto",
    time_limit: float = 1.0,
    max_slots: int | None = None,
    *,
    previous: Sequence[Turn] = (),
    epsilon: float = 0.01,
) -> Plan:
    """The frame with the highest minimum rate that can be found in `time_limit` seconds.

    `previous` is an earlier frame, which is kept unless another is better. `epsilon` is the gap at which
    the `paper` solver stops.

    >>> network = Network(["a", "b"], snr_sd=[1.2, 30.0], snr_sr=[5.0, 80.0], snr_rd=62.5)
    >>> plan = solve(network, mode="af")
    >>> [turn.user for turn in plan.turns], round(plan.min_rate_bps / 1e6, 1), plan.optimal
    (['a', 'b'], 20.2, True)
    """
    until = monotonic() + time_limit
    check_options(mode, solver, max_slots)
    if not time_limit >= 0:
        raise ValueError(f"time_limit must be zero or more seconds, not {time_limit}")
    if not 0 < epsilon < 1:
        raise ValueError(f"epsilon must lie between 0 and 1, not {epsilon}")
    if solver == "paper":
        until += _load("paper")
        from relayd.solver import paper

        return paper.solve(network, mode, epsilon, until)[0]

    progress, earlier = _start(network, mode, previous)
    reserve = min(time_limit / 2, _SHARING_SECONDS) if max_slots else 0.0
    name = None
    if solver == "cpsat":
        until += _load("cpsat", "subsets")
        name = _by_cpsat(progress, until - reserve)
    elif progress.unproven():
        quick.search(progress, _SEARCH_EFFORT + 200 * len(network.users), until - reserve)
        if progress.unproven() and until - reserve - monotonic() > 0.01:
            until += _load("cpsat", "subsets")
            _deepen(progress, until - reserve)
    return _finish(progress, max_slots, earlier, _SHARING_EFFORT, until, name)


def quick_plan(
    network: Network, mode: str, max_slots: int | None, previous: Sequence[Turn], effort: int
) -> Plan:
    """A plan from a counted amount of work, without OR-Tools or a clock. Also takes the mode `direct`."""
    progress, earlier = _start(network, mode, previous)
    if effort:
        quick.search(progress, effort)
    return _finish(progress, max_slots, earlier, effort, inf, None)


def check_options(mode: str, solver: str, max_slots: int | None) -> None:
    if mode not in MODES:
        raise ValueError(f"mode must be one of {', '.join(MODES)}, not {mode!r}")
    if solver not in SOLVERS:
        raise ValueError(f"solver must be one of {', '.join(SOLVERS)}, not {solver!r}")
    if max_slots is not None and not (max_slots == int(max_slots) and 1 <= max_slots <= MOST_SLOTS):
        raise ValueError(f"max_slots must be a whole number from 1 to {MOST_SLOTS}, not {max_slots}")
    if solver == "paper" and (mode == "mixed" or max_slots):
        raise ValueError("the paper's solver knows neither mode mixed nor max_slots; use solver auto")


def _start(network: Network, mode: str, previous: Sequence[Turn]) -> tuple[Progress, list[Step]]:
    earlier = quick.carry_over(network, mode, previous) if previous else []
    return quick.start(network, mode, earlier if len(earlier) == len(network.users) else ()), earlier


def _finish(
    progress: Progress,
    max_slots: int | None,
    earlier: list[Step],
    effort: int,
    until: float,
    name: str | None,
) -> Plan:
    note = None
    if max_slots and progress.steps:
        if (needed := slot_count(progress.steps)) > max_slots:
            note = f"max_slots {max_slots} is too small: one turn each takes {needed} slots, and is used"
        else:
            sharing.share(progress, int(max_slots), earlier, effort, until)
    return progress.plan(name, note)


def _load(*modules: str) -> float:
    """Import the stages that need OR-Tools. Returns the seconds that took, which are not the solve's."""
    began = monotonic()
    for module in modules:
        import_module(f"relayd.solver.{module}")
    return monotonic() - began


def _deepen(progress: Progress, until: float) -> None:
    """CP-SAT gets the first try at what is unproven, and then whatever time the deeper search leaves."""
    left_s = until - monotonic()
    _cpsat(progress, min(monotonic() + min(left_s / 6, 0.25 + left_s / 500), until))
    _subsets(progress, until)
    _cpsat(progress, until)


def _by_cpsat(progress: Progress, until: float) -> str | None:
    """CP-SAT proves the plan afresh. The other stages give it a start, and a bound if its time runs out."""
    fresh = {scheme: (bound * 1.001, "") for scheme, (bound, _) in progress.bounds.items()}
    halfway = monotonic() + (until - monotonic()) / 2
    quick.search(progress, _SEARCH_EFFORT, halfway)
    _subsets(progress, halfway)
    known, progress.bounds = progress.bounds, fresh
    _cpsat(progress, until)
    name = None if progress.unproven() else "cpsat"
    progress.bounds = {scheme: min(bound, fresh[scheme]) for scheme, bound in known.items()}
    return name


def _cpsat(progress: Progress, until: float) -> None:
    from relayd.solver import cpsat

    for scheme in progress.unproven():
        progress.narrow("cpsat", scheme, partial(cpsat.decide, until=until), until)


def _subsets(progress: Progress, until: float) -> None:
    from relayd.solver import subsets

    for width in _WIDTHS:
        schemes = progress.unproven()
        for done, scheme in enumerate(schemes):
            # The plan's bound is the highest of any scheme, so none may take all the time. The widest
            # pass is the one that ends in proofs, and half a proof is worth nothing.
            rivals = 1 if width == _WIDTHS[-1] else len(schemes) - done
            stop = monotonic() + (until - monotonic()) / rivals
            progress.narrow("subsets", scheme, partial(subsets.decide, width=width, until=stop), stop)
