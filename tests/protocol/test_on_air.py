from math import inf

from hypothesis import given
from hypothesis import strategies as st

from relayd.protocol.on_air import OnAir


@given(
    st.lists(st.tuples(st.integers(0, 12), st.integers(1, 8)), min_size=6, max_size=6),
    st.lists(st.lists(st.integers(0, 5), max_size=3)),
)
def test_the_highest_that_has_started_holds_until_its_lease_ends_in_any_order_of_arrival(spans, arrivals):
    air, known = OnAir(), set()
    for time_us, seqs in enumerate(arrivals):
        for seq in seqs:
            air.add(seq, spans[seq][0], sum(spans[seq]), rank=(0, seq))
            known.add(seq)
        highest = max((seq for seq in known if spans[seq][0] <= time_us), default=None)
        assert air.at(time_us) == (highest if highest is not None and time_us < sum(spans[highest]) else None)


def test_a_reader_steps_from_change_to_change():
    air, changes = OnAir(), []
    air.add("outranked", 30)
    air.add("first", 10, 20)
    air.add("second", 25)
    while air.next_us < inf:
        changes.append((air.next_us, air.at(air.next_us)))
    assert changes == [(10, "first"), (20, None), (25, "second")]
    assert air.in_force() == ["second"]


def test_a_renewal_is_as_long_as_the_schedules_own_lease_so_an_early_end_shows():
    air = OnAir()
    air.add("whole lease", 20, 300, sent_us=0)
    air.renew(1000)
    assert (air.at(1000), air.next_us) == ("whole lease", 1300)
    air.add("ends early", 1020, 1030, sent_us=1000)
    air.renew(1010)
    assert (air.at(1020), air.next_us) == ("ends early", 1040)
