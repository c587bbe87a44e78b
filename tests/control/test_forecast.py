"""The forecast, on signals whose future is known, and in the controller."""

from itertools import accumulate
from math import pi, sin, sqrt
from random import Random
from statistics import fmean

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relayd.control.links.forecast import Forecaster
from relayd.model.network import from_db, to_db
from tests.control.bench import two_users

LINK, SELF = ("a", "dest"), ("relay", "relay")
EVERY_50_MS = [step / 20 for step in range(200)]


def forecasts(amplitude_at, times_s=EVERY_50_MS, notice_s=0.02, link=LINK):
    """The amplitude that is scheduled on after each estimate."""
    forecaster, made = Forecaster(), []
    for time_s in times_s:
        forecaster.update({link: amplitude_at(time_s) ** 2}, {link: time_s}, time_s + notice_s, 0.5)
        made.append(sqrt(forecaster.take()[link]))
    return made


def wave(time_s):
    return 10 + 5 * sin(2 * pi * 1.5 * time_s)


def scatter(seed=1):
    rng = Random(seed)
    return lambda _: rng.uniform(5, 15)


def error(made, times_s, ahead_s):
    return sqrt(fmean([(each - wave(t + ahead_s)) ** 2 for each, t in zip(made, times_s, strict=True)][100:]))


@pytest.mark.parametrize(("notice_s", "ahead_s"), [(0.02, 0.05), (0.08, 0.1), (0.28, 0.3)])
def test_it_looks_as_far_ahead_as_the_schedule_is_on_the_air(notice_s, ahead_s):
    made = forecasts(wave, notice_s=notice_s)
    assert error(made, EVERY_50_MS, ahead_s) < 0.35 * error(map(wave, EVERY_50_MS), EVERY_50_MS, ahead_s)


def test_it_still_gains_on_uneven_reports_with_bursts_and_gaps():
    rng = Random(2)
    times_s = list(accumulate(rng.choice([0.001, 0.03, 0.05, 0.05, 0.07, 0.1, 0.6]) for _ in range(400)))
    assert error(forecasts(wave, times_s), times_s, 0.06) < 0.9 * error(map(wave, times_s), times_s, 0.06)


def test_what_cannot_be_foreseen_gets_its_mean_with_an_allowance_on_the_safe_side():
    assert 6.8 < fmean(forecasts(scatter())[100:]) < 7.8  # about one standard deviation, 2.9, under 10
    assert 10.7 < fmean(forecasts(scatter(), link=SELF)[100:]) < 12.5


def test_a_link_that_was_first_heard_in_a_deep_fade_soon_pays_no_more_than_another():
    def fading(phase):
        return lambda time_s: abs(10 * sin(pi * time_s + phase) + 1.5j)

    from_fade, from_peak = (fmean(forecasts(fading(phase), notice_s=0.2)[40:90]) for phase in (0, pi / 2))
    assert from_fade > 0.95 * from_peak


def test_a_still_link_pays_nothing_for_the_noise_of_its_soundings():
    rng = Random(3)
    assert fmean(forecasts(lambda _: rng.gauss(1, 0.03))) == pytest.approx(1, abs=0.006)


def test_a_new_link_is_taken_as_reported():
    assert forecasts(wave)[0] == pytest.approx(wave(0))


@pytest.mark.parametrize("loss", [0.3, 0.05, 0])
def test_a_still_link_that_is_blocked_and_freed_is_followed_at_once(loss):
    def amplitude_at(time_s):
        return 10 * loss if 4 <= time_s < 6 else 10

    assert forecasts(amplitude_at) == pytest.approx(list(map(amplitude_at, EVERY_50_MS)))


def test_a_fading_link_that_is_blocked_and_freed_is_followed_within_a_few_reports():
    fading = scatter()
    made = forecasts(lambda time_s: fading(time_s) * (0.05 if 4 <= time_s < 7 else 1))
    assert all(0.15 < each < 0.75 for each in made[83:140])
    assert all(3 < each < 15 for each in made[140:])


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1e-9, 0.05, 1e6]), st.sampled_from([0, 5e-324, 1e-20, 1, 2, 1e15])),
        max_size=25,
    )
)
def test_any_estimates_give_a_finite_forecast(steps):
    forecaster, time_s = Forecaster(), 0.0
    for gap_s, snr in steps:
        time_s += gap_s
        forecaster.update(dict.fromkeys([LINK, SELF], snr), dict.fromkeys([LINK, SELF], time_s), time_s, 0)
        assert all(0 <= each <= 1e15 and (snr or not each) for each in forecaster.take().values())


def test_links_that_come_and_go_take_no_more_room_and_inherit_nothing():
    forecaster = Forecaster()
    for number in range(50):
        link = (str(number), "dest")
        forecaster.update({link: number + 1}, {link: number}, number, 0)
        assert forecaster.take() == {link: pytest.approx(number + 1)}
        forecaster.forget(link)
    assert len(forecaster._links) == 1


def test_it_is_set_live_and_leaves_the_estimates_as_they_were_reported():
    bench, fading = two_users(stale_ms=10**6), scatter()

    def planned_db():
        network = bench.controller.planner.admission.network
        return to_db(network.snr_sr[network.users.index("a")])

    bench.set(forecast=True)
    bench.run(4, lambda: bench.user("a", sr=to_db(fading(0) ** 2)))
    bench.user("a", sr=23)
    bench.user("new", 7, 9)
    assert "new" in bench.tick().users
    assert planned_db() < 21
    assert bench.controller.estimates.snrs["a", "relay"] == from_db(23)
    bench.controller.leave("new", bench.now)
    assert "new" not in bench.tick().users
    bench.set(forecast=False)
    assert bench.tick()
    assert planned_db() == pytest.approx(23)


def test_steady_reports_bring_no_new_schedule_and_let_the_loop_sleep():
    bench = two_users(forecast=True)
    seq = bench.tick().seq
    bench.run(0.6, lambda: bench.user("a"))
    assert bench.controller.schedule.seq == seq
    assert bench.controller.idle_s(bench.now) > 0.011
