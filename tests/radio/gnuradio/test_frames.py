import pytest
from msgspec.structs import replace

from relayd.protocol.messages import Forward, Slot
from relayd.radio.gnuradio.blocks.wire import decode_frame, encode_frame
from relayd.radio.gnuradio.frames import frame_for
from tests.control.bench import Bench, two_users


@pytest.mark.parametrize(
    "settings", [{}, {"margin_db": 3}, {"rates": "cqi", "margin_db": 1, "guard_us": 50, "reserved_us": 1000}]
)
def test_full_slots_at_their_rates_carry_what_the_schedule_promises(settings):
    bench = Bench(max_slots=6, **settings)
    bench.relay()
    bench.user("weak", -3, 4)
    bench.user("strong", 22, 25)
    schedule = bench.tick()
    assert sum(slot.tx == "weak" for slot in schedule.slots) > 1
    for user, share in schedule.users.items():
        slots = frame_for(user, schedule.start_frame, schedule).slots
        assert all(slot.own and slot.tx == user for slot in slots)
        carried_bps = sum(slot.rate_bps * slot.slot_us for slot in slots) / schedule.frame_us
        assert carried_bps == pytest.approx(share.rate_bps, rel=1e-3)


@pytest.mark.parametrize("node", ["relay", "dest"])
def test_the_receivers_learn_who_sends_and_what_the_relay_does_in_every_slot(node):
    slots = [Slot("a", None, 9), Slot("b", Forward("a", "af"), 9), Slot(None, Forward("b", "df", -6.5))]
    schedule = replace(two_users().tick(), slots=slots, frame_us=3000, guard_us=100)
    frame = decode_frame(encode_frame(frame_for(node, 7, schedule)))
    assert [(s.start_us, s.slot_us, s.own, s.tx, s.forwards, s.action, s.power_db) for s in frame.slots] == [
        (21000, 900, False, "a", None, None, None),
        (22000, 900, False, "b", "a", "af", 0),
        (23000, 900, False, None, "b", "df", -6.5),
    ]
