from math import log2, pi, sin

import pytest
from msgspec import structs

from relayd.analysis.replay import replay
from relayd.control.controller import Controller
from relayd.control.settings.types import Settings
from relayd.errors import InputError
from relayd.journal.reader import read_events
from relayd.model.ratetable import Rate, RateTable
from relayd.protocol.messages import Notice, Queue, Report, Schedule
from tests.journal.journals import at, direct_links, recording, sample, schedule, timeline, write_run
from tests.mock.experiments import hopeful_table, scenario, simulation_of

TABLE = RateTable((Rate("slow", 5, 1), Rate("fast", 15, 4)))


def record(folder, settings, reports, marks=()):
    """What a daemon would record of these reports, one in every 40 ms. `marks` are texts by frame."""
    controller = Controller(settings, "run", at(0))
    with recording(folder, controller, at(0)) as path:
        for frame in range(4 * len(reports)):
            now = at(frame / 100 + 0.001)
            if frame in marks:
                controller.mark(marks[frame], now)
            if frame % 4 == 0:
                controller.report(reports[frame // 4], now)
            controller.tick(now)
    return path


def test_replay_against_rates_worked_out_by_hand(tmp_path):
    format_1 = sample(tmp_path, 1)
    # One user for 2 s in DF, with sd 15 and rd 48. Its sr is 255 and then 3, for a second each.
    df_bps, direct_bps = 22e6 / 2 * (log2(64) + log2(4)) / 2, 22e6 * log2(16)
    same, mixed = (replay(read_events(format_1), changes) for changes in ({}, {"mode": "mixed"}))
    assert same.recorded.mean_min_rate_bps == pytest.approx(df_bps, rel=0.02)
    assert same.ratio == pytest.approx(1, rel=0.02)
    assert mixed.replayed.mean_min_rate_bps == pytest.approx(direct_bps, rel=0.02)
    assert replay(read_events(format_1), {"change_db": 50}).replayed.schedules < same.replayed.schedules


def test_a_half_duplex_turn_at_less_power_is_scored_with_its_row_guard_and_weight(tmp_path):
    # Of 10 ms, 1 is reserved and three guards take 0.3, so a slot has 29%. a's row has 1 bit/s/Hz in 10 MHz.
    result = replay(read_events(sample(tmp_path, 2)), {})
    assert result.recorded.mean_min_rate_bps == pytest.approx(2.9e6)
    weighted = replay(read_events(tmp_path / "journal.sqlite"), {"weights": {"b": 8}, "lease_ms": None})
    assert weighted.replayed.mean_min_rate_bps == pytest.approx(4 * 2.9e6 / 8, rel=0.01)


def test_a_schedule_that_waits_for_a_lease_counts_from_its_start(tmp_path):
    events = [(0, Settings(bandwidth_hz=1)), (0, direct_links(a=10, b=10)), (0, schedule(0, a=1))]
    events += [(0, schedule(3.5, a=1)), (1, schedule(2.03, a=1, b=1)), (3.99, direct_links(a=10))]
    result = replay(read_events(write_run(tmp_path, "run", events)), {})
    assert result.recorded.mean_users == pytest.approx(1.5, abs=0.01)


def test_a_schedule_is_judged_on_estimates_that_it_has_not_seen(tmp_path):
    # Each schedule is right for the last estimate and wrong for the next: fast fails, and slow gets through.
    reports = [direct_links(a=snr_db) for snr_db in [20, 10] * 25 + [20]]
    path = record(tmp_path, Settings(rates=TABLE, bandwidth_hz=1e6), reports)
    same, careful = (
        replay(read_events(path), changes) for changes in ({}, {"rates": RateTable(TABLE.rows[:1])})
    )
    assert same.recorded.mean_min_rate_bps == pytest.approx(2.5e6, rel=0.02)
    assert (same.recorded.failed_turn_share, same.replayed.failed_turn_share) == (0.5, 0.5)
    assert (same.recorded.min_carried_bps, same.carried_ratio) == pytest.approx((0.5e6, 1))
    assert (careful.replayed.failed_turn_share, careful.carried_ratio) == pytest.approx((0, 2))
    assert careful.recorded == same.recorded


def test_a_forecast_fails_less_on_a_channel_that_can_be_foreseen(tmp_path):
    reports = [direct_links(a=12 + 8 * sin(2 * pi * step / 14)) for step in range(200)]
    result = replay(read_events(record(tmp_path, Settings(rates="cqi"), reports)), {"forecast": True})
    assert result.replayed.failed_turn_share < result.recorded.failed_turn_share / 2
    assert result.carried_ratio > 1.1


def test_a_selection_starts_with_the_settings_estimates_and_schedule_in_force(tmp_path):
    reports = [direct_links(a=20)] * 200 + [direct_links(a=10)] * 50
    path = record(tmp_path, Settings(rates=TABLE, bandwidth_hz=1e6), reports, {699: "on", 749: "off"})
    result = replay(timeline(path, label="on"), {})
    assert (result.reports, result.recorded.schedules) == (13, 0)
    assert result.seconds == pytest.approx(0.5, abs=0.02)
    assert (result.recorded.mean_min_rate_bps, result.ratio) == pytest.approx((4e6, 1))


def test_what_a_replay_cannot_try_is_said(tmp_path):
    path = sample(tmp_path, 1)
    notes = replay(read_events(path), {"solver": "cpsat", "target_loss": 0.1, "relay_backoff_db": 9}).notes
    assert all(name in note for name, note in zip(("solver", "target_loss", "backoff"), notes, strict=True))
    with pytest.raises(InputError, match="do not go with the recorded settings: lease_ms"):
        replay(read_events(path), {"lease_ms": 1})


@pytest.fixture(scope="module")
def restarted(tmp_path_factory):
    """Two runs of mock radios whose table is 3 dB too hopeful, so that target_loss has much to learn."""
    folder = tmp_path_factory.mktemp("restarted")
    for seed, seconds in ((1, 8), (2, 2)):
        site = scenario("everything", seed=seed)
        simulation = simulation_of(site, rates=hopeful_table(3), target_loss=0.05, frame_us=50_000)
        with recording(folder, simulation.controller, simulation.now) as path:
            list(simulation.run(seconds))
    return path


@pytest.mark.parametrize("wanted", [{}, {"run": "last"}, {"since": "7", "until": "-1s"}])
def test_with_no_change_any_selection_gives_the_recorded_rate(restarted, wanted):
    result = replay(timeline(restarted, **wanted), {})
    assert (result.ratio, result.carried_ratio) == pytest.approx((1, 1), abs=0.02)
    assert result.notes == []


@pytest.mark.parametrize("settings", [{"scheduler": "random"}, {"forecast": True, "lease_ms": 500}])
def test_nor_does_a_late_and_short_selection_miss_what_the_daemon_had_learnt_or_drawn(tmp_path, settings):
    simulation = simulation_of(scenario("everything", seed=3), rates="mock", frame_us=50_000, **settings)
    with recording(tmp_path, simulation.controller, simulation.now) as path:
        list(simulation.run(8))
    result = replay(timeline(path, since="-1s"), {})
    assert (result.ratio, result.carried_ratio) == pytest.approx((1, 1), abs=0.02)
    assert ["largely chance" in note for note in result.notes] == [True] * ("forecast" in settings)


def test_reports_that_the_daemon_read_together_are_decided_on_together(tmp_path):
    controller = Controller(Settings(rates=TABLE), "run", at(0))
    with recording(tmp_path, controller, at(0)) as path:
        for step in range(50):
            snr_db = 20 if step % 2 else 8
            controller.report(direct_links(a=snr_db), at(step / 50 + 0.0010))
            controller.report(direct_links(b=snr_db), at(step / 50 + 0.0012))
            controller.tick(at(step / 50 + 0.0013))
    result = replay(timeline(path), {})
    assert result.replayed.schedules <= result.recorded.schedules + 1 == 51
    assert result.ratio == pytest.approx(1, abs=0.03)


def test_margins_that_were_not_recorded_are_worked_out_from_the_rows(restarted):
    def as_0_2_0(entry):
        if not isinstance(entry.body, Schedule):
            return entry
        users = {user: structs.replace(share, own_margin_db=0.0) for user, share in entry.body.users.items()}
        return entry._replace(body=structs.replace(entry.body, users=users))

    assert replay(map(as_0_2_0, timeline(restarted)), {}).ratio == pytest.approx(1, abs=0.1)


def test_a_stall_counts_for_neither_side(tmp_path):
    stall = Notice(at(21).unix_us, "trouble", "", trouble="stall", began_us=at(1).unix_us)
    events = [(0, Settings()), (0, direct_links(a=10)), (0, schedule(0, a=1)), (21, stall)]
    result = replay(read_events(write_run(tmp_path, "run", [*events, (22, direct_links(a=10))])), {})
    assert (result.seconds, result.ratio) == pytest.approx((2, 1), abs=0.02)


def test_users_who_wait_for_turns_are_scored_by_their_means(tmp_path):
    path = record(tmp_path, Settings(bandwidth_hz=1e6), [direct_links(a=10, b=10, c=10, d=10)] * 100)
    result = replay(read_events(path), {"fairness_ms": 200})
    assert result.over_time
    assert (result.replayed.mean_min_rate_bps, result.ratio) == pytest.approx(
        (1e6 * log2(11) / 4, 1), rel=0.05
    )


def test_queues_are_replayed_and_an_idle_user_is_not_the_weakest(tmp_path):
    idle = Report(v=1, node="b", links=[], queue=Queue(0, 0))
    path = record(tmp_path, Settings(), [direct_links(a=10, b=10), idle] * 50)
    assert replay(read_events(path), {"follow_demand": True}).ratio == pytest.approx(2, rel=0.03)
