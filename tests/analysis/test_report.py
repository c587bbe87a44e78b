from random import Random

import pytest
from msgspec import structs

from relayd.analysis import wording
from relayd.analysis.wording import chief_notices
from relayd.control.clock import Now
from relayd.control.settings.types import Settings
from relayd.journal.events import Version
from relayd.plot.history import History
from relayd.protocol.messages import Delivered, Leave, Link, Notice, Queue, Report, Share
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
        "a reported so often that only some reports were recorded",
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


def leased(start_s, lease_ms, **rates_bps):
    made = schedule(start_s, **rates_bps)
    return structs.replace(made, until_frame=made.start_frame + lease_ms // 10) if lease_ms else made


def trouble(second, kind, node=None, began_s=None, ended=False):
    began_us = None if began_s is None else at(began_s).unix_us
    text = f"{node} has {kind} for 2 s"
    return second, Notice(at(second).unix_us, "recovery" if ended else "trouble", text, node, kind, began_us)


def queue(second, user, offered, waiting=0, dropped=0):
    return second, Report(v=1, node=user, links=[], queue=Queue(offered, waiting, dropped))


def test_format_3_by_hand(tmp_path):
    summary = report(sample(tmp_path, 3))
    a, b = summary.users.values()
    # The lease ends 0.3 s into a stall of 2 s, so a has 4 Mb/s in 2.3 of the 4 s.
    assert (a.off_air_s, a.predicted_rate_bps, a.goodput_bps) == pytest.approx((1.7, 2.3e6, 2.3e6))
    assert (a.offered_bps, a.dropped_bytes, a.satisfied, b.satisfied) == (4e6, 500_000, False, True)
    assert (summary.min_goodput_bps, summary.schedulers_s) == (a.goodput_bps, {"direct": 2.3})
    assert summary.problems[0] == "the daemon stood still for 2 s, from 2026-09-21 14:13:21Z"
    assert summary.charted_notices()[-1].unix_us == summary.notices[-1].unix_us - 60 * 10**6 == at(4).unix_us


@pytest.mark.parametrize(
    ("lease_ms", "stall_s", "off_air_s"), [(300, 4, 3.7), (300, 0.25, 0), (None, 4, 0), (None, 14, 4)]
)
def test_a_stall_is_off_the_air_once_the_radios_stop(tmp_path, lease_ms, stall_s, off_air_s):
    events = [
        (0, leased(0, lease_ms, a=1)),
        trouble(20 + stall_s, "stall", began_s=20),
        (40, direct_links(a=1)),
    ]
    path = run(tmp_path, 0, events, lease_ms=lease_ms)
    for wanted, seconds in (({}, 40), ({"since": "10"}, 30)):
        user = report(path, **wanted).users["a"]
        assert (user.off_air_s, user.predicted_rate_bps) == pytest.approx(
            (off_air_s, 1 - off_air_s / seconds)
        )


@pytest.mark.parametrize(("wanted", "off_air_s"), [({"until": "22"}, 1.7), ({"since": "22"}, 2)])
def test_a_selection_that_cuts_a_stall_has_its_part_of_it(tmp_path, wanted, off_air_s):
    events = [(0, leased(0, 300, a=1)), (20, direct_links(a=1)), trouble(24, "stall", began_s=20)]
    summary = report(run(tmp_path, 0, [*events, (40, direct_links(a=1))], lease_ms=300), **wanted)
    assert (summary.users["a"].off_air_s, summary.troubles[0].seconds) == pytest.approx((off_air_s, 2))


def test_a_first_schedule_that_never_starts_is_explained(tmp_path):
    summary = report(run(tmp_path, 0, [(0, leased(2, 10, a=1)), (0.5, direct_links(a=1))], lease_ms=2000))
    assert summary.schedule is None
    assert summary.problems == ["no schedule went on the air: the first was due 1.5 s after the end"]


def test_causes_come_before_effects_each_with_its_length(tmp_path):
    events = [(0, schedule(0, a=9e6, b=1)), *steady(0, 60), trouble(25, "clock", "c", 24)]
    events += [trouble(5 + user, "delivery", f"u{user}", 5 + user) for user in range(5)]
    events += [trouble(12, "quiet", "b", 10), trouble(22, "quiet", "relay", 20)]
    events += [trouble(52, "quiet", "relay", 20, ended=True), trouble(26, "clock", "c", 24, ended=True)]
    path = run(
        tmp_path, 0, [*events, trouble(31, "clock", "c", 30), trouble(33, "clock", "c", 30, ended=True)]
    )
    assert report(path).problems == [
        "nothing was heard from relay for 32 s, from 2026-09-21 14:13:40Z",
        "nothing was heard from b for 50 s, from 2026-09-21 14:13:30Z",
        "c has clock for 2 s (for 5 s, in 2 spells from 2026-09-21 14:13:44Z on)",
        "u0 has delivery for 2 s (for 55 s, from 2026-09-21 14:13:25Z); "
        "likewise u1 (54 s), u2 (53 s), u3 (52 s) and u4 (51 s)",
        "nothing arrived from b (1 min), in spite of the schedule",
    ]
    late = report(path, since="45").troubles
    assert [(each.node, each.seconds) for each in late if each.kind != "delivery"] == [
        ("relay", 7),
        ("b", 15),
    ]


def test_a_dead_relay_in_a_journal_of_0_2_0_has_its_whole_length_and_no_baseline(tmp_path):
    heard = Report(v=1, node="relay", links=[Link("a", "relay", 20)])
    ends = Report(v=1, node="dest", links=[Link("a", "dest", 5), Link("relay", "dest", 20)])
    events = [(0, schedule(0, a=1)), trouble(12, "quiet", "relay"), trouble(15, "quiet", "relay", ended=True)]
    events += [(second, heard) for second in (*range(11), *range(42, 50))]
    history = History()
    summary = report(run(tmp_path, 0, [*events, *((second, ends) for second in range(50))]), history)
    assert summary.problems == ["nothing was heard from relay for 32 s, from 2026-09-21 14:13:30Z"]
    half_duplex = history.curve("half_duplex_bps").means
    known = [half_duplex[int(second / history.step_s)] is not None for second in (5, 14, 30, 45)]
    assert known == [True, False, False, True]


def test_a_restart_with_the_clock_set_back_inflates_no_rate(tmp_path):
    run(tmp_path, 100, [(100, schedule(100, a=9e6)), *steady(100, 110)], "first")
    later = [(second, totals(second, a=(200 + second) * 10**6)) for second in range(11)]
    path = run(tmp_path, 0, [(0, schedule(0, a=9e6)), *later], "second")
    whole, end = report(path), report(path, since="-3s")
    assert (whole.seconds, whole.min_goodput_bps, whole.users["a"].measured_s) == (20, 8e6, 20)
    assert whole.problems[0].startswith("the clock went back by 1 min 50 s or more")
    assert ([each.run for each in end.runs], end.seconds) == (["second"], 3)


def test_waiting_for_a_turn_and_having_nothing_to_send_are_no_faults(tmp_path):
    events = []
    for second in range(10):
        sender, waiter = ("a", "b") if second // 2 % 2 else ("b", "a")
        made = schedule(second, light=1e6, **{sender: 8e6})
        events.append((second, structs.replace(made, users=made.users | {waiter: Share(0)})))
    summary = report(run(tmp_path, 0, [*events, (10, direct_links(a=1))]))
    assert [user.predicted_rate_bps for user in summary.users.values()] == pytest.approx([3.2e6, 4.8e6, 1e6])
    assert summary.problems == []
    silence = [(second, totals(a=0, b=0, light=0)) for second in range(20, 30)]
    silence += [
        queue(second, user, 0, waiting) for second in (20, 25) for user, waiting in (("a", 0), ("b", 9))
    ]
    path = run(tmp_path, 20, [(20, schedule(20, a=1, b=1, light=1)), *silence], "second")
    assert report(path, run="last").problems == ["nothing arrived from b (9 s), in spite of the schedule"]


def test_the_weakest_is_of_those_who_want_more_and_the_verdict_says_how_it_is_weighted(tmp_path):
    made = schedule(0, busy=9e6, heavy=12e6, light=1e6, idle=1e6)
    events = [(0, structs.replace(made, users=made.users | {"heavy": Share(12e6, weight=3)}))]
    for second in range(11):
        events += [queue(second, "light", 1000 * (second % 6)), queue(second, "idle", 0)]
        events += [queue(second, "busy", 2_000_000 * second, 10**5, 10**6 * second)]
        events += [
            (second, totals(busy=10**6 * second, heavy=1_500_000 * second, light=1000 * second, idle=0))
        ]
    summary = report(run(tmp_path, 0, events))
    assert (summary.min_goodput_bps, summary.min_predicted_rate_bps) == pytest.approx((8e6, 9e6))
    assert [user.offered_bps for user in summary.users.values()] == [
        16e6,
        None,
        0,
        pytest.approx(8000, rel=0.11),
    ]
    assert [row[0] for row in wording.user_table(summary).rows] == ["heavy", "busy", "light", "idle"]
    assert wording.summary_verdicts(summary) == [
        "The lowest delivered rate of those who want more is 8.00 Mb/s without weights, "
        "and 4.00 Mb/s for a weight of 1"
    ]


def test_the_settings_and_the_scheduler_that_really_ran_are_shown(tmp_path):
    own = {"scheduler": "mine", "schedulers": {"mine": "mine.py:schedule"}, "frame_us": 20_000}
    events = [(0, structs.replace(schedule(0, a=1), scheduler="mine")), (4, schedule(4, a=1))]
    path = run(tmp_path, 0, [*events, (7, Settings(mode="df", **own)), (10, direct_links(a=1))], **own)
    assert wording.summary_settings(report(path)) == [
        "Settings: mode auto, solver auto, scheduler mine, frame_us 20000",
        "Changed by the end: mode to df",
        "The frames were by mine for 4 s and maxmin for 6 s",
    ]
    assert report(path).problems == ["maxmin made the frames for 6 s while the scheduler was set to mine"]
    assert wording.summary_settings(report(path, since="8"))[0].startswith("Settings: mode df")


@pytest.mark.parametrize(("failing_steps", "satisfied"), [(3, True), (10, False)])
def test_a_few_failed_turns_at_the_very_end_do_not_make_a_light_user_the_weakest(
    tmp_path, failing_steps, satisfied
):
    waiting = [0] * 30 + [20_000] * failing_steps
    events = [queue(step / 10, "light", 10_000 * step, each) for step, each in enumerate(waiting)]
    summary = report(run(tmp_path, 0, [(0, schedule(0, light=8e6)), *events]))
    assert summary.users["light"].satisfied == satisfied


def test_a_user_who_loses_nothing_but_is_always_backlogged_wants_more(tmp_path):
    events = [queue(step / 10, "tcp", 100_000 * step, waiting=50_000) for step in range(100)]
    assert not report(run(tmp_path, 0, [(0, schedule(0, tcp=8e6)), *events])).users["tcp"].satisfied
