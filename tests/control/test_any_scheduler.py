"""No estimates, queues or settings that the daemon accepts can make a scheduler's path fail."""

from hypothesis import given, settings
from hypothesis import strategies as st

from relayd.control.settings.types import NodeSettings
from relayd.protocol import Link, Queue
from relayd.protocol.codec import decode_reply, encode
from tests.control.bench import Bench, order, two_users
from tests.control.test_controller import EXTREME

USERS = st.sampled_from("abcd")
SETTINGS = st.fixed_dictionaries(
    {
        "scheduler": st.sampled_from(["maxmin", "maxmin", "maxmin", "direct", "half_duplex", "random"]),
        "fairness_ms": st.sampled_from([None, 10, 300]),
        "follow_demand": st.booleans(),
        "mode": st.sampled_from(["af", "df", "auto", "mixed", "hybrid"]),
        "max_slots": st.sampled_from([None, 1, 3, 20]),
        "rates": st.sampled_from(["shannon", "wifi"]),
        "guard_us": st.sampled_from([0, 2400, 6000]),
    }
)
LINKS = st.dictionaries(st.tuples(USERS | st.just("relay"), st.sampled_from(["relay", "dest"])), EXTREME)
QUEUES = st.dictionaries(USERS, st.builds(Queue, *[st.sampled_from([0, 1, 10**4, 2**62])] * 3), max_size=3)


@settings(max_examples=settings().max_examples // 2)
@given(
    st.sampled_from([None, 100]),
    st.sampled_from([0, 30]),
    st.sampled_from([1e-6, 1, 1e6]),
    st.lists(st.tuples(SETTINGS, LINKS, QUEUES), min_size=2, max_size=4),
)
def test_every_schedule_is_valid(lease_ms, backoff_db, weight, changes):
    bench = Bench(
        lease_ms=lease_ms,
        relay_backoff_db=backoff_db,
        min_snr_db=-200,
        nodes={"a": NodeSettings(weight=weight)},
    )
    bench.relay()
    for user in "abcd":
        bench.user(user)
    for chosen, snrs, queues in changes:
        bench.set(**chosen)
        for (tx, rx), snr in snrs.items():
            bench.report(rx, [Link(tx, rx, snr=snr)])
        for user, queue in queues.items():
            bench.report(user, queue=queue)
        bench.run(0.15)  # which checks each broadcast
        assert decode_reply(encode(bench.status())) == bench.status()


def test_a_frame_that_the_guard_leaves_no_airtime_is_not_credited_and_the_cause_is_named():
    bench = two_users(scheduler="half_duplex", guard_us=3000)
    bench.run(0.5)
    assert bench.controller.schedule.scheduler == "maxmin"
    assert bench.controller.schedule.min_rate_bps > 0
    (problem,) = bench.status().problems
    assert problem.startswith("the scheduler half_duplex makes an impossible frame: guard_us 3000 leaves no")
    bench.set(guard_us=0)
    bench.run(0.5)
    assert (bench.controller.schedule.scheduler, bench.status().problems) == ("half_duplex", [])


def test_a_user_may_leave_under_a_lease_with_the_papers_solver():
    bench = two_users(solver="paper", lease_ms=300)
    bench.run(0.5)
    bench.controller.leave("b", bench.now)
    bench.run(0.5)
    assert order(bench.controller.schedule) == ["a"]


def test_an_empty_schedule_that_is_retuned_has_a_minimum_of_0():
    bench = Bench(lease_ms=300, mode="hybrid", relay_backoff_db=30, rates="cqi", max_slots=16)
    bench.run(0.6)
    bench.relay()
    bench.user("a")
    bench.run(0.5, step_s=0.01)
    assert {each.min_rate_bps for each in bench.broadcasts if not each.slots} == {0}
