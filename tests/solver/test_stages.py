"""Each stage alone against enumeration, on both sides of the optimum, so that none hides another's fault."""

from functools import partial
from math import inf
from pathlib import Path
from time import monotonic

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from relayd import Network
from relayd.model.options import Options
from relayd.model.scoring import RateModel
from relayd.model.terms import ACTIONS
from relayd.solver.incumbent import Incumbent
from relayd.solver.ordering import beam, cpsat, potential
from relayd.solver.ordering.bisection import try_level
from relayd.solver.ordering.dfs import DepthFirstSearch
from relayd.solver.ordering.formulation import formulate
from relayd.solver.ordering.problem import Verdict
from relayd.solver.power import vector
from relayd.solver.power.moves import RESET, Move, Relay
from relayd.solver.schemes import Scheme, basic_schemes, widest_schemes
from relayd.solver.shared import lp_bound
from tests import oracle
from tests.solver.cases import read_optima

STAGES = {
    "search": lambda problem: DepthFirstSearch(10**9, 10**9)(problem),
    "subsets": partial(beam.decide, width=10**6, until=inf),
    "cpsat": lambda problem: cpsat.decide(problem, monotonic() + 20),
}
CASES = st.one_of(
    st.tuples(st.sampled_from(["af", "df"]), oracle.networks(6)),
    st.tuples(st.just("mixed"), oracle.networks(4)),
)


def problems(network, mode, rate_bps):
    model = RateModel(network, Options(mode=mode))
    return [
        formulate(model, scheme, [1] * len(network.users), rate_bps)
        for scheme in basic_schemes(model.options)[-2:]
    ]


@pytest.mark.parametrize("stage", STAGES)
@settings(max_examples=2 * settings().max_examples)
@given(case=CASES, share=st.sampled_from([1 - 1e-7, 1 - 1e-7, 0.9, 0.4]))
def test_a_stage_finds_what_exists_and_refutes_what_does_not(stage, case, share):
    mode, network = case
    best = oracle.optimum(network, mode)
    assume(best > 0)

    def frames(rate_bps):
        answers = [
            STAGES[stage](p) if p.required else p.finish([]) for p in problems(network, mode, rate_bps)
        ]
        return [answer for answer in answers if answer is not Verdict.IMPOSSIBLE]

    assert frames(best * (1 + 1e-6)) == []
    found = frames(best * share)
    assert found
    for steps in found:
        assert sorted(step.user for step in steps) == list(range(len(network.users)))
        assert oracle.rate(network, [(step.user, step.action) for step in steps]) >= best * share * (1 - 1e-9)


@given(CASES)
def test_a_narrow_beam_claims_no_false_proof(case):
    mode, network = case
    best = oracle.optimum(network, mode)
    assume(best > 0)
    posed = problems(network, mode, best * (1 - 1e-7))
    assert any(not p.required or beam.decide(p, 1, inf) is not Verdict.IMPOSSIBLE for p in posed)


@given(oracle.networks(6), st.sampled_from(["af", "df"]), st.randoms(use_true_random=False))
def test_no_rising_potential_refutes_the_optimum(network, mode, rng):
    best = oracle.optimum(network, mode)
    assume(best > 0)
    (problem,) = problems(network, mode, best * (1 - 1e-7))
    assume(problem.required)
    knots = potential.fit(problem, inf).knots
    values = [0.0, *sorted(rng.random() for _ in knots[2:]), 1.0]
    assert potential.checked(problem, knots, values).slack >= -potential.MARGIN


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize(("key", "least_power"), [("hybrid", 1.0), ("hybrid_backoff_60", 1e-6)])
def test_a_stage_alone_decides_half_duplex_turns_and_back_off(stage, key, least_power):
    for network, optimum in read_optima(Path(__file__).with_name("hybrid.jsonl")):
        users = len(network.users)
        if users > (3 if stage == "cpsat" else 4):
            continue
        best = Incumbent(RateModel(network, Options(mode="hybrid")))
        schemes = [Scheme(ACTIONS, pauses, least_power) for pauses in range(users + 1)]
        for scheme in schemes:
            assert (
                try_level(best, scheme, [1] * users, optimum[key] * 1.0001, STAGES[stage])
                is Verdict.IMPOSSIBLE
            )
        for scheme in schemes:
            try_level(best, scheme, [1] * users, optimum[key] * 0.9999, STAGES[stage])
        assert best.level_bps == pytest.approx(optimum[key], rel=2e-4)


@given(oracle.networks(2), st.sampled_from([1.0, 0.3, 1e-3]), st.booleans(), st.floats(0.01, 1.1))
def test_moves_in_numpy_equal_moves_in_python(network, least_power, optimistic, share):
    relay = Relay(network.snr_rd, network.self_interference, least_power, optimistic)
    sd, sr = network.snr_sd[0], network.snr_sr[0]
    target = share * min(sr, network.snr_rd) + 1e-3
    for before in (RESET, Move(1.5, least_power, "df"), Move(400.0, 1.0, "af"), Move(inf, 0.5, "df")):
        for action in ("af", "df"):
            move = relay.forward(action, sd, sr, target, before)
            arrays = map(np.array, (sd, sr, target, before.t, before.power))
            moves = vector.forward(relay, action, *arrays)
            assert moves.served == (move is not None)
            if move:
                assert (moves.t, moves.power) == pytest.approx((move.t, move.power))


def test_a_proof_allows_for_interference_that_helps():
    faint = {"action": "af", "sd": 0.01, "sr": 3, "target": 0.1}
    real, optimistic = (Relay(30, 3, 0.8, granted) for granted in (False, True))
    fresh, interfered = (real.forward(**faint, before=before) for before in (RESET, Move(1.0, 1.0, "df")))
    assert optimistic.forward(**faint, before=RESET).t <= interfered.t < 0.6 * fresh.t


@pytest.mark.parametrize(("mode", "backoff_db"), [("auto", 0), ("mixed", 0), ("hybrid", 0), ("hybrid", 6)])
@settings(max_examples=settings().max_examples // 5)
@given(data=st.data())
def test_the_flow_bound_alone_is_true(mode, backoff_db, data):
    network = data.draw(oracle.networks(2))
    options = data.draw(oracle.radios(network, mode=mode, relay_backoff_db=backoff_db, max_slots=4))
    assume(any(options.demands_bps.get(user) != 0 for user in network.users))
    model, unknown = RateModel(network, options), dict.fromkeys(range(1, 5), 1e12)
    bound_bps = max(lp_bound.bound_bps(model, scheme, unknown, inf) for scheme in widest_schemes(options))
    assert bound_bps >= oracle.best_on_a_real_radio(network, options) * (1 - 1e-8)


def test_the_flow_bound_counts_self_interference():
    network = Network("ab", [0, 0], [15, 15], 1000, self_interference=14, bandwidth_hz=1)
    model = RateModel(network, Options(mode="df", max_slots=41))
    # Only the first of 40 turns is spared it. That one carries 4 bits and the others 1, for two users.
    assert lp_bound.bound_bps(model, *widest_schemes(model.options), {41: 100}, inf) == pytest.approx(
        43 / 41 / 2
    )
