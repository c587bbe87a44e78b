from random import Random

import pytest
from msgspec import structs

from relayd.analysis.wording import chief_notices
from relayd.control.clock import Now
from relayd.control.settings.types import Settings
from relayd.journal.events import Version
from relayd.plot.history import History
from relayd.protocol.messages import Delivered, Leave, Notice
from relayd.protocol.schedule_buffer import ScheduleBuffer
from tests.journal.journals import (
    START_US,
    at,
    direct_links,
    mark,
    report,
    sample,
    schedule,
    totals,
    write_run,
)


def run(folder, start_s, events, name="run", **settings):
    return write_run(folder, name, [(start_s, Version()), (start_s, Settings(**settings)), *events])


def steady(start_s, end_s):
    """a gets 1 MB a second, on a counter that began at 0 s."""
    return [(second, totals(a=second * 10**6)) for second in range(start_s, end_s + 1)]


def test_format_1_is_reported_as_predicted(tmp_path):
    summary = report(sample(tmp_path, 1))
    assert (summary.rates, summary.min_goodput_bps, summary.runs[0].version) == ("predicted", None, None)
    # 66 Mb/s from 0.02 s to 1.02 s, and then 22 Mb/s until 2 s.
    assert summary.users["a"].predicted_rate_bps == pytest.approx((66e6 + 0.98 * 22e6) / 1.98)
    assert (summary.users["a"].goodput_bps, summary.users["a"].packet_error_rate) == (None, None)
    assert [notice.kind for notice in summary.notices] == ["start", "join", "trouble", "leave"]


def test_format_2_by_hand(tmp_path):
    summary = report(sample(tmp_path, 2))
    a, b, c = summary.users.values()
    assert (a.goodput_bps, a.predicted_rate_bps, a.packet_error_rate) == pytest.approx((2.9e6, 2.9e6, 0))
    assert (b.goodput_bps, b.packet_error_rate, b.bytes, b.weight) == pytest.approx((5.8e6, 0.5, 1.45e6, 4))
    assert (c.goodput_bps, c.off_air_s) == (0, 2.98)
    assert (summary.rates, summary.runs[0].version, summary.seconds) == ("delivered", "0.2.0", 3)
    assert summary.problems[-2:] == [
        "the recording is thinned, since a flooded it",
        "the recording lacks 1 event",
    ]


def test_a_silent_user_is_credited_with_nothing(tmp_path):
    summary = report(run(tmp_path, 0, [(0, schedule(0, a=9e6, mute=18e6)), *steady(0, 10)]))
    mute = summary.users["mute"]
    assert (mute.goodput_bps, mute.predicted_rate_bps, mute.silent_s) == pytest.approx((0, 18e6, 10))
    assert summary.problems == ["nothing arrived from mute (10 s), in spite of the schedule"]


def test_a_user_who_has_left_is_not_charged_for_the_slots_that_it_still_has(tmp_path):
    missed = structs.replace(totals(), delivered={"a": Delivered(6000, 1500, 5 * 10**6)})
    events = [(0, schedule(0, a=9e6)), *steady(0, 5), (5, Leave(v=1, node="a")), (6, missed)]
    user = report(run(tmp_path, 0, [*events, (5, schedule(5.5))])).users["a"]
    assert (user.goodput_bps, user.packet_error_rate, user.seconds) == (8e6, 0.1, 5)


def test_lost_repeated_and_overtaken_totals_and_a_restarted_destination_count_once(tmp_path):
    sent = [(0, 0), (1, 100), (1, 100), (4, 400), (2, 200), (5, 500), (6, 30), (7, 130)]
    events = [(second, totals(sent_s, a=count)) for second, (sent_s, count) in enumerate(sent)]
    assert report(run(tmp_path, 0, [(0, schedule(0, a=1)), *events])).users["a"].bytes == 630


@pytest.mark.parametrize(("down_s", "seconds"), [(3, 23), (3600, 20)])
def test_totals_go_on_across_a_restart_of_the_daemon(tmp_path, down_s, seconds):
    run(tmp_path, 0, [(0, schedule(0, a=9e6)), *steady(0, 10)], "first")
    back_s = 10 + down_s
    path = run(tmp_path, back_s, [(back_s, schedule(back_s, a=9e6)), *steady(back_s, back_s + 10)], "second")
    summary = report(path)
    user = summary.users["a"]
    assert (user.goodput_bps, user.predicted_rate_bps) == pytest.approx((8e6, 9e6))
    assert (user.bytes, user.seconds, summary.seconds) == ((back_s + 10) * 10**6, seconds, seconds)
    assert user.off_air_s == back_s + 10 - seconds
    assert [report(path, run=name).users["a"].bytes for name in ("fir", "last")] == [10**7, 10**7]


def test_a_late_copy_that_reaches_the_next_run_is_no_restart_of_the_destination(tmp_path):
    def numbered(seq):
        return structs.replace(totals(a=100 * seq), seq=seq)

    run(tmp_path, 0, [(0, schedule(0, a=1)), (0, numbered(7)), (1, numbered(9))], "first")
    assert report(run(tmp_path, 2, [(2, numbered(8)), (3, numbered(10))], "second")).users["a"].bytes == 300


def test_with_a_lease_the_radios_pause_while_the_daemon_is_away(tmp_path):
    run(tmp_path, 0, [(0, schedule(0, a=1)), (4, direct_links(a=1))], "first", lease_ms=300)
    path = run(tmp_path, 6, [(6, schedule(6.3, a=1)), (10, direct_links(a=1))], "second", lease_ms=300)
    assert (report(path).users["a"].off_air_s, report(path).min_predicted_rate_bps) == pytest.approx((2, 0.8))


@pytest.mark.parametrize("seed", range(5))
def test_waiting_schedules_count_as_a_radio_follows_them(tmp_path, seed):
    random, book, events, rates = Random(seed), ScheduleBuffer(), [], []
    for frame in range(200):
        if frame == 0 or random.random() < 0.2:
            wait = random.choice([2, 2, 30, 45]) if frame else 0
            new = structs.replace(schedule((frame + wait) / 100, a=random.random()), seq=frame + 1)
            events.append((frame / 100, new))
            book.add(new, frame / 100)
        rates.append(book.at(at(frame / 100).unix_us, frame / 100).users["a"].rate_bps)
    summary = report(run(tmp_path, 0, [*events, (2, direct_links(a=1))]))
    assert summary.users["a"].predicted_rate_bps == pytest.approx(sum(rates) / 200, rel=1e-5)


def test_a_step_of_the_wall_clock_changes_no_rate(tmp_path):
    stepped = [(Now(second, at(second - 3600).unix_us), body) for second, body in steady(5, 10)]
    summary = report(run(tmp_path, 0, [(0, schedule(0, a=9e6)), *steady(0, 4), *stepped]))
    assert (summary.seconds, summary.min_goodput_bps) == pytest.approx((10, 8e6))


def test_selections_that_meet_share_out_every_byte(tmp_path):
    path = run(tmp_path, 0, [(0, schedule(0, a=9e6)), *steady(0, 60), mark(20.5, "b"), mark(40.2, "c")])
    parts = [report(path, **wanted) for wanted in ({"until": "20.5"}, {"label": "b"}, {"since": "40.2s"})]
    assert [part.seconds for part in parts] == pytest.approx([20.5, 19.7, 19.8])
    assert [part.users["a"].bytes for part in parts] == [20 * 10**6] * 3
    for part in parts:
        assert (part.min_goodput_bps, part.min_predicted_rate_bps) == pytest.approx((8e6, 9e6))


def test_the_time_that_the_cap_dropped_is_not_counted(tmp_path):
    reports = [(second, direct_links(**{f"{user:060}": 1 for user in range(20)})) for second in range(1000)]
    path = write_run(tmp_path, "run", [(0, Version()), (0, Settings()), (0, schedule(0, a=5)), *reports], 1)
    summary = report(path)
    assert 100 < summary.seconds == 999 - (summary.start_unix_us - START_US) / 1e6 < 700
    assert (summary.users["a"].predicted_rate_bps, summary.notices) == (5, [])


def test_a_crowd_of_joins_does_not_push_out_a_mark(tmp_path):
    joins = [(second, Notice(at(second).unix_us, "join", f"{second} joined")) for second in range(2000)]
    summary = report(run(tmp_path, 0, [*joins, mark(1000, "middle")]))
    assert (len(summary.notices), summary.unlisted_notices) == (501, 1500)
    shown, more = chief_notices(summary)
    assert [shown[0].text, shown[-1].text, len(shown)] == ["0 joined", "1999 joined", 60]
    assert "middle" in [notice.text for notice in shown]
    assert more.startswith("1,941 more events")


def test_the_history_of_a_day_keeps_an_outage_of_seconds(tmp_path):
    events = [(0, schedule(0, a=9e6)), (50_000, schedule(50_000)), (50_002, schedule(50_002, a=9e6))]
    events += [(second, direct_links(a=15)) for second in range(0, 86_401, 600)]
    history = History()
    summary = report(run(tmp_path, 0, events, stale_ms=10**6), history)
    assert summary.users["a"].off_air_s == 2
    assert history.curve("promised_bps", "a").lows[int(50_001 / history.step_s)] == 0
    assert history.curve("to_dest_db", "a").means[100] == pytest.approx(15)
    assert history.curve("direct_bps").means[100] == pytest.approx(110.6e6, rel=1e-3)


def test_the_history_of_a_selection_has_its_time_only_and_links_expire(tmp_path):
    events = [(0, schedule(0, a=9e6)), *steady(0, 30), (8, direct_links(a=15))]
    history = History()
    report(run(tmp_path, 0, events), history, since="10", until="20")
    assert (history.start_s, history.end_s) == (START_US / 1e6 + 10, START_US / 1e6 + 20)
    links = history.curve("to_dest_db", "a").means
    assert [links[int(second / history.step_s)] for second in (2.9, 3.1)] == [15, None]
    assert history.curve("delivered_bps", "a").means[0] == pytest.approx(8e6)
