from hypothesis import given
from hypothesis import strategies as st

from relayd.protocol import Schedule
from relayd.protocol.book import ScheduleBook


def schedule(seq, start_frame, run="one"):
    rest = {"slots": [], "users": {}, "excluded": {}, "min_rate_bps": 0, "bound_bps": 0, "optimal": True}
    return Schedule(
        v=1, run=run, seq=seq, start_frame=start_frame, frame_us=10, hold_ms=2000, solver="", **rest
    )


@given(
    st.lists(st.integers(0, 20), min_size=6, max_size=6), st.lists(st.lists(st.integers(0, 5), max_size=3))
)
def test_the_highest_seq_whose_start_has_come_whatever_is_lost_repeated_or_overtaken(starts, arrivals):
    book, known = ScheduleBook(), set()
    for frame, seqs in enumerate(arrivals):
        for seq in seqs:
            book.add(schedule(seq, starts[seq]), 0)
            known.add(seq)
        followed = book.at(10 * frame, 0)
        assert (followed and followed.seq) == max(
            (seq for seq in known if starts[seq] <= frame), default=None
        )


def test_a_new_run_replaces_the_old_at_its_start_and_for_good():
    book = ScheduleBook()
    book.add(schedule(50, 0), 0)
    assert book.at(0, 0).seq == 50
    book.add(schedule(1, 5, "two"), 0)
    book.add(schedule(51, 0), 0)
    assert [book.at(time_us, 0).seq for time_us in (49, 50, 60)] == [50, 1, 1]


def test_silence_after_hold_ms_until_a_repeat_comes():
    book = ScheduleBook()
    book.add(schedule(1, 0), 0)
    assert book.at(0, 1.9)
    assert book.at(0, 2.1) is None
    book.add(schedule(1, 0), 3)
    assert book.at(0, 3)
