from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from relayd.protocol import Slot, slot_times
from relayd.protocol.messages import Forward
from tests.protocol.schedules import schedule


def test_each_role_gets_its_own_slots_less_the_guard_and_the_reserve():
    slots = [Slot("a", None), Slot("b", Forward("a", "df")), Slot(None, Forward("b", "af")), Slot("a", None)]
    plan = schedule(1, 0, slots=slots, frame_us=10_000, guard_us=50, reserved_us=1000)
    assert slot_times(plan, 3, "a") == [(30_000, 2200, 0, slots[0]), (36_750, 2200, 3, slots[3])]
    assert [each.slot.relay.user for each in slot_times(plan, 3, "relay")] == ["a", "b"]
    assert [each.end_us for each in slot_times(plan, 0, "dest")] == [2200, 4450, 6700, 8950]
    assert slot_times(plan, 3, "stranger") == slot_times(None, 3, "a") == []
    assert slot_times(plan, np.int32(2**30), "b")[0].start_us == 2**30 * 10_000 + 2250


@given(st.integers(100, 10**5), st.integers(1, 70), st.integers(0, 60), st.integers(0, 200))
def test_slots_keep_the_guard_and_lie_within_a_microsecond_of_equal_shares(frame_us, count, guard, reserved):
    plan = schedule(1, 0, senders="a" * count, frame_us=frame_us, guard_us=guard, reserved_us=reserved)
    times, share = slot_times(plan, 0, "a"), Fraction(frame_us - reserved, count)
    assert len(times) == (count if share - guard >= 1 else 0)
    for position, each in enumerate(times):
        assert 0 <= position * share - each.start_us < 1
        assert 0 <= share - guard - each.length_us < 1
        next_us = times[position + 1].start_us if position + 1 < count else frame_us - reserved
        assert each.end_us + guard <= next_us


def test_there_are_no_slots_outside_a_lease():
    plan = schedule(1, 5, senders="a", until_frame=7)
    assert [frame for frame in range(10) if slot_times(plan, frame, "a")] == [5, 6]
