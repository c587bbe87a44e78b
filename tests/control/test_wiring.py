"""That the controller passes each thing on to the part that needs it."""

from math import log2
from unittest import mock

import pytest

from relayd.control.clock import Now
from relayd.protocol import Delivered, Link, Queue
from relayd.protocol.messages import Confirmed
from tests.control.bench import Bench, order, two_users


@pytest.mark.parametrize(("restarted", "text"), [(False, "started"), (True, "started again")])
def test_the_start_and_a_mark_are_noticed(restarted, text):
    bench = Bench(restarted)
    bench.controller.mark("trial 1", bench.now)
    said = [(each.kind, each.text) for each in bench.status().notices]
    assert said == [("start", f"the daemon {text}"), ("mark", "trial 1")]


def test_a_report_that_comes_between_a_clock_step_and_the_next_tick_is_judged_by_the_new_clock():
    bench = two_users()
    bench.user("a", sent_us=bench.now.unix_us)
    bench.tick()
    bench.now = Now(bench.now.s, bench.now.unix_us + 3600 * 10**6)
    bench.user("a", 20, sent_us=bench.now.unix_us - 3600 * 10**6)  # its clock has not stepped
    assert bench.controller.estimates.snrs["a", "dest"] == pytest.approx(100)


def flickering(bench):
    """The SNR that is scheduled on, for a link that is last seen at the top of a swing too fast to follow."""
    for report in range(60):
        bench.user("a", (10, 4, 4, 10, 10, 4, 10)[report * report % 7] if report < 59 else 10)
        bench.tick(0.05)
    network = bench.controller.planner.admission.network
    return network.snr_sd[network.users.index("a")]


def test_forecast_works_from_the_file_and_can_be_set_and_unset():
    bench = two_users(forecast=True, stale_ms=10**6)
    assert flickering(bench) != pytest.approx(10)
    bench.set(forecast=False)
    assert flickering(bench) == pytest.approx(10)
    bench.set(forecast=True)
    assert flickering(bench) != pytest.approx(10)


@pytest.mark.parametrize("forecast_first", [True, False])
def test_a_user_who_leaves_under_forecast_is_gone_and_comes_back_as_new(forecast_first):
    bench = two_users(forecast=True)
    bench.tick()
    bench.user("a", 6)
    if forecast_first:
        bench.tick()
    bench.controller.leave("a", bench.now)
    assert order(bench.tick()) == ["b"]
    bench.user("a", 30)
    bench.tick()
    assert max(bench.controller.planner.admission.network.snr_sd) == pytest.approx(1000)


def test_forecasts_are_made_at_most_once_a_frame_and_a_frame_without_work_stays_free_for_a_change():
    bench = two_users(forecast=True, change_db=20)
    bench.run(0.1)
    estimates = bench.controller.estimates
    with mock.patch.object(estimates, "forecast", wraps=estimates.forecast) as forecast:
        for _ in range(5):
            bench.user("a")
            bench.tick(0.001)
    assert forecast.call_count == 1
    assert (bench.tick(), bench.tick()) == (None, None)
    bench.user("c")
    assert "c" in bench.tick(0.001).users


def test_an_answer_is_taken_in_the_next_frame_though_nothing_else_has_changed(tmp_path):
    (tmp_path / "mine.py").write_text("schedule = lambda situation: [('a', 'direct')]")
    bench = two_users(scheduler="mine", schedulers={"mine": f"{tmp_path}/mine.py:schedule"})
    bench.tick()
    job = bench.controller.planner.take_job()
    bench.controller.answer(job, job.run())
    assert order(bench.tick()) == ["a"]


def test_confirmations_in_reports_bring_a_new_order_on_the_air_long_before_the_lease_ends():
    bench = two_users(lease_ms=2000, stale_ms=10**6)

    def confirm():
        for node in ("a", "b"):
            bench.report(node, confirmed=Confirmed("run", bench.controller.schedule.seq))

    bench.run(2.5, confirm)
    bench.user("c")
    joined_us = bench.now.unix_us
    bench.run(0.1, confirm, step_s=0.01)
    first = next(each for each in bench.broadcasts if "c" in each.users)
    assert first.start_frame * first.frame_us - joined_us < 100_000


def test_fairness_counts_what_is_on_the_air_and_what_arrives_of_it():
    bench, arrived = two_users(fairness_ms=200, frame_us=20_000, lead_frames=0), {"a": 0, "b": 0}
    for _ in range(120):
        for user, share in bench.controller.schedule.users.items():
            arrived[user] += round(share.rate_bps * 0.02 / 8 * (0.5 if user == "a" else 1))
        bench.relay(delivered={user: Delivered(0, 0, total) for user, total in arrived.items()})
        bench.tick(0.02)
    assert arrived["a"] == pytest.approx(arrived["b"], rel=0.15)


def test_only_a_user_who_is_quiet_is_passed_over_under_fairness():
    bench = two_users(fairness_ms=200)
    bench.run(1, lambda: [bench.user("a", fault="its fan is loud"), bench.user("b", 10, 12)])
    assert "fan" in bench.status().problems[0]
    assert all(share.window_bps for share in bench.controller.schedule.users.values())


def test_a_change_of_scheduler_or_window_takes_effect_and_drops_the_search_that_was_under_way(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.py").write_text(f"schedule = lambda situation: [({name!r}, 'direct')]")
    schedulers = {name: f"{tmp_path}/{name}.py:schedule" for name in "ab"}
    bench = two_users(schedulers=schedulers, mode="hybrid", relay_backoff_db=10, fairness_ms=None)
    controller = bench.controller
    bench.tick()
    search = controller.planner.take_job()
    controller.answer(search, None)
    bench.tick()
    assert controller.planner.take_job().network is search.network, "a worker that died is asked again"
    bench.set(scheduler="direct", fairness_ms=100)
    direct = bench.tick()
    controller.answer(search, search.run_counted())
    assert (bench.tick(), [share.window_bps for share in direct.users.values()]) == (None, [None, None])
    for name in "ab":
        bench.set(scheduler=name)
        bench.tick()
        job = controller.planner.take_job()
        controller.answer(job, job.run())
        assert order(bench.tick()) == [name]
    for window_ms in (100, 2000):
        bench.set(scheduler="maxmin", fairness_ms=window_ms)
        bench.tick()
        assert controller.planner.due_s - bench.now.s == pytest.approx(window_ms / 20_000)


@pytest.mark.parametrize("given", [{"scheduler": "half_duplex"}, {"fairness_ms": 1000}])
def test_under_a_lease_only_a_max_min_frame_gets_other_actions_and_powers(given):
    bench = two_users(mode="hybrid", relay_backoff_db=30, max_slots=8, **given)
    bench.tick()
    planner = bench.controller.planner
    plan = planner.plan
    bench.user("a", 8, 3)
    bench.user("b", 3, 30)
    bench.tick()
    assert planner.retune(plan).assignments == plan.assignments
    assert planner.retune(plan).rates_bps != plan.rates_bps


def test_a_retuned_frame_has_a_bound_for_its_own_users_and_still_lists_the_idle():
    bench = Bench(follow_demand=True, mode="mixed")
    bench.report("dest", [Link("a", "dest", 5), Link("idle", "dest", 5)])
    bench.report("idle", queue=Queue(0, 0))
    bench.tick()
    planner = bench.controller.planner
    plan = planner.plan
    bench.report("dest", [Link("a", "dest", 10), Link("weak", "dest", -5)])
    bench.tick()
    retuned = planner.retune(plan)
    assert retuned.rates_bps == {"a": pytest.approx(22e6 * log2(11)), "idle": 0}
    assert (retuned.solver, retuned.optimal) == ("bound", True)
