"""Users who can each be served, but not all in one frame."""

from relayd.protocol import Link
from tests.control.bench import Bench, order


def test_those_who_do_not_fit_are_listed_and_named_also_while_a_lease_holds_the_old_order():
    bench = Bench(mode="df", rates="wifi", lease_ms=300, stale_ms=10**6)
    bench.relay()
    bench.report("relay", [Link("relay", "relay", 10)])
    bench.user("near", 20, 30)
    for name in ("a", "b"):  # under self-interference, each reaches a row only in the frame's first slot
        bench.user(name, 10, 12)
    bench.run(1)
    (out,) = bench.controller.schedule.excluded
    assert sorted([out, *order(bench.controller.schedule)]) == ["a", "b", "near"]
    assert bench.controller.schedule.min_rate_bps > 0
    (problem,) = bench.status().problems
    assert problem.startswith(f"{out} is left out")
    bench.broadcasts.clear()
    bench.user("new", 20, 30)
    bench.run(1)
    assert all(out in each.excluded for each in bench.broadcasts)
