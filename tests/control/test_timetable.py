"""The timetable alone, with drafts made by hand. Frames last 10 ms, and times are counted in frames."""

import tracemalloc

import pytest
from msgspec.structs import replace

from relayd.control.clock import Now
from relayd.control.encode import Draft
from relayd.control.settings.types import Settings
from relayd.control.timetable import Timetable
from relayd.protocol import Slot
from relayd.protocol.messages import Confirmed, Forward, Share
from tests.control.bench import order
from tests.protocol.schedules import schedule


def draft(senders, **fields):
    """Its plan is its schedule, so that a retuning can give it back."""
    usual = {"frame_us": 10_000, "users": {user: Share(1) for user in senders}}
    made = schedule(0, 0, senders=senders, **(usual | fields))
    return Draft(made, made)


class Rig:
    """It begins at frame 100, with the order ab on the air. The nodes `confirming` have confirmed that."""

    def __init__(self, confirming="", lease_ms=300, **settings):
        self.settings, self.frame, self.retuned = Settings(lease_ms=lease_ms, **settings), 0, []
        self.timetable = Timetable(draft(""), self.now, self.settings)
        self.offer(draft("ab"))
        self.run(100)
        self.confirm(confirming)

    @property
    def now(self):
        return Now(self.frame / 100, round(10_000 * self.frame))

    def offer(self, new, retune=None):
        def keep(plan):
            self.retuned.append(order(plan))
            return Draft(plan, plan)

        self.timetable.offer(new, self.now, self.settings, retune or keep)
        return self.timetable.take_due(self.now, self.settings)

    def confirm(self, nodes):
        for node in nodes:
            self.timetable.confirm(node, Confirmed("one", self.timetable.newest.seq), self.now)

    def run(self, until_frame):
        sent = []
        while self.frame < until_frame:
            self.frame = int(self.frame) + 1
            sent += self.timetable.take_due(self.now, self.settings)
        return sent

    def spans(self):
        return [("".join(order(each)), each.start_frame) for each in self.timetable.broadcasts()]


def renewed(confirming="", **settings):
    """A rig at frame 101, whose longest lease was given a frame before and ends at 130."""
    rig = Rig(confirming, **settings)
    rig.offer(draft("ab"))
    rig.frame += 1
    return rig


def test_without_a_lease_a_schedule_is_repeated_every_second():
    assert 9 <= len(Rig(lease_ms=None).run(1100)) <= 10


@pytest.mark.parametrize("timing", [{"guard_us": 50}, {"reserved_us": 50}, {"frame_us": 5000}])
def test_any_change_of_the_slots_times_waits_for_the_leases(timing):
    *_, new = renewed().offer(draft("ab", **timing))
    assert new.start_frame * new.frame_us == 1_300_000


@pytest.mark.parametrize("retuned", [draft("ba"), draft("abc"), None])
def test_a_retuning_that_moves_a_sender_is_not_used(retuned):
    rig = renewed()
    rig.offer(draft("ba"), lambda plan: retuned)
    assert rig.spans() == [("ab", 102), ("ba", 130)]


def test_a_slot_that_was_left_empty_can_be_filled_again():
    rig = renewed()
    rig.offer(draft("b"), lambda plan: Draft(plan, replace(plan, slots=[Slot(None, None), plan.slots[1]])))
    assert rig.spans() == [("b", 103), ("b", 130)]
    rig.offer(draft("b"))
    assert rig.spans() == [("ab", 103), ("b", 130)]


def test_a_waiting_order_that_cannot_be_retuned_still_outranks_the_retuned_one_before_it():
    rig = renewed()
    rig.offer(draft("ba"))
    old, new = rig.offer(draft("bba"), lambda plan: Draft(plan, plan) if order(plan) == ["a", "b"] else None)
    assert (order(new), new.seq) == (["b", "a"], old.seq + 1)


def test_a_better_order_waits_until_the_last_has_started_and_then_needs_no_new_offer():
    rig = renewed()
    rig.offer(draft("ba"))
    rig.run(105)
    rig.offer(draft("bba"))
    assert [senders for senders, _ in rig.spans()] == ["ab", "ba"]
    rig.run(140)
    assert [senders for senders, _ in rig.spans()] == ["ba", "bba"]


@pytest.mark.parametrize("urgent", [draft("abc"), draft("ba", guard_us=50)])
def test_new_users_or_times_do_not_wait_for_that_but_only_two_orders_wait(urgent):
    rig = renewed()
    for each in (draft("ba"), urgent, draft("abcd")):
        rig.offer(each)
        rig.run(rig.frame + 5)
    assert [order(each) for each in rig.timetable.broadcasts()[1:]] == [["b", "a"], order(urgent.schedule)]


def test_a_draft_that_could_not_be_broadcast_yet_gives_way_to_a_newer_one():
    rig = Rig()
    rig.timetable.respect(2_000_000)
    rig.offer(draft("ba"))
    rig.offer(draft("bba"))
    rig.run(199)
    assert rig.spans()[1:] == [("bba", 200)]


def test_no_lease_is_longer_than_the_setting_even_if_the_orders_end_is_further_off():
    rig = Rig()
    rig.timetable.respect(2_000_000)
    assert [each.until_frame for each in rig.offer(draft("ba"))] == [130]


def test_an_order_is_neither_retuned_nor_renumbered_when_its_end_is_within_the_notice():
    rig = renewed()
    rig.offer(draft("ba"))
    old, _ = rig.timetable.broadcasts()
    rig.run(128)
    rig.retuned.clear()
    assert rig.offer(draft("ba"))[0].seq == old.seq
    assert rig.retuned == []


def test_a_draft_that_waited_under_a_lease_is_dropped_for_one_that_needs_none():
    rig = renewed()
    rig.timetable.respect(2_000_000)
    rig.offer(draft("ba"))
    rig.settings, rig.frame = Settings(), 200
    rig.offer(draft("bba"))
    assert rig.spans() == [("bba", 202)]


def test_a_lease_that_is_turned_off_is_still_waited_for():
    rig = renewed()
    rig.settings = Settings()
    old, new = rig.offer(draft("ba"))
    assert (old.until_frame, new.start_frame, new.until_frame) == (130, 130, None)


def test_in_force_follows_a_frame_behind_and_is_empty_once_the_lease_has_ended():
    rig = renewed()
    seq = rig.timetable.newest.seq
    in_force = [rig.timetable.in_force(Now(0, 10_000 * frame)).seq for frame in (102, 103, 130, 131)]
    assert in_force == [seq - 1, seq, seq, 0]


def test_nothing_is_in_force_after_a_step_of_the_clock_and_no_handover_is_open():
    rig = renewed("ab")
    rig.offer(draft("ba"))
    rig.timetable.step_clock(-500_000)
    rig.frame -= 50
    assert rig.timetable.in_force(Now(0, 1_030_000)).seq == 0
    rig.offer(draft("ab"))
    assert [each.handover for each in rig.run(60) if each.handover] == []


def test_the_newest_schedule_has_the_newest_lease():
    rig = Rig()
    assert rig.run(150)[-1] == rig.timetable.newest


def test_memory_stays_flat_however_many_schedules_and_names_come():
    rig = Rig()

    def memory_after(steps):
        for _ in range(steps):
            rig.frame += 1
            rig.offer(draft("ab"))
            rig.confirm(f"node {rig.frame} {index}" for index in range(20))
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before, after = memory_after(300), memory_after(300)
    finally:
        tracemalloc.stop()
    assert after - before < 20_000


def test_the_short_lease_is_renewed_in_the_middle_of_a_frame_and_not_before():
    rig = renewed("ab")
    rig.frame = 101.7
    (asked,) = rig.offer(draft("ba"))
    assert (asked.until_frame, asked.sent_us, rig.timetable.due_s) == (105, 1_017_000, pytest.approx(1.025))
    untils = []
    for rig.frame in (102.4, 102.6):
        untils += [each.until_frame for each in rig.offer(draft("ba"))]
    assert untils == [105, 106]


def test_the_short_lease_never_shrinks():
    rig = renewed("ab")
    rig.frame = 101.1
    assert [each.until_frame for each in rig.offer(draft("ba"))] == [105]


def test_an_order_that_is_being_handed_over_keeps_fresh_rates():
    rig = renewed("ab")
    rig.offer(draft("ba"))
    rig.frame = 101.2  # its end is within the notice, until the next renewal
    rig.offer(draft("ba"), lambda plan: Draft(plan, replace(plan, note="fresh")))
    assert rig.run(102)[-1].note == "fresh"


def test_an_order_is_not_retuned_for_frames_that_it_has_just_handed_over():
    rig = renewed("ab")
    rig.offer(draft("ba"))
    rig.confirm("ab")
    rig.frame, rig.retuned = 102, []
    rig.offer(draft("ba"))
    assert rig.retuned == []


def test_a_confirmation_of_a_later_schedule_counts_and_an_overtaken_one_undoes_nothing():
    rig = renewed("ab")
    rig.offer(draft("ba"))
    rig.run(102)
    rig.offer(draft("ba"))
    rig.frame = 102.6
    rig.offer(draft("ba"))
    rig.confirm("ab")
    rig.timetable.confirm("a", None, rig.now)
    rig.run(105)
    assert rig.spans()[-1] == ("ba", 106)
    assert rig.offer(draft("ab"))[-1].handover == ["a", "b"]


def test_a_user_whose_slot_was_left_empty_must_still_confirm_and_an_idle_relay_need_not():
    rig = renewed(["a", "b", "relay"])
    asked = rig.offer(
        draft("b"), lambda plan: Draft(plan, replace(plan, slots=[Slot(None, None), plan.slots[1]]))
    )
    assert asked[-1].handover == ["a", "b"]
    rig.offer(draft("ab"))
    rig.offer(draft("ab", slots=[Slot("a", None), Slot("b", Forward("a", "af"))]))
    rig.offer(draft("ab"))
    assert rig.offer(draft("ba"))[-1].handover == ["a", "b", "relay"]


def test_an_order_that_waits_for_a_lease_is_handed_over_just_before_it_starts():
    rig = renewed()
    rig.offer(draft("ba"))
    rig.confirm("ab")
    assert [each.handover for each in rig.offer(draft("abc")) + rig.run(127) if each.handover] == []
    assert rig.run(128)[-1].handover == ["a", "b"]
    rig.confirm("ab")
    rig.run(129)
    assert rig.spans()[1:] == [("ba", 130), ("abc", 131)]


def test_a_lease_that_ends_within_the_notice_needs_no_handover_and_counts_against_nobody():
    rig = renewed("ab")
    rig.frame = 129
    rig.offer(draft("ba"))
    rig.run(131)
    assert rig.offer(draft("ab"))[-1].handover == ["a", "b"]


def test_after_a_stall_the_old_order_fills_the_time_until_the_new_one_has_had_its_notice():
    rig = renewed("ab")
    rig.offer(draft("ba"))
    rig.confirm("ab")
    rig.frame = 110
    old, new = rig.run(111)
    assert old.until_frame == new.start_frame == 113
