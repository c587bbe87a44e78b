"""`relayd.score`, and the baselines as frames."""

import math
from dataclasses import replace

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from relayd import Network, Turn, solve
from relayd.model import baselines
from relayd.model.network import Assignment
from relayd.model.terms import ACTIONS
from relayd.solver.api import score
from relayd.solver.given import plan_of
from tests import oracle

NETWORK = Network(["a", "b"], [1.2, 30.0], [5.0, 80.0], 62.5)


@settings(max_examples=settings().max_examples // 2)
@given(st.data(), st.sampled_from(["af", "auto", "hybrid"]), st.sampled_from([None, 3, 4]))
def test_any_frame_gets_its_true_rates_and_a_true_bound(data, mode, max_slots):
    network = data.draw(oracle.networks(2))
    options = data.draw(oracle.radios(network, mode=mode, max_slots=max_slots))
    users = [user for user in network.users if options.demands_bps.get(user) != 0]
    assume(users)
    powers = st.sampled_from([1.0, 0.2])
    turns = st.builds(Assignment, st.sampled_from(users), st.sampled_from(ACTIONS), powers, st.booleans())
    frame = data.draw(st.lists(turns, max_size=2))
    plan = plan_of(network, options, frame)
    assert plan.turns == tuple(turn[:2] for turn in frame)
    oracle.check_plan(network, replace(options, mode="hybrid", relay_backoff_db=10, max_slots=6), plan)
    assert plan.bound_bps >= max(
        plan.min_rate_bps, oracle.best_on_a_real_radio(network, options) * (1 - 1e-9)
    )


def test_a_solved_frame_scores_as_it_was_solved_whatever_rows_it_names():
    given = {"mode": "hybrid", "relay_backoff_db": 30, "rates": "cqi", "weights": {"a": 2}, "time_limit": 5}
    solved = solve(NETWORK, **given)
    scored = score(NETWORK, [turn._replace(mcs="CQI 15") for turn in solved.assignments], **given)
    assert (scored.assignments, scored.rates_bps) == (solved.assignments, solved.rates_bps)


def test_a_frame_beyond_the_settings_is_held_against_frames_like_it():
    longer = score(NETWORK, [Turn("a", "af")] * 5 + [Turn("b", "af")] * 4, mode="af")
    assert longer.min_rate_bps > solve(NETWORK, "af").bound_bps
    assert longer.bound_bps >= solve(NETWORK, "af", max_slots=10).min_rate_bps > longer.min_rate_bps
    assert not longer.optimal


def test_users_may_be_passed_over():
    assert score(NETWORK, [Turn("b", "direct")]).rates_bps == {
        "a": 0,
        "b": pytest.approx(22e6 * math.log2(31)),
    }
    empty = score(NETWORK, [])
    assert (empty.slots, empty.rates_bps, empty.optimal) == (0, {"a": 0, "b": 0}, False)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (None, "a frame is a list of relayd.Assignment, not None"),
        ("ab", "a frame is a list"),
        (["a"], "turn 1 must be a relayd.Assignment"),
        ([Turn("a", "af"), Turn("c", "af")], "turn 2 is for 'c', who is not in the network"),
        ([Turn(["a"], "af")], "who is not in the network"),
        ([Turn("a", "xf")], "af, df, direct, not 'xf'"),
        *[([Assignment("a", "df", power)], "power of turn 1") for power in (math.nan, 0, -3, 1.1, "1")],
        ([Turn("a", "af")] * 4096, "4097 slots"),
        ([Turn("a", "af")] * 200, "guard_us 50 leaves no airtime in the frame's 201 slots"),
    ],
)
def test_an_impossible_frame_is_refused(frame, words):
    with pytest.raises(ValueError, match=words):
        score(NETWORK, frame, guard_us=50)


def test_a_keyword_that_solve_does_not_take_is_refused():
    with pytest.raises(TypeError, match="direct_only"):
        score(NETWORK, [], direct_only=True)


@given(st.data(), st.sampled_from(["af", "auto"]), st.sampled_from([None, 5, 6]))
def test_the_baselines_frames_give_their_figures_and_no_other_sharing_beats_them(data, mode, max_slots):
    network = data.draw(oracle.networks(3))
    options = data.draw(oracle.radios(network, mode=mode, max_slots=max_slots))
    for frame_of, bps_of, actions in (
        (baselines.direct_frame, baselines.direct_bps, ["direct"]),
        (baselines.half_duplex_frame, baselines.half_duplex_bps, ["af"] if mode == "af" else ["af", "df"]),
    ):
        figure_bps = bps_of(network, options)
        assert plan_of(network, options, frame_of(network, options)).min_rate_bps == figure_bps
        assert figure_bps == pytest.approx(max(oracle.best_apart(network, options, each) for each in actions))
