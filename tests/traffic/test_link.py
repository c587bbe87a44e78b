"""The queue, and packets that are packed, split and sent again."""

import re
from random import Random

import pytest

from relayd.traffic.blocks import FIELD_RANGE, WINDOW
from relayd.traffic.codel import MAX_PACKETS, CoDelQueue, Offered
from relayd.traffic.receiver import Receiver
from relayd.traffic.sender import MAX_TRIES, Sender
from tests.support import ROOT

FRAME_S = 0.01


def turn(sender, receiver, size=2000, arrives=True):
    block = sender.pack(size, 0, FRAME_S)
    sender.acknowledge(block, arrives)
    return receiver.unpack(block.data) if arrives else []


@pytest.mark.parametrize("seed", range(24))
def test_packets_arrive_whole_once_and_in_order_or_are_counted_as_dropped(seed):
    rng, sender, receiver = Random(seed), Sender(), Receiver()
    loss, lost_acknowledgements = rng.choice([0, 0.2, 0.7]), rng.choice([0, 0, 0.3])
    sent, got, released = {}, [], []
    for frame in range(400):
        now_s = frame * FRAME_S
        for _ in range(rng.randrange(3) if frame < 100 else 0):
            packet = len(sent).to_bytes(2) + rng.randbytes(rng.choice([0, 60, 1500]))
            sent[packet] = now_s
            sender.offer(packet, now_s)
        sizes = [rng.choice([3, 13, 400, 5000]) for _ in range(rng.randrange(4))]
        for size, block in [(size, sender.pack(size, now_s, FRAME_S)) for size in sizes]:
            if block:
                assert len(block.data) <= size
                arrives = rng.random() >= loss
                got += receiver.unpack(block.data.ljust(size, b"\0")) if arrives else []
                released += sender.acknowledge(block, arrives and rng.random() >= lost_acknowledgements)
        queue = sender.queue()
        if not lost_acknowledgements:
            assert queue.offered_bytes == sum(map(len, got)) + queue.waiting_bytes + queue.dropped_bytes
    assert got == [packet for packet in sent if packet in set(got)]
    assert queue.waiting_bytes == 0
    assert sum(map(len, got)) >= queue.offered_bytes - queue.dropped_bytes > 0
    assert lost_acknowledgements or released == [sent[packet] for packet in got]


def test_a_packet_is_given_up_at_the_limit_and_holds_back_no_other():
    sender, receiver = Sender(), Receiver()
    sender.offer(b"lost", 0)
    first = sender.pack(99, 0, FRAME_S)
    sender.offer(b"behind", 0)
    assert turn(sender, receiver) == []
    sender.acknowledge(first, False)
    for _ in range(MAX_TRIES - 1):
        assert sender.queue().dropped_bytes == 0
        turn(sender, receiver, arrives=False)
    assert (sender.queue().dropped_bytes, sender.queue().waiting_bytes) == (4, 6)
    assert turn(sender, receiver) == [b"behind"]
    assert sender.pack(99, 0, FRAME_S) is None


def test_either_side_may_restart_in_the_middle_of_a_packet():
    sender, receiver = Sender(1), Receiver()
    for packet in (b"a", bytes(3000), b"b"):
        sender.offer(packet, 0)
    assert turn(sender, receiver) == [b"a"]
    receiver = Receiver()
    assert turn(sender, receiver) == []
    sender.offer(b"c", 0)
    assert turn(sender, receiver) == [b"b", b"c"]
    sender = Sender(2)
    sender.offer(b"d", 0)
    assert turn(sender, receiver) == [b"d"]


def test_numbers_wrap_and_a_long_outage_fills_only_the_window():
    sender, receiver = Sender(), Receiver()
    sender._next_number = FIELD_RANGE - 5
    sender.offer(b"x", 0)
    assert turn(sender, receiver) == [b"x"]
    for _ in range(6):
        for _ in range(MAX_PACKETS):
            sender.offer(b"x", 0)
        for _ in range(MAX_TRIES):
            turn(sender, receiver, 10**5, arrives=False)
    assert len(sender._pending) == WINDOW
    assert turn(sender, receiver, 10**5) + turn(sender, receiver, 10**5) == [b"x"] * MAX_PACKETS


@pytest.mark.parametrize("size", [0, 65_536])
def test_a_packet_that_the_format_cannot_hold_is_refused(size):
    with pytest.raises(ValueError, match="1 to 65535 bytes"):
        Sender().offer(bytes(size), 0)


def test_a_full_queue_drops_its_oldest():
    queue = CoDelQueue()
    for number in range(MAX_PACKETS + 7):
        queue.put(Offered(number, b"xy"))
    assert (queue.waiting_bytes, queue.dropped_bytes, queue.take(0, 1).time_s) == (2 * MAX_PACKETS, 14, 7)


def drop_times_ms(delay_ms, until_ms):
    """Each millisecond, one packet leaves a queue in which all have stood for `delay_ms`."""
    queue, times_ms = CoDelQueue(), []
    for now_ms in range(until_ms):
        while queue.waiting_bytes < 3:
            queue.put(Offered((now_ms - delay_ms) / 1000, b"x"))
        queue.take(now_ms / 1000, 0.02)
        times_ms += [now_ms] * (queue.dropped_bytes - len(times_ms))
    return times_ms


def test_codel_drops_at_the_times_of_its_control_law():
    # After one interval of 100 ms, and then after 100 ms over the root of 1, 2, 3 and 4.
    assert drop_times_ms(30, 400) == pytest.approx([100, 200, 271, 328, 378], abs=1.5)
    assert drop_times_ms(15, 400) == []


def test_the_example_in_the_docs_runs():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/traffic.md").read_text(), re.DOTALL)
    exec(code, {})
