import pytest
from hypothesis import given
from hypothesis import strategies as st

from relayd.protocol.schedule_buffer import ScheduleBuffer
from tests.protocol.schedules import schedule


@given(
    st.lists(st.integers(0, 20), min_size=6, max_size=6), st.lists(st.lists(st.integers(0, 5), max_size=3))
)
def test_the_highest_seq_whose_start_has_come_whatever_is_lost_repeated_or_overtaken(starts, arrivals):
    buffer, known = ScheduleBuffer(), set()
    for frame, seqs in enumerate(arrivals):
        for seq in seqs:
            buffer.add(schedule(seq, starts[seq]), 0)
            known.add(seq)
        followed = buffer.at(10 * frame, 0)
        assert (followed and followed.seq) == max(
            (seq for seq in known if starts[seq] <= frame), default=None
        )


def test_a_new_run_replaces_the_old_at_its_start_and_for_good():
    buffer = ScheduleBuffer()
    buffer.add(schedule(50, 0), 0)
    assert buffer.at(0, 0).seq == 50
    buffer.add(schedule(1, 5, "two"), 0)
    buffer.add(schedule(51, 0), 0)
    assert [buffer.at(time_us, 0).seq for time_us in (49, 50, 60)] == [50, 1, 1]


def test_silence_after_hold_ms_until_a_repeat_comes():
    buffer = ScheduleBuffer()
    buffer.add(schedule(1, 0), 0)
    assert buffer.at(0, 1.9)
    assert buffer.at(0, 2.1) is None
    buffer.add(schedule(1, 0), 3)
    assert buffer.at(0, 3)


@pytest.mark.parametrize("heard", [schedule(7, 100), schedule(1, 100, "two"), schedule(3, 0)])
def test_after_hold_ms_no_other_schedule_revives_what_was_known(heard):
    buffer = ScheduleBuffer()
    buffer.add(schedule(4, 0), 0)
    buffer.add(schedule(5, 50), 0)
    assert buffer.at(0, 0).seq == 4
    buffer.add(heard, 3)
    assert [buffer.at(time_us, 3) for time_us in (10, 500, 990)] == [None] * 3
    assert buffer.at(1000, 3) == (heard if heard.start_frame else None)


def test_a_run_that_was_overtaken_on_the_way_does_not_shut_out_the_living_one():
    buffer = ScheduleBuffer()
    buffer.add(schedule(1, 5, "new"), 0)
    buffer.add(schedule(9, 0, "old"), 0)
    buffer.add(schedule(1, 5, "new"), 2)
    assert buffer.at(50, 2).run == "new"


@given(st.permutations([10, 20, 30]))
def test_the_longest_lease_holds_in_whatever_order_the_repeats_come(untils):
    buffer = ScheduleBuffer()
    for until_frame in untils:
        buffer.add(schedule(1, 0, until_frame=until_frame), 0, 0)
    assert buffer.at(299, 0).until_frame == 30
    assert buffer.at(300, 0) is None
    buffer.add(schedule(1, 0, until_frame=40), 0, 300)
    assert buffer.at(310, 0)


def test_when_the_highest_seq_has_run_out_the_node_waits_for_a_higher_one():
    buffer = ScheduleBuffer()
    buffer.add(schedule(5, 100, until_frame=130), 0, 0)
    buffer.add(schedule(6, 92, until_frame=100), 0, 0)
    assert buffer.at(990, 0).seq == 6
    assert buffer.at(1000, 0) is None
    buffer.add(schedule(7, 100, until_frame=130), 0, 1000)
    assert buffer.at(1010, 0).seq == 7


@pytest.mark.parametrize("seen_to_end", [True, False])
def test_a_wall_clock_that_steps_back_never_revives_a_lease(seen_to_end):
    leased = schedule(1, 0, frame_us=10_000, until_frame=130)
    buffer = ScheduleBuffer()
    buffer.add(leased, 0, 1_000_000)
    assert buffer.at(1_290_000, 0.29)
    now_s = 0.31
    if seen_to_end:
        now_s = 0.295
        assert buffer.at(1_300_000, now_s) is None
    buffer.add(leased, now_s, 1_100_000)
    assert buffer.at(1_100_000, now_s) is None


def test_a_lease_does_not_cover_the_time_before_its_start():
    buffer = ScheduleBuffer()
    buffer.add(schedule(1, 100, until_frame=130), 0, 1000)
    assert buffer.at(1000, 0)
    assert buffer.at(990, 0) is None


def test_a_clock_that_is_far_behind_keeps_only_the_newest_schedules():
    buffer = ScheduleBuffer()
    for seq in range(1, 1501):
        buffer.add(schedule(seq, 1000 + seq), 0)
    assert buffer.at(10 * 1100, 0) is None
    assert buffer.at(10 * 2500, 0).seq == 1500


def test_a_node_that_has_just_started_follows_no_lease_from_before():
    buffer = ScheduleBuffer()
    assert buffer.at(100, 0) is None
    buffer.add(schedule(1, 0, until_frame=30, sent_us=99), 0, 110)
    assert buffer.at(110, 0) is None
    buffer.add(schedule(1, 0, until_frame=30, sent_us=100), 0, 120)
    assert buffer.at(120, 0)


def test_a_node_that_started_with_its_clock_ahead_follows_leases_once_that_is_set():
    buffer = ScheduleBuffer()
    buffer.at(10**9, 0)
    buffer.at(100, 0)
    buffer.add(schedule(1, 0, until_frame=30, sent_us=105), 0, 110)
    assert buffer.at(110, 0)


def test_a_run_that_is_taken_up_again_does_not_bring_back_a_lease_that_was_given_up():
    buffer = ScheduleBuffer()
    buffer.add(schedule(2, 0, "new", until_frame=5, sent_us=1), 0, 0)
    buffer.add(schedule(9, 0, "old", until_frame=1, sent_us=0), 0, 0)
    buffer.add(schedule(1, 0, "new", until_frame=900, sent_us=0), 2, 100)
    assert buffer.at(100, 2) is None
