"""Each experiment: pieces of work that any process can do, and the rows that their results make."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from math import sqrt
from random import Random
from statistics import fmean, stdev
from time import monotonic, perf_counter
from typing import Any, NamedTuple

from relayd.model.baselines import direct_bps, half_duplex_bps
from relayd.model.geometry import Point
from relayd.model.network import Action, Turn
from relayd.model.rates import min_rate_bps
from relayd.solver.api import solve
from relayd.solver.plan import TOLERANCE
from relayd.study.site import Study

Row = dict[str, Any]
_ACTIONS: tuple[Action, ...] = ("af", "df")
_TIME_LIMIT_S = 5.0
_GRID = 41
RATIOS = (
    ("af", "half_duplex_af"),
    ("df", "half_duplex_df"),
    ("af", "random_af"),
    ("df", "random_df"),
    ("af", "direct"),
    ("df", "direct"),
    ("extra", "auto"),
    ("extra", "direct_shared"),
)


class Experiment(NamedTuple):
    work: list[Callable[[], Row]]
    finish: Callable[[list[Row]], list[Row]] = list


def order(study: Study) -> Experiment:
    """The best order of three users, as the relay moves over the area."""
    (width, depth), steps = study.site.area, [(step + 0.5) / _GRID for step in range(_GRID)]
    return Experiment([partial(_best_order, study, (width * x, depth * y)) for y in steps for x in steps])


def users(study: Study) -> Experiment:
    """Rates against the number of users."""
    return _sweep(study, [(count, study.site.relay) for count in study.site.user_counts], ())


def relay(study: Study) -> Experiment:
    """Rates against the relay's place, for the same users at each."""
    site = study.site
    count = len(site.user_positions) or site.users
    return _sweep(study, [(count, place) for place in site.relay_places()], site.user_positions)


def solvers(study: Study) -> Experiment:
    """The paper's algorithm beside ours. It is slow, so it gets a tenth of the networks."""
    numbers = range(max(2, study.networks // 10))
    return Experiment(
        [partial(_race, study, n, a, number) for n in (5, 10, 15) for a in _ACTIONS for number in numbers]
    )


def _rng(study: Study, count: int, number: int) -> Random:
    return Random(f"{study.seed}/{count}/{number}")


def _best_order(study: Study, place: Point) -> Row:
    names = study.site.three_users()
    network = study.site.geometry(place).network(list(names.values()))
    letters = dict(zip(network.users, names, strict=True))
    row: Row = {"relay_x_m": place[0], "relay_y_m": place[1]}
    for action in _ACTIONS:
        rates = {
            "".join(map(letters.__getitem__, order)): min_rate_bps(
                network, [Turn(user, action) for user in order]
            )
            for order in itertools.permutations(network.users)
        }
        best_bps = max(rates.values())
        row[f"{action}_orders"] = " ".join(
            order for order, rate in rates.items() if rate >= best_bps * (1 - 1e-9)
        )
        row[f"{action}_bps"], row[f"{action}_worst_bps"] = best_bps, min(rates.values())
    return row


def _sweep(study: Study, points: Sequence[tuple[int, Point]], fixed: Sequence[Point]) -> Experiment:
    def finish(samples: list[Row]) -> list[Row]:
        return [
            {"users": count, "relay_x_m": x, "relay_y_m": y}
            | _summary(samples[index * study.networks : (index + 1) * study.networks])
            for index, (count, (x, y)) in enumerate(points)
        ]

    numbers = range(study.networks)
    return Experiment(
        [partial(_rates, study, *point, fixed, number) for point in points for number in numbers], finish
    )


def _rates(study: Study, count: int, place: Point, fixed: Sequence[Point], number: int) -> Row:
    rng, geometry = _rng(study, count, number), study.site.geometry(place)
    network = geometry.network(fixed or geometry.scatter(count, rng))
    shuffled = rng.sample(network.users, count)
    row = {"direct": direct_bps(network)}
    proven = True
    for action in _ACTIONS:
        plan = solve(network, action, time_limit=_TIME_LIMIT_S)
        proven &= plan.optimal
        row[f"half_duplex_{action}"] = half_duplex_bps(network, action)
        row[f"random_{action}"] = min_rate_bps(network, [Turn(user, action) for user in shuffled])
        row[action] = plan.min_rate_bps
    if study.extra:
        row["auto"] = max(row["af"], row["df"])
        row["extra"] = solve(
            network, study.mode, time_limit=_TIME_LIMIT_S, max_slots=study.max_slots
        ).min_rate_bps
        row["direct_shared"] = direct_bps(network, study.max_slots)
    return row | {"proven": proven}


def _summary(samples: list[Row]) -> Row:
    """Means and ratios of means, each with the half-width of its 95% confidence interval."""
    columns = {name: [sample[name] for sample in samples] for name in samples[0]}
    scale = 1.96 / sqrt(len(samples))
    row: Row = {"networks": len(samples), "proven": sum(columns.pop("proven"))}
    for name, values in columns.items():
        row[f"{name}_bps"], row[f"{name}_bps_ci"] = fmean(values), scale * stdev(values)
    for top, bottom in RATIOS:
        if top in columns:
            ratio = row[f"{top}_bps"] / row[f"{bottom}_bps"]
            # Both come from the same networks, so the spread is that of the paired differences.
            spread = stdev(a - ratio * b for a, b in zip(columns[top], columns[bottom], strict=True))
            row[f"{top}_over_{bottom}"] = ratio
            row[f"{top}_over_{bottom}_ci"] = scale * spread / row[f"{bottom}_bps"]
    return row


def _race(study: Study, count: int, action: Action, number: int) -> Row:
    from relayd.solver import paper

    geometry = study.site.geometry()
    network = geometry.network(geometry.scatter(count, _rng(study, count, number)))
    solve(network, action, time_limit=_TIME_LIMIT_S)  # once untimed, in case it has something to import
    began = perf_counter()
    ours = solve(network, action, time_limit=_TIME_LIMIT_S)
    between = perf_counter()
    theirs, trace = paper.solve(network, action, 0.01, monotonic() + _TIME_LIMIT_S)
    share = theirs.min_rate_bps / ours.min_rate_bps
    return {
        "users": count,
        "mode": action,
        "auto_s": between - began,
        "paper_s": perf_counter() - between,
        "paper_finished": trace.converged,
        "paper_share_of_optimum": share,
        "paper_missed": share < 1 - TOLERANCE,
        "spca_iterations": " ".join(map(str, trace.spca_iterations)),
    }
