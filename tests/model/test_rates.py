import math
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from relayd import Network
from relayd.model.baselines import direct_bps, half_duplex_bps
from relayd.model.geometry import Geometry
from relayd.model.options import Options
from relayd.model.scoring import score
from tests import oracle


def turn_snrs(network, steps):
    return list(score(network, [(network.users[user], action) for user, action in steps], Options()).snrs)


@given(oracle.networks(6), st.randoms(use_true_random=False))
def test_any_frame_is_scored_as_the_table_says(network, rng):
    users = list(range(len(network.users)))
    steps = [(user, rng.choice(["af", "df", "direct"])) for user in users + rng.choices(users, k=2)]
    turns = [(network.users[user], action) for user, action in steps]
    assert score(network, turns, Options()).min_rate_bps == pytest.approx(
        oracle.rate(network, steps), rel=1e-9
    )


def test_snrs_equal_the_papers_equations_in_raw_powers():
    rng, noise, g_rd = Random(1), 1e-11, 200.0**-4
    g_sd, g_sr = ([rng.uniform(50, 500) ** -4 for _ in range(5)] for _ in range(2))
    network = Network("abcde", [g / noise for g in g_sd], [g / noise for g in g_sr], g_rd / noise)
    af, df, carried_af, carried_df = [], [], 0, 0
    for sd, sr in zip(g_sd, g_sr, strict=True):
        alpha2 = 1 / (sr + noise)  # (1)
        through = g_rd * alpha2 * sr
        sigma_af = through / sd * (carried_af + noise)  # (6), (7)
        af.append(through / sigma_af + through / (g_rd * alpha2 * noise + noise))  # (5)
        carried_af = sigma_af + alpha2 * g_rd * noise
        carried_df = g_rd / sd * (carried_df + noise)  # (12), (13)
        df.append(min(sr / noise, g_rd / carried_df + g_rd / noise))  # (9) to (11)
    assert turn_snrs(network, [(user, "af") for user in range(5)]) == pytest.approx(af)
    assert turn_snrs(network, [(user, "df") for user in range(5)]) == pytest.approx(df)


def test_users_after_an_unheard_one_live_on_their_relayed_copy():
    network = Network("abc", [0, 50, 50], [9, 9, 9], 10)
    assert turn_snrs(network, [(0, "af"), (1, "af"), (2, "direct")]) == [4.5, 4.5, 0]


def test_baselines():
    network = Network("ab", [1, 15], [7, 100], 8, bandwidth_hz=1)
    assert direct_bps(network, Options()) == pytest.approx(1 / 2)
    assert direct_bps(network, Options(max_slots=7)) == pytest.approx(4 / 5)  # four slots to one
    assert half_duplex_bps(network, Options(mode="df")) == pytest.approx(3 / 4)
    assert half_duplex_bps(network, Options(mode="af")) == pytest.approx(math.log2(1 + 1 + 56 / 16) / 4)


def test_the_papers_geometry():
    assert Geometry().network([(250, 400)]).snr_sd == pytest.approx([100.0**-4 / 1e-11])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"snr_sd": [1, math.nan]}, "snr_sd"),
        ({"snr_sr": [1, -1]}, "snr_sr"),
        ({"snr_rd": math.inf}, "snr_rd"),
        ({"snr_sd": [1]}, "1 values for 2 users"),
        ({"users": ["a", "a"]}, "named twice"),
        ({"bandwidth_hz": 0}, "bandwidth_hz"),
    ],
)
def test_a_bad_network_names_its_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        Network(**{"users": ["a", "b"], "snr_sd": [1, 1], "snr_sr": [1, 1], "snr_rd": 1} | change)
