"""What the controller schedules, and when."""

from random import Random

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relayd import solve
from relayd.control.settings.saved import SavedState
from relayd.control.settings.types import NodeSettings, Settings
from relayd.model.geometry import family
from relayd.model.options import Options
from relayd.model.scoring import score
from relayd.protocol import Link, Refusal
from relayd.protocol.codec import decode_reply, encode
from tests.control.bench import Bench, order, two_users
from tests.frames import turns_of
from tests.support import report_network


@pytest.fixture
def bench():
    made = two_users()
    assert set(made.tick().users) == {"a", "b"}
    return made


def test_slow_drift_counts_from_the_gains_last_solved_for(bench):
    solved = []
    for sd in (5.2, 5.4, 5.5, 5.6, 5.2, 5.0):
        bench.user("a", sd)
        solved.append(bool(bench.tick()))
    assert solved == [False, False, False, True, False, True]


def test_one_new_schedule_a_frame_with_whole_frames_of_notice(bench):
    bench.user("c")
    assert bench.tick(0.004) is None
    assert bench.controller.idle_s(bench.now) == pytest.approx(0.006)
    schedule = bench.tick(0.007)
    assert 20_000 <= schedule.start_frame * 10_000 - bench.now.unix_us < 30_000


def test_the_schedule_is_repeated_every_second(bench):
    repeats = [(bench.tick(0.25), bench.sent)[1] for _ in range(9)]
    assert [each.seq for each in repeats if each] == [1, 1]


def test_users_leave_and_go_stale(bench):
    bench.user("c")
    bench.controller.leave("a", bench.now)
    assert set(bench.tick(3).users) == {"b", "c"}
    bench.relay()
    bench.user("c")
    assert bench.tick(1.9) is None
    assert set(bench.tick(0.2).users) == {"c"}


def test_who_is_left_out_and_why(bench):
    bench.report("half", [Link("half", "dest", 20)])
    bench.user("weak", -30, -20)
    bench.report("relay", [Link("hidden", "relay", 15), Link("deaf", "relay", snr=0)])
    schedule = bench.tick()
    assert set(schedule.users) == {"a", "b", "hidden"}
    assert schedule.excluded == {
        "half": "no estimate of its link to the relay",
        "weak": "reaches -19.6 dB at best, under min_snr_db",
        "deaf": "unheard",
    }


def test_a_silent_relay_means_direct_turns_and_its_return_drops_nobody(bench):
    for _ in range(6):
        bench.report("dest", [Link("a", "dest", 5), Link("b", "dest", 10)])
        bench.tick(1)
    assert [(slot.relay, slot.snr_db) for slot in bench.sent.slots] == [
        (None, pytest.approx(s)) for s in (5, 10)
    ]
    bench.relay()
    assert set(bench.tick().users) == {"a", "b"}
    bench.report("relay", [Link("a", "relay", 20), Link("b", "relay", 20)])
    assert bench.tick().slots[-1].relay


def test_four_units_give_the_same_snr():
    bench = Bench(
        tx_power_dbm=10,
        noise_dbm=-90,
        nodes={"c": NodeSettings(tx_power_dbm=0), "dest": NodeSettings(noise_dbm=-80)},
    )
    units = {"a": {"snr_db": 20}, "b": {"snr": 100}, "c": {"gain_db": -60}, "d": {"rssi_dbm": -60}}
    bench.report("dest", [Link(user, "dest", **unit) for user, unit in units.items()])
    bench.report("relay", [Link("e", "relay", gain_db=-80)])
    assert list(bench.controller.estimates.snrs.values()) == pytest.approx([100] * 5)


def test_the_user_limit_refuses_a_whole_report_and_frees_up(bench):
    bench.report("relay", [Link(f"u{i}", "relay", 9) for i in range(1021)])
    with pytest.raises(Refusal, match="1024"):
        bench.report("relay", [Link("a", "relay", 1), Link("x", "relay", 9), Link("y", "relay", 9)])
    assert bench.controller.estimates.snrs["a", "relay"] == 100
    bench.controller.leave("b", bench.now)
    bench.report("relay", [Link("x", "relay", 9), Link("y", "relay", 9)])
    assert len(bench.tick().users) == 1024


def test_lost_repeated_and_overtaken_reports(bench):
    assert [bench.user("a", seq, seq=seq) for seq in (2, 1, 5, 5, 4, 9)] == [
        True,
        False,
        True,
        False,
        False,
        True,
    ]
    assert bench.user("a", seq=0), "a reboot"
    assert bench.user("a", seq=0, peer=b"new"), "another, on a new connection"
    bench.user("a", seq=50)
    assert not bench.user("a", seq=7)
    bench.tick(2.1)
    assert bench.user("a", seq=8), "a reboot whose first reports were lost"


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_a_stepped_wall_clock_stalls_nothing_and_expires_nobody(bench, step_s):
    schedule = bench.tick(0.01, step_s)
    assert set(schedule.users) == {"a", "b"}
    assert 0 < schedule.start_frame - bench.now.unix_us // 10_000 <= 3
    assert bench.tick(1.01) is None
    assert bench.sent == schedule


def test_an_equally_good_order_stays_on_the_air():
    bench = Bench(mode="df")
    bench.relay(30)
    for name, sr in (("a", 10), ("b", 12), ("c", 14)):
        bench.user(name, 20, sr)
    before = order(bench.tick())
    bench.user("b", 20, 16)
    assert order(bench.tick()) == before


def hard(**settings):
    bench, network = Bench(mode="af", **settings), family("tight", 14, Random(3))
    report_network(bench, network)
    return bench, network, bench.tick(), bench.controller.planner.take_job()


def test_the_workers_proof_is_broadcast():
    bench, network, quick, job = hard(time_limit_ms=60_000)
    assert not quick.optimal
    bench.controller.answer(job, job.run())
    better = bench.tick()
    assert better.optimal
    assert better.min_rate_bps == pytest.approx(solve(network, "af", time_limit=60).min_rate_bps, rel=1e-4)
    assert bench.controller.planner.take_job() is None


def test_a_late_answer_is_scored_on_the_newest_estimates_and_proves_nothing():
    bench, network, _, job = hard(change_db=0)
    bench.report("dest", [Link("relay", "dest", snr=network.snr_rd * 1.01)])
    before = bench.tick()
    bench.controller.answer(job, job.run())
    late, newest = bench.tick(), bench.controller.planner.admission.network
    assert (
        before.min_rate_bps
        < late.min_rate_bps
        == pytest.approx(score(newest, turns_of(late.slots), Options()).min_rate_bps)
    )
    assert late.bound_bps == before.bound_bps


@pytest.mark.parametrize("change", [{"mode": "df"}, {"max_slots": None}])
def test_an_answer_for_old_settings_breaks_no_new_one(change):
    bench, _, _, job = hard(max_slots=40)
    bench.set(**change)
    bench.controller.answer(job, job.run_counted())
    turns = turns_of(bench.tick().slots)
    assert {turn.action for turn in turns} == {change.get("mode", "af")}
    assert len(turns) == 14 or "mode" in change


def test_too_few_slots_drop_nobody_and_say_so(bench):
    bench.set(max_slots=1)
    schedule = bench.tick()
    assert sorted(order(schedule)) == ["a", "b"]
    assert "max_slots 1 is too small" in schedule.note


@pytest.mark.parametrize("change", [{}, {"mode": "mixed", "solver": "paper"}])
def test_a_wrong_set_changes_nothing(bench, change):
    with pytest.raises(Refusal):
        bench.set(**change)
    assert bench.controller.settings == Settings()


def test_a_reload_keeps_the_operators_choice_unless_the_file_changed_it(bench):
    bench.set(mode="df", change_db=2)
    bench.reload(change_db=1, stale_ms=9000)
    assert bench.controller.settings == Settings(mode="df", change_db=1, stale_ms=9000)
    assert set(bench.tick().users) == {"a", "b"}


def test_a_restart_keeps_settings_and_fresh_estimates(bench):
    bench.set(mode="af")
    bench.tick(3)
    bench.relay()
    bench.user("a")
    memory = msgspec.json.decode(msgspec.json.encode(bench.controller.remember(bench.now)), type=SavedState)
    again = Bench(True, bench.now.unix_us + 2_500_000)
    again.controller.restore(memory, again.now)
    assert turns_of(again.tick().slots) == [("a", "af")]
    assert again.tick(2.6).slots == []


def test_a_restart_with_nothing_left_broadcasts_nothing_until_nodes_have_had_time():
    bench = Bench(restarted=True)
    bench.relay()
    assert [(bench.tick(1), bench.sent) for _ in range(4)] == [(None, None)] * 4
    assert bench.tick(1.1).slots == []


EXTREME = st.sampled_from([0, 5e-324, 1e-300, 1e-20, 1e-9, 0.1, 1, 30, 1e8, 1e15]) | st.floats(0, 1e15)


@given(
    st.dictionaries(
        st.tuples(st.sampled_from([*"abcde", "relay"]), st.sampled_from(["relay", "dest"])),
        EXTREME,
        min_size=6,
    ),
    st.sampled_from(["af", "df", "auto", "mixed"]),
    st.sampled_from([None, 1, 5, 6, 20]),
    st.sampled_from(["auto", "cpsat"]),
)
def test_whatever_the_protocol_accepts_gives_a_valid_schedule(snrs, mode, max_slots, solver):
    bench = Bench(mode=mode, max_slots=max_slots, solver=solver, min_snr_db=-200, time_limit_ms=50)
    for (tx, rx), snr in snrs.items():
        bench.report(rx, [Link(tx, rx, snr=snr)])
    assert bench.tick()
    if job := bench.controller.planner.take_job():
        bench.controller.answer(job, job.run())
        bench.tick()
    assert decode_reply(encode(bench.status())) == bench.status()


def test_status_names_the_bottleneck_and_who_lags(bench):
    bench.user("a", following=0)
    assert bench.status().lagging == {}, "the schedule has not started yet"
    bench.tick(0.1)
    bench.user("a", following=0)
    bench.user("b", 10, 12, following=1)
    assert (bench.status().lagging, bench.status().bottleneck) == ({"a": 0}, "b")
