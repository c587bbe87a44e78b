"""The lease as the daemon keeps it. tests/radio has the property test with real agents."""

from itertools import combinations
from random import Random

import msgspec
import pytest

from relayd.control.settings.saved import decode_saved_state
from relayd.control.settings.types import Settings
from relayd.errors import InputError
from tests.control.bench import Bench, order, two_users


@pytest.fixture
def bench():
    made = two_users(lease_ms=300, stale_ms=10**8)
    made.run(1, step_s=0.01)
    return made


def span_us(schedule):
    return schedule.start_frame * schedule.frame_us, schedule.until_frame * schedule.frame_us


def can_be_mixed(a, b):
    """Whether they have the same slots, and name no two users in one."""
    if (a.frame_us, len(a.slots)) != (b.frame_us, len(b.slots)):
        return False
    return all(len({one.tx, other.tx} - {None}) < 2 for one, other in zip(a.slots, b.slots, strict=True))


def overlaps(broadcasts):
    """Pairs of broadcasts that may be followed at the same time, and differ in who sends when."""
    newest = {(each.run, each.seq): each for each in sorted(broadcasts, key=span_us)}
    return [
        (a.seq, b.seq)
        for a, b in combinations(newest.values(), 2)
        if max(span_us(a)[0], span_us(b)[0]) < min(span_us(a)[1], span_us(b)[1]) and not can_be_mixed(a, b)
    ]


def test_without_a_lease_there_is_no_until_frame():
    assert two_users().tick().until_frame is None


def test_repeats_renew_it_under_the_same_seq(bench):
    assert {each.seq for each in bench.broadcasts} == {1}
    untils = [each.until_frame for each in bench.broadcasts]
    assert untils == sorted(set(untils))
    assert 25 <= untils[-1] - bench.now.unix_us // 10_000 <= 30


def test_new_rates_need_only_the_notice(bench):
    bench.user("b", 10, 13)
    schedule = bench.tick()
    assert order(schedule) == order(bench.broadcasts[0])
    assert schedule.start_frame - bench.now.unix_us // 10_000 == 2


def test_a_new_order_waits_and_the_old_one_keeps_fresh_rates(bench):
    old = bench.broadcasts[-1]
    bench.user("c")
    joined = bench.tick()
    assert "c" in joined.users
    assert joined.start_frame == old.until_frame

    bench.user("b", 10, 6)
    bench.tick()
    on_air, waiting = bench.controller.broadcasts()
    assert order(on_air) == order(old)
    assert on_air.users["b"].rate_bps < old.users["b"].rate_bps
    assert on_air.start_frame < on_air.until_frame == waiting.start_frame == joined.start_frame
    assert joined.seq < on_air.seq < waiting.seq


@pytest.mark.parametrize("seed", range(5))
def test_whatever_changes_no_two_layouts_share_a_frame_and_the_last_word_gets_on_the_air(bench, seed):
    rng, names = Random(seed), "abcde"
    for _ in range(200):
        what = rng.random()
        if what < 0.05:
            bench.controller.leave(rng.choice(names), bench.now)
        elif what < 0.08:
            frame_us, lease_ms = rng.choice([5000, 10_000, 20_000]), rng.choice([100, 300, 900])
            bench.reload(frame_us=frame_us, lease_ms=lease_ms, stale_ms=10**8)
        elif what < 0.1:
            bench.set(mode=rng.choice(["af", "df", "mixed"]), max_slots=rng.choice([None, 9]))
        else:
            bench.user(rng.choice(names), rng.uniform(0, 20), rng.uniform(5, 30))
        bench.tick(rng.uniform(0.001, 0.02))
    bench.run(3, step_s=0.01)
    assert overlaps(bench.broadcasts) == []
    assert all(each.start_frame < each.until_frame for each in bench.broadcasts)
    (settled,) = bench.controller.broadcasts()
    assert order(settled) == [turn.user for turn in bench.controller.planner.plan.turns]


@pytest.mark.parametrize(("saved", "lease_ms"), [(False, 300), (True, 100), (True, None)])
def test_a_restart_honours_the_last_runs_lease(bench, saved, lease_ms):
    again = two_users(restarted=True, unix_us=bench.now.unix_us, lease_ms=lease_ms)
    if saved:
        state, _ = decode_saved_state(msgspec.json.encode(bench.controller.remember(bench.now)))
        again.controller.restore(state, again.now)
    again.run(0.5, step_s=0.01)
    assert 0 <= again.broadcasts[0].start_frame - bench.broadcasts[-1].until_frame <= 4


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_a_stepped_clock_costs_one_lease(bench, step_s):
    bench.tick(0.01, step_s)
    frame = bench.now.unix_us // 10_000
    bench.run(0.1, step_s=0.01)
    assert 25 <= bench.broadcasts[-1].start_frame - frame <= 30


def test_a_lease_too_short_to_renew_is_refused():
    with pytest.raises(InputError, match="at least 500"):
        Settings(lease_ms=300, frame_us=100_000)


def test_shorter_frames_wait_for_the_long_ones_that_radios_have_prepared():
    bench = Bench(frame_us=100_000)
    bench.tick(1)
    bench.reload(frame_us=10_000)
    starts_us = [bench.tick().start_frame * 10_000]
    bench.user("a")
    starts_us.append(bench.tick().start_frame * 10_000)
    assert all(start_us % 100_000 == 0 and start_us > bench.now.unix_us + 200_000 for start_us in starts_us)


def test_an_order_that_stays_on_the_air_is_not_credited_to_the_next_scheduler(bench):
    bench.set(scheduler="half_duplex")
    bench.tick()
    assert [each.scheduler for each in bench.controller.broadcasts()] == ["maxmin", "half_duplex"]


@pytest.mark.parametrize("leaves", [True, False])
def test_a_user_who_is_no_longer_admitted_keeps_nobody_on_stale_rates(bench, leaves):
    old = bench.broadcasts[-1]
    if leaves:
        bench.controller.leave("a", bench.now)
    else:
        bench.user("a", -60, -60)
    bench.user("b", 0, 4)
    bench.tick()
    on_air, waiting = bench.controller.broadcasts()
    assert [slot.tx for slot in on_air.slots] == [slot.tx if slot.tx == "b" else None for slot in old.slots]
    assert order(waiting) == ["b"]
    assert 0 < on_air.users["b"].rate_bps < old.users["b"].rate_bps / 2
