"""Each stage alone against enumeration, on both sides of the optimum, so that none hides another's fault."""

from functools import partial
from math import inf
from time import monotonic

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from relayd.model.options import Options
from relayd.model.scoring import RateModel
from relayd.solver import cpsat, potential, subsets
from relayd.solver.posing import pose
from relayd.solver.problem import Verdict
from relayd.solver.schemes import basic_schemes
from relayd.solver.search import Search
from tests import oracle

STAGES = {
    "search": lambda problem: Search(10**9, 10**9)(problem),
    "subsets": partial(subsets.decide, width=10**6, until=inf),
    "cpsat": lambda problem: cpsat.decide(problem, monotonic() + 20),
}
CASES = st.one_of(
    st.tuples(st.sampled_from(["af", "df"]), oracle.networks(6)),
    st.tuples(st.just("mixed"), oracle.networks(4)),
)


def problems(network, mode, rate_bps):
    model = RateModel(network, Options(mode=mode))
    return [
        pose(model, scheme, [1] * len(network.users), rate_bps)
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
    assert any(not p.required or subsets.decide(p, 1, inf) is not Verdict.IMPOSSIBLE for p in posed)


@given(oracle.networks(6), st.sampled_from(["af", "df"]), st.randoms(use_true_random=False))
def test_no_rising_potential_refutes_the_optimum(network, mode, rng):
    best = oracle.optimum(network, mode)
    assume(best > 0)
    (problem,) = problems(network, mode, best * (1 - 1e-7))
    assume(problem.required)
    knots = potential.fit(problem, inf).knots
    values = [0.0, *sorted(rng.random() for _ in knots[2:]), 1.0]
    assert potential.checked(problem, knots, values).slack >= -potential.MARGIN
