"""The beam search for the most valuable frame, against enumeration."""

from dataclasses import replace
from itertools import product
from random import Random
from statistics import fmean

import pytest

from relayd import Assignment, score
from relayd.model.frame import assignments_of
from relayd.model.geometry import family
from relayd.model.options import Options
from relayd.model.ratetable import BUILT_IN
from relayd.model.scoring import RateModel
from relayd.solver.max_weight import max_weight_frame

ACTIONS = {"af": ["af"], "df": ["df"], "mixed": ["af", "df", "direct"], "hybrid": ["af", "df", "direct"]}


def worth(network, frame, prices, rates):
    plan = score(network, frame, rates=rates)
    return sum(price * plan.rates_bps[user] for price, user in zip(prices, network.users, strict=True))


@pytest.mark.parametrize("rates", ["shannon", "mock"])
@pytest.mark.parametrize(("mode", "max_slots"), [("af", 4), ("df", None), ("mixed", 3), ("hybrid", None)])
def test_it_keeps_to_the_mode_and_comes_close_to_the_best_of_all_frames(mode, max_slots, rates):
    shares = []
    for seed in range(6):
        rng = Random(seed)
        network = replace(family("faded", 2, rng), self_interference=rng.choice([0, 10]))
        prices = [rng.uniform(0.2, 1) for _ in network.users]
        options = Options(mode=mode, max_slots=max_slots, rates=BUILT_IN.get(rates))
        turns = [
            Assignment(user, action, half_duplex=apart)
            for user, action, apart in product(network.users, ACTIONS[mode], {False, mode == "hybrid"})
        ]
        frames = [frame for length in (1, 2, 3) for frame in product(turns, repeat=length)]
        if max_slots:
            frames = [frame for frame in frames if len(frame) + (frame[-1].action != "direct") <= max_slots]
        else:
            frames = [frame for frame in frames if len({turn.user for turn in frame}) == len(frame)]
        steps = max_weight_frame(RateModel(network, options), dict(enumerate(prices)))
        found = assignments_of(network.users, steps, [None] * len(steps))
        best = max(worth(network, frame, prices, rates) for frame in frames)
        assert found in frames or not best
        shares.append(worth(network, found, prices, rates) / best if best else 1)
    assert 0.95 < min(shares) <= fmean(shares) <= 1 + 1e-9
