from random import Random
from statistics import fmean

import pytest

from relayd.plot import history as module
from relayd.plot.history import History
from tests.plot.runs import day_with_an_outage, schedule_of


@pytest.mark.parametrize("seed", range(3))
def test_each_step_has_the_mean_and_the_lowest_of_what_fell_in_it(seed):
    rng, history, each_second = Random(seed), History(), []
    while len(each_second) < 20_000:
        snr_db = rng.choice([None, rng.uniform(-10, 30), rng.uniform(-10, 30)])
        history.link(1000 + len(each_second), "a", "dest", snr_db)
        each_second += [snr_db] * rng.randint(1, 20)
    history.advance(1000 + len(each_second))
    curve, width = history.curve("to_dest_db", "a"), int(history.step_s)
    assert width > 1
    assert len(curve.means) <= module.MAX_STEPS
    for step, (mean, low) in enumerate(zip(*curve, strict=True)):
        known = [value for value in each_second[step * width : (step + 1) * width] if value is not None]
        assert (mean, low) == ((pytest.approx(fmean(known)), min(known)) if known else (None, None))


def test_two_seconds_off_the_air_still_show_in_a_day():
    history = day_with_an_outage(["a", "b"], at_s=40_001)
    lows = history.curve("promised_bps", "a").lows
    assert [step for step, low in enumerate(lows) if low == 0] == [40_001 // history.step_s]
    assert set(history.curve("promised_bps", "b").lows) == {2e6}
    assert min(history.curve("users_on_air").lows) == 1


def test_a_lost_packet_is_no_outage_but_three_silent_seconds_are():
    history = History(step_s=32)
    history.schedule(0, schedule_of({"a": 1e5}))
    for tenth in range(640):
        lost = tenth == 100 or 400 <= tenth < 430
        history.delivered("a", tenth / 10, (tenth + 1) / 10, 0 if lost else 1000)
    history.advance(64)
    curve = history.curve("delivered_bps", "a")
    assert curve.lows[0] > 70_000
    assert curve.lows[1] == 0
    assert sum(curve.means) * 32 / 8 == pytest.approx(609_000)


def test_the_weakest_delivery_counts_weights_and_only_those_on_the_air():
    history = History(step_s=1)
    history.schedule(0, schedule_of({"camera": 3e6, "a": 1e6}, {"camera": 3}))
    history.schedule(1, schedule_of({"a": 1e6}))
    for user, start_s, bits in (("camera", 0, 1.5e6), ("a", 0, 1e6), ("camera", 1, 0), ("a", 1, 1e6)):
        history.delivered(user, start_s, start_s + 1, bits / 8)
    history.advance(2)
    assert history.min_delivered() == [0.5e6, 1e6]
    assert history.frames() == [("camera", "a", None), ("a", None)]


def test_a_window_forgets_old_steps_and_those_who_have_gone():
    history = History(step_s=1, window_s=10)
    for second in range(100):
        history.schedule(second, schedule_of({"stays": second, f"guest{second // 20}": 1e6}))
        history.advance(second + 1)
    assert history.curve("promised_bps", "stays").means == list(range(90, 100))
    assert history.users() == ["stays", "guest4"]


def test_more_users_get_fewer_steps_and_too_many_are_reported(monkeypatch):
    monkeypatch.setattr(module, "MAX_VALUES", 10_000)
    monkeypatch.setattr(module, "MAX_SERIES", 100)  # being scheduled gives a user two
    history = day_with_an_outage([f"u{number}" for number in range(60)], at_s=100)
    assert history.steps <= module.MIN_STEPS
    assert history.overflowed
    assert len(history.users()) == 50


def test_a_clock_that_steps_back_or_far_ahead_does_no_harm():
    history = History()
    for time_s, snr_db in ((1000, 1), (1001, 2), (0, 2), (500, 3), (2e9, 4)):
        history.link(time_s, "a", "relay", snr_db)
    history.advance(2e9 + 1)
    assert history.steps <= module.MAX_STEPS
    assert all(1 <= mean <= 4 for mean in history.curve("to_relay_db", "a").means)


@pytest.mark.parametrize("step_s", [1 / 128, 4])
def test_neither_the_wait_for_a_first_schedule_nor_a_last_lost_packet_is_an_outage(step_s):
    history, schedule = History(step_s), schedule_of({"a": 1e6})
    for frame in range(81):
        history.schedule(frame / 8, schedule if frame >= 4 else None)
        history.delivered("a", frame / 8, (frame + 1) / 8, 1000 if 4 <= frame < 80 and frame != 20 else 0)
    history.advance(81 / 8)
    assert history.outages("a") == []


@pytest.mark.parametrize(("excuse", "outages"), [("waits", []), ("is idle", []), (None, [2])])
def test_silence_is_an_outage_only_while_the_user_has_turns_and_data(excuse, outages):
    history = History(step_s=1)
    for eighth in range(48):
        time_s, silent = eighth / 8, 16 <= eighth < 40
        history.schedule(time_s, schedule_of({"a": 0 if silent and excuse == "waits" else 1e6}))
        history.traffic(time_s, "a", 1e6, satisfied=silent and excuse == "is idle")
        history.delivered("a", time_s, time_s + 1 / 8, 0 if silent else 1000)
    history.advance(6)
    assert history.outages("a") == outages


def test_a_user_who_goes_off_the_air_has_one_outage_and_no_rate_meanwhile():
    history = History(step_s=0.25)
    for eighth in range(24):
        history.schedule(eighth / 8, schedule_of({} if 8 <= eighth < 14 else {"a": 1e6}))
        history.delivered("a", eighth / 8, (eighth + 1) / 8, 0 if 9 <= eighth < 16 else 1000)
    history.advance(3)
    assert history.outages("a") == [4]
    assert history.curve("delivered_bps", "a").means[5:8] == [0, 0, 0]


def test_a_user_who_has_left_is_judged_by_its_own_time_and_is_then_forgotten():
    history = History(step_s=1, window_s=20)
    history.schedule(0, schedule_of({"guest": 5e6, "weak": 2e6}))
    history.traffic(0, "guest", 9e6, satisfied=False)
    history.schedule(1, schedule_of({"weak": 2e6}))
    history.advance(10)
    assert history.weakest() == "weak"
    history.advance(30)
    assert history.users() == ["weak"]


def test_a_last_report_on_the_heels_of_another_is_no_peak():
    history = History(step_s=0.01)
    history.delivered("a", 0, 1, 1000)
    history.delivered("a", 1, 1.01, 40)
    history.advance(1.01)
    assert max(mean for mean in history.curve("delivered_bps", "a").means if mean) == pytest.approx(8000)
