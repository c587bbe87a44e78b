"""`relayd.solve` as a program meets it."""

import math
import signal
import subprocess
import sys
import threading
from itertools import pairwise
from random import Random

import pytest
from ortools.sat.python import cp_model

from relayd import Network, solve
from relayd.model.geometry import family
from relayd.model.options import Options
from relayd.solver import ortools_runner
from relayd.solver.pipeline import counted_plan, counted_solves

NETWORK = Network(["a", "b"], [1.2, 30.0], [5.0, 80.0], 62.5)
ROWS = [("fast", 15, 2), ("slow", 3, 0.5)]


def test_rates_come_as_rows_or_as_a_file(tmp_path):
    path = tmp_path / "radio.csv"
    path.write_text("name,snr_db,bits_per_hz\nfast,15,2\nslow,3,0.5\n")
    plan = solve(NETWORK, rates=ROWS)
    assert [turn.mcs for turn in plan.assignments] == ["slow", "fast"]
    assert plan.rates_bps == pytest.approx({"a": 22e6 * 0.5 / 3, "b": 22e6 * 2 / 3})
    assert solve(NETWORK, rates=path) == solve(NETWORK, rates=str(path)) == plan


def test_without_the_new_settings_an_assignment_is_its_turn():
    plan = solve(NETWORK, "af")
    assert plan.assignments == (("a", "af", 1.0, False, None), ("b", "af", 1.0, False, None))


def test_previous_assignments_win_a_tie():
    network = Network("abc", [0, 0, 0], [9, 9, 9], 30, self_interference=1000)
    swapped = {"a": "c", "b": "b", "c": "a"}
    previous = tuple(turn._replace(user=swapped[turn.user]) for turn in solve(network, "hybrid").assignments)
    assert previous[0].half_duplex
    assert solve(network, "hybrid", previous=previous).assignments == previous


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"relay_backoff_db": 10}, "relay_backoff_db works only in mode hybrid"),
        ({"mode": "hybrid", "relay_backoff_db": -1}, "relay_backoff_db"),
        ({"margin_db": math.nan}, "margin_db"),
        ({"margin_db": [1]}, "margin_db"),
        ({"guard_us": "50"}, "guard_us"),
        ({"max_slots": math.inf}, "max_slots"),
        ({"rates": "lte"}, "lte"),
        ({"rates": []}, "rates"),
        ({"rates": [("a", 1)]}, "name, snr_db, bits_per_hz"),
        ({"weights": {"a": 0}}, "weights"),
        ({"weights": [1, 2]}, "weights"),
        ({"demands_bps": {"a": -1}}, "demands_bps"),
        ({"demands_bps": {"a": math.nan}}, "demands_bps"),
        ({"demands_bps": {"c": 1}}, "demands_bps names 'c'"),
        ({"demands_bps": {"a": 1}, "solver": "paper"}, "does not know demands_bps"),
        ({"weights": {"c": 2}}, "'c', who is not in the network"),
    ],
)
def test_a_bad_argument_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        solve(NETWORK, **arguments)


@pytest.mark.parametrize("max_slots", [None, 4096])
def test_no_time_still_gives_a_plan_with_everything_on(max_slots):
    network = family("far", 60, Random(0))
    plan = solve(network, "hybrid", "cpsat", 0, max_slots, relay_backoff_db=20, rates="cqi", guard_us=1)
    assert len(plan.rates_bps) + len(plan.excluded) == 60
    assert 0 < plan.min_rate_bps <= plan.bound_bps


def test_counted_solves_do_the_same_work_whatever_the_time_limit():
    network = family("tight", 12, Random(0))
    with counted_solves():
        assert solve(network, time_limit=1e-9) == counted_plan(network, Options())
    assert solve(network, time_limit=1e-9).gap > counted_plan(network, Options()).gap


def test_ctrl_c_stops_cpsat_in_mid_search():
    model = cp_model.CpModel()  # a ruler with 20 marks and no distance twice, which takes years to prove
    marks = [model.new_int_var(0, 1000, "") for _ in range(20)]
    model.add_all_different([b - a for i, a in enumerate(marks) for b in marks[i + 1 :]])
    for a, b in pairwise(marks):
        model.add(a < b)
    model.minimize(marks[-1])
    solver, main, once = ortools_runner.new_solver(), threading.get_ident(), threading.Lock()
    solver.parameters.log_search_progress, solver.parameters.log_to_stdout = True, False
    solver.log_callback = lambda _: once.acquire(blocking=False) and signal.pthread_kill(main, signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        ortools_runner.run(solver, model, until=math.inf)


def test_without_or_tools_the_quick_stages_give_the_plan_and_a_warning():
    program = """
import sys
from itertools import pairwise
from random import Random
sys.modules["ortools"] = None
from relayd import solve
from relayd.model.geometry import family
for solver in ("auto", "cpsat", "paper"):
    plan = solve(family("tight", 15, Random(0)), solver=solver, time_limit=60)
    assert 0 < plan.min_rate_bps < plan.bound_bps and plan.solver != solver
    print(plan.note)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout.count("OR-Tools cannot be imported") == 3
    assert done.stderr.count("OR-Tools cannot be imported") == 3
