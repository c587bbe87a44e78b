from fractions import Fraction
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from relayd.radio.gnuradio.blocks.bursts import BurstQueue, Modem, Payload
from relayd.radio.gnuradio.blocks.wire import TimedSlot


def slots(*rates_bps, slot_us=1000):
    return [TimedSlot(i, 5000 + 1100 * i, slot_us, True, rate_bps=rate) for i, rate in enumerate(rates_bps)]


def queue_of(sizes, modem=None, capacity=10, bursts_a_slot=10):
    queue = BurstQueue(modem or Modem(), capacity, bursts_a_slot)
    for number, size in enumerate(sizes):
        queue.add(Payload(number, size))
    return queue


@given(
    st.lists(st.integers(1, 400), max_size=20),
    st.lists(st.sampled_from([0, 10**5, 10**6, 3 * 10**6]), max_size=3),
    st.builds(Modem, max_bps=st.sampled_from([0, 2 * 10**6]), overhead_us=st.integers(0, 300)),
    st.integers(1, 4),
)
def test_bursts_fit_their_slots_in_order_and_every_payload_is_accounted_for(
    sizes, rates, modem, bursts_a_slot
):
    queue = queue_of(sizes, modem, bursts_a_slot=bursts_a_slot)
    bursts = queue.release(slots(*rates))
    for burst in bursts:
        slot, sending_s = burst.slot, Fraction(burst.burst_us - modem.overhead_us, 10**6)
        assert slot.start_us <= burst.start_us <= slot.start_us + slot.slot_us - burst.burst_us
        assert 8 * burst.payload.size <= slot.rate_bps * sending_s
        assert not modem.max_bps or 8 * burst.payload.size <= modem.max_bps * sending_s
        assert sum(each.slot == slot for each in bursts) <= bursts_a_slot
    for first, second in pairwise(bursts):
        assert first.start_us + first.burst_us + 10 <= second.start_us
        assert first.payload.pdu < second.payload.pdu
    assert len(bursts) + len(queue) + queue.dropped_full + queue.dropped_too_long == len(sizes)
    sent = sum(burst.payload.size for burst in bursts)
    assert sent + queue.waiting_size + queue.dropped_size == queue.offered_size == sum(sizes)


def test_a_slot_is_filled_to_its_last_microsecond():
    bursts = queue_of([100, 23, 1], Modem(overhead_us=3)).release(slots(1e6))
    assert [(burst.start_us, burst.burst_us) for burst in bursts] == [(5000, 803), (5813, 187)]


def test_bursts_in_slots_that_touch_leave_a_gap_too_and_a_clock_set_back_blocks_nothing():
    queue = queue_of([125, 1, 1])
    starts_us = [
        burst.start_us
        for start_us in (5000, 6000, 0)
        for burst in queue.release(
            [TimedSlot(0, start_us, 1000 if start_us == 5000 else 20, True, rate_bps=1e6)]
        )
    ]
    assert starts_us == [5000, 6010, 10]


def test_at_a_low_sample_rate_the_gap_is_two_samples():
    bursts = queue_of([1, 1], Modem(samp_rate=1e4)).release(slots(1e6))
    assert [burst.start_us for burst in bursts] == [5000, 5208]


def test_a_payload_waits_for_the_faster_slot_and_one_that_fits_none_blocks_nothing():
    queue = queue_of([251, 250, 1])
    assert [(burst.payload.pdu, burst.slot.slot) for burst in queue.release(slots(1e6, 2e6))] == [(1, 1)]
    assert (queue.dropped_too_long, queue.too_long_size, len(queue)) == (1, 251, 1)


def test_silence_keeps_the_newest_payloads():
    queue = queue_of([1] * 5, capacity=2)
    assert queue.release([]) == []
    assert [burst.payload.pdu for burst in queue.release(slots(1e6))] == [3, 4]
    assert (queue.dropped_full, queue.released) == (3, 2)


def test_samples_are_timed_by_the_sample_rate():
    queue = queue_of([], Modem(samp_rate=3e6, overhead_us=10))
    queue.add(Payload("samples", 1000, modulated=True))
    assert [burst.burst_us for burst in queue.release(slots(1))] == [344]


@pytest.mark.parametrize("value", [-1, float("nan"), float("inf")])
def test_a_modem_that_cannot_be(value):
    with pytest.raises(ValueError, match="overhead_us is 0 or more"):
        Modem(overhead_us=value)
