from math import exp

import numpy as np
import pytest

from relayd.mock.channel import SimulatedChannel
from relayd.mock.scenario import Scenario, User


def crowd(time_s, path=(), **keys):
    """The gains of 1,000 users at one spot, over the mean gain there."""
    users = {str(number): User((250, 400), list(path), 1) for number in range(200)}
    sites = (
        SimulatedChannel(Scenario(users=users, seed=seed, exponent=0, noise_dbm=30, **keys))
        for seed in range(5)
    )
    return np.array([gain for site in sites for gain in site.at(time_s).sd.values()])


def test_path_loss_powers_and_movement():
    walker = User((250, 400), [(250, 450), (250, 490)], 10, tx_power_dbm=20)
    site = SimulatedChannel(Scenario(users={"w": walker}, relay_power_dbm=40))
    assert [abs(site.at(time_s).sd["w"]) ** 2 for time_s in (0, 7, 99)] == pytest.approx(
        [1e10 / d**4 for d in (100, 30, 10)]
    )
    assert abs(site.at(0).rd) ** 2 == pytest.approx(625)


@pytest.mark.parametrize(("fading", "variance"), [("rayleigh", 1), ("rician", 21 / 121)])
def test_fading_has_unit_power_and_the_right_spread(fading, variance):
    powers = abs(crowd(0, fading=fading, k_factor_db=10)) ** 2
    assert (powers.mean(), powers.var()) == pytest.approx((1, variance), rel=0.15)


@pytest.mark.parametrize("cause", [{"doppler_hz": 10}, {"path": [(0, 0)], "carrier_hz": 2.998e9}])
def test_doppler_follows_the_bessel_function(cause):
    start, *later = (crowd(x / (20 * np.pi), fading="rayleigh", **cause) for x in (0, 1, 2.405, 3.832))
    assert [np.mean(start * each.conj()).real for each in later] == pytest.approx(
        [0.765, 0, -0.403], abs=0.08
    )


def test_shadowing_has_its_spread_and_distance():
    here, there = (20 * np.log10(abs(crowd(s, [(0, 0)], shadowing_db=6, shadowing_m=10))) for s in (0, 10))
    assert here.std() == pytest.approx(6, rel=0.08)
    assert np.corrcoef(here, there)[0, 1] == pytest.approx(exp(-1), abs=0.08)


def test_a_seed_fixes_each_channel_whoever_else_is_there():
    def gain(seed, names):
        return (
            SimulatedChannel(Scenario(users=dict.fromkeys(names, User((0, 0))), fading="rayleigh", seed=seed))
            .at(1)
            .sd["a"]
        )

    assert gain(1, "a") == gain(1, "ba") != gain(2, "a")
