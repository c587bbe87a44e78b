import signal
from pathlib import Path
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from relayd import Network, solve
from relayd.model.baselines import direct_bps
from relayd.model.geometry import family
from relayd.model.options import Options
from relayd.solver.pipeline import counted_plan
from tests import oracle
from tests.solver.cases import read_optima

OPTIMA = read_optima(Path(__file__).with_name("optima.jsonl"))


def check(network, plan, best):
    assert plan.min_rate_bps == pytest.approx(oracle.plan_rate(network, plan), rel=1e-9)
    assert plan.min_rate_bps == pytest.approx(best, rel=1e-4)
    assert plan.bound_bps >= best * (1 - 1e-8)
    assert plan.optimal
    assert sorted(turn.user for turn in plan.turns) == sorted(network.users)


@pytest.mark.parametrize("solver", ["auto", "cpsat"])
@pytest.mark.parametrize("mode", ["af", "df", "mixed"])
def test_independent_optima(mode, solver):
    for network, best in OPTIMA:
        if solver == "cpsat" and len(network.users) > 10:
            continue  # CP-SAT alone takes seconds on some of these; `tools/benchmark.py optima` runs them all
        plan = solve(network, mode, solver, time_limit=60)
        check(network, plan, best[mode])
        assert solver == "auto" or plan.solver == "cpsat"


@pytest.mark.parametrize("solver", ["auto", "cpsat"])
@pytest.mark.parametrize(("mode", "most_users"), [("af", 6), ("df", 6), ("auto", 5), ("mixed", 4)])
@given(data=st.data())
def test_enumeration(mode, most_users, solver, data):
    network = data.draw(oracle.networks(most_users))
    check(network, solve(network, mode, solver, time_limit=60), oracle.optimum(network, mode))


@given(oracle.networks(5), st.sampled_from(["af", "df", "auto"]), st.sampled_from([0, 30, 300]))
def test_a_search_cut_short_still_has_a_true_bound(network, mode, effort):
    plan, best = counted_plan(network, Options(mode=mode), (), effort), oracle.optimum(network, mode)
    assert plan.min_rate_bps * (1 - 1e-9) <= best <= plan.bound_bps * (1 + 1e-9)


@given(oracle.networks(3), st.sampled_from(["af", "df", "auto", "mixed"]), st.integers(1, 4))
def test_several_turns_against_enumeration(network, mode, extra):
    max_slots = min(len(network.users) + extra, 5 if mode == "mixed" else 7)
    plan = solve(network, mode, time_limit=60, max_slots=max_slots)
    assert plan.slots <= max_slots
    assert plan.note is None
    assert {turn.user for turn in plan.turns} == set(network.users)
    assert plan.min_rate_bps == pytest.approx(oracle.plan_rate(network, plan), rel=1e-9)
    assert plan.min_rate_bps >= solve(network, mode, time_limit=60).min_rate_bps
    assert plan.bound_bps >= oracle.optimum(network, mode, max_slots) * (1 - 1e-9)
    if mode == "mixed":
        assert plan.min_rate_bps >= direct_bps(network, Options(max_slots=max_slots)) * (1 - 1e-8)


def test_more_turns_lift_the_weakest_user():
    networks = [family("paper", 10, Random(seed)) for seed in range(100, 110)]
    shared = sum(solve(network, "mixed", time_limit=60, max_slots=64).min_rate_bps for network in networks)
    assert shared > 1.4 * sum(solve(network, time_limit=60).min_rate_bps for network in networks)


def test_too_few_slots_drop_nobody():
    network = family("paper", 6, Random(0))
    plan = solve(network, max_slots=3)
    assert plan.turns == solve(network).turns
    assert "too small" in plan.note


@pytest.mark.parametrize("solver", ["auto", "cpsat", "paper"])
def test_no_time_still_gives_a_plan(solver):
    network = family("tight", 40, Random(0))
    plan = solve(network, solver=solver, time_limit=0)
    assert len(plan.turns) == 40
    assert 0 < plan.min_rate_bps < plan.bound_bps
    assert not plan.optimal


@pytest.mark.parametrize("solver", ["auto", "cpsat", "paper"])
def test_no_users(solver):
    plan = solve(Network([], [], [], 1), solver=solver)
    assert (plan.turns, plan.min_rate_bps, plan.optimal) == ((), 0, True)


@pytest.mark.parametrize("mode", ["auto", "hybrid"])
def test_with_everybody_idle_even_the_quickest_plan_is_empty_and_optimal(mode):
    plan = counted_plan(Network("a", [1], [1], 1), Options(mode=mode, demands_bps={"a": 0}), effort=0)
    assert (plan.turns, plan.rates_bps, plan.min_rate_bps, plan.optimal) == ((), {"a": 0}, 0, True)


def test_the_previous_order_wins_a_tie():
    network = Network("abc", [5, 5, 5], [9, 9, 9], 3)
    previous = [("c", "af"), ("a", "af"), ("b", "af")]
    assert list(solve(network, "af", previous=previous).turns) == previous


def test_cpsat_leaves_ctrl_c_to_python():
    solve(family("tight", 5, Random(0)), solver="cpsat")
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@given(oracle.networks(4), st.sampled_from(["af", "df", "auto"]))
def test_the_papers_plan_is_scored_by_our_model_and_its_bound_is_true(network, mode):
    plan, best = solve(network, mode, "paper", time_limit=60), oracle.optimum(network, mode)
    assert plan.solver == "paper"
    assert plan.min_rate_bps == pytest.approx(oracle.plan_rate(network, plan), rel=1e-9)
    assert plan.bound_bps >= best * (1 - 1e-9)


@pytest.mark.parametrize("mode", ["af", "df"])
@pytest.mark.parametrize("name", ["paper", "tight"])
def test_the_papers_method_is_a_fair_rival(name, mode):
    networks = [family(name, 5, Random(seed)) for seed in range(10)]
    shares = [solve(n, mode, "paper", time_limit=60).min_rate_bps / oracle.optimum(n, mode) for n in networks]
    assert sum(share >= 0.99 for share in shares) >= 8


@pytest.mark.parametrize(
    "options",
    [
        {"mode": "xf"},
        {"solver": "x"},
        {"time_limit": -1},
        {"max_slots": 0},
        {"solver": "paper", "mode": "mixed"},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=list(options)[-1]):
        solve(Network("a", [1], [1], 1), **options)
