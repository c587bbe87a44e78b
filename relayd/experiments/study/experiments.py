"""The five experiments. Each function turns a `Study` into independent jobs, whose results become rows.

An experiment that the study's solver cannot do raises `OptionError`.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from time import monotonic, perf_counter
from typing import Any, NamedTuple

from relayd.experiments.study.study import Row, Study
from relayd.experiments.study.summary import Sample, summary
from relayd.model.baselines import direct_bps, half_duplex_bps
from relayd.model.geometry import Point
from relayd.model.network import Network, Turn, from_db
from relayd.model.options import Options
from relayd.model.scoring import score
from relayd.model.terms import MODES, RELAY_ACTIONS
from relayd.solver import pipeline
from relayd.solver.plan import TOLERANCE, Plan

_GRID = 41  # odd, so that one row and one column of the map run through the middle
_TIE = 1e-9  # orders whose rates differ by less differ only by rounding
_INTERFERENCE_DB = range(0, 31, 5)
_SOLVER_USER_COUNTS = (5, 10, 15)
_PAPER_EPSILON = 0.01  # the gap at which the paper stops its own algorithm
_TIME_LIMIT_S = 5.0  # enough to prove nearly every network in the paper's modes
_MODES_TIME_LIMIT_S = 0.5  # with back-off, a proof can take far longer than the plan
_SLOW_DIVISOR = 10  # the slow experiments draw this many times fewer networks


class Experiment(NamedTuple):
    """Jobs that any process can run, and the function that turns their results, in order, into rows."""

    jobs: list[Callable[[], Any]]
    to_rows: Callable[[list[Any]], list[Row]] = list


def order(study: Study) -> Experiment:
    """The best order of three users, as the relay moves over the area."""
    width, depth = study.site.area
    shares = [(step + 0.5) / _GRID for step in range(_GRID)]
    return Experiment([partial(_best_order, study, (width * x, depth * y)) for y in shares for x in shares])


def users(study: Study) -> Experiment:
    """Rates against the number of users."""
    site = study.site
    points = [
        (_position_cells(count, site.relay), partial(_rates, study, count, site.relay, ()))
        for count in site.user_counts
    ]
    return _sweep(points, study.networks)


def relay(study: Study) -> Experiment:
    """Rates against the relay's place, for the same users at each."""
    site = study.site
    count = site.user_count()
    points = [
        (_position_cells(count, place), partial(_rates, study, count, place, site.user_positions))
        for place in site.relay_places()
    ]
    return _sweep(points, study.networks)


def interference(study: Study) -> Experiment:
    """Every mode's rate against the relay's self-interference, for the same users at each level."""
    max_slots = study.options.max_slots
    schemes: dict[str, Options] = {mode: study.scheme(mode, max_slots) for mode in MODES}
    schemes["hybrid_backoff"] = study.scheme("hybrid", max_slots, study.backoff_db)
    points = [
        (
            {"self_interference_db": level_db, "users": study.site.user_count()},
            partial(_rates_of_modes, study, schemes, level_db),
        )
        for level_db in _INTERFERENCE_DB
    ]
    return _sweep(points, _few_networks(study))


def solvers(study: Study) -> Experiment:
    """The paper's algorithm beside the default solver."""
    schemes = [replace(study.scheme(action), solver="paper") for action in RELAY_ACTIONS]
    cases = itertools.product(_SOLVER_USER_COUNTS, schemes, range(_few_networks(study)))
    return Experiment([partial(_time_solvers, study, *case) for case in cases])


def _few_networks(study: Study) -> int:
    return max(2, study.networks // _SLOW_DIVISOR)


def _position_cells(count: int, place: Point) -> Row:
    x, y = place
    return {"users": count, "relay_x_m": x, "relay_y_m": y}


def _sweep(points: Sequence[tuple[Row, Callable[[int], Sample]]], networks: int) -> Experiment:
    """One row for each point, which sums up `networks` random networks.

    A point is the cells that begin its row, and a function from a network's number to its `Sample`.
    """

    def to_rows(samples: list[Sample]) -> list[Row]:
        return [
            cells | summary(samples[index * networks : (index + 1) * networks])
            for index, (cells, _) in enumerate(points)
        ]

    return Experiment(
        [partial(sample, number) for _, sample in points for number in range(networks)], to_rows
    )


def _best_order(study: Study, place: Point) -> Row:
    places = study.site.three_users()
    network = study.network(list(places.values()), place)
    users_by_letter = dict(zip(places, network.users, strict=True))
    x, y = place
    row: Row = {"relay_x_m": x, "relay_y_m": y}
    for action in RELAY_ACTIONS:
        rates_bps = {}
        for letters in itertools.permutations(places):
            turns = [Turn(users_by_letter[letter], action) for letter in letters]
            rates_bps["".join(letters)] = score(network, turns, study.options).min_rate_bps
        best_bps = max(rates_bps.values())
        best = [letters for letters, rate_bps in rates_bps.items() if rate_bps >= best_bps * (1 - _TIE)]
        row[f"{action}_orders"] = " ".join(best)
        row[f"{action}_bps"] = best_bps
        row[f"{action}_worst_bps"] = min(rates_bps.values())
    return row


def _time_limit_s(study: Study, usual_s: float = _TIME_LIMIT_S) -> float:
    return usual_s if study.time_limit_s is None else study.time_limit_s


def _solve(study: Study, network: Network, options: Options, usual_s: float = _TIME_LIMIT_S) -> Plan:
    """The best plan. If it leaves a user out, its minimum rate counts as 0."""
    plan = pipeline.solve(network, options, _time_limit_s(study, usual_s))
    return replace(plan, min_rate_bps=0.0, bound_bps=0.0) if plan.excluded else plan


def _rates(study: Study, count: int, place: Point, fixed: Sequence[Point], number: int) -> Sample:
    """One network's minimum rate under the paper's schemes, the baselines, and the study's extra scheme."""
    rng = study.rng(count, number)
    network = study.admitted(study.network(fixed or study.site.geometry().scatter(count, rng), place))
    shuffled = rng.sample(network.users, len(network.users))
    rates_bps = {"direct": direct_bps(network, study.scheme("auto"))}
    gap = 0.0
    for action in RELAY_ACTIONS:
        options = study.scheme(action)
        plan = _solve(study, network, options)
        gap = max(gap, plan.gap)
        rates_bps[f"half_duplex_{action}"] = half_duplex_bps(network, options)
        rates_bps[f"random_{action}"] = score(
            network, [Turn(u, action) for u in shuffled], options
        ).min_rate_bps
        rates_bps[action] = plan.min_rate_bps
    if study.extra:
        rates_bps["auto"] = max(rates_bps["af"], rates_bps["df"])
        rates_bps["extra"] = _solve(study, network, study.options).min_rate_bps
        rates_bps["direct_shared"] = direct_bps(network, study.options)
    return Sample(rates_bps, gap, count - len(network.users))


def _rates_of_modes(study: Study, schemes: Mapping[str, Options], level_db: float, number: int) -> Sample:
    site = study.site
    count = site.user_count()
    positions = site.user_positions or site.geometry().scatter(count, study.rng(count, number))
    network = study.admitted(replace(study.network(positions), self_interference=from_db(level_db)))
    plans = {name: _solve(study, network, options, _MODES_TIME_LIMIT_S) for name, options in schemes.items()}
    rates_bps = {name: plan.min_rate_bps for name, plan in plans.items()}
    rates_bps["direct"] = direct_bps(network, schemes["auto"])
    rates_bps["half_duplex"] = half_duplex_bps(network, schemes["auto"])
    return Sample(rates_bps, max(plan.gap for plan in plans.values()), count - len(network.users))


def _time_solvers(study: Study, count: int, papers: Options, number: int) -> Row:
    from relayd.solver import paper

    network = study.network(study.site.geometry().scatter(count, study.rng(count, number)))
    ours = replace(papers, solver="auto")
    _solve(study, network, ours)  # once untimed, in case it has something to import
    began = perf_counter()
    best = _solve(study, network, ours)
    between = perf_counter()
    theirs, convergence = paper.solve(network, papers, _PAPER_EPSILON, monotonic() + _time_limit_s(study))
    share = theirs.min_rate_bps / best.min_rate_bps if best.min_rate_bps else 1.0
    return {
        "users": count,
        "mode": papers.mode,
        "auto_s": between - began,
        "paper_s": perf_counter() - between,
        "paper_finished": convergence.converged,
        "paper_share_of_optimum": share,
        "paper_missed": share < 1 - TOLERANCE,
        "spca_iterations": " ".join(map(str, convergence.spca_iterations)),
    }
